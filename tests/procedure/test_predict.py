"""Predicting rows from another file: codes and labels, ranges, the fit's warnings, exposures."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, FIXTURES, SMALL, assert_close, example, refusal, reports, zipfit

import zipcli
from zipcli.data.read import load_table
from zipcli.design.plan import draft_recipe
from zipcli.fitting.sample import Sample
from zipcli.settings.options import Settings

# The means of y by arm are 1 and 3.5.
ARMS = pd.DataFrame({"y": [0, 1, 2, 1, 3, 4, 2, 5], "arm": [0] * 4 + [1] * 4})
MEANS = [1] * 4 + [3.5] * 4
RATES = pd.read_csv(SMALL / "rate.csv")


def labelled(labels, data=ARMS, path="arms.dta"):
    data.to_stata(path, value_labels={"arm": labels}, write_index=False)
    return path


def fit_arms(data, **settings):
    return zipcli.fit(data, **{"y": "y", "x_cat": "arm", "zeros": "none", **settings})


def predicted(model, *more):
    return zipfit("predict", model, "--format json", *more).json


def warned(result):
    return [warning["code"] for warning in result.attrs["warnings"]]


def rewrite(path, change):
    model = json.loads(Path(path).read_text())
    change(model)
    Path(path).write_text(json.dumps(model))


@pytest.mark.parametrize("stored", ["s.csv", "s.parquet"])
@pytest.mark.parametrize(
    "model", ["--x arm", "--x-absorb arm", "--formula \"~ I(arm == 'Treated')\""]
)
def test_a_stored_files_codes_match_the_labels_of_the_fit(stored, model):
    source = labelled({0: "Control", 1: "Treated"})
    reports("run", source, model, "--y y --zeros none --save-model m.json --store", stored)
    result = predicted("m.json", stored)
    assert_close([row["mean"] for row in result["reports"]["predicted"]], MEANS)
    assert not result["warnings"]
    assert "0 as Control and 1 as Treated" in str(result["notes"])


def test_labels_match_the_codes_of_the_fit():
    assert_close(fit_arms(ARMS).predict(labelled({0: "Control", 1: "Treated"}))["mean"], MEANS)


def test_two_codes_with_one_label_stay_apart():
    assert_close(fit_arms(labelled({0: "Same", 1: "Same"})).predict(ARMS)["mean"], MEANS)


def test_two_labelled_files_are_matched_by_label():
    fit = fit_arms(labelled({0: "Control", 1: "Treated"}))
    assert_close(fit.predict(labelled({0: "Treated", 1: "Control"}))["mean"], MEANS[::-1])
    assert fit.predict(labelled({0: "Male", 1: "Female"}))["mean"].isna().all()
    assert_close(fit.predict(pd.DataFrame({"arm": ["Treated"]}))["mean"], [3.5])
    assert_close(fit.predict(pd.DataFrame({"arm": [1, 2]}))["mean"], [3.5, np.nan])


def test_labels_that_are_other_codes_are_never_guessed():
    source = labelled({0: "1", 1: "2"})
    fit = fit_arms(source)
    assert_close(fit.predict(ARMS)["mean"], MEANS)
    assert_close(fit.predict(ARMS + 1)["mean"], MEANS)
    assert_close(fit.predict(source)["mean"], MEANS)
    with pytest.raises(zipcli.ZipfitError, match="1 could be the model's level '1' or"):
        fit.predict(ARMS[4:])
    with pytest.raises(zipcli.ZipfitError, match="could be"):
        fit_arms(ARMS).predict(labelled({0: "1", 1: "0"}))


def test_a_model_that_kept_no_labels_goes_by_label():
    source = labelled({0: "1", 1: "0"})
    fit_arms(source).save("m.json")
    rewrite("m.json", lambda model: model.pop("domain"))
    assert_close(zipcli.load("m.json").predict(source)["mean"], MEANS)


@pytest.mark.parametrize("model", [{}, {"x_cat": None, "x": "arm"}], ids=["listed", "as typed"])
def test_booleans_match_0_and_1(model):
    truths = ARMS.astype({"arm": bool})
    truths.replace({"arm": {True: "TRUE", False: "FALSE"}}).to_csv("words.csv")
    sources = [ARMS, truths, "words.csv"]
    for fitted in sources:
        fit = fit_arms(fitted, **model)
        for new in sources:
            assert_close(fit.predict(new)["mean"], MEANS)


def test_other_numbers_are_not_booleans():
    truths = ARMS.astype({"arm": bool})
    assert fit_arms(truths).predict(ARMS + 1)["mean"].isna().all()
    assert fit_arms(ARMS + 1).predict(truths)["mean"].isna().all()


def test_rows_outside_the_fitted_range_are_named():
    data = RATES.assign(x=[*range(11), 99], w=np.float32(0.1) * (RATES.index % 2))
    fit = zipcli.fit(data, formula="y ~ x + w + g + offset(log(t)) | 1", filter="x < 99")
    fit.save("m.json")
    new = pd.DataFrame({"x": [0, 10, 10.5, -1, 50], "w": 0.1, "t": 1000, "g": list("aaaac")})
    new.to_csv("new.csv")
    for found in (fit.predict(new).attrs, predicted("m.json new.csv")):
        (notice,) = (w for w in found["warnings"] if w["code"] == "extrapolation")
        assert (
            "2 rows (rows 3, 4) goes beyond the fitted range of x (0 to 10)." in notice["message"]
        )
    assert "extrapolation" not in warned(fit.predict(new[:2]))


def test_a_model_without_ranges_says_nothing_of_them():
    model = zipcli.load(FIXTURES / "version_1" / "model.json")
    assert not warned(model.predict(example("owls")[:3].assign(Arrival=40)))


def test_the_ranges_of_partitions_add_up():
    settings = Settings(y="y", x=("x",), filter="x != 7")
    tables = [load_table(pd.DataFrame({"y": 1, "x": x}), settings) for x in ([7], [3, 9], [-2, 7])]
    draft = draft_recipe(settings, tables[0])
    empty, first, second = (Sample.select(t, draft, settings).survey(draft) for t in tables)
    assert (empty + first + second).domain.ranges == {"x": (-2, 9)}


def test_a_damaged_range_is_refused():
    fit_arms(ARMS, x_cat=None, x="arm").save("m.json")
    rewrite("m.json", lambda model: model["domain"]["ranges"].update(arm=[1]))
    assert "damaged" in refusal("predict m.json", DATA / "owls.csv")


def test_the_fits_warnings_are_carried_if_they_bear_on_predictions():
    ARMS.to_csv("arms.csv")
    fit_arms(pd.concat([ARMS, pd.DataFrame({"y": [1]})])).save("m.json")  # drops a row
    assert not predicted("m.json arms.csv")["warnings"]
    more = [{"code": code, "message": "Long."} for code in ("overdispersion", "not_converged")]
    rewrite("m.json", lambda model: model["notices"].extend(more))
    first, second = predicted("m.json arms.csv")["warnings"]
    assert first == more[1]
    assert (second["code"], second["codes"]) == ("fit_warnings", ["overdispersion"])


def test_a_logged_offset_is_an_exposure_in_predictions():
    """The values are pscl's."""
    RATES.to_csv("rate.csv")
    formula = "--formula 'y ~ g + offset(log(t)) | 1'"
    reports("run rate.csv --save-model m.json --exposure-value 10", formula)
    for flags, rate in (("", 1.41532), ("--exposure-value 1", 0.141532)):
        rows = reports("predict m.json rate.csv", flags)["incidence"]
        assert_close([row["rate"] for row in rows[:6]], [rate] * 6, 5e-6)
    assert_close(zipcli.load("m.json").predict(RATES)["rate"][:6], [1.41532] * 6, 5e-6)


