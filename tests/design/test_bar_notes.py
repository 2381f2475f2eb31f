"""A bar that may have been meant as in lme4 or fixest gets a note, and pscl's bar gets none."""

import shlex

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, LONG, zipfit


def notes_on_the_bar(data, formula):
    notes = zipfit("run", data, "--format json --formula", shlex.quote(formula)).json["notes"]
    return [note for note in notes if "formula's bar" in note]


def panel():
    generator = np.random.default_rng(1)
    pd.DataFrame(
        {
            "y": generator.poisson(2, 120) * (generator.random(120) < 0.7),
            "x": generator.normal(size=120),
            "age": generator.integers(20, 40, 120),
            "arm": np.tile(["a", "b"], 60),
            "unit": np.repeat(np.arange(12), 10),
            "year": generator.integers(2001, 2005, 120),
        }
    ).to_csv("panel.csv", index=False)
    return "panel.csv"


@pytest.mark.parametrize("formula", ["y ~ x + 1|study", "y ~ 1 | study"])
def test_a_random_effect_without_brackets(formula):
    (note,) = notes_on_the_bar(FAULTS / "bare_bar.csv", formula)
    assert "(1|study)" in note


def test_fixests_fixed_effects():
    (note,) = notes_on_the_bar(panel(), "y ~ x | unit + year")
    assert "--formula 'y ~ x + C(year)' --x-absorb unit --zeros none" in note


@pytest.mark.parametrize(
    "terms", ["x | age", "1 | arm", "x | arm + age", "x + year | year", "x | 1", "x | C(year)"]
)
def test_ordinary_zero_terms_get_no_note(terms):
    assert notes_on_the_bar(panel(), f"y ~ {terms}") == []


def test_longs_covariates_get_no_note():
    formula = "Articles ~ 1 | Female + Married + Children + Prestige + MentorArts"
    assert notes_on_the_bar(LONG, formula) == []
