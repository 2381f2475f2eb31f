"""Every expansion that NCSS's chapter prints, and the errors of a custom model."""

import numpy as np
import pandas as pd
import pytest
from support import LONG, assert_close, coefficients

import zipcli
from zipcli.data.read import load_table
from zipcli.design.plan import draft_recipe
from zipcli.design.recipe import term_name
from zipcli.models.jet import COUNT, ZERO
from zipcli.settings.options import Settings

NAMES = ["y", *"ABCD", *(f"v{n}" for n in range(30))]


def expansion(part=COUNT, **values):
    settings = Settings().changed({"y": "y", **values})
    table = load_table(pd.DataFrame(1, index=[0], columns=NAMES), settings)
    return " + ".join(map(term_name, draft_recipe(settings, table).parts[part].terms[1:]))


@pytest.mark.parametrize(
    ("values", "printed"),
    [
        ({"x": "A B C"}, "A + B + C"),
        ({"x": "A B C", "x_terms": "2way"}, "A + B + C + A*B + A*C + B*C + A*A + B*B + C*C"),
        ({"x_cat": "A B C", "x_terms": "2way"}, "A + B + C + A*B + A*C + B*C"),
        ({"x_cat": "A B C", "x_terms": "3way"}, "A + B + C + A*B + A*C + B*C + A*B*C"),
        (
            {"x_cat": "A B C D", "x_terms": "4way"},
            "A + B + C + D + A*B + A*C + A*D + B*C + B*D + C*D + A*B*C + A*B*D + A*C*D + B*C*D"
            " + A*B*C*D",
        ),
        ({"x": "A B C", "x_terms": "interaction"}, "A + B + C + A*B + A*C + B*C + A*B*C"),
        ({"x_model": "A*(B+C)"}, "A*B + A*C"),
        ({"x_model": "A|B"}, "A + B + A*B"),
        ({"x_model": "A|B A*A B*B"}, "A + B + A*B + A*A + B*B"),
        ({"x_model": "A|A|B|B", "x_max_order": 2}, "A + B + A*A + A*B + B*B"),
        ({"x_model": "A|B|C"}, "A + B + C + A*B + A*C + B*C + A*B*C"),
        ({"x_model": "(A + B)*(C + D)"}, "A*C + A*D + B*C + B*D"),
        ({"x_model": "(A + B)|C"}, "A + B + C + A*C + B*C"),
    ],
)
def test_printed_expansion(values, printed):
    assert expansion(**values) == printed
    assert expansion(ZERO, **{"z" + key[1:]: value for key, value in values.items()}) == printed


def test_three_way_has_what_the_chapter_prints_and_what_its_text_promises():
    printed = "A B C A*B A*C B*C A*B*C A*A B*B C*C A*A*B A*A*C B*B*C A*C*C B*C*C"
    promised = "A*B*B A*A*A B*B*B C*C*C"
    found = expansion(x="A,B,C", x_terms="3way").split(" + ")
    assert sorted(found) == sorted(f"{printed} {promised}".split())


def test_a_categorical_never_repeats():
    found = expansion(x="A,B(B)", x_terms="3way")
    assert found == "A + B + A*B + A*A + A*A*A + A*A*B"


@pytest.mark.parametrize(
    ("model", "place", "said"),
    [
        ("A + * B", 5, "expected a column"),
        ("A + (B*C", 5, "never closed"),
        ("A*B)", 4, "closes nothing"),
        ("A|", 3, "expected a column"),
        ("A, B", 2, "expected a column"),
        ("A + D*D", 6, "cannot multiply itself"),
        ("`A + B", 1, "never closed"),
        ("(" * 51 + "A" + ")" * 51, 51, "50 levels"),
    ],
)
def test_a_syntax_error_points_at_its_place(model, place, said):
    with pytest.raises(zipcli.ZipfitError, match=f"character {place}: .*{said}") as error:
        expansion(x_model=model, x_cat="D")
    _, shown, caret = str(error.value).split("\n")
    assert (shown + " ")[caret.index("^")] == (model + " ")[place - 1]


THIRTY = NAMES[5:]


@pytest.mark.parametrize(
    "values",
    [
        {"x_model": "|".join(THIRTY)},
        {"x": THIRTY, "x_terms": "interaction"},
        {"x": THIRTY, "x_terms": "4way"},
        {"formula": "y ~ " + "*".join(THIRTY)},
        {"formula": "y ~ .^9"},
    ],
)
def test_huge_models_are_refused_before_they_are_expanded(values):
    with pytest.raises(zipcli.ZipfitError, match="limit of 5,000"):
        expansion(**values)


def test_a_maximum_order_keeps_thirty_bars_small():
    assert expansion(x_model="|".join(THIRTY), x_max_order=2).count("+") == 30 + 435 - 1


def test_too_many_levels_or_too_little_memory(monkeypatch):
    data = pd.DataFrame({"y": 1, "a": np.arange(400) % 100, "b": np.arange(400) // 4})
    with pytest.raises(zipcli.ZipfitError, match="limit of 5,000"):
        zipcli.fit(data, y="y", x_cat="a,b", x_terms="2way")
    monkeypatch.setattr("zipcli.system.limits.memory_bytes", lambda: 10_000)
    with pytest.raises(zipcli.ZipfitError, match="400 rows by 101 columns"):
        zipcli.fit(data, y="y", x_cat="a")


def test_an_interaction_is_the_product_of_coded_columns_whatever_else_is_there():
    fit = zipcli.fit(
        LONG, y="Articles", x_model="Married(R)*Prestige", store="d.csv", store_items="design"
    )
    stored = pd.read_csv("d.csv")
    assert list(coefficients(fit)["term"][:2]) == ["Intercept", "Married[1]*Prestige"]
    assert_close(stored["Ps_Married[1]*Prestige"], (2 * stored["Married"] - 1) * stored["Prestige"])
