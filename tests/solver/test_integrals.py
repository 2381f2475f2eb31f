"""Likelihoods with random effects, against sums over a grid, closed forms and each other."""

import numpy as np
import pandas as pd
import pytest
from grouped_oracle import Grouped
from oracle import MAIN_KINDS, Kind, jacobian
from scipy import optimize, special, stats
from support import assert_close, assert_same_numbers, codes, coefficients, example

import zipcli
from zipcli.procedure.run import analyse
from zipcli.settings.options import Settings

MODELS = [
    *(Grouped(kind) for kind in MAIN_KINDS if kind.zeros != "modified"),
    *(Grouped(kind, "gamma") for kind in (Kind(), Kind("negbin", "hurdle"), Kind("binomial"))),
    Grouped(Kind(link="cloglog", state="nonzero"), "zero"),
    Grouped(Kind("binomial", "hurdle", "probit"), "zero"),
]
WITH_TWO_EFFECTS = [
    Grouped(Kind(), "both"),
    Grouped(Kind(), "correlated"),
    Grouped(Kind(zeros="hurdle"), "correlated"),
    Grouped(Kind(zeros="truncated"), "slope"),
]


def summary(fit):
    return fit.report("summary").iloc[0]


@pytest.mark.parametrize("model", MODELS + WITH_TWO_EFFECTS, ids=str)
def test_the_estimate_is_the_integrals_maximum(model):
    fit = model.fit()
    errors = coefficients(fit)["std_error"].to_numpy()
    assert (fit.status, summary(fit)["integration"]) == ("converged", "quadrature")
    assert fit.log_likelihood == pytest.approx(model.log_likelihood(model.estimate), abs=1e-3)
    assert np.abs(jacobian(model.log_likelihood, model.estimate) * errors).max() < 2e-3


@pytest.mark.parametrize("model", [*MODELS[::3], WITH_TWO_EFFECTS[3]], ids=str)
def test_errors_are_from_the_integrals_curvature_and_robust_ones_by_group(model):
    scores, covariance = jacobian(model.log_likelihoods, model.estimate), model.covariance
    sandwich = covariance @ scores.T @ scores @ covariance * model.groups / (model.groups - 1)
    for wanted, se in ((covariance, None), (sandwich, "robust")):
        found = coefficients(model.fit(se=se))["std_error"]
        assert_close(found / np.sqrt(wanted.diagonal()), 1, 2e-3)


def test_a_gamma_multiplier_makes_a_groups_total_negative_binomial():
    random = np.random.default_rng(0)
    groups = pd.DataFrame({"g": range(60), "x": random.normal(size=60), "rows": 4})
    rows = groups.loc[groups.index.repeat(4)]
    rows["y"] = random.poisson(np.exp(0.5 + 0.5 * rows["x"]) * random.gamma(2, 0.5, 60).repeat(4))
    fit = zipcli.fit(rows, y="y", x="x", zeros="none", x_random="g", random_dist="gamma")
    totals = groups.assign(y=rows.groupby("g")["y"].sum())
    wanted = zipcli.fit(totals, y="y", x="x", exposure="rows", family="negbin", zeros="none")
    *fixed, sd = coefficients(fit)["estimate"]
    assert_close([*fixed, sd**2], coefficients(wanted)["estimate"], 1e-4)
    mu = 4 * np.exp(fixed[0] + fixed[1] * groups["x"])
    assert_close(fit.report("groups")["estimate"], (sd**-2 + totals["y"]) / (sd**-2 + mu), 1e-5)


def test_groups_of_only_zeros_have_two_peaks_and_both_count():
    random, g = np.random.default_rng(1), np.arange(40).repeat(8)
    y = random.poisson(10 * np.exp(random.normal(size=40))[g]) * (random.random(320) > 0.3)
    data = pd.DataFrame({"y": y * (g > 2), "g": g})
    fit = zipcli.fit(data, y="y", x_random="g")
    count, zero, sd = coefficients(fit)["estimate"]
    u, y = np.linspace(-9, 9, 3601), data["y"].to_numpy()[:, None]
    rows = special.expit(zero) * (y == 0)
    rows = rows + special.expit(-zero) * stats.poisson.pmf(y, np.exp(count + sd * u))
    wanted = np.log(rows.reshape(40, 8, -1).prod(axis=1) @ stats.norm.pdf(u) * 0.005).sum()
    assert fit.log_likelihood == pytest.approx(wanted, abs=1e-3)


