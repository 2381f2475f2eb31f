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


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog"])
@pytest.mark.parametrize("form", ["proportional", "linear"])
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
