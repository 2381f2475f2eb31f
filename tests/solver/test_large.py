"""Fits of so many rows that the search works on samples, against likelihoods written with SciPy."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq, minimize
from scipy.special import expit
from support import assert_close, codes, coefficients

import zipcli
from zipcli.procedure.run import analyse
from zipcli.settings.options import Settings
from zipcli.solver import cones
from zipcli.solver.cells import has_free_cells
from zipcli.solver.coded import weighted_products
from zipcli.solver.focus import Focus, zero_part_alone
from zipcli.solver.problem import MANY_ROWS, Problem

ROWS = MANY_ROWS + 1_000


def simulated(seed, pi=lambda a: 0, rows=ROWS, alpha=0):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(2, rows))
    mu = np.exp(0.8 + 0.1 * b) * (random.gamma(1 / alpha, alpha, rows) if alpha else 1)
    return pd.DataFrame({"a": a, "b": b, "y": random.poisson(mu) * (random.random(rows) >= pi(a))})


def fit(data, **settings):
    return zipcli.fit(data, **{"y": "y", "x": "b", "z": "a"} | settings)


def zip_value(theta, data):
    count = stats.poisson.logpmf(data["y"], np.exp(theta[0] + theta[1] * data["b"]))
    zeta = (theta[2] + theta[3] * data["a"]).to_numpy()
    either = np.where(data["y"] == 0, np.logaddexp(zeta, count), count)
    return (either - np.logaddexp(0, zeta)).sum()


def top(function, start):
    """Minus the function is scaled to order 1, as BFGS likes it."""
    found = minimize(lambda t: -function(t) / 1e3, start, method="BFGS", jac="3-point", tol=1e-7)
    return -1e3 * found.fun, found.x


def poisson_top(data):
    y, b = data["y"].to_numpy(), data["b"].to_numpy()
    return top(lambda t: stats.poisson.logpmf(y, np.exp(t[0] + t[1] * b)).sum(), [0.8, 0.1])


def threshold_top(data):
    """The limit in which the zeros beyond the last positive count in `a` are certain."""
    return poisson_top(data[data["a"] <= data.loc[data["y"] > 0, "a"].max()])


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_the_higher_of_two_tails_is_found(seed):
    data = simulated(seed, lambda a: expit(4 * (np.abs(a) - 3)))
    peaks = [top(lambda t: zip_value(t, data), [0.8, 0.1, -12, slope])[0] for slope in (4, -4)]
    assert abs(peaks[0] - peaks[1]) > 0.1
    for rows in (data, data.sort_values("a")):
        found = fit(rows)
        assert found.status == "converged"
        assert found.log_likelihood == pytest.approx(max(peaks), abs=1e-4)


@pytest.mark.parametrize(
    "settings",
    [{}, {"zero_link": "probit"}, {"zero_param": "nonzero", "zero_link": "cloglog"}, {"z": "a,b"}],
)
def test_a_threshold_is_a_limit_and_no_faint_peak_far_below_it(settings):
    data = simulated(3, lambda a: a > 2)
    found = fit(data, **settings)
    value, beta = threshold_top(data)
    assert (found.status, codes(found)) == ("boundary", ["separation"])
    if "z" in settings:  # a tilted plane may cut off a few more zeros
        assert value - 1e-5 < found.log_likelihood < value + 20
    else:
        assert found.log_likelihood == pytest.approx(value, abs=1e-5)
        assert_close(coefficients(found)["estimate"][:2], beta, 1e-5)
    sign = "-inf" if "zero_param" in settings else "+inf"
    assert coefficients(found).loc["Lg_a", "flag"] == sign


def test_a_higher_limit_is_reported_with_its_true_value():
    data = simulated(4, lambda a: expit(4 * (-a - 3.3)))
    data.loc[data["a"].nlargest(16).index, "y"] = 0
    found = fit(data)
    limit = threshold_top(data)[0]
    assert (found.status, codes(found)) == ("converged", ["higher_at_boundary"])
    assert found.warnings[0]["log_likelihood"] == pytest.approx(limit, abs=1e-5)
    peak = top(lambda t: zip_value(t, data), [0.8, 0.1, -13, -4])[0]
    assert found.log_likelihood == pytest.approx(peak, abs=1e-4)


def beside_a_level_of_zeros(seed, pi):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(2, 32_000))
    s = random.random(len(a)) < 0.2
    y = random.poisson(np.exp(0.8 + 0.2 * b)) * (random.random(len(a)) > pi(a, b)) * ~s
    return pd.DataFrame({"a": a, "b": b, "s": 1 * s, "y": y})


@pytest.mark.parametrize("settings", [{}, {"zero_param": "nonzero"}])
def test_a_level_of_zeros_does_not_distract_the_scouts(settings):
    data = beside_a_level_of_zeros(0, lambda a, b: np.where(a > 2.7, 1, 0.03 * expit(2 * b)))
    found, others = fit(data, z="a,b,s", **settings), data[data["s"] == 0]
    threshold = threshold_top(others)[0]
    assert found.log_likelihood > threshold - 1e-5
    assert found.log_likelihood == pytest.approx(fit(others, z="a,b").log_likelihood, abs=1e-5)


def test_a_level_of_zeros_is_certain_whatever_the_offset():
    data = beside_a_level_of_zeros(2, lambda a, b: 1.0 * (a > 2.6)).assign(o=-300.0)
    others = data[data["s"] == 0]
    threshold = threshold_top(others)[0]
    assert fit(data, z="a,s", z_offset="o").log_likelihood > threshold - 1e-5


def test_a_steep_peak_beside_a_level_of_zeros_is_no_ridge():
    data = beside_a_level_of_zeros(2, lambda a, b: np.where(a > 3, 1, 0.012))
    found, others = fit(data, z="a,s"), data[data["s"] == 0]
    peak, theta = top(
        lambda t: zip_value([*t[:2], t[2] - 300 * t[3], 100 * t[3]], others), [0.8, 0.2, 0, 2]
    )
    assert codes(found) == ["separation"]
    assert found.log_likelihood == pytest.approx(peak, abs=1e-5)
    assert_close(coefficients(found).loc["Lg_a", "estimate"], 100 * theta[3], 1e-2)
    assert found.report("effects")["estimate"].notna().any()


def test_no_excess_zeros_take_few_passes_over_all_rows(monkeypatch):
    passes, sums = [], Problem.sums

    def counted(problem, theta):
        passes.append(sum(map(len, problem.store.blocks)) == len(data))
        return sums(problem, theta)

    monkeypatch.setattr(Problem, "sums", counted)
    data = simulated(5, rows=2 * ROWS)
    data[list("cdef")] = np.random.default_rng(5).normal(size=(len(data), 4))
    found = fit(data, z="a,b,c,d,e,f")
    assert found.log_likelihood >= poisson_top(data)[0] - 1e-6
    assert 5 < sum(passes) < 80


@pytest.mark.parametrize("zeros", ["none", "inflated", "hurdle"])
@pytest.mark.parametrize("family", ["negbin", "nb1", "genpois"])
def test_an_alpha_of_zero_gives_the_poisson_fit_even_among_spurious_peaks(family, zeros):
    data = simulated(6)
    data["y"] = np.random.default_rng(6).binomial(40, np.exp(0.8 + 0.1 * data["b"]) / 40)
    data.loc[data["a"].nlargest(40).index[::8], "y"] = 0
    settings = {"zeros": zeros, "z": None if zeros == "none" else "a,b"}
    rich, simple = fit(data, family=family, **settings), fit(data, **settings)
    assert "no_overdispersion" in codes(rich)
    assert_close(rich.log_likelihood, simple.log_likelihood, 1e-12)
    for key in ("estimate", "std_error"):
        assert_close(coefficients(rich)[key][:-1], coefficients(simple)[key])


def test_a_faint_alpha_is_not_taken_for_zero():
    data = simulated(7, alpha=0.008)
    y, b = data["y"].to_numpy(), data["b"].to_numpy()

    def value(t):
        return stats.nbinom.logpmf(y, 1 / t[2], 1 / (1 + t[2] * np.exp(t[0] + t[1] * b))).sum()

    highest, theta = top(lambda t: value([*t[:2], np.exp(t[2])]), [0.8, 0.1, -4.5])
    found = fit(data, family="negbin", zeros="none", z=None)
    assert found.status == "converged" and np.exp(theta[2]) < 0.018
    assert found.log_likelihood == pytest.approx(highest, abs=1e-4)


def test_a_minute_alpha_is_found_among_huge_counts():
    random = np.random.default_rng(0)
    y = random.normal(1e8, 1e4 * np.sqrt(1.04), ROWS).round()
    table = coefficients(zipcli.fit(pd.DataFrame({"y": y}), y="y", family="negbin", zeros="none"))
    wanted = (y.var() - y.mean()) / y.mean() ** 2  # as good as the maximum for such counts
    assert table.loc["alpha", "estimate"] == pytest.approx(wanted, rel=0.01)


def test_a_ridge_stays_flagged_beside_a_faint_alpha():
    """One positive count lies a hair beyond the threshold, so the top is steep but finite."""
    data = simulated(7, lambda a: a > 1, alpha=0.008)
    data.loc[data.loc[data["a"] > 1, "a"].nsmallest(2).index[-1], "y"] = 2
    table = coefficients(fit(data, family="negbin"))
    assert 0 < table.loc["alpha", "estimate"] < 0.018
    assert table["flag"][["Lg_Intercept", "Lg_a"]].notna().all()


@pytest.mark.parametrize("most", [6, 7, 8, 9])
def test_a_fit_cut_short_puts_alpha_at_zero_only_with_a_flag(most):
    data = simulated(12, lambda a: expit(20 * (a - 1)))
    alpha = coefficients(fit(data, family="negbin", max_iter=most)).loc["alpha"]
    assert alpha["estimate"] > 1e-9 or alpha["flag"] == "boundary"


def test_a_level_that_the_thinned_copy_lacks():
    data = simulated(8, rows=4 * ROWS).assign(rare=0)
    data.loc[data.index[data["y"] > 0][[1, 2, 3]], "rare"] = 1
    table = coefficients(zipcli.fit(data, y="y", x="rare", zeros="none"))
    means = np.log(data.groupby("rare")["y"].mean())
    assert_close(table["estimate"], [means[0], means[1] - means[0]])


@pytest.mark.parametrize("outlier", [3, 3_000, 10**8])
def test_a_count_that_the_thinned_copy_lacks_does_not_throw_the_first_step(outlier):
    data = simulated(8, rows=4 * ROWS).assign(g=lambda d: 1 * (d["a"] > 0))
    data.loc[data.index[data["y"] > 0][1], "y"] = outlier
    table = coefficients(zipcli.fit(data, y="y", x="g", zeros="none"))
    means, sums = np.log(data.groupby("g")["y"].mean()), data.groupby("g")["y"].sum()
    assert_close(table["estimate"], [means[0], means[1] - means[0]])
    assert_close(table["std_error"], np.sqrt([1 / sums[0], (1 / sums).sum()]))


@pytest.mark.parametrize(("intercept", "every"), [(-1, 16), (-3.7, 4), (-4.2, 2)])
def test_a_level_of_only_zeros_leaves_the_fit_of_the_others(intercept, every):
    data = simulated(9, lambda a: expit(a / 2 + intercept)).assign(s=np.arange(ROWS) % every == 0)
    found = fit(data.assign(y=data["y"] * ~data["s"]), z="a,s")
    value, theta = top(lambda t: zip_value(t, data[~data["s"]]), [0.8, 0.1, intercept, 0.5])
    assert found.log_likelihood == pytest.approx(value, abs=1e-5)
    assert_close(coefficients(found)["estimate"][:4], theta, 1e-4)
    assert coefficients(found)["flag"].iloc[-1] == "+inf"


@pytest.mark.parametrize(
    ("gamma", "within"), [((-3, 0.5), 0.05), ((-12, 3), 0.02), ((-90, 30), 1e-9)]
)
def test_a_sample_stands_for_all_rows_whatever_their_pattern(gamma, within):
    data = simulated(10, lambda a: expit(a / 2 - 1), rows=4 * ROWS)
    data["a"] = data["a"] * (1 + np.arange(len(data)) % 2 / 10)
    problem = analyse(Settings().changed({"y": "y", "x": "b", "z": "a"}), data).estimate.problem
    theta, gamma = np.array([0.8, 0, 0, 0]), np.array(gamma, dtype=float)
    (sample,) = Focus(zero_part_alone(problem, theta)).on([gamma], [1_000])
    zeta = gamma[0] + gamma[1] * stats.zscore(data["a"])
    gains = np.where(data["y"] == 0, np.logaddexp(zeta + np.exp(0.8), 0), 0)
    found = sample.problem.value(gamma) + sample.shortfall
    assert sum(map(len, sample.problem.store.blocks)) < len(data) / 6
    assert found == pytest.approx((gains - np.logaddexp(0, zeta)).sum(), abs=within * gains.sum())


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ("g", True),
        ("h", True),
        ("g * h", True),
        ("g + offset(h)", False),
        ("g + h", False),
        ("a", False),
        ("nearly", False),
        ("outlying", False),
    ],
)
def test_only_a_pi_for_each_kind_of_row_needs_no_scouts(terms, expected):
    data = simulated(0, lambda a: 0.3, rows=2_000)
    data["g"], data["h"] = np.resize(list("pqr"), len(data)), 1.0 * (data["a"] > 0)
    data["nearly"], data["outlying"] = data["h"], data["a"]
    data.loc[0, ["nearly", "outlying"]] = 2, 999_999
    settings = Settings().changed({"formula": f"y ~ b | {terms}"})
    assert has_free_cells(analyse(settings, data).estimate.problem) == expected


def test_each_level_reaches_its_own_top_or_limit():
    levels = {g: simulated(g, lambda a, g=g: 0.01 * (g > 3), rows=4_000)["y"] for g in range(6)}
    data = pd.concat(levels, names=["g"]).reset_index("g")

    def level_top(y):
        # With excess zeros, mu is the truncated fit's and P(0) is the share of zeros.
        positive = y[y > 0]
        mu = brentq(lambda m: m / -np.expm1(-m) - positive.mean(), 0.1, 10)
        if (share := (y == 0).mean()) <= np.exp(-mu):
            return stats.poisson.logpmf(y, y.mean()).sum(), True
        counts = stats.poisson.logpmf(positive, mu) + np.log((1 - share) / -np.expm1(-mu))
        return counts.sum() + share * len(y) * np.log(share), False

    values, are_limits = zip(*map(level_top, levels.values()), strict=True)
    found = zipcli.fit(data, y="y", x_cat="g", z_cat="g")
    assert 0 < sum(are_limits) < 6
    assert found.status == "boundary"
    assert found.log_likelihood == pytest.approx(sum(values), abs=1e-6)


@pytest.mark.parametrize("repeats", [1, 300])
def test_signs_and_rays_of_a_cone_of_very_many_constraints(repeats):
    """Directions (d0, d1) with d0 + d1 x above 0 from x = 2.1, and below it up to x = 2."""
    x = np.tile(np.r_[np.linspace(-3, 2, 9_000 // repeats), 2.1, 3], repeats)
    constraints = np.column_stack([np.ones_like(x), x]) * np.where(x > 2.05, 1, -1)[:, None]
    functionals = np.array([[1, 0], [0, 1], [1, 2.05], [1, 2.2]])
    assert cones.forced_signs(constraints, functionals) == [-1, 1, 0, 1]
    rays = cones.cone_rays(constraints)
    assert_close(np.sort(-rays[:, 0] / rays[:, 1])[[0, -1]], [2, 2.1], 1e-6)


def test_a_binding_constraint_may_come_last():
    x = np.r_[np.linspace(-3, 1.9, 9_000), 3, 2.1, 2]
    constraints = np.column_stack([np.ones_like(x), x]) * np.where(x > 2.05, 1, -1)[:, None]
    assert cones.forced_signs(constraints, np.array([[1, 1.95], [1, 2.05]])) == [-1, 0]


@pytest.mark.parametrize("rows", [5, 4_096, 9_001])
@pytest.mark.parametrize("widths", [(3, 1), (1, 3), (4, 11), (40, 2)])
def test_weighted_products(rows, widths):
    random = np.random.default_rng(0)
    a, b, weights = *(random.normal(size=(w, rows)) for w in widths), random.random(rows)
    assert_close(weighted_products(a, b, weights), np.einsum("ir,jr,r->ij", a, b, weights), 1e-11)
