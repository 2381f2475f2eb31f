"""Fits with random effects that end at an edge, each explained in words."""

import numpy as np
import pandas as pd
import pytest
from grouped_oracle import Grouped
from oracle import Kind
from support import assert_close, assert_same_numbers, codes, coefficients, message

import zipcli

BOTH_WAYS = pytest.mark.parametrize("integration", ["quadrature", "laplace"])
NUMBERS = ["estimate", "std_error"]


def alike_groups(rows):
    return pd.concat([rows.assign(g=g) for g in range(12)], ignore_index=True)


def has_every_report(fit):
    names = ("tests", "terms", "fit", "effects", "groups", "intervals", "incidence", "residuals")
    return all(len(fit.report(name)) for name in names)


@BOTH_WAYS
@pytest.mark.parametrize("terms", ["(1|g) | z", "(1 + x|g) | z", "(1|g) | z + (1|g)"])
def test_groups_that_are_all_alike_give_the_fit_without_effects(integration, terms):
    data = alike_groups(Kind().simulate(40))
    fit = zipcli.fit(data, formula=f"y ~ x + {terms}", integration=integration)
    plain, found = zipcli.fit(data, formula="y ~ x | z"), coefficients(fit)
    sds = found[found["term"].str.startswith("SD")]
    assert (fit.status, codes(fit)) == ("boundary", ["no_variance"])
    assert ({*sds["estimate"]}, {*sds["flag"]}) == ({0}, {"boundary"})
    assert_close(fit.log_likelihood, plain.log_likelihood)
    assert_same_numbers(found[NUMBERS][:4], coefficients(plain)[NUMBERS], 1e-4)
    assert_same_numbers(fit.report("intervals"), plain.report("intervals"), 1e-4)
    tests = fit.report("tests").query("test == 'lr_random'")
    assert_close(tests["statistic"], np.zeros(len(sds)), 1e-4)


@BOTH_WAYS
def test_a_correlation_of_one(integration):
    x, g = np.tile([0.0, 1, 2], 24), np.arange(12).repeat(6)
    data = pd.DataFrame({"y": np.exp(2 + (g - 5.5) / 10 * (1 + x)).round(), "x": x, "g": g})
    fit = zipcli.fit(data, formula="y ~ x + (1 + x|g)", zeros="none", integration=integration)
    correlation = coefficients(fit).iloc[-1]
    assert (correlation["estimate"], correlation["flag"]) == (1, "boundary")
    assert "Cor(count:Intercept,count:x|g) is 1" in message(fit, "perfect_correlation")
    assert has_every_report(fit)


@BOTH_WAYS
@pytest.mark.parametrize("zero_terms", ["1", "1 + (1|g)"])
def test_no_inflation_gives_the_plain_model(integration, zero_terms):
    data = Grouped(Kind(zeros="truncated")).data
    fit = zipcli.fit(data, formula=f"y ~ x + (1|g) | {zero_terms}", integration=integration)
    plain = zipcli.fit(data, formula="y ~ x + (1|g)", zeros="none", integration=integration)
    assert codes(fit) == ["no_inflation"]
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-3)
    wanted = coefficients(plain)[NUMBERS]
    assert_same_numbers(coefficients(fit).loc[wanted.index, NUMBERS], wanted, 1e-3)
    assert_same_numbers(fit.report("effects")[NUMBERS], plain.report("effects")[NUMBERS], 1e-3)
    assert has_every_report(fit)


@BOTH_WAYS
def test_no_overdispersion_gives_the_poisson_model(integration):
    data = Grouped(Kind("binomial")).data
    settings = {"formula": "y ~ x + (1|g) | z", "integration": integration}
    fit, poisson = zipcli.fit(data, **settings, family="negbin"), zipcli.fit(data, **settings)
    assert "no_overdispersion" in codes(fit)
    assert fit.log_likelihood == pytest.approx(poisson.log_likelihood, abs=1e-3)


@BOTH_WAYS
def test_a_level_of_only_zeros_leaves_the_fit_of_the_others(integration):
    data = Grouped().data.assign(level=lambda d: np.where(d["g"] < 26, "a", "b"))
    data["y"] *= data["level"] == "a"
    fit = zipcli.fit(data, formula="y ~ x + level + (1|g) | z", integration=integration)
    rest = zipcli.fit(data[data["g"] < 26], formula="y ~ x + (1|g) | z", integration=integration)
    found, wanted = coefficients(fit), coefficients(rest)[NUMBERS]
    assert (codes(fit), found.loc["Ps_level[b]", "flag"]) == (["separation"], "-inf")
    assert_same_numbers(found.loc[wanted.index, NUMBERS], wanted, 1e-3)
    assert has_every_report(fit)


