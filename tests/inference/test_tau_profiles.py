"""Profiles of ZIP(tau), where the counts allow a constant count predictor."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit
from support import codes

import zipcli

CUT = stats.chi2.ppf(0.95, 1) / 2


def simulated(slope, intercept=0.0, size=300):
    """The zeros follow x strongly, whatever the counts do."""
    random = np.random.default_rng(1)
    x = random.normal(size=size)
    y = random.poisson(np.exp(intercept + slope * x)) * (random.random(size) > expit(0.4 - 1.2 * x))
    return pd.DataFrame({"y": y, "x": x})


def log_likelihood(data, eta, zeta):
    pi, counts = expit(zeta), stats.poisson.pmf(data["y"], np.exp(eta))
    return np.log(pi * (data["y"] == 0) + (1 - pi) * counts).sum()


def best_with_slope(data, slope, is_linear):
    """In the zero part's own coefficients, an infinite tau is an ordinary point."""
    x = data["x"].to_numpy()

    def loss(free):
        zeta = free[0] + free[1] * x
        eta = free[2] + slope * x if is_linear else slope * zeta / free[1]
        return -log_likelihood(data, eta, zeta)

    return -optimize.minimize(loss, [0.4, -1.2, 0.0], method="BFGS").fun


@pytest.mark.parametrize(("form", "intercept"), [("proportional", 0.0), ("linear", 0.7)])
def test_a_slope_s_profile_goes_on_through_zero(form, intercept):
    data = simulated(0.03, intercept)
    fit = zipcli.fit(data, y="y", x="x", zeros="tau", tau_form=form, ci="profile")
    limits = fit.report("coefficients").loc[1, ["lower", "upper"]]
    assert limits["lower"] < -0.01 < 0.01 < limits["upper"]
    for limit in limits:
        drop = fit.log_likelihood - best_with_slope(data, limit, form == "linear")
        assert drop == pytest.approx(CUT, abs=1e-4)
    assert "profile_in_pieces" in codes(fit)


def test_a_constant_exposure_only_shifts_the_intercept_s_limits():
    data, settings = simulated(0.06), {"y": "y", "x": "x", "zeros": "tau", "ci": "profile"}
    plain, exposed = (
        zipcli.fit(data.assign(t=t), exposure="t", **settings).report("coefficients")
        for t in (1.0, np.exp(2))
    )
    for end in ("lower", "upper"):
        assert exposed[end][:2].tolist() == pytest.approx([plain[end][0] - 2, plain[end][1]], 1e-5)


@pytest.mark.parametrize(
    ("link", "form"),
    [
        *((link, "proportional") for link in ("logit", "probit", "cloglog", "loglog")),
        *((link, "linear") for link in ("logit", "cloglog")),  # one symmetric and one not
    ],
)
def test_tau_s_end_is_open_where_a_constant_mean_is_not_rejected(link, form):
    data, settings = simulated(0.03, 0.7 * (form == "linear")), {"y": "y", "zero_link": link}
    fit = zipcli.fit(data, x="x", zeros="tau", tau_form=form, ci="profile", **settings)
    limit = zipcli.fit(data, z="x", **settings)
    assert fit.log_likelihood - limit.log_likelihood < CUT / 2
    limits = fit.report("coefficients").iloc[-1][["lower", "upper"]].astype(float)
    assert np.isinf(limits).sum() == 1 and limits.notna().all()


def test_a_second_peak_within_the_cut_is_told_of():
    """An offset that varies rules out an infinite tau, and leaves a peak at either sign."""
    data = simulated(0.0).assign(o=np.random.default_rng(2).normal(0, 0.03, 300))
    fit = zipcli.fit(data, y="y", x="x", offset="o", zeros="tau", ci="profile")
    (message,) = (w["message"] for w in fit.warnings if w["code"] == "profile_in_pieces")
    tau, limits = (
        float(re.search(r"tau = (\S+)\.", message)[1]),
        fit.report("coefficients").iloc[-1],
    )
    assert np.isfinite([limits["lower"], limits["upper"]]).all()
    assert tau * limits["lower"] < 0 and tau * limits["upper"] < 0

    def loss(zero_part):
        eta = (zero_part[0] + zero_part[1] * data["x"]) / -tau + data["o"]
        return -log_likelihood(data, eta, -tau * eta)

    assert fit.log_likelihood + optimize.minimize(loss, [0.4, -1.2]).fun < CUT


def test_a_clear_slope_keeps_tau_s_sign():
    fit = zipcli.fit(simulated(0.7, -0.2), y="y", x="x", zeros="tau", ci="profile")
    tau = fit.report("coefficients").iloc[-1]
    assert 0 < tau["lower"] < tau["upper"] < np.inf
    assert "profile_in_pieces" not in codes(fit)


