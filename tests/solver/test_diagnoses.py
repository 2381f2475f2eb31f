"""Fits whose status or warnings depend on how the search ends."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp
from support import FAULTS, assert_close, codes, coefficients, message, zipfit

import zipcli

CROSSED = FAULTS / "crossed_binary.csv"
BINARY = {"family": "binomial", "trials": 1, "zeros": "none"}


def test_a_rough_climb_that_stops_short_of_a_limit_is_not_the_answer():
    fit = zipcli.fit(FAULTS / "slope.csv", y="y", z="f", family="negbin", x_random="g")
    assert (fit.status, codes(fit)) == ("boundary", ["separation"])
    assert fit.log_likelihood == pytest.approx(-1418.2166, abs=1e-3)
    assert coefficients(fit).loc["Lg_Intercept", "flag"] == "-inf"


@pytest.mark.parametrize("part", ["count", "zero"])
def test_laplaces_approximation_is_no_evidence_of_an_infinite_sd(part):
    # The exact maximum is finite, with SDs of 2.72 and 1.65.
    data, terms = pd.read_csv(CROSSED), "x + (1|pair) + (1|year)"
    if part == "count":
        fit = zipcli.fit(data, formula=f"y ~ {terms}", **BINARY)
    else:
        counts = data["y"] * (1 + data.index % 3)
        fit = zipcli.fit(data.assign(y=counts), formula=f"y ~ 1 | {terms}", zeros="hurdle")
    assert (fit.status, codes(fit)) == ("not_converged", ["not_converged"])
    assert "Laplace's approximation has failed" in message(fit, "not_converged")
    assert set(coefficients(fit)["flag"].dropna()) == {"undetermined"}


def rare_events_in_pairs():
    random, g = np.random.default_rng(1), np.arange(150).repeat(2)
    chances = expit(-3 + 2 * random.normal(size=150)[g])
    return pd.DataFrame({"y": 1 * (random.random(300) < chances), "g": g})


def test_a_finite_laplace_maximum_far_below_the_true_one_is_called_a_failure():
    data = rare_events_in_pairs()
    events, grid = data.groupby("g")["y"].sum().to_numpy()[:, None], np.linspace(-8, 8, 1601)

    def exact(fit):
        intercept, sd = coefficients(fit)["estimate"]
        eta = intercept + sd * grid
        logs = events * eta - 2 * np.logaddexp(0, eta) + stats.norm.logpdf(grid) + np.log(0.01)
        return logsumexp(logs, axis=1).sum()

    settings = {"y": "y", "x_random": "g", **BINARY}
    rough, best = zipcli.fit(data, **settings, integration="laplace"), zipcli.fit(data, **settings)
    said = message(rough, "laplace_error")
    stated_gain = float(said.partition("is at least ")[2].split()[0])
    assert 2 < stated_gain < exact(best) - exact(rough) + 0.1


def test_frequencies_end_on_the_maximum_of_the_rows_written_out():
    table = pd.read_csv(FAULTS / "frequencies.csv")
    short = zipcli.fit(table, y="y", xz="a,b", freq="n")
    long = zipcli.fit(table.loc[table.index.repeat(table["n"])], y="y", xz="a,b")
    assert short.log_likelihood == pytest.approx(-38415.11, abs=0.005)
    assert short.log_likelihood == pytest.approx(long.log_likelihood, abs=1e-6)
    assert_close(coefficients(short)["estimate"], coefficients(long)["estimate"], 1e-5)


def test_repeating_every_row_multiplies_the_log_likelihood_of_a_limit():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"a": random.normal(size=40), "b": random.normal(size=40)})
    data["y"] = (1 + random.poisson(3, 40)) * (data["a"] + data["b"] < 1.5)
    positives = data["y"][data["y"] > 0]
    limit = stats.poisson.logpmf(positives, positives.mean()).sum()
    for rows, freq in ((data.assign(n=600), "n"), (pd.concat([data] * 600), None)):
        fit = zipcli.fit(rows, y="y", z="a,b", freq=freq)
        assert fit.log_likelihood == pytest.approx(600 * limit)


def test_a_note_says_when_em_and_newton_disagree(tmp_path):
    random = np.random.default_rng(25)
    x = random.normal(size=30).round(2)
    y = random.poisson(np.exp(0.5 + 0.5 * x)) * (random.random(30) > 0.15)
    pd.DataFrame({"x": x, "y": y}).to_csv(file := tmp_path / "two_ends.csv", index=False)
    newton = zipcli.fit(file, y="y", xz="x")
    limit = newton.warnings[0]["log_likelihood"]
    said = zipfit("run", file, "--y y --xz x --method em").err
    assert (
        f"EM reached a limit at infinity or an edge, with a log-likelihood of {limit:.4f}" in said
    )
    assert f"Newton's method reached a maximum, with {newton.log_likelihood:.4f}" in said
    assert "disagree" not in zipfit("run", file, "--y y --x x --method em").err
