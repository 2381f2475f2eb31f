"""zipfit compare."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA, EXAMPLE_1, LONG, SMALL, TEMPLATES, example, refusal, reports, zipfit


def compared(*pieces):
    found = reports("compare", *pieces)
    return pd.DataFrame(found["models"]).set_index("model"), pd.DataFrame(found["tests"])


def test_the_usual_rivals_agree_with_r():
    models, tests = compared(LONG, EXAMPLE_1, "--plots plots")
    in_r = {
        "Poisson": -1651.056316,
        "Negative binomial": -1560.958339,
        "Zero-inflated Poisson": -1604.772853,
        "Zero-inflated Poisson (tau)": -1609.611456,
    }
    assert models.loc[list(in_r), "log_likelihood"].tolist() == pytest.approx(list(in_r.values()))
    assert (len(models), models["aic"].is_monotonic_increasing) == (7, True)
    assert models.loc["Poisson hurdle", "expected_zeros"] == pytest.approx(275)
    assert Path("plots/probabilities.png").exists()
    # No standard distribution tests inflation with covariates in the zero part, Vuong's least.
    plain = {"Poisson", "Negative binomial"}
    assert (tests["first"].isin(plain) == tests["second"].isin(plain)).all()
    vuong = tests.query("first == 'Zero-inflated Poisson (tau)' and second == 'Poisson hurdle'")
    assert list(vuong["test"]) == ["vuong", "vuong_aic", "vuong_bic"]


def test_vuong_agrees_with_pscl():
    _, tests = compared(LONG, "--y Articles --x Female,MentorArts --z MentorArts")
    found = tests.query("first == 'Zero-inflated Poisson' and second == 'Poisson hurdle'")
    assert found["statistic"].iloc[0] == pytest.approx(0.7228416, abs=1e-4)


def test_constant_inflation_gets_the_boundary_distribution():
    models, tests = compared(DATA / "possums.csv", "--y no_lb --x lstags")
    found = tests.query("first == 'Zero-inflated Poisson' and second == 'Poisson'").iloc[0]
    ratio = 2 * (
        models["log_likelihood"]["Zero-inflated Poisson"] - models["log_likelihood"]["Poisson"]
    )
    assert (found["statistic"], found["distribution"]) == (pytest.approx(ratio), "chi-bar")
    assert found["p_value"] == pytest.approx(stats.chi2.sf(ratio, 1) / 2, rel=1e-6, abs=0)


def test_table_2_of_zeileis_kleiber_and_jackman():
    terms = "--x health --xz hospital,chronic,insurance,school,gender"
    models, _ = compared(DATA / "nmes1988.csv", "--y visits", terms)
    found = models.loc[["Zero-inflated negative binomial", "Negative binomial hurdle"]]
    assert found[["aic", "bic"]].round(1).to_numpy().tolist() == [
        [24211.4, 24307.3],
        [24210.1, 24306.0],
    ]
    assert found["expected_zeros"].round().tolist() == [709, 683]


def test_templates():
    pieces = [piece for n in (2, 3, 4) for piece in ("--template", TEMPLATES / f"genstat{n}.toml")]
    _, tests = compared(*pieces)
    assert tests[["first", "second", "df", "distribution"]].to_numpy().tolist() == [
        ["genstat3", "genstat4", 6, "chi-square"],
        ["genstat3", "genstat2", 1, "chi-bar"],
    ]
    assert tests["statistic"].tolist() == pytest.approx([11.4690454, 12.005642], abs=1e-5)


def two_templates(first, second):
    for name, body in (("a", first), ("b", second)):
        Path(f"{name}.toml").write_text(f'y = "Articles"\n{body}\n')
    return "--template a.toml --template b.toml"


def test_all_models_use_the_same_rows():
    example("long1990").assign(
        Prestige=lambda d: np.where(d.index % 9, d["Prestige"], np.nan)
    ).to_csv("d.csv")
    result = zipfit("compare d.csv --format json", two_templates('x = "Female"', 'x = "Prestige"'))
    assert [model["rows_used"] for model in result.json["reports"]["models"]] == [813, 813]
    assert [warning["code"] for warning in result.json["warnings"]] == [
        "rows_dropped",
        "overdispersion",
    ]


@pytest.mark.parametrize(
    ("second", "said"),
    [('zeros = "truncated"', "leaves out the zeros"), ('weights = "Prestige"', "weights")],
)
def test_likelihoods_of_different_data_are_not_compared(second, said):
    assert said in refusal("compare", LONG, two_templates("", second))


@pytest.mark.parametrize(
    ("data", "flags", "count"),
    [
        ("cbpp", "--y incidence --x-cat period --trials size", 4),
        ("possums", "--y no_lb --x lstags --zeros truncated", 2),
        ("possums", "--formula 'no_lb ~ lstags | stags'", 7),
    ],
)
def test_other_line_ups(data, flags, count):
    assert len(compared(DATA / f"{data}.csv", flags)[0]) == count


@pytest.mark.parametrize(
    ("smaller", "larger", "df"),
    [
        ("Children|1'", "C(Children)|1'", 2),
        ("MentorArts|1'", "poly(MentorArts, 2)|1'", 1),
        ("Female|1'", "Female|Female'\nzeros = 'hurdle'", 1),
        ("C(Married)|1'", "Female|1'\nx_absorb = 'Married'", 1),
    ],
)
def test_nesting_is_judged_by_the_columns_and_not_their_names(smaller, larger, df):
    _, tests = compared(LONG, two_templates(f"formula = '~{smaller}", f"formula = '~{larger}"))
    assert tests[["first", "test", "df"]].to_numpy().tolist() == [["b", "lr", df]]


@pytest.mark.parametrize(
    ("data", "flags"),
    [
        (DATA / "cbpp.csv", "--y incidence --trials size --x-cat period --z-cat period"),
        (SMALL / "zib.csv", "--y y --trials N --x g --z g"),
    ],
)
def test_with_unequal_trials_a_hurdle_contains_no_inflated_model(data, flags):
    _, tests = compared(data, flags)
    with_hurdle = tests[(tests[["first", "second"]] == "Binomial hurdle").any(axis=1)]
    assert list(with_hurdle["test"]) == ["vuong", "vuong_aic", "vuong_bic"] * 2


@pytest.mark.parametrize(
    ("terms", "hurdle", "in_r"),
    [
        ("Female", "", [2, 121.638134]),
        ("Female+MentorArts", "zero_link = 'cloglog'", [3, 93.501021]),
        ("Female+MentorArts", "zero_link = 'loglog'\nzero_param = 'zero'", [3, 93.501021]),
        ("Female+MentorArts", "", []),
        ("Female+MentorArts", "zero_link = 'loglog'", []),
    ],
)
def test_a_saturated_or_cloglog_hurdle_contains_the_poisson_model(terms, hurdle, in_r):
    model = f"formula = '~{terms}'\nzeros = "
    _, tests = compared(LONG, two_templates(f"{model}'none'", f"{model}'hurdle'\n{hurdle}"))
    found = [value for test in tests.itertuples() for value in (test.df, test.statistic)]
    assert found == pytest.approx(in_r, abs=1e-4)
