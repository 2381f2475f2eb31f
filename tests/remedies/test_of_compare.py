"""The remedies of zipfit compare."""

from pathlib import Path

from following import Case, cases, follow
from support import DATA, LONG


def with_a_marginal_template():
    Path("t.toml").write_text("zeros = 'marginal'")
    return LONG


ONE_FAMILY = {"y": "Articles", "family": "poisson"}
CASES = [
    Case(
        "settings.comparing:check_flags",
        "does not take --store",
        LONG,
        {**ONE_FAMILY, "zeros": "none", "store": "fitted.csv"},
        "compare",
    ),
    Case(
        "settings.comparing:_own_model_is_absent",
        "is not a usual rival",
        with_a_marginal_template,
        ONE_FAMILY,
        "compare --template t.toml",
        helps=lambda before, after: (
            "Marginalised" in after.out and "Marginalised" not in before.out
        ),
    ),
    Case(
        "reports.comparison:_of_sampling_weights",
        "For tests that allow for sampling weights",
        LONG,
        {**ONE_FAMILY, "zeros": "inflated,hurdle", "x": "Female", "weights": "Prestige"},
        "compare",
    ),
    Case(
        "fitting.diagnosis.notices:_vanishing",
        "Negative binomial hurdle: The counts vary no more",
        DATA / "underdispersed.csv",
        {"y": "y", "x": "x", "family": "poisson,negbin", "zeros": "hurdle"},
        "compare",
    ),
]


@cases(CASES)
def test_remedy(case):
    follow(case)
