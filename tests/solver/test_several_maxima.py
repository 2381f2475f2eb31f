"""Data from benchmarks/proving on which some version of the search fell short. The expected
values are those of its many-start search, which shares no code with zipfit."""

import importlib.util
import sys

import numpy as np
import pandas as pd
import pytest
from support import ROOT, codes, coefficients

import zipcli

specification = importlib.util.spec_from_file_location(
    "cases", ROOT / "benchmarks/proving/cases.py"
)
cases = sys.modules["cases"] = importlib.util.module_from_spec(specification)
specification.loader.exec_module(cases)


def fit_of(data, model):
    variables = {"x" if model == "tau" else "xz": list(data.columns[1:])}
    return zipcli.fit(data, y="y", **variables, **cases.MODELS[model])


@pytest.mark.parametrize(
    ("seed", "best"),
    [
        (206, -227.039981),  # tau near -18, beside a limit
        (508, -495.998020),
        (987, -1476.557480),  # two maxima in the count part for one tau
        (1250, -1664.163518),  # the excess zeros lie in one tail
        (1442, -43.618684),
        (1443, -73.071311),
        (1625, -534.899388),  # a peak between the scanned values of tau
        (1663, -869.332181),  # a steep zero part
        (1961, -82.081287),
    ],
)
def test_the_highest_finite_maximum_in_any_row_order_and_units(seed, best):
    model, data = cases.simulate(seed)
    changed = data[::-1].assign(x1=lambda d: d["x1"] * 1e3)
    for fit in (fit_of(data, model), fit_of(changed, model)):
        assert (fit.status, fit.log_likelihood) == ("converged", pytest.approx(best, abs=1e-5))


@pytest.mark.parametrize("seed", [520, 789, 965, 1254])
def test_zeros_with_a_tiny_mean_do_not_hide_a_separation(seed):
    model, data = cases.simulate(seed)
    fit = fit_of(data, model)
    assert "not_identified" not in codes(fit)
    assert np.isfinite(fit.report("predicted")["mean"]).all()


def test_a_higher_value_at_infinity_is_reported_beside_the_finite_maximum():
    model, data = cases.simulate(2)
    (warning,) = fit_of(data, model).warnings
    assert (warning["code"], warning["log_likelihood"] > -108.5358 - 0.01) == (
        "higher_at_boundary",
        True,
    )


@pytest.mark.parametrize("seed", [145, 1150])
def test_a_negative_binomial_fit_is_never_below_the_poisson_one(seed):
    _, data = cases.simulate(seed)
    assert fit_of(data, "zinb").log_likelihood >= fit_of(data, "zip").log_likelihood - 1e-7


def test_a_level_of_zeros_does_not_change_which_maximum_is_reported():
    model, data = cases.simulate(1961)
    more = pd.concat([data, data[:3].assign(y=0, empty=1)]).fillna({"empty": 0})
    fit = zipcli.fit(more, y="y", xz=list(data.columns[1:]), x="empty", **cases.MODELS[model])
    assert fit.log_likelihood == pytest.approx(-82.081287, abs=1e-5)
    assert list(coefficients(fit)["flag"].dropna()) == ["-inf"]


@pytest.mark.parametrize(("seed", "finite"), [(1428, -173.188), (1756, -63.222), (2210, -34.993)])
def test_where_a_finite_tau_is_missed_the_limit_reported_is_higher(seed, finite):
    model, data = cases.simulate(seed)
    fit = fit_of(data, model)
    assert fit.log_likelihood > finite - 0.01
    assert fit.status == "converged" or fit.warnings


@pytest.mark.xfail(strict=True, reason="no start leads to this maximum; see docs/hard-data.md")
def test_a_maximum_that_is_still_missed():
    model, data = cases.simulate(2118)
    assert fit_of(data, model).log_likelihood == pytest.approx(-1116.672685, abs=1e-5)
