"""Warnings must be true of the fit, and advise only what it accepts."""

import re

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, codes, message, refusal

import zipcli


def quoted_zeros(fit):
    found = re.search(r"have ([\d,]+) zeros.*expects about ([\d,]+)", message(fit, "no_inflation"))
    return [int(number.replace(",", "")) for number in found.groups()]


def test_the_zeros_of_a_few_groups_are_judged_given_those_groups():
    fit = zipcli.fit(FAULTS / "five_groups.csv", formula="y ~ x + (1|g) | 1")
    # With 100 rows in each group, the fixed-effects fit is nearly the same, and its levels have
    # closed forms: each group's fitted total is its observed total.
    data, slope = pd.read_csv(FAULTS / "five_groups.csv"), 0.25292
    data["rate"] = np.exp(slope * data["x"])
    totals = data.groupby("g")[["y", "rate"]].transform("sum")
    by_fixed_effects = np.exp(-data["rate"] * totals["y"] / totals["rate"]).sum()
    assert quoted_zeros(fit) == [(data["y"] == 0).sum(), pytest.approx(by_fixed_effects, abs=6)]
    assert "too few" not in message(fit, "no_inflation")
    assert "--zeros none" in message(fit, "no_inflation")


def test_the_zeros_of_crossed_groups_are_near_the_number_quoted():
    random = np.random.default_rng(3)
    a, b = np.arange(400) % 5, np.arange(400) // 20
    means = np.exp(np.array([-3, -2.5, -2, 1, 2])[a] + random.normal(0, 0.7, 20)[b])
    data = pd.DataFrame({"a": a, "b": b, "y": random.poisson(means)})
    observed, expected = quoted_zeros(zipcli.fit(data, formula="y ~ (1|a) + (1|b) | 1"))
    chances = np.exp(-means)
    assert abs(observed - expected) < 2 * np.sqrt(np.sum(chances * (1 - chances)))


def test_more_zeros_than_expected_are_not_quoted_as_no_excess():
    """Zeros are rare where the mean is large, so the likelihood wants no zero state."""
    rows = [(0, "low", 900), (1, "low", 40), (3, "low", 60), (2, "high", 300), (3, "high", 300)]
    fit = zipcli.fit(pd.DataFrame(rows, columns=["y", "g", "n"]), y="y", x="g", freq="n")
    said = message(fit, "no_inflation")
    assert f"expects {1000 * np.exp(-0.22) + 600 * np.exp(-2.5):.1f}" in said
    assert said.startswith("A zero state does not improve the fit, although the data have 900")


def test_binary_responses_cannot_be_overdispersed():
    formula = "y ~ x + (1|pair) + (1|year)"
    settings = {"formula": formula, "family": "binomial", "trials": 1, "zeros": "none"}
    assert "overdispersion" not in codes(zipcli.fit(FAULTS / "crossed_binary.csv", **settings))


def test_robust_errors_are_not_advised_for_crossed_factors():
    fit = zipcli.fit(FAULTS / "advice.csv", formula="y ~ f + (1|site) + (1|day)", zeros="none")
    assert "--family negbin" in message(fit, "overdispersion")
    assert "robust" not in message(fit, "overdispersion")


def test_a_proportion_is_not_sent_to_an_exposure_that_the_binomial_refuses():
    said = refusal("run", FAULTS / "advice.csv", "--y prop --family binomial --trials n")
    assert "counts of successes" in said and "--exposure" not in said


def test_dropped_rows_are_counted_against_those_that_pass_the_filter():
    data = pd.DataFrame({"age": np.arange(50), "y": np.arange(50) % 4, "x": np.arange(50) % 3.0})
    data.loc[[3, 25, 40], "x"] = np.nan
    fit = zipcli.fit(data, y="y", x="x", zeros="none", filter="age >= 20")
    assert message(fit, "rows_dropped").startswith("2 of the 30 rows passing the filter")
    summary = fit.report("summary").iloc[0]
    assert list(summary[["rows_read", "rows_eligible", "rows_used"]]) == [50, 30, 28]
