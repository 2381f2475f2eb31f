"""The warning that a mean over the population of groups is far above the fitted groups' own."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FAULTS, codes, coefficients, zipfit

import zipcli

MODEL = {"y": "y", "x": "f", "zeros": "none", "x_random": "g", "integration": "laplace"}


def grouped(effects):
    """Counts so large and regular that each group's effect is all but known."""
    g = np.arange(len(effects)).repeat(4)
    y = np.exp(9 + np.asarray(effects)[g]).round()
    return pd.DataFrame({"y": y, "g": g, "f": list("ab") * (len(g) // 2)})


SPLIT = grouped([-3, 3] * 4)  # the SD is 3, and exp(effect) averages cosh(3)


def test_the_margins_of_sites_that_are_not_normal():
    flags = "--y y --x year --family negbin --zeros none --x-random site --report margins"
    (warning,) = zipfit("run", FAULTS / "wide_sd.csv", flags, "--format json").json["warnings"]
    assert warning["code"] == "population_mean"
    assert warning["excess"] == pytest.approx(3323 / 27, rel=0.1)
    assert warning["remedies"] == [{"set": {"given": "groups"}, "add": {}}]


@pytest.mark.parametrize(
    ("asked", "is_warned"),
    [
        ({}, False),
        ({"report": "effects"}, True),
        ({"report": "contrasts"}, True),
        ({"report": "overall"}, False),
        ({"report": "overall", "quantity": "mean_positive"}, True),
        ({"report": "effects", "quantity": "prob_zero"}, False),
        ({"report": "margins", "given": "typical"}, False),
        ({"report": "predicted"}, False),
        ({"report": "predicted", "given": "population"}, True),
        ({"store": "rows.csv", "given": "population"}, True),
        ({"plots": "plots", "plot_kinds": "margins", "plot_format": "svg"}, True),
    ],
)
def test_only_what_uses_the_mean_is_warned_of(asked, is_warned):
    found = [w for w in zipcli.fit(SPLIT, **MODEL, **asked).warnings if "excess" in w]
    assert [w["excess"] for w in found] == pytest.approx(
        [np.exp(4.5) / np.cosh(3)] * is_warned, 0.01
    )


def test_a_saved_model_warns_of_new_groups_and_of_the_population():
    fit = zipcli.fit(SPLIT, **MODEL)
    assert "that of the fitted groups" in fit.report("margins").attrs["notes"][0]
    fit.save("model.json")
    saved = zipcli.load("model.json")

    def is_warned(rows, **settings):
        warnings = saved.predict(rows, **settings).attrs["warnings"]
        return "population_mean" in [warning["code"] for warning in warnings]

    assert not is_warned(SPLIT)
    assert is_warned(SPLIT, given="population")
    assert is_warned(SPLIT.assign(g=SPLIT["g"] + 1))


def test_normal_effects_are_not_warned_of():
    effects = 1.5 * stats.norm.ppf((np.arange(20) + 0.5) / 20)
    fit = zipcli.fit(grouped(effects), **MODEL, report="margins")
    assert coefficients(fit)["estimate"].iloc[-1] == pytest.approx(effects.std(), 0.01)
    assert "population_mean" not in codes(fit)
