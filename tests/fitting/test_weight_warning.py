"""The warning that weights are not frequencies, although the standard errors count them so."""

import numpy as np
import pandas as pd
import pytest
from support import codes, example, message, printed, reports, zipfit

import zipcli

PLAIN = {"y": "y", "x": "x", "zeros": "none"}


def survey():
    random = np.random.default_rng(0)
    x, weights = random.normal(size=80), random.integers(9_000, 29_000, 80)
    y = random.poisson(np.exp(0.5 + 0.3 * x))
    return pd.DataFrame({"y": y, "x": x, "w": weights, "share": weights / weights.mean(), "one": 1})


@pytest.mark.parametrize("weights", ["w", "share"])
def test_sampling_weights_are_warned_of_unless_the_errors_are_robust(weights):
    assert "weights_as_counts" in codes(zipcli.fit(survey(), **PLAIN, weights=weights))
    robust = zipcli.fit(survey(), **PLAIN, weights=weights, se="robust")
    assert "weights_as_counts" not in codes(robust)


def test_the_warning_says_how_many_observations_the_fit_believes_in():
    said = message(zipcli.fit(survey(), **PLAIN, weights="w"), "weights_as_counts")
    assert f"the 80 rows as {survey()['w'].sum():,} observations" in said


def test_true_frequencies_get_no_warning():
    table = example("nmes1988").iloc[:, :1].set_axis(["y"], axis=1).value_counts().reset_index()
    assert len(table) > 30
    assert "weights_as_counts" not in codes(zipcli.fit(table, y="y", weights="count"))
    short = pd.DataFrame({"y": [0, 1, 2, 3], "n": [90_000, 30_000, 5_000, 600]})
    assert "weights_as_counts" not in codes(zipcli.fit(short, y="y", weights="n"))
    assert "weights_as_counts" not in codes(zipcli.fit(survey(), **PLAIN, weights="one"))
    assert "weights_as_counts" not in codes(zipcli.fit(survey(), **PLAIN, freq="w"))


def test_stored_columns_and_a_saved_model_come_with_the_warning():
    survey().to_csv("survey.csv", index=False)
    flags = "--y y --x x --zeros none --weights w --store rows.csv --save-model model.json"
    assert "weights_as_counts" in zipfit("run survey.csv", flags).err
    assert "weights_as_counts" in zipfit("predict model.json survey.csv").err


def test_only_programs_get_a_likelihood_ratio_that_means_nothing():
    survey().to_csv("survey.csv", index=False)
    run = "run survey.csv --y y --zeros modified --report summary --se robust --weights"
    assert "LR test" in printed(run, "one")
    assert "LR test" not in printed(run, "w")
    assert reports(run, "w")["summary"]["zero_modification_lr"] >= 0