@pytest.mark.parametrize("zeros", ["hurdle", "inflated"])
def test_groups_of_only_zeros_or_none_have_no_finite_sd(zeros):
    data = Grouped(Kind(zeros="truncated")).data
    data = data.assign(y=(data["y"] + 5) * (data["g"] % 3 > 0))
    fit = zipcli.fit(data, formula="y ~ x | 1 + (1|g)", zeros=zeros)
    assert coefficients(fit).loc["SD(zero:Intercept|g)", "flag"] == "+inf"
    assert "some groups have only zeros" in message(fit, "infinite_variance")
    assert_close(coefficients(fit).loc["Ps_x", "estimate"], slope_of_positives(data), 1e-2)
    assert has_every_report(fit)


def test_groups_of_only_zeros_go_to_the_part_that_explains_them_best():
    random, g = np.random.default_rng(0), np.arange(15).repeat(5)
    data = pd.DataFrame({"y": (1 + random.poisson(2, 75)) * (g % 3 > 0), "g": g})
    both = zipcli.fit(data, y="y", x_random="g", z_random="g")
    assert both.log_likelihood > zipcli.fit(data, y="y", z_random="g").log_likelihood - 0.05
    assert codes(both) == ["infinite_variance", "no_variance"]
    # In the limit a third of the groups are in the zero state, and the others are Poisson.
    limit = zipcli.fit(data[data["y"] > 0], y="y", zeros="none").log_likelihood
    limit += 5 * np.log(1 / 3) + 10 * np.log(2 / 3)
    assert both.warnings[0]["shortfall"] == pytest.approx(limit - both.log_likelihood, rel=0.25)


def test_an_effect_for_each_row_can_leave_alpha_nothing():
    random = np.random.default_rng(3)
    data = pd.DataFrame({"y": random.poisson(np.exp(random.normal(1.2, 1, 200))), "g": range(200)})
    data["y"] *= random.random(200) > 0.4
    fit = zipcli.fit(data, y="y", x_random="g", family="negbin")
    assert codes(fit) == ["no_overdispersion"]
    assert_close(fit.log_likelihood, zipcli.fit(data, y="y", x_random="g").log_likelihood, 1e-6)


def test_limits_at_an_edge_are_profiled_and_not_resampled():
    random, g = np.random.default_rng(2), np.arange(15).repeat(6)
    data = pd.DataFrame({"x": random.normal(size=90), "g": g, "even": random.binomial(6, 0.5, 90)})
    data["y"] = random.poisson(np.exp(1 + random.normal(0, 0.3, 15)[g] * (1 + data["x"] / 2)))
    fit = zipcli.fit(data, formula="y ~ x + (1 + x|g)", zeros="none", ci="profile")
    correlation = coefficients(fit).iloc[-1]
    assert (correlation["estimate"], correlation["upper"]) == (1, 1)
    assert -1 <= correlation["lower"] < 0.9
    fit = zipcli.fit(data, y="even", zeros="none", x_random="g", ci="bootstrap", resamples=40)
    assert np.isnan(coefficients(fit).iloc[-1]["upper"])
    assert "nearly all resamples give the same value" in message(fit, "bootstrap_bias")


def slope_of_positives(data):
    return coefficients(zipcli.fit(data, y="y", x="x", zeros="truncated")).loc["Ps_x", "estimate"]


def test_an_effect_for_each_row_is_overdispersion_and_none_in_the_zero_part():
    model = Grouped(Kind(), groups=200, size=1)
    fit = zipcli.fit(model.data, formula="y ~ x + (1|g) | z + (1|g)")
    assert "one yes or no cannot show" in message(fit, "aliased")
    theta = coefficients(fit)["estimate"]
    assert fit.log_likelihood == pytest.approx(model.log_likelihood(theta), abs=1e-3)


def test_few_groups_are_warned_of():
    assert "g has only 5 groups" in message(Grouped(groups=5, size=20).fit(), "few_groups")
    assert codes(Grouped().fit()) == []


def test_a_fit_that_is_cut_short_says_so():
    fit = Grouped().fit(max_iter=1)
    assert (fit.status, codes(fit)) == ("not_converged", ["not_converged"])
