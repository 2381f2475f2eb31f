"""Intervals, tests, group effects and comparisons of models with random effects."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from grouped_oracle import Grouped
from oracle import Kind, jacobian
from scipy import optimize, stats
from support import DATA, assert_close, codes, coefficients, example, reports

import zipcli

ZIP, POISSON = Grouped(), Grouped(Kind(zeros="none"))
SLOPE = Grouped(Kind(zeros="none"), "slope", groups=20)
Z = stats.norm.ppf(0.975)


def profile_fall(model, place, value):
    start, errors = (
        np.delete(x, place) for x in (model.estimate, model.covariance.diagonal() ** 0.5)
    )

    def negative(steps):
        return -model.log_likelihood(np.insert(start + steps * errors, place, value))

    held = optimize.minimize(negative, 0 * start, method="SLSQP", tol=1e-6)
    return model.log_likelihood(model.estimate) + held.fun


def test_walds_limits_stay_in_range():
    *_, sd, correlation = coefficients(SLOPE.fit()).itertuples()
    reach = Z * sd.std_error / sd.estimate
    assert_close([sd.lower, sd.upper], sd.estimate * np.exp([-reach, reach]))
    reach = Z * correlation.std_error / (1 - correlation.estimate**2)
    wanted = np.tanh(np.arctanh(correlation.estimate) + np.array([-reach, reach]))
    assert_close([correlation.lower, correlation.upper], wanted)
    assert np.isnan([sd.p_value, correlation.p_value]).all()


@pytest.mark.parametrize(
    ("model", "places"),
    [(ZIP, (0, 3, 4)), (Grouped(Kind(zeros="none"), "gamma"), (2,)), (SLOPE, (3, 4))],
    ids=["zip", "gamma", "slope"],
)
def test_profile_limits_are_where_the_integral_falls(model, places):
    found = coefficients(model.fit(ci="profile"))
    for place in places:
        for limit in found.iloc[place][["lower", "upper"]]:
            fall = profile_fall(model, place, limit)
            is_edge = limit in (0, 1, -1)
            assert fall < Z * Z / 2 if is_edge else fall == pytest.approx(Z * Z / 2, abs=0.01)


def test_an_sd_of_0_has_an_upper_profile_limit():
    data = pd.DataFrame({"y": [4, 5, 6, 5] * 20, "g": np.arange(20).repeat(4)})
    sd = coefficients(zipcli.fit(data, y="y", zeros="none", x_random="g", ci="profile")).iloc[-1]
    u, weights = np.polynomial.hermite_e.hermegauss(40)

    def value(mean, spread):
        rows = stats.poisson.pmf([[4], [5], [6], [5]], np.exp(mean + spread * u))
        return 20 * np.log(rows.prod(axis=0) @ weights)

    held = optimize.minimize_scalar(lambda mean: -value(mean, sd["upper"]), (1, 2))
    assert (sd["estimate"], sd["lower"]) == (0, 0)
    assert value(np.log(5), 0) + held.fun == pytest.approx(Z * Z / 2, abs=2e-3)


@pytest.mark.parametrize(("dist", "wanted"), [("gamma", 10.61), ("normal", 10.67)])
def test_the_ships_likelihood_ratio_is_that_in_statas_manual(dist, wanted):
    flags = "--y Incidents --x-cat Period,Built --exposure Months --zeros none --x-random Type"
    found = reports("run", DATA / "ships.csv", flags, "--report tests --random-dist", dist)
    (test,) = (row for row in found["tests"] if row["test"] == "lr_random")
    assert test["statistic"] == pytest.approx(wanted, abs=0.005)
    assert_close(test["p_value"], stats.chi2.sf(test["statistic"], 1) / 2)


def test_a_slope_is_tested_with_its_correlation():
    fit = SLOPE.fit()
    smaller = zipcli.fit(SLOPE.data, formula="y ~ x + (1|g)", zeros="none")
    test = fit.report("tests").query("test == 'lr_random'").iloc[-1]
    assert_close(test["statistic"], 2 * (fit.log_likelihood - smaller.log_likelihood), 1e-3)
    assert_close(test["p_value"], stats.chi2.sf(test["statistic"], [1, 2]).mean())


def test_terms_are_tested_and_selected_with_the_effects_kept():
    data = ZIP.data.assign(noise=np.sin(np.arange(180.0)))
    full = zipcli.fit(data, formula="y ~ x + noise + (1|g) | z")
    test = full.report("terms").set_index("term").loc["noise"]
    assert_close(test["lr"], 2 * (full.log_likelihood - ZIP.fit().log_likelihood), 1e-3)
    chosen = zipcli.fit(data, formula="y ~ x + noise + (1|g) | z", select="backward", select_p=0.3)
    assert_close(coefficients(chosen)["estimate"], ZIP.estimate, 1e-4)


@pytest.mark.parametrize("model", [ZIP, Grouped(Kind(), "zero")], ids=str)
def test_group_effects_are_posterior_means_whose_errors_include_the_parameters(model):
    def means(theta):
        return model.posterior_mean(theta, model.nodes(theta)[0])

    found, theta = model.fit().report("groups"), model.estimate
    variances = model.posterior_mean(theta, model.nodes(theta)[0] ** 2) - means(theta) ** 2
    slopes = jacobian(means, theta)
    assert (list(found["level"]), {*found["rows"]}) == ([str(g) for g in range(30)], {6})
    assert_close(found["estimate"], means(theta), 1e-5)
    assert_close(found["conditional_sd"] ** 2, variances, 1e-5)
    added = (slopes @ model.covariance * slopes).sum(axis=1)
    assert_close(found["std_error"] ** 2, variances + added, 1e-3)


def test_the_bootstrap_draws_whole_groups():
    fit = POISSON.fit(ci="bootstrap", resamples=200, jobs=1)
    found, robust = coefficients(fit), coefficients(POISSON.fit(se="robust"))
    assert codes(fit) == []
    assert_close((found["upper"] - found["lower"]) / (2 * Z * robust["std_error"]), 1, 0.12)


def test_compare_fits_every_rival_with_the_effects():
    ZIP.data.to_csv("data.csv", index=False)
    found = reports("compare data.csv --y y --x x --z z --x-random g")
    models = {(row["family"], row["zeros"]): row for row in found["models"]}
    assert len(models) == 7
    assert_close(
        models["poisson", "inflated"]["log_likelihood"], ZIP.log_likelihood(ZIP.estimate), 1e-5
    )
    zeros = ZIP.population(ZIP.estimate, ZIP.data, 1).sum()
    assert_close(models["poisson", "inflated"]["expected_zeros"], zeros, 1e-4)
    assert {row["test"] for row in found["tests"]} == {"lr"}


def test_compare_knows_that_no_effect_is_an_edge():
    for name, more in (("plain", ""), ("nests", "x_random = 'Nest'")):
        Path(f"{name}.toml").write_text(f"y = 'Calls'\nx = 'Food'\nfamily = 'negbin'\n{more}")
    found = reports("compare", DATA / "owls.csv", "--template plain.toml --template nests.toml")
    (test,), fits = found["tests"], [row["log_likelihood"] for row in found["models"]]
    assert (test["distribution"], test["df"]) == ("chi-bar", 1)
    assert_close(test["statistic"], 2 * abs(fits[0] - fits[1]), 1e-6)


def test_quantile_residuals_are_standard_even_in_groups_of_two():
    Grouped(groups=1500, size=2).fit(store="out.csv", store_items="quantile")
    assert pd.read_csv("out.csv")["quantile"].std() == pytest.approx(1, abs=0.035)


def test_overdispersion_is_still_noticed():
    assert "overdispersion" in codes(zipcli.fit(example("owls"), y="Calls", x_random="Nest"))


def test_averages_given_many_small_groups_match_the_counts():
    """At the maximum, the posterior means of mu add up to the counts at each level."""
    random, g = np.random.default_rng(0), np.arange(400).repeat(2)
    data = pd.DataFrame({"g": g, "f": ["a", "b"] * 400})
    data["y"] = random.poisson(np.exp(random.normal(-1, 1, 400)[g] + 0.7 * (data["f"] == "b")))
    fit = zipcli.fit(data, y="y", x="f", zeros="none", x_random="g", given="groups")
    assert_close(fit.report("margins")["mean"][:2] / data.groupby("f")["y"].mean().values, 1, 0.01)
