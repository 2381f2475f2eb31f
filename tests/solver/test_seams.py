"""The solver takes a shape with a design of its own."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import jacobian
from scipy import stats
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
