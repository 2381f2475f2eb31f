"""Calls, left sides and names in formulas. Expected values are group means, or R 4.2's glm()."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import assert_close, coefficients, example, message, refusal, reports, zipfit

import zipcli

# The means of y by g are 1, 4 and 2.
DATA = pd.DataFrame(
    {
        "y": [0, 1, 2, 3, 4, 5, 1, 2, 3],
        "g": list("aaabbbccc"),
        "x": [1, 2, 3, 6, 7, 9, 15, 20, 30],
        "t": 10,
    }
)


def fit(formula, data=DATA, **settings):
    return zipcli.fit(data, formula=formula, **{"zeros": "none", **settings})


def ratios(formula, data=DATA, **settings):
    return np.exp(coefficients(fit(formula, data, **settings))["estimate"])


def test_a_removed_column_is_never_read():
    data = DATA[["y", "g"]].assign(date=[None, *(f"2020-01-0{n}" for n in range(1, 9))])
    data.assign(stamp=pd.Timestamp("2020-01-01"), odd=[*range(8), "?"]).to_csv("d.csv", index=False)
    assert_close(ratios("y ~ . - date - stamp - odd", "d.csv"), [1, 4, 2])
    assert_close(ratios("y ~ . - date", data.assign(date=pd.Timestamp("2020-01-01"))), [1, 4, 2])


@pytest.mark.parametrize(
    "term",
    ["I(g == 'b')", "I(x > 5 & x < 15)", "I(!(x < 5 | x >= 15))", "as.numeric(g %in% c('b'))"],
)
def test_a_condition_is_one_column(term):
    found = ratios(f"y ~ {term}")
    assert list(found.index) == ["Ps_Intercept", f"Ps_{term}"]
    assert_close(found, [1.5, 4 / 1.5])


def test_a_condition_has_both_columns_where_its_margin_is_absent():
    found = ratios("y ~ I(g == 'b') - 1")
    assert list(found.index) == ["Ps_I(g == 'b')[FALSE]", "Ps_I(g == 'b')[TRUE]"]
    assert_close(found, [1.5, 4])


def test_a_compared_column_is_categorical_in_effects_and_predictions():
    gap = pd.DataFrame({"y": [50], "g": [None]})
    model = fit("y ~ I(g == 'b')", pd.concat([DATA, gap]))
    effects = model.report("effects")
    assert list(effects["level"]) == ["b", "c"]
    assert_close(effects["estimate"], [2.5, 0])
    predicted = model.predict(pd.DataFrame({"g": ["c", "b", "bb", None]}))
    assert_close(predicted["mean"], [1.5, 4, np.nan, np.nan])


def test_a_slope_within_one_level_has_an_effect():
    model = fit("y ~ I(x * (g == 'b'))")
    slope = coefficients(model)["estimate"].iloc[1]
    means = model.predict(DATA)["mean"]
    effect = model.report("effects").set_index("variable").loc["x", "estimate"]
    assert_close(effect, np.mean(slope * means * (DATA["g"] == "b")), 1e-6)


@pytest.mark.parametrize("zeros", ["inflated", "hurdle", "tau", "modified", "truncated"])
def test_a_condition_equals_a_column_of_its_values_in_every_report(zeros):
    owls = example("owls")[:200].assign(fed=lambda d: (d["Food"] == "Satiated") * 1)
    got, wanted = (
        fit(f"Calls ~ {term} + Parent", owls, zeros=zeros)
        for term in ("I(Food == 'Satiated')", "fed")
    )
    assert_close(coefficients(got)["estimate"], coefficients(wanted)["estimate"])
    owls.to_csv("owls.csv")
    formula = "--formula \"Calls ~ I(Food == 'Satiated') + Arrival:I(BroodSize > 4) + Parent\""
    assert reports("run owls.csv --report all --zeros", zeros, formula)["margins"]


@pytest.mark.parametrize("term", ["as.numeric(b)", "I(b == TRUE)", "I(!(!b))", "I(b == 'TRUE')"])
def test_booleans_are_numbers_in_any_file(term):
    data = DATA.assign(b=DATA["g"] == "b")
    data.to_csv("d.csv")
    for source in (data, "d.csv"):
        assert_close(ratios(f"y ~ {term}", source), [1.5, 4 / 1.5])


def test_listed_levels_set_the_reference_only_where_they_stand():
    model = fit("y ~ factor(g, levels=c('c', 'b', 'a'))")
    assert list(coefficients(model).index) == ["Ps_Intercept", "Ps_g[b]", "Ps_g[a]"]
    assert_close(np.exp(coefficients(model)["estimate"]), [2, 2, 0.5])
    assert_close(model.predict(DATA[::3])["mean"], [1, 4, 2])
    owls, listed = example("owls"), "factor(Food, levels=c('Satiated', 'Deprived'))"
    got = coefficients(fit(f"Calls ~ {listed} | Food", owls, zeros="hurdle"))
    empty = (owls["Calls"] == 0).groupby(owls["Food"]).mean()
    odds = (1 - empty) / empty  # a hurdle models the positive counts
    assert "Ps_Food[Deprived]" in got.index
    wanted = np.log(odds["Satiated"] / odds["Deprived"])
    assert_close(got.loc["Lg_Food[Satiated]", "estimate"], wanted)


def test_a_reference_that_r_would_take_for_a_position_gets_a_note():
    DATA.assign(k=DATA.index // 3).to_csv("d.csv")

    def notes(reference):
        formula = f'--formula "y ~ relevel(factor(k), ref={reference})"'
        return str(zipfit("run d.csv --zeros none --format json", formula).json["notes"])

    assert "position, which here is the level '1'" in notes(2)
    assert "position" not in notes("'2'")


@pytest.mark.parametrize("left", ["incidence, size - incidence", "incidence, healthy"])
def test_cbind(left):
    herds = example("cbpp").eval("healthy = size - incidence")
    model = fit(f"cbind({left}) ~ factor(period)", herds, family="binomial")
    assert_close(
        coefficients(model)["estimate"], [-1.269024, -1.170763, -1.301405, -1.782279], 1e-6
    )
    assert_close(model.log_likelihood, -99.0292, 1e-6)
    needed = ["size"] if "size" in left else ["incidence", "healthy"]
    assert_close(model.predict(herds[["period", *needed]][:2])["mean"], [3.071942, 0.962264], 1e-6)


def test_cbind_with_a_number_a_dot_and_a_zero_part():
    odds = np.array([1 / 9, 4 / 6, 2 / 8])
    for left, data in (("y, 10 - y", DATA[["y", "g"]]), ("y, t - y", DATA[["y", "g", "t"]])):
        assert_close(ratios(f"cbind({left}) ~ . - 1", data, family="binomial"), odds)
    herds = example("cbpp").eval("healthy = size - incidence")
    settings = {"family": "binomial", "zeros": "inflated"}
    got = fit("cbind(incidence, healthy) ~ period | 1", herds, **settings)
    wanted = fit("incidence ~ period | 1", herds, trials="size", **settings)
    assert_close(got.log_likelihood, wanted.log_likelihood)


@pytest.mark.parametrize(
    ("formula", "settings", "said"),
    [
        ("cbind(y, t - y) ~ g", {"family": "poisson"}, "Add --family binomial"),
        ("cbind(y, t - y) ~ g", {"trials": "t"}, "--trials cannot go with it"),
        ("cbind(y, t - x) ~ g", {}, "cbind takes"),
        ("cbind(t - y, y) ~ g", {}, "cbind takes"),
        ("cbind(y, 3) ~ g", {}, "cbind takes"),
        ("cbind(y, y) ~ g", {}, "cbind takes"),
        ("cbind(y, 3 - y) ~ g", {}, "cannot exceed the trials.*cbind"),
        ("cbind(y, 7.5 - y) ~ g", {}, "whole number"),
        ("cbind(y, t) ~ y", {}, "is the counts"),
        ("cbind(y, less) ~ g", {}, "is the failures"),
    ],
)
def test_bad_cbinds(formula, settings, said):
    with pytest.raises(zipcli.ZipfitError, match=said):
        fit(formula, DATA.assign(less=3 - DATA["y"]), **{"family": "binomial", **settings})


@pytest.mark.parametrize(
    ("formula", "said"),
    [
        ("y ~ days", r"write C\(days\)"),
        ("y ~ .", r"write C\(days\)"),
        ("y/t ~ g", "--exposure"),
        ("round(y) ~ g", "--exposure"),
        ("I(y/t) ~ g", "--exposure"),
        ("(y / t) ~ g", "--exposure"),
        ("100*y/t ~ g", "--exposure"),
        ("zeroinfl(y ~ g + poly(x, 2) | 1, data = d)", r"--formula 'y ~ g \+ poly\(x, 2\) \| 1',"),
        ("m <- pscl::hurdle(formula = y ~ g)", "--formula 'y ~ g' --zeros hurdle"),
        ("y ~ g, data = d", "only the formula"),
        ("y ~ as.numeric(g)", "positions"),
        ("y ~ as.numeric(factor(x))", "positions"),
        ("y ~ I(g == 'z')", "'z' is not a level of 'g'"),
        ("y ~ I(g > 'a')", "only be compared"),
        ("y ~ I('a' + x)", "only be compared"),
        ("y ~ I(y == '1')", "is the counts"),
        ("y ~ I(5 < x < 15)", "joined by &"),
        ("y ~ I(log(x - 2) > 0)", "is nan in row 1"),
        ("y ~ factor(g, levels=c('b', 'a'))", "leave out 'c'"),
        ("y ~ factor(g, labels=c('u', 'v', 'w'))", "expected levels="),
        ("y ~ scale(x, scale=0)", "other than 0"),
    ],
)
def test_messages_name_the_cause(formula, said):
    with pytest.raises(zipcli.ZipfitError, match=said):
        fit(formula, DATA.assign(days=["7"] * 6 + ["< 7"] * 3))


def test_the_advice_for_a_doubtful_column_works():
    data = DATA.assign(days=["7"] * 6 + ["< 7"] * 3)[["y", "days"]]
    for formula in ("y ~ C(days) - 1", "y ~ . - days + C(days) - 1"):
        assert_close(ratios(formula, data), [2.5, 2])


def test_labelled_numbers_in_a_formula():
    DATA.to_stata("d.dta", value_labels={"x": {30: "Refused"}, "t": {10: "Ten"}})
    assert "--x-cat" not in message(fit("y ~ x", "d.dta"), "labelled_values")
    with pytest.raises(zipcli.ZipfitError, match="positions"):
        fit("y ~ as.numeric(t)", "d.dta")


@pytest.mark.parametrize(
    ("header", "typed"),
    [
        ("Brood Size", "BroodSize"),
        ("Brood Size", "Brood.Size"),
        ("Brood Size", "brood_size"),
        ("Size (n)", "Size..n."),
        ("2nd size", "X2nd.size"),
    ],
)
def test_other_programs_spellings_of_a_name(header, typed):
    data = DATA.assign(**{header: np.repeat([1, 2, 1], 3)})
    found = ratios(f"y ~ {typed}", data)
    assert found.index[1] == f"Ps_{header}"
    assert_close(found.iloc[1], 4 / 1.5)
    assert_close(ratios("y ~ 1", data, exposure=typed), 21 / 12)
    assert_close(ratios("y ~ 1", data, filter=f"{typed} == 2"), 4)
    assert_close(ratios(None, data, y="y", x=typed).iloc[1], 4 / 1.5)


def test_a_respelling_is_a_last_resort():
    data = DATA.assign(xt=DATA.index, **{"log (x)": 1})
    assert list(ratios(None, data, y="y", x="x t").index) == ["Ps_Intercept", "Ps_x", "Ps_t"]
    assert list(ratios("y ~ log(x)", data).index) == ["Ps_Intercept", "Ps_log(x)"]
    Path("d.csv").write_text("y,a b,a-b\n1,2,3\n")
    assert "no column" in refusal("run d.csv --formula 'y ~ a.b'")


@pytest.mark.parametrize(
    ("left", "trials"), [("size - incidence", "size"), ("healthy", "(incidence + healthy)")]
)
def test_cbind_in_reports_and_comparisons(left, trials):
    example("cbpp").eval("healthy = size - incidence").to_csv("d.csv")
    model = f"d.csv --formula 'cbind(incidence, {left}) ~ factor(period) | 1' --family binomial"
    found = reports("run", model, "--report all --plots p --plot-kinds incidence")
    assert found["summary"]["trials"] == trials.strip("()")
    assert found["equations"][0]["equation"].startswith(f"mu = {trials} * ")
    plain = "d.csv --formula 'incidence ~ factor(period) | 1' --trials size"
    assert reports("compare", model) == reports("compare", plain)


def test_margins_hold_a_spelt_boolean_at_its_mean():
    data = DATA.assign(b=DATA.index % 2 == 0)
    data.to_csv("d.csv")
    got, wanted = (fit("y ~ g + as.numeric(b)", d).report("margins") for d in ("d.csv", data))
    assert_close(got["mean"], wanted["mean"])
