"""Warnings and notes on numbers that could mislead: given where they apply, and nowhere else."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import MAIN_KINDS
from support import DATA, LONG, SMALL, codes, example, printed, reports, zipfit

import zipcli

NMES = {"y": "visits", "xz": "hospital,health,chronic,gender,school,insurance"}
UNSHAPED = [kind for kind in MAIN_KINDS if kind.family != "negbin"]


def factor(fit):
    return next((w["factor"] for w in fit.warnings if w["code"] == "overdispersion"), None)


def test_overdispersion_states_the_factor_that_a_sandwich_finds():
    # R's sandwich over pscl's errors: 2.33 to 3.42 for the count coefficients, 2.58 in the median.
    assert factor(zipcli.fit(DATA / "nmes1988.csv", **NMES)) == pytest.approx(2.58, rel=0.1)
    for remedy in ({"family": "negbin"}, {"se": "robust"}):
        assert factor(zipcli.fit(DATA / "nmes1988.csv", **NMES, **remedy)) is None


@pytest.mark.parametrize("kind", UNSHAPED, ids=str)
def test_every_poisson_and_binomial_model_notices_a_missing_covariate(kind):
    data = kind.simulate(600).assign(w=10.0)
    for more in ({}, {"weights": "w"}):
        assert factor(zipcli.fit(data, **kind.settings, **more)) is None
    hidden = pd.concat([data[data["x"].abs() > 1]] * 2).assign(x=lambda d: np.arange(len(d)) % 2)
    assert factor(zipcli.fit(hidden, **kind.settings)) > 1.2


def test_overdispersion_is_the_same_for_grouped_rows():
    whole = zipcli.fit(DATA / "possums.csv", y="no_lb", x="stags", zeros="none")
    grouped = zipcli.fit(
        DATA / "possums_grouped.csv", y="no_lb", x="stags", zeros="none", freq="Sites"
    )
    assert factor(whole) == pytest.approx(factor(grouped))


def test_slight_overdispersion_does_not_matter_however_sure():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"y": random.poisson(random.gamma(25, 5 / 25, 50_000))})
    assert codes(zipcli.fit(data, y="y", zeros="none")) == []


def test_compare_mentions_overdispersion_only_of_its_best_model():
    assert "overdispersion" not in zipfit("compare", LONG, "--y Articles --x Female").err


@pytest.mark.parametrize("how", ["x_absorb", "x_cat"])
def test_many_small_groups_bias_all_but_the_plain_poisson_model(how):
    settings = {"y": "y", "x": "x", "zeros": "none", how: "g"}
    assert "small_groups" in codes(zipcli.fit(SMALL / "panel.csv", **settings, family="negbin"))
    assert "small_groups" not in codes(zipcli.fit(SMALL / "panel.csv", **settings))
    owls = zipcli.fit(DATA / "owls.csv", y="Calls", family="negbin", **{how: "Nest"})
    assert "small_groups" not in codes(owls)


@pytest.mark.parametrize(
    ("phrase", "shared", "applies", "does_not"),
    [
        *(
            (
                "For sampling weights",
                f"--x Married(B) --weights Prestige --report {r}",
                "",
                "--se robust",
            )
            for r in ("coefficients", "rates", "terms", "margins", "effects", "intervals")
        ),
        ("are Wald's, from the standard errors", "--x Female", "--ci profile", ""),
        ("sets the limits of coefficients", "--x Female --report effects", "--ci profile", ""),
        ("level of only 90.5%", "--zeros none --ci bootstrap --resamples 20", "", "--alpha 0.5"),
        ("matter of chance", "--zeros none --ci bootstrap --resamples 50", "", "--alpha 0.5"),
        ("make a curve together", "--formula", "'~ ns(Prestige, df=3)'", "'~ log(Prestige)'"),
        ("make a curve together", "--x Prestige", "--x-terms 2way", ""),
        ("ratios of Female and Married hold only", "--x-model", "Female|Married", "Female+Married"),
        ("swamped", "--report tests", "--x Far", "--x Female"),
    ],
)
def test_a_note_appears_once_where_it_applies(phrase, shared, applies, does_not):
    data = example("long1990")
    data.loc[914, "Articles"] = 40
    data.assign(Far=data.index == 914).to_csv("d.csv")
    assert printed("run d.csv --y Articles", shared, applies).count(phrase) == 1
    assert phrase not in printed("run d.csv --y Articles", shared, does_not)


def test_compare_says_that_weights_count_as_repeats():
    command = "compare", DATA / "possums.csv", "--y no_lb --x lstags"
    assert "With sampling weights" in printed(*command, "--weights stags")
    assert "weights" not in printed(*command)


@pytest.mark.parametrize("command", ["run --report terms", "run --report tests", "compare"])
def test_tests_of_the_zero_part_are_doubted_without_clear_inflation(command):
    random = np.random.default_rng(5)
    data = pd.DataFrame({"x": random.normal(size=200), "plain": random.poisson(1.5, 200)})
    data.assign(inflated=data["plain"] * (data.index % 2)).to_csv("d.csv")
    assert "reject too often" in printed(command, "d.csv --y plain --xz x")
    assert "reject too often" not in printed(command, "d.csv --y inflated --xz x")


def test_selection_keeps_a_term_whose_wald_test_has_collapsed():
    flags = SMALL / "selection.csv", "--y y --x x --z g"
    (_, g) = reports("run", *flags, "--report terms")["terms"]
    assert g["wald_p_value"] > 0.9 and g["lr"] == pytest.approx(27.76, abs=0.01)
    for errors in ("", "--se robust"):
        steps = reports("run", *flags, "--select backward", errors)["selection"]
        assert [step["term"] for step in steps[1:]] == ["x"]


def test_clustered_selection_is_not_overruled_by_a_likelihood_that_ignores_the_clusters():
    settings = {"y": "Calls", "x": "Parent", "zeros": "none", "cluster": "Nest"}
    (test,) = zipcli.fit(DATA / "owls.csv", **settings).report("terms").itertuples()
    assert test.lr_p_value < 0.01 < test.wald_p_value
    fit = zipcli.fit(DATA / "owls.csv", **settings, select="backward", select_p=0.01)
    assert list(fit.report("selection")["term"][1:]) == ["Parent"]


def test_cautions_reach_programs_too():
    flags, phrase = "--y Articles --x Female --weights Prestige", "For sampling weights"
    assert phrase in zipfit("run", LONG, flags, "--format json").json["notes"][0]
    assert phrase in zipfit("run", LONG, flags, "--format csv").err
    zipfit("batch", LONG, flags, "--out out --jobs 1")
    assert phrase in Path("out/summary.csv").read_text()
    fit = zipcli.fit(LONG, y="Articles", x="Female", weights="Prestige")
    for table in (fit.report("coefficients"), fit.predict(LONG)):
        assert phrase in table.attrs["notes"][0]


def test_inflation_in_one_group_is_not_doubted():
    random = np.random.default_rng(0)
    y = random.negative_binomial(1, 0.4, 600) * (random.random(600) > np.tile([0, 0.8], 300))
    fit = zipcli.fit(pd.DataFrame({"y": y, "g": ["a", "b"] * 300}), y="y", z="g", family="negbin")
    assert fit.report("tests").set_index("test")["p_value"]["lr_inflation"] > 0.01
    assert fit.report("terms").attrs["notes"] == []


def test_bootstrap_limits_are_not_blamed_for_overdispersion():
    flags = "--y Articles --zeros none --ci bootstrap --resamples 20"
    assert "its p-values overstate" in printed("run", LONG, flags)
