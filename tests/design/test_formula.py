"""Formulas, against R 4.2's glm() and predict() on the same data."""

import json

import pandas as pd
import pytest
from support import (
    FIXTURES,
    LONG,
    assert_close,
    assert_same_numbers,
    coefficients,
    example,
    refusal,
)

import zipcli

IN_R = json.loads((FIXTURES / "formulas_in_r.json").read_text())
NEW_ROWS = pd.DataFrame({"Age": [0.5, 4, 12], "Gender": "male", "Ethnic": "white", "Prevention": 1})


def dental():
    return example("dmft").assign(Age=lambda d: (d.index + 1) * 37 % 101 / 10 + 1)


@pytest.mark.parametrize("case", IN_R, ids=lambda case: case["formula"])
def test_means_what_it_does_in_r(case):
    fit = zipcli.fit(dental(), formula=f"DMFT ~ {case['formula']}", zeros="none")
    assert_close(sorted(coefficients(fit)["estimate"]), sorted(case["estimates"]))
    fit.save("model.json")
    assert_close(zipcli.load("model.json").predict(NEW_ROWS)["mean"], case["predictions"])


@pytest.mark.parametrize(
    ("formula", "lists"),
    [
        ("Articles ~ Female + Prestige", {"xz": "Female,Prestige"}),
        ("Articles ~ Female * Prestige | 1", {"x_model": "Female|Prestige"}),
        (
            "Articles ~ . | Female",
            {"x": "Female,MentorArts,Prestige,Married,Children", "z": "Female"},
        ),
        ("Articles ~ C(Children, Treatment(reference=2)) | 1", {"x": "Children(B;2)"}),
        ("Articles ~ relevel(Children, ref='1') | 1", {"x": "Children(B;1)"}),
        ("Articles ~ C(Children, Sum) | Q('Female')", {"x": "Children(E)", "z": "Female"}),
        ("Articles ~ offset(np.log(Prestige))", {"exposure": "Prestige"}),
    ],
)
def test_equals_the_variable_lists(formula, lists):
    by_formula, by_lists = (
        zipcli.fit(LONG, formula=formula),
        zipcli.fit(LONG, y="Articles", **lists),
    )
    assert list(coefficients(by_formula).index) == list(coefficients(by_lists).index)
    assert_same_numbers(coefficients(by_formula), coefficients(by_lists))


def test_curves_count_frequencies():
    settings = {
        "formula": "no_lb ~ ns(stags, 3) | scale(stags) + poly(log(stags + 1), 2)",
        "zeros": "hurdle",
    }
    grouped = zipcli.fit(example("possums_grouped"), freq="Sites", **settings)
    assert_same_numbers(
        coefficients(grouped), coefficients(zipcli.fit(example("possums"), **settings))
    )


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("Articles ~ open('ran', 'w')", "no function of a formula"),
        ("Articles ~ I(__import__('os').mkdir('ran'))", "no function of a formula"),
        ("Articles ~ {open('ran', 'w')}", "no function|no column"),
        ("Articles ~ log(MentorArts)", r"log\(MentorArts\) is -inf in row"),
        ("Articles ~ Prestige^2", r"I\(Prestige\^2\)"),
        ("Articles ~ Prestige + 2", "a number can only be"),
        ("Articles ~ Female | Married | Children", "no shape to model"),
        ("Articles ~ Female | Married | Children | 1", "at most three parts"),
        ("Articles ~ Female Married", "expected an operator"),
        ("Articles ~ Female:offset(Prestige)", "offset cannot"),
        ("Articles ~ poly(Female, 2)", "only 2 different"),
        ("Articles ~ ns(Children, 6)", "knots must differ"),
        ("Articles ~ log(poly(Prestige, 2))", "a term of its own"),
        ("Articles Female", "expected ~"),
        ("~ Female", "Name the counts"),
    ],
)
def test_bad_formulas(formula, said, tmp_path):
    with pytest.raises(zipcli.ZipfitError, match=said):
        zipcli.fit(LONG, formula=formula)
    assert not list(tmp_path.iterdir())


def test_a_formula_does_not_mix_with_lists():
    assert "--x cannot go with it" in refusal(
        "run", LONG, "--formula 'Articles ~ Female' --x Married"
    )
