"""Incidence and margins at an exposure, however it was given."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, SMALL, assert_close, assert_same_numbers, printed, refusal

import zipcli

RATE = SMALL / "rate.csv"
LOGGED = "y ~ g + offset(log(t)) | 1"


def test_a_logged_offset_is_an_exposure_as_in_pscl():
    fit = zipcli.fit(RATE, formula=LOGGED, exposure_value=10)
    assert_close(fit.report("margins")[["mean", "pi"]].iloc[0], [1.4153201, 0.39282604], 1e-6)
    assert_close(
        sorted(set(fit.report("incidence")["rate"].round(7))), [1.4153201, 3.0305462], 1e-6
    )
    assert_close(zipcli.fit(RATE, formula=LOGGED).report("incidence")["rate"].min(), 0.14153201)


@pytest.mark.parametrize(
    ("formula", "flags"),
    [
        (LOGGED, {"exposure_in": "count"}),
        ("y ~ g + offset(log(t)) | offset(log(t))", {"exposure_in": "both"}),
        (LOGGED, {"zeros": "hurdle"}),
        ("y ~ g + offset(log(t))", {"zeros": "none"}),
        ("y ~ g + offset(log(t))", {"zeros": "tau"}),
    ],
)
def test_it_gives_what_the_flag_gives(formula, flags):
    data = pd.read_csv(SMALL / "exposure.csv").assign(g=lambda d: d["x"] > 0)
    data.loc[3, "t"] = 0
    logged = zipcli.fit(data, formula=formula, zeros=flags.get("zeros"), exposure_value=7)
    flagged = zipcli.fit(data, y="y", x="g", exposure="t", exposure_value=7, **flags)
    for name in ("margins", "incidence", "residuals"):
        assert_same_numbers(logged.report(name), flagged.report(name))
    keys = ["exposure", "exposure_in", "rows_used"]
    assert logged.report("summary")[keys].equals(flagged.report("summary")[keys])


@pytest.mark.parametrize(
    "model", ["--y y --x g", "--y y --x g --offset t", "--formula 'y ~ g + offset(log(t/9))'"]
)
def test_without_an_exposure_its_value_is_refused_where_it_would_be_used(model):
    for report in ("margins", "incidence"):
        said = refusal("run", RATE, model, "--exposure-value 10 --report", report)
        assert "--exposure-value needs a model with an exposure" in said
    assert "Regression Coefficients" in printed("run", RATE, model, "--exposure-value 10")


def test_headings_say_what_is_held():
    said = printed("run", RATE, "--formula 'y ~ g + offset(log(t/9))' --report incidence,margins")
    assert "Incidence at Each Row's Offset" in said and "and offsets at their means." in said
    assert "Exposure" not in said


@pytest.mark.parametrize("report", ["margins", "incidence"])
@pytest.mark.parametrize(
    ("flags", "depends"),
    [("", True), ("--exposure-in count", False), ("--zeros hurdle", True), ("--zeros none", False)],
)
def test_a_note_says_when_the_exposures_unit_matters(report, flags, depends):
    said = printed("run", RATE, "--y y --x g --exposure t --report", report, flags)
    assert ("hold only at t = 1" in said) == depends
    settings = dict([flags.removeprefix("--").replace("-", "_").split()] if flags else [])
    one, ten = (
        zipcli.fit(RATE, y="y", x="g", exposure="t", exposure_value=v, **settings).report("margins")
        for v in (1, 10)
    )
    assert (ten["mean"][0] != pytest.approx(10 * one["mean"][0])) == depends


def test_constant_inflation_is_constant_whatever_the_exposure():
    fit = zipcli.fit(SMALL / "exposure.csv", y="y", x="x", exposure="t", family="negbin")
    found = fit.report("tests").set_index("test")["statistic"]["lr_inflation"]
    assert found == pytest.approx(8.675, abs=1e-3)  # pscl against MASS::glm.nb


def test_an_exposure_that_is_also_a_covariate_is_set_there_too():
    data = pd.read_csv(SMALL / "exposure.csv").assign(g=lambda d: d["x"] > 0)
    fit = zipcli.fit(data, formula="y ~ g + offset(log(t)) | log(t)", exposure_value=3)
    b = fit.report("coefficients")["estimate"].to_numpy()
    mean = 3 * np.exp(b[0]) / (1 + np.exp(b[2] + b[3] * np.log(3)))
    assert_close(fit.report("margins")["mean"][0], mean)
    assert_close(fit.report("incidence")["rate"][~data["g"]], mean)
    assert "also a covariate" in fit.report("margins").attrs["notes"][0]


def test_a_binomial_models_offset_is_no_exposure():
    fit = zipcli.fit(
        RATE, formula="y ~ g + offset(log(t))", family="binomial", trials=40, zeros="none"
    )
    odds = np.exp(fit.report("coefficients")["estimate"][0]) * pd.read_csv(RATE)["t"].mean()
    assert_close(fit.report("margins")["mean"][0], 40 * odds / (1 + odds))


def test_an_exposure_that_is_also_a_factor_says_that_it_keeps_its_levels():
    fit = zipcli.fit(
        DATA / "owls.csv", y="Calls", x="BroodSize(B)", exposure="BroodSize", zeros="none"
    )
    assert "keeps its level of BroodSize" in fit.report("incidence").attrs["notes"][0]


def test_the_margins_plot_names_its_exposure():
    files = {"plots": "p", "plot_kinds": "margins", "plot_format": "svg"}
    zipcli.fit(RATE, formula=LOGGED, exposure_value=10, **files)
    assert "Mean of y at t = 10" in Path("p/margins_g.svg").read_text()


def test_an_exposure_in_a_marginal_models_zero_part_moves_mu_and_pi():
    def margins(formula, value):
        fit = zipcli.fit(RATE, formula=formula, zeros="marginal", exposure_value=value)
        return fit.report("margins")

    one, ten = (margins("y ~ g + offset(log(t)) | offset(log(t))", value) for value in (1, 10))
    assert_close(ten["mean"], 10 * one["mean"])
    assert ten["pi"][0] > 2 * one["pi"][0]
    assert "all figures but E(Y) and its ratios hold only at t = 10" in str(ten.attrs["notes"])
    assert "only at" not in str(margins(LOGGED, 10).attrs["notes"])
