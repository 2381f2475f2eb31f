"""The solver takes a shape with a design of its own, and an objective that is no sum over rows."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pytest
from oracle import hessian, jacobian
from scipy import special, stats
from support import assert_close, coefficients, example

import zipcli
from zipcli.design.recipe import Part
from zipcli.fitting.coefficients import Infinities, coefficients_of
from zipcli.inference.model_tests import Neighbours, model_tests
from zipcli.models.families.negbin import NegativeBinomial
from zipcli.models.family import Counts
from zipcli.models.jet import COUNT, DISPERSION, ZERO
from zipcli.procedure.run import analyse
from zipcli.settings.options import Settings
from zipcli.solver.covariance import estimate_covariance
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Control
from zipcli.solver.search import maximise
from zipcli.solver.sums import Sums


def test_a_family_takes_a_shape_for_each_row():
    y, eta = np.array([1.0, 4, 30, 5000]), np.array([0.3, 1, 3, 8.5])
    log_alpha = np.array([1.0, -6, -1, -5])

    def log_pmf(shift):
        size = np.exp(-log_alpha - shift)
        return stats.nbinom.logpmf(y, size, size / (size + np.exp(eta)))

    jet = NegativeBinomial().log_pmf(Counts(y), {COUNT: eta, DISPERSION: log_alpha})
    assert_close(jet.value, log_pmf(0), 1e-9)
    assert_close(jet.first[DISPERSION], jacobian(log_pmf, np.zeros(1), 1e-4)[:, 0], 1e-6)


@pytest.mark.parametrize("zeros", ["none", "inflated", "hurdle"])
def test_a_shape_that_depends_on_a_factor_gives_each_level_its_own_fit(zeros):
    data, settings = example("owls"), {"y": "Calls", "family": "negbin", "zeros": zeros}
    terms = {"x" if zeros == "none" else "xz": "Food"}
    common = analyse(Settings().changed(settings | terms), data).estimate
    count = replace(common.recipe.parts[COUNT], has_exposure=False)
    free = common.refitted(common.recipe.with_part(DISPERSION, count))
    apart = [zipcli.fit(rows, **settings) for _, rows in data.groupby("Food")]
    assert_close(free.log_likelihood, sum(fit.log_likelihood for fit in apart))
    if zeros == "none":
        inflated = free.refitted(free.recipe.with_part(ZERO, Part(((),))), zeros="inflated")
        (test,) = (
            test for test in model_tests(Neighbours(inflated)) if test.test == "lr_inflation"
        )
        assert_close(test.statistic, 2 * (inflated.log_likelihood - free.log_likelihood), 1e-6)
    alphas = [coefficients(fit).loc["alpha"] for fit in apart]
    intercept, slope = coefficients_of(free, Infinities(free))[-2:]
    assert_close(
        np.exp(np.cumsum([intercept.estimate, slope.estimate])),
        [a["estimate"] for a in alphas],
        1e-6,
    )
    assert_close(intercept.std_error, alphas[0]["std_error"] / alphas[0]["estimate"], 1e-6)


@dataclass(frozen=True)
class SharedMultiplier:
    """Poisson rows whose cluster shares a gamma multiplier, with the log of its variance as the
    objective's own parameter. The integral has a closed form, but it is no sum over rows."""

    term: object
    are_rows_independent = False
    own_start = (-1.0,)

    def value(self, store, layout, theta):
        (block, *others), size = store.blocks, np.exp(-theta[layout.own.start])
        y, eta, cluster = (
            np.concatenate([part(b) for b in (block, *others)])
            for part in (
                lambda b: b.counts.y,
                lambda b: layout.predictors(theta, b)[COUNT],
                lambda b: b.clusters,
            )
        )
        total, mean = np.bincount(cluster, y), np.bincount(cluster, np.exp(eta))
        shared = special.gammaln(total + size) - special.gammaln(size) + size * np.log(size)
        return y @ eta + (shared - (total + size) * np.log(size + mean)).sum()

    def sums(self, store, layout, theta):
        def value(at):
            return np.array(self.value(store, layout, at))

        score, information = jacobian(value, theta), -hessian(value, theta)
        return replace(Sums.zeros(layout), value=float(value(theta)), score=score, core=information)


def test_an_objective_of_dependent_rows_is_maximised_like_any_other():
    random = np.random.default_rng(0)
    groups = pd.DataFrame({"g": range(60), "x": random.normal(size=60), "rows": 4})
    rows = groups.loc[groups.index.repeat(4)]
    rows["y"] = random.poisson(np.exp(0.5 + 0.5 * rows["x"]) * random.gamma(2, 0.5, 60).repeat(4))
    settings = Settings().changed({"y": "y", "x": "x", "zeros": "none", "cluster": "g"})
    plain = analyse(settings, rows).estimate.problem
    layout = Layout.of({COUNT: 2}, {}, shared=False, own=1)
    problem = replace(plain, layout=layout, objective=SharedMultiplier(plain.objective.term))
    solution = maximise(problem, Control(tolerance=1e-8))
    covariance = estimate_covariance(problem, solution.point, robust=False, clusters=0)

    # With x the same within a group, its total is negative binomial and says all that its rows do.
    totals = groups.assign(y=rows.groupby("g")["y"].sum())
    wanted = coefficients(
        zipcli.fit(totals, y="y", x="x", exposure="rows", family="negbin", zeros="none")
    )
    functionals, theta = problem.natural(COUNT), solution.point.theta
    assert solution.status == "converged"
    assert_close([*functionals @ theta, *np.exp(theta[layout.own])], wanted["estimate"], 1e-5)
    assert_close(covariance.std_errors(functionals), wanted["std_error"][:2], 1e-4)
