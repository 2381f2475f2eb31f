"""Seeded property tests: what must not change a fit does not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from oracle import QUICK_KINDS, jacobian
from support import (
    FIVE,
    assert_close,
    assert_same_numbers,
    codes,
    coefficients,
    example,
    fit_long,
)

import zipcli
from zipcli.procedure.run import analyse
from zipcli.settings.options import CODINGS, Settings
from zipcli.solver.information import Freedom, invert

every_model = pytest.mark.parametrize("kind", QUICK_KINDS, ids=str)


@every_model
def test_frequencies_equal_repeated_rows(kind):
    repeated = kind.simulate(600).assign(x=lambda d: d["x"].round(), g=lambda d: d["z"] > 0)
    grouped = repeated.value_counts().reset_index(name="n")
    settings = kind.settings | {"x": "x,g", "se": "robust"}
    by_rows, by_groups = zipcli.fit(repeated, **settings), zipcli.fit(grouped, freq="n", **settings)
    for name in ("coefficients", "means", "terms", "tests", "fit", "margins", "effects"):
        assert_same_numbers(by_groups.report(name), by_rows.report(name), 1e-6)
    keys = ["sum_frequencies", "zero_count", "log_likelihood", "aic", "bic"]
    assert_close(by_groups.report("summary")[keys], by_rows.report("summary")[keys])


@every_model
def test_neither_row_order_nor_units_matter(kind):
    data = kind.simulate(150)
    tame = zipcli.fit(data, **kind.settings)
    for seed, (a, b) in enumerate([(1e6, 1e-6), (1e-6, 1e6), (1e-80, 1e80)]):
        changed = data.assign(x=data["x"] * a, z=data["z"] * b).sample(frac=1, random_state=seed)
        wild = zipcli.fit(changed, **kind.settings)
        assert (wild.status, codes(wild)) == (tame.status, codes(tame))
        assert_close(wild.log_likelihood, tame.log_likelihood, 1e-11)
        assert_close(coefficients(wild)["z"], coefficients(tame)["z"], 1e-6)
        assert_same_numbers(wild.predict(changed.sort_index()), tame.predict(data), 1e-6)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_a_year_and_its_powers(degree):
    data = example("long1990").assign(t=lambda d: d.index % 21 - 10)
    settings = {"y": "Articles", "x": "t", "x_terms": f"{degree}way", "z": "t"}
    tame, wild = (zipcli.fit(data.assign(t=data["t"] + year), **settings) for year in (0, 2000))
    assert (wild.status, codes(wild)) == ("converged", ["overdispersion"])
    assert wild.log_likelihood == pytest.approx(tame.log_likelihood, abs=1e-5)
    assert_close(coefficients(wild)["z"].iloc[degree], coefficients(tame)["z"].iloc[degree], 1e-5)
    assert_same_numbers(wild.report("intervals"), tame.report("intervals"), 1e-5)


@pytest.mark.parametrize("coding", CODINGS)
def test_every_coding_has_the_same_likelihood(coding):
    data = example("dmft")
    fit = zipcli.fit(data, y="DMFT", x="Treatment,Gender(B)", z="Ethnic(R)", coding=coding)
    assert fit.log_likelihood == pytest.approx(-1411.739111, abs=1e-6)  # pscl


@every_model
def test_scaling_the_weights_scales_only_the_model_errors(kind):
    data = kind.simulate(200).assign(w=np.tile([0.5, 1, 2.5, 1], 50))
    for factor in (10, 1e-9):
        for se, shrinkage in (("model", np.sqrt(factor)), ("robust", 1)):
            base, scaled = (
                coefficients(
                    zipcli.fit(data.assign(w=data["w"] * f), **kind.settings, weights="w", se=se)
                )
                for f in (1, factor)
            )
            assert_close(scaled["estimate"], base["estimate"])
            assert_close(scaled["std_error"] * shrinkage, base["std_error"])


def test_weights_leave_n_as_the_number_of_rows():
    summary = fit_long(weights="Prestige").report("summary").iloc[0]
    assert summary["sum_frequencies"] == 915
    assert summary["bic"] == pytest.approx(12 * np.log(915) - 2 * summary["log_likelihood"])


@pytest.mark.parametrize("absorbed", [{}, {"x": "a"}, {"x": "a", "z": "a"}, {"x": "b", "z": "a"}])
def test_score_and_information_match_numerical_derivatives(absorbed):
    data = example("long1990").assign(a=lambda d: d.index % 4, b=lambda d: d.index % 3)
    settings = {"y": "Articles", "xz": FIVE[3:], "family": "negbin", "weights": "Prestige"}
    settings |= {"exposure": "Prestige", **{f"{k}_absorb": v for k, v in absorbed.items()}}
    estimate = analyse(Settings().changed(settings), data).estimate
    problem = estimate.problem
    theta = np.random.default_rng(0).normal(0, 0.1, problem.layout.size)
    assert_close(
        problem.sums(theta).score, jacobian(lambda at: np.array(problem.value(at)), theta), 1e-6
    )
    top = estimate.solution.point
    information = -jacobian(lambda at: problem.sums(at).score, top.theta)
    inverse = invert(replace(top.sums), Freedom(), 1.0).solve(np.eye(len(theta)))
    assert_close(inverse @ information, np.eye(len(theta)), 1e-5)


def test_many_blocks_and_a_thinned_start_change_nothing():
    data = example("long1990")
    big = zipcli.fit(pd.concat([data] * 120), y="Articles", xz=FIVE)
    small = fit_long()
    assert_close(big.log_likelihood, 120 * small.log_likelihood, 1e-12)
    assert_close(coefficients(big)["estimate"], coefficients(small)["estimate"])
    assert_close(coefficients(big)["std_error"] * np.sqrt(120), coefficients(small)["std_error"])