def test_an_exposure_value_without_an_exposure_is_refused_only_if_given_anew():
    ARMS.to_csv("arms.csv")
    fit_arms(ARMS).save("m.json")
    rewrite("m.json", lambda model: model["record"]["settings"].update(exposure_value=10))
    result = predicted("m.json arms.csv")
    assert_close([row["rate"] for row in result["reports"]["incidence"]], MEANS)
    assert "--exposure-value 10 is not applied" in str(result["notes"])
    assert_close(zipcli.load("m.json").predict(ARMS)["rate"], MEANS)
    assert "needs a model with an exposure" in refusal("predict m.json arms.csv --exposure-value 5")


def test_successes_and_failures_are_both_needed():
    fit = zipcli.fit(RATES, formula="cbind(y, t) ~ g", family="binomial", zeros="none")
    with pytest.raises(zipcli.ZipfitError, match="needs both columns"):
        fit.predict(RATES[["g", "t"]])


def test_python_carries_the_fits_warnings():
    fit = fit_arms(ARMS.assign(y=ARMS["y"] * ARMS["arm"]))
    assert fit.predict(ARMS).attrs["warnings"][0]["codes"] == ["separation"]


def test_the_saved_exposure_value_is_refused_when_given_again():
    ARMS.to_csv("arms.csv")
    fit_arms(ARMS, exposure_value=10).save("m.json")
    assert "needs a model with an" in refusal("predict m.json arms.csv --exposure-value 10")
    assert "is not applied" in zipcli.load("m.json").predict(ARMS).attrs["notes"][0]


def test_stored_rows_are_printed_only_if_asked_for():
    ARMS.to_csv("arms.csv")
    fit_arms(ARMS).save("m.json")
    command = "predict m.json arms.csv --store s.csv"
    result = zipfit(command)
    assert "3.5" not in result.out and f"{len(ARMS)} rows are in s.csv" in result.err
    assert_close(pd.read_csv("s.csv")["mean"], MEANS)
    for asked in ("--report predicted", "--format text", "--format csv", "--format json"):
        assert zipfit(command, asked).out == zipfit("predict m.json arms.csv", asked).out
    zipfit(command, "--output r.txt")
    assert "3.5" in Path("r.txt").read_text()
