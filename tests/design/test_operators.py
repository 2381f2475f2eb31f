"""Terms, their order and their columns, against R 4.2's terms() and model.matrix()."""

import json

import numpy as np
import pandas as pd
import pytest
from support import FIXTURES, assert_close, coefficients

import zipcli
from zipcli.data.read import load_table
from zipcli.design.features import Inputs
from zipcli.design.plan import draft_recipe, learn_recipe, level_orders
from zipcli.fitting.sample import Sample, level_codes, read_inputs
from zipcli.settings.options import Settings

IN_R = json.loads((FIXTURES / "formula_terms_in_r.json").read_text())
ROWS = np.arange(72)
DATA = pd.DataFrame(
    {
        "y": ROWS % 5,
        "a": np.array(list("pq"))[ROWS % 2],
        "b": np.array(list("rst"))[ROWS // 2 % 3],
        "c": np.array(list("uv"))[ROWS // 6 % 2],
        "x": ROWS * 37 % 23 + 1,
        "z": ROWS * 11 % 7 - 2,
    }
)


def design(formula):
    """The count part and its columns, without a fit."""
    settings = Settings(formula=f"y ~ {formula}", zeros="none")
    table = load_table(DATA, settings)
    draft = draft_recipe(settings, table)
    levels = Sample.select(table, draft, settings).survey(draft).levels_used
    codes = {name: level_codes(table, name, v) for name, v in level_orders(draft, levels).items()}
    rows = Inputs(72, {name: DATA[name].to_numpy(float) for name in "xz"}, codes), np.ones(72)
    recipe = learn_recipe(draft, settings, levels, lambda: rows)
    (part,) = recipe.parts.values()
    return part, part.matrix(read_inputs(recipe, table))


@pytest.mark.parametrize(("formula", "labels", "sums"), IN_R, ids=[case[0] for case in IN_R])
def test_terms_and_columns_are_those_of_r(formula, labels, sums):
    try:
        part, matrix = design(formula)
    except zipcli.ZipfitError as error:
        refused = str(error)
    else:
        assert len(part.terms) == len(labels)
        for term, label, wanted in zip(part.terms, labels, sums, strict=True):
            assert_close(np.sort(matrix[part.spans[term]] @ np.sin(ROWS + 1)), wanted, 1e-4)
            if "(" not in label:
                assert (":".join(feature.label for feature in term) or "1") == label
        return
    # R crosses an empty bracket with anything by dropping both.
    assert "no term here" in refused or (not labels and "nothing to fit" in refused)


def test_nearly_all_of_them_are_accepted():
    def is_refused(formula):
        try:
            return not design(formula)
        except zipcli.ZipfitError:
            return True

    assert not any(is_refused(case[0]) for case in IN_R[:62])
    assert sum(is_refused(case[0]) for case in IN_R[62:162]) <= 5


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("(1)*a", "no term here"),
        ("(a - a)/b", "no term here"),
        ("a - offset(x)", r"offset\(-x\)"),
        ("a + offset(x) - offset(x)", "cannot be removed"),
        ("(a + b)^2^2", "expected an operator"),
        ("a*1", "a number can only be"),
        ("x > 2", r"inside I\(\)"),
    ],
)
def test_what_r_would_misread_is_refused(formula, said):
    with pytest.raises(zipcli.ZipfitError, match=said):
        design(formula)


def test_both_sides_of_the_bar_are_read_alike():
    fit = zipcli.fit(DATA, formula="y ~ (0 + a + c) | x %in% a", zeros="hurdle")
    names = ["Ps_a[p]", "Ps_a[q]", "Ps_c[v]", "Lg_Intercept", "Lg_x*a[p]", "Lg_x*a[q]"]
    assert list(coefficients(fit).index) == names


@pytest.mark.parametrize(
    "formula", ["b + C(b)", "b + relevel(b, ref='r')", "a + C(b) + b - factor(a)"]
)
def test_two_spellings_of_a_factor_are_one_term(formula):
    part, matrix = design(formula)
    assert part.column_names() == ["Intercept", "b[s]", "b[t]"]
    assert_close(matrix, [ROWS >= 0, DATA["b"] == "s", DATA["b"] == "t"])
