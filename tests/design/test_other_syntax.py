"""Terms and family names from other packages get their equivalent, or hear that there is none."""

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, zipfit

import zipcli

ADVICE = FAULTS / "advice.csv"


def error_of(**settings):
    with pytest.raises(zipcli.ZipfitError) as caught:
        zipcli.fit(ADVICE, **settings)
    return caught.value


@pytest.mark.parametrize(
    ("term", "equivalent"),
    [
        ("diag(f|site)", "(f||site)"),
        ("us(0 + f | site)", "(0 + f|site)"),
        ("homdiag(f + 0|site)", "(1|site:f)"),
        ("cs(0 + f|site)", "(1|site/f)"),
        ("s(n)", "ns(n, df=4)"),
        ("mgcv::s(n, k = 5, by = f)", "(ns(n, df=4) * f)"),
        ("te(n, day)", "(ns(n, df=3) * ns(day, df=3))"),
        ('s(site, bs = "re")', "(1|site)"),
        ("s(f, n, bs='re')", "(0 + n|f)"),
        ("s(f, state, bs='re')", "(1|f:state)"),
        ("interaction(f, day, drop=TRUE)", "(C(f) * C(day))"),
        ("(1|interaction(site, f))", "(1|site:f)"),
        ("i(day)", "C(day)"),
        ("rcs(n, 4)", "ns(n, df=3)"),
        ("log(n)^2", "I(log(n)^2)"),
    ],
)
def test_a_term_gets_its_equivalent(term, equivalent):
    error = error_of(formula=f"y ~ {term} | 1")
    assert error.remedies == [{"set": {"formula": f"y ~ {equivalent} | 1"}, "add": {}}]


@pytest.mark.parametrize("name", ["ar1", "ou", "toep", "exp", "mat", "rr"])
def test_a_structure_with_no_equivalent_says_so(name):
    error = error_of(formula=f"y ~ f + {name}(day + 0 | site)")
    assert f"{name}() has no equivalent" in str(error)
    assert error.remedies == []


def test_a_column_may_have_the_name_of_such_a_term():
    data = pd.DataFrame({"y": [0, 1, 2, 4], "s(x)": [0.0, 0, 1, 1]})
    fit = zipcli.fit(data, formula="y ~ s(x)", zeros="none")
    assert fit.report("coefficients").estimate.tolist() == pytest.approx(np.log([0.5, 6]))


def test_a_power_of_i_is_a_power_with_a_note_that_r_differs():
    outside, inside = (
        zipcli.fit(ADVICE, formula=f"y ~ n + {term}", zeros="none") for term in ("I(n)^2", "I(n^2)")
    )
    estimates = (fit.report("coefficients").estimate.tolist() for fit in (outside, inside))
    assert next(estimates) == pytest.approx(next(estimates))
    assert zipfit("run", ADVICE, "--formula y~I(n)^2 --format json").json["notes"] == [
        "I(n)^2 is fitted as a power. R would ignore the ^2, because it stands outside I()."
    ]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("truncated_nbinom2", [("negbin", "hurdle"), ("negbin", "truncated")]),
        ("zero_inflated_negbinomial", [("negbin", "inflated")]),
        ("ZIP", [("poisson", "inflated")]),
        ("hurdle_poisson", [("poisson", "hurdle")]),
        ("ziGamma", []),
    ],
)
def test_a_family_name_gets_its_equivalent(name, changes):
    error = error_of(y="y", family=name)
    assert [(r["set"]["family"], r["set"]["zeros"]) for r in error.remedies] == changes
    assert changes or "no equivalent" in str(error)


def test_an_intercept_beside_every_level_is_not_blamed_on_a_constant_slope():
    error = error_of(formula="y ~ (1|site) + (0 + f|site)", zeros="none")
    assert "must vary" not in str(error)
    assert error.remedies[0]["set"] == {"formula": "y ~ (0 + f|site)"}


def test_two_bars_are_not_advised_where_they_would_not_help():
    data = pd.read_csv(ADVICE).assign(sign=lambda rows: (-1) ** rows.site)
    with pytest.raises(zipcli.ZipfitError, match=r"Remove that slope\.$"):
        zipcli.fit(data, formula="y ~ (1 + sign|site)", zeros="none")