def test_three_effects():
    model = Grouped(Kind(), "both", groups=12, size=12)
    data = model.data.assign(y=lambda d: d["y"] * (1 + (d["g"] % 2 == (d["x"] > 0))))
    fit = zipcli.fit(data, formula="y ~ x + (1 + x||g) | 1 + (1|g)")
    a, b, c, *sds = coefficients(fit)["estimate"]
    line, wanted = np.arange(-6, 6.1, 0.125), 0.0
    u, v, w = np.ix_(line, line, line[::2])
    weights = np.exp(-(u * u + v * v + w * w) / 2)
    for _, rows in data.groupby("g"):
        joint, pi = weights / weights.sum(), special.expit(c + sds[2] * w)
        for x, y in rows[["x", "y"]].to_numpy():
            f = stats.poisson.pmf(y, np.exp(a + sds[0] * u + (b + sds[1] * v) * x))
            joint = joint * (pi * (y == 0) + (1 - pi) * f)
        wanted += np.log(joint.sum())
    assert (summary(fit)["integration"], min(sds) > 0.2) == ("quadrature", True)
    assert fit.log_likelihood == pytest.approx(wanted, abs=1e-3)


def test_a_hurdle_with_independent_effects_is_two_fits():
    data = Grouped(Kind(zeros="hurdle"), "both").data.assign(any=lambda d: 1 * (d["y"] > 0))
    whole = zipcli.fit(data, formula="y ~ x + (1|g) | z + (1|g)", zeros="hurdle")
    counts = zipcli.fit(data, formula="y ~ x + (1|g)", zeros="truncated")
    zeros = zipcli.fit(data, formula="any ~ z + (1|g)", zeros="none", family="binomial", trials=1)
    assert whole.log_likelihood == pytest.approx(
        counts.log_likelihood + zeros.log_likelihood, abs=1e-3
    )


@pytest.mark.parametrize("log_mean", [15, 20, 24])
def test_huge_counts_give_the_normal_model_of_the_log_means(log_mean):
    random, g = np.random.default_rng(0), np.arange(25).repeat(4)
    data = pd.DataFrame({"y": random.poisson(np.exp(random.normal(log_mean, 1, 25))[g]), "g": g})
    found = coefficients(zipcli.fit(data, y="y", zeros="none", x_random="g"))
    logs = np.log(data.groupby("g")["y"].mean())
    sd = logs.std(ddof=0)
    assert_close(found["estimate"], [logs.mean(), sd], 1e-4)
    assert_close(found["std_error"], [sd / 5, sd / np.sqrt(50)], 1e-4)


def test_units_row_order_and_frequencies_change_nothing():
    data = Grouped(Kind(), "slope").data.assign(x=lambda d: d["x"].round())[["y", "x", "g"]]
    formula = "y ~ x + (1 + x|g) | 1"
    fit = zipcli.fit(data, formula=formula)
    merged = zipcli.fit(data.value_counts().reset_index(), formula=formula, freq="count")
    for name in ("coefficients", "groups", "effects", "fit"):
        assert_same_numbers(merged.report(name), fit.report(name), 1e-3)
    moved = zipcli.fit(data.assign(x=1e6 * data["x"] + 2e9), formula=formula)
    assert moved.log_likelihood == pytest.approx(fit.log_likelihood, abs=1e-3)
    assert_close(moved.report("predicted")["mean"], fit.report("predicted")["mean"], 1e-3)


