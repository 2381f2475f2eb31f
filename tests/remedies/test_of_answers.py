"""The remedies of notes and errors about averages, hypotheses and tests."""

from pathlib import Path

import numpy as np
import pandas as pd
from following import Case, cases, follow
from support import DATA, LONG

import zipcli

PLAIN = {"y": "y", "zeros": "none"}
GROUPED = PLAIN | {"x": "f", "x_random": "g", "integration": "laplace"}
ARTICLES = {"y": "Articles", "zeros": "none"}


def written(**columns):
    pd.DataFrame(columns).to_csv("rows.csv", index=False)
    return Path("rows.csv")


def split_groups():
    g = np.arange(8).repeat(4)
    return written(y=np.where(g % 2, 800, 2), g=g, f=list("ab") * 16, h=g // 2)


def many_levels():
    return written(y=1 + np.arange(602) % 3, f=np.arange(602) // 2)


def many_factors():
    random = np.random.default_rng(0)
    factors = {name: random.integers(0, 11, 200) for name in "abcdef"}
    return written(y=1 + random.poisson(3, 200), **factors)


def some_large_means():
    return written(y=[0, 0, 1, 2, 1, 0, 3, 1, 19, 22], x=[0] * 8 + [1, 1])


def shows(title):
    return lambda before, after: title not in before.out and title in after.out


def shows_more(before, after):
    return after.out.count("\n====") > before.out.count("\n====")


CASES = [
    Case(
        "inference.population_mean:given_groups",
        "that of the fitted groups",
        split_groups,
        GROUPED | {"report": "margins"},
    ),
    Case(
        "fitting.prediction:Prediction.population_notices",
        "that of the fitted groups",
        split_groups,
        {"given": "population"},
        command="predict model.json",
    ),
    Case(
        "inference.analysis:Analysis._removed_term_error",
        "removed a term that --hypothesis needs",
        LONG,
        ARTICLES | {"x": "Married,Female", "select": "backward", "hypothesis": "Ps_Married"},
    ),
    Case(
        "inference.at:_random_factor_error",
        "is a random factor",
        split_groups,
        GROUPED | {"at": ["g=1", "f"]},
    ),
    Case(
        "inference.margins:_balanced_grid",
        "both a fixed and a random factor",
        split_groups,
        {
            "formula": "y ~ 1 + (1|g) | C(g)",
            "zeros": "hurdle",
            "given": "groups",
            "report": "margins",
        },
    ),
    Case(
        "inference.margins:_other_report",
        "every combination of levels",
        many_factors,
        PLAIN | {"x_cat": "a,b,c,d,e,f", "report": "margins"},
    ),
    Case(
        "reports.answer_notes:of_curves",
        "average over that curve",
        LONG,
        {"formula": "Articles ~ poly(Prestige, 2)", "zeros": "none", "report": "overall"},
        helps=shows("Curves of"),
    ),
    Case(
        "reports.answer_notes:of_long_steps",
        "more than the whole range",
        lambda: written(y=[1, 2, 4, 3], x=[0.1, 0.2, 0.3, 0.4]),
        PLAIN | {"x": "x", "report": "overall"},
        helps=shows("Curves of"),
    ),
    Case(
        "reports.answer_notes:of_weak_differences",
        "can hide a clear effect",
        split_groups,
        GROUPED | {"report": "effects"},
        helps=shows("Overall Ratios"),
    ),
    Case(
        "reports.answer_notes:of_no_factors",
        "no term that is only of factors",
        LONG,
        ARTICLES | {"x": "Prestige", "report": "contrasts"},
        helps=shows("Prestige"),
    ),
    Case(
        "reports.answer_notes:of_no_numbers",
        "no numeric variable",
        LONG,
        ARTICLES | {"x_cat": "Female", "report": "curves"},
        helps=shows("Marginal Means"),
    ),
    Case(
        "reports.answer_notes:of_many_levels",
        "more than 300 levels",
        many_levels,
        PLAIN | {"x_cat": "f", "report": "contrasts"},
        helps=shows("f: 300 - 0"),
    ),
    Case(
        "reports.cautions:of_weights",
        "count a weight of 2 as two",
        LONG,
        ARTICLES | {"x": "Female", "weights": "Children", "report": "overall"},
    ),
    Case(
        "reports.cautions:of_resamples",
        "Use --resamples",
        lambda: written(y=[1, 2, 4, 3, 2, 5]),
        PLAIN | {"ci": "bootstrap", "resamples": 20, "alpha": 0.3, "jobs": 1},
    ),
    Case(
        "reports.hypotheses:_why_no_wald_test",
        "edge of the parameter's range",
        DATA / "possums.csv",
        {"y": "no_lb", "family": "negbin", "zeros": "none", "hypothesis": "alpha"},
        helps=shows("against Poisson (LR)"),
    ),
    Case(
        "reports.ratios:_ratios_easily_misread",
        "make a curve together",
        LONG,
        {"formula": "Articles ~ poly(Prestige, 2)", "zeros": "none", "report": "rates"},
        helps=shows_more,
    ),
    Case(
        "reports.tests:tests",
        "is swamped",
        some_large_means,
        PLAIN | {"x": "x", "report": "tests"},
        helps=shows_more,
    ),
    Case(
        "reports.tests:selection",
        "none was made",
        LONG,
        ARTICLES | {"x": "Female", "report": "selection"},
    ),
]


@cases(CASES)
def test_remedy(case):
    if case.command != "run":
        zipcli.fit(split_groups(), **GROUPED).save("model.json")
    follow(case)
