"""Profiles of ZIP(tau), where the counts allow a constant count predictor."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit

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


def codes(fit):
    return [warning["code"] for warning in fit.warnings]


@pytest.mark.parametrize(("form", "intercept"), [("proportional", 0.0), ("linear", 0.7)])
def test_a_slope_s_profile_goes_on_through_zero(form, intercept):
    data = simulated(0.03, intercept)
    fit = zipcli.fit(data, y="y", x="x", zeros="tau", tau_form=form, ci="profile")
    limits = fit.report("coefficients").loc[1, ["lower", "upper"]]
    assert limits["lower"] < -0.01 < 0.01 < limits["upper"]
    for limit in limits:
        drop = fit.log_likelihood - best_with_slope(data, limit, form == "linear")
        assert drop == pytest.approx(CUT, abs=1e-4)
    assert "tau_either_sign" in codes(fit)


def test_a_constant_exposure_only_shifts_the_intercept_s_limits():
    data, settings = simulated(0.06), {"y": "y", "x": "x", "zeros": "tau", "ci": "profile"}
    plain, exposed = (
        zipcli.fit(data.assign(t=t), exposure="t", **settings).report("coefficients")
        for t in (1.0, np.exp(2))
    )
    for end in ("lower", "upper"):
        assert exposed[end][:2].tolist() == pytest.approx([plain[end][0] - 2, plain[end][1]], 1e-5)


def test_a_clear_slope_keeps_tau_s_sign():
    fit = zipcli.fit(simulated(0.7, -0.2), y="y", x="x", zeros="tau", ci="profile")
    tau = fit.report("coefficients").iloc[-1]
    assert 0 < tau["lower"] < tau["upper"] < np.inf
    assert "tau_either_sign" not in codes(fit)
