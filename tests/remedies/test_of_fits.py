"""The remedies of warnings about a fit."""

from following import Case, cases, follow
from support import DATA

CASES = [
    Case(
        "fitting.diagnosis.notices:_vanishing",
        "so alpha is 0",
        DATA / "underdispersed.csv",
        {"y": "y", "x": "x", "family": "negbin", "zeros": "hurdle"},
    ),
]


@cases(CASES)
def test_remedy(case):
    follow(case)
