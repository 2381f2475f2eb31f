"""Fits whose status or warnings depend on how the search ends."""

import pytest
from support import FAULTS, codes, coefficients

import zipcli


def test_a_rough_climb_that_stops_short_of_a_limit_is_not_the_answer():
    fit = zipcli.fit(FAULTS / "slope.csv", y="y", z="f", family="negbin", x_random="g")
    assert (fit.status, codes(fit)) == ("boundary", ["separation"])
    assert fit.log_likelihood == pytest.approx(-1418.2166, abs=1e-3)
    assert coefficients(fit).loc["Lg_Intercept", "flag"] == "-inf"