def test_laplace_on_crossed_factors_is_the_textbooks():
    random = np.random.default_rng(2)
    g, h = random.integers(15, size=150), random.integers(10, size=150)
    y = random.poisson(np.exp(random.normal(1, 0.6, 15)[g] + random.normal(0, 0.5, 10)[h]))
    fit = zipcli.fit(pd.DataFrame({"y": y, "g": g, "h": h}), y="y", zeros="none", x_random="g,h")

    def laplace(theta):
        z, u = np.hstack([theta[1] * np.eye(15)[g], theta[2] * np.eye(10)[h]]), np.zeros(25)
        for _ in range(30):
            mu = np.exp(theta[0] + z @ u)
            curvature = z.T * mu @ z + np.eye(25)
            u = u + np.linalg.solve(curvature, z.T @ (y - mu) - u) * 0.8
        return stats.poisson.logpmf(y, mu).sum() - (u @ u + np.linalg.slogdet(curvature)[1]) / 2

    best = optimize.minimize(lambda theta: -laplace(theta), [1, 0.5, 0.5])
    assert summary(fit)["integration"] == "laplace"
    assert_close(fit.log_likelihood, -best.fun, 1e-8)
    assert_close(coefficients(fit)["estimate"], best.x, 1e-4)


@pytest.mark.parametrize(("groups", "size", "is_warned"), [(30, 6, False), (600, 2, True)])
def test_laplaces_error_is_estimated_and_told_when_it_matters(groups, size, is_warned):
    model = Grouped(Kind(), "both", groups, size)
    fit = model.fit(integration="laplace")
    error = fit.log_likelihood - model.log_likelihood(coefficients(fit)["estimate"])
    assert summary(fit)["integration_error"] == pytest.approx(error, rel=0.05)
    assert ("laplace_error" in codes(fit)) == is_warned


def test_laplaces_error_with_two_factors():
    formula = "Ticks ~ factor(Year) + (1|Location/Brood)"
    exact, laplace = (
        zipcli.fit(example("grouse_ticks"), formula=formula, zeros="none", integration=how)
        for how in ("quadrature", "laplace")
    )
    # The two maxima are so near that their difference is the error at either.
    error = laplace.log_likelihood - exact.log_likelihood
    assert summary(laplace)["integration_error"] == pytest.approx(error, abs=0.1)


def with_flat_peaks():
    """Large SDs, many excess zeros, and so groups of only zeros that can be read two ways."""
    random = np.random.default_rng(5)
    g, h = np.arange(40).repeat(3), random.integers(30, size=120)
    mu = np.exp(random.normal(1.5, 1.5, 40)[g] + random.normal(0, 1, 30)[h])
    return pd.DataFrame({"y": random.poisson(mu) * (random.random(120) > 0.55), "g": g, "h": h})


def test_laplaces_score_is_its_slope_where_curvatures_are_softened():
    settings = Settings().changed({"y": "y", "x_random": "g,h", "z_random": "g", "max_iter": 1})
    problem, jagged = analyse(settings, with_flat_peaks()).estimate.problem, 0
    for theta in np.random.default_rng(0).normal([1.4, 0.2, 1.5, 0.3, 0.6], 0.1, (12, 5)):
        sums = problem.sums(theta)
        jagged += sums.is_jagged
        # Sharp bends spoil the longer step, and the modes' last digits the shorter.
        slopes = np.array([jacobian(problem.value, theta, step) for step in (1e-4, 1e-5)])
        assert_close(np.abs(slopes - sums.score).min(axis=0), 0, 1e-5)
    assert jagged >= 3


def test_a_flat_peak_does_not_draw_laplace_to_infinity():
    settings = {"y": "y", "x_random": "g", "z_random": "g"}
    exact, laplace = (
        zipcli.fit(with_flat_peaks(), **settings, integration=how) for how in ("auto", "laplace")
    )
    assert laplace.status != "not_converged"
    error = laplace.log_likelihood - exact.log_likelihood
    assert summary(laplace)["integration_error"] == pytest.approx(error, abs=0.5)
    assert "laplace_error" in codes(laplace)