def few_rows(seed, size=30):
    """The excess zeros ignore x, so the zero part is free to turn steep."""
    random = np.random.default_rng(seed)
    x = random.normal(size=size)
    y = random.poisson(np.exp(0.6 + 0.2 * x)) * (random.random(size) > 0.35)
    return pd.DataFrame({"y": y, "x": x})


def best_behind_a_step(data, place, value):
    """The zeros past one end of the positive counts are certain, and the rest is plain Poisson."""
    x, y = data["x"], data["y"]

    def loss(free, rows):
        intercept, slope = (free, value) if place else (value, free)
        return -stats.poisson.logpmf(y[rows], np.exp(intercept + slope * x[rows])).sum()

    sides = (x >= x[y > 0].min(), x <= x[y > 0].max())
    return -min(optimize.minimize_scalar(loss, (-1, 1), args=(rows,)).fun for rows in sides)


@pytest.mark.parametrize(
    ("seed", "place", "end", "zero_param"), [(27, 0, "lower", "zero"), (36, 1, "upper", "nonzero")]
)
def test_a_limit_can_rest_on_a_step_in_the_zero_part(seed, place, end, zero_param):
    data, settings = few_rows(seed), {"zeros": "tau", "tau_form": "linear", "ci": "profile"}
    fit = zipcli.fit(data, y="y", x="x", zero_param=zero_param, **settings)
    limit = fit.report("coefficients").loc[place, end]
    drop = fit.log_likelihood - best_behind_a_step(data, place, limit)
    assert drop == pytest.approx(CUT, abs=1e-3)


def from_hundredths(text):
    return np.array(text.split(), float) / 100


def test_tau_s_profile_changes_to_a_higher_branch():
    """The slope that suits tau changes sign on the way, and no tau is rejected."""
    hundredths = """
    -208 -163 -141 -126 -126 -122 -113 -100 -92 -76 -66 -59 -56 -42 -38 -26 -20 -18 -11 -10
    -10 -8 -4 5 7 8 10 14 16 22 25 29 32 45 49 51 57 57 58 58 61 77 79 84 84 99 100 106 107
    111 132 148 164 169 193 199 202 213 243 266
    """
    counts = "000100100001300300102020022140203111302100000211112012003200"
    data = pd.DataFrame({"y": map(int, counts), "x": from_hundredths(hundredths)})
    fit = zipcli.fit(data, y="y", x="x", zeros="tau", tau_form="linear", ci="profile")

    def loss(free, tau):
        eta = free[0] + free[1] * data["x"].to_numpy()
        return -log_likelihood(data, eta, free[2] - tau * (eta - free[0]))

    for tau in (-20, -5, -2, -1, 0, 1, 2, 5, 20):
        slopes = np.array([-1, 1]) / (2 + abs(tau))
        ends = (optimize.minimize(loss, [0.1, slope, -1.5], (tau,)) for slope in slopes)
        assert fit.log_likelihood + min(end.fun for end in ends) < CUT
    assert fit.report("coefficients").iloc[-1][["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert "profile_in_pieces" not in codes(fit)


def test_tau_s_end_is_open_where_a_step_along_other_slopes_is_not_rejected():
    hundredths = """
    -108 9 77 152 -56 227 12 25 -203 -22 23 -133 106 12 158 -58 -128 -59 -55 61 242 -158 -35
    -104 202 -108 -2 75 4 -108 -119 17 159 220 -113 106 -169 -143 50 192 174 -78 -43 -34 -73
    -10 56 75 -108 -82 -61 -66 102 -34 130 172 33 6 -102 18 -72 -107 -50 29 198 146 55 -40
    -132 -8 44 96 -122 -38 -139 20 165 -55 -27 -139 58 135 92 80 171 86 83 133 166 166 84
    133 94 70 79 77 94 53 24 57 118 164 76 143 158 147 79 82 74 133 152 121 172 55 207 108
    113 86 169 112
    """
    x, u, t = from_hundredths(hundredths).reshape(3, -1)
    y = np.array([*"0063102442020001201100220310111250001057"], int)
    data = pd.DataFrame({"y": y, "x": x, "u": u, "o": np.log(t)})
    settings = {"zeros": "tau", "tau_form": "linear", "ci": "profile"}
    fit = zipcli.fit(data, y="y", x="x,u", offset="o", **settings)

    def loss(beta):
        eta = beta[0] + beta[1] * x + beta[2] * u + np.log(t)
        return -log_likelihood(data, eta, np.where(eta > eta[y > 0].max(), np.inf, -np.inf))

    step = optimize.minimize(loss, [0.55, 0.9, 0.7], method="Nelder-Mead")
    assert fit.log_likelihood + step.fun < CUT
    assert fit.report("coefficients").iloc[-1]["lower"] == -np.inf
