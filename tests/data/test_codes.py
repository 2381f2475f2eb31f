"""Long whole numbers, codes that are spelled as numbers, and cells that give a range."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, assert_close, codes, coefficients, message, refusal, reports, zipfit

import zipcli
from zipcli.fitting.domain import Domain

LONG_ID = 1234567890123456703
IDS = pd.DataFrame({"id": np.repeat(np.arange(-2, 3) + LONG_ID, 2)[::-1], "y": range(1, 11)})
CODES = pd.DataFrame({"g": ["007", "07", "7", "7.0", "-01", "-1", "08"], "y": range(1, 8)})


def as_csv(data):
    data.to_csv("d.csv", index=False)
    return "d.csv"


def fit(data, **settings):
    return zipcli.fit(
        data, **{"zeros": "none"} | ({} if "formula" in settings else {"y": "y"}) | settings
    )


def kept(data, **settings):
    """Return the counts of the fitted rows, which are also their numbers."""
    return list(fit(data, **settings).report("residuals")["row"])


def ratio(data, condition):
    return np.exp(coefficients(fit(data, formula=f"y ~ I({condition})"))["estimate"].iloc[1])


def ratio_where(data, passes):
    return data["y"][passes].mean() / data["y"][~passes].mean()


def test_one_long_id_is_left_out():
    assert len(kept(FAULTS / "long_ids.csv", filter=f"id != {LONG_ID}")) == 165


@pytest.mark.parametrize("stored", [as_csv, pd.DataFrame])
def test_whole_numbers_compare_exactly(stored):
    data = stored(IDS)
    for symbol in ("==", "!=", "<", ">="):
        passes = IDS.eval(f"id {symbol} {LONG_ID}")
        assert kept(data, filter=f"id {symbol} {LONG_ID}") == list(IDS["y"][passes])
        assert_close(ratio(data, f"id {symbol} {LONG_ID}"), ratio_where(IDS, passes))
    two = f"({LONG_ID}, {LONG_ID + 2})"
    assert kept(data, filter=f"id in {two}") == [1, 2, 5, 6]
    assert_close(ratio(data, f"id %in% c{two}"), 3.5 / np.mean([3, 4, 7, 8, 9, 10]))
    assert kept(data, x_cat="id", na=str(LONG_ID)) == [1, 2, 3, 4, 7, 8, 9, 10]
    assert coefficients(fit(data, x_cat="id")).index[1] == f"Ps_id[{LONG_ID - 1}]"
    with pytest.raises(zipcli.ZipfitError, match="not a level"):
        ratio(data, f"id == {LONG_ID + 5}")


def test_two_columns_of_long_ids():
    data = IDS.assign(other=LONG_ID)
    assert kept(data, filter="id == other") == [5, 6]
    with pytest.raises(zipcli.ZipfitError, match="too long to compare"):
        ratio(data, "id == other")


@pytest.mark.parametrize(
    ("typed", "wanted"), [("007", [1]), ("7", [3, 4]), ("-01", [5]), ("-1", [6]), ("8", [7])]
)
def test_codes_compare_as_typed(typed, wanted):
    data, passes = as_csv(CODES), CODES["y"].isin(wanted)
    assert kept(data, filter=f"g == {typed}") == kept(data, filter=f"g in ({typed})") == wanted
    assert kept(data, x="g", na=f"g={typed}") == list(CODES["y"][~passes])
    assert_close(ratio(data, f"g == {typed}"), ratio_where(CODES, passes))


def test_a_code_is_not_taken_for_a_count_or_for_another_level():
    assert kept(as_csv(CODES), x="g", na="007") == [2, 3, 4, 5, 6, 7]
    assert kept(as_csv(CODES.assign(g=[*"1234567"])), filter="g == 07") == [7]
    with pytest.raises(zipcli.ZipfitError, match="not a level"):
        fit(as_csv(CODES), formula="y ~ I(g == 007)", filter="y > 3")


def test_text_stays_text():
    model = "--formula 'y ~ x + (1|plot)' --zeros none --report groups,coefficients"
    file = as_csv(pd.read_parquet(FAULTS / "text_ids.parquet"))
    for found in (
        reports("run", FAULTS / "text_ids.parquet", model),
        reports("run", file, model, "--as-text plot"),
    ):
        assert len(found["groups"]) == 12
        assert found["coefficients"][-1]["estimate"] == pytest.approx(0.489, abs=5e-4)
    assert "Did you mean 'plot'" in refusal("run", file, model, "--as-text plt")
    assert "named by --as-text" in refusal("run", file, "--formula 'y ~ log(plot)' --as-text plot")


PLOTS = pd.DataFrame({"plot": ["1.1", "1.10", "2.0"] * 2, "y": [1, 2, 3, 3, 6, 9]})


def test_numbers_typed_as_text_can_still_be_numbers():
    as_numbers = PLOTS.astype({"plot": float})
    assert fit(PLOTS, x="plot").log_likelihood == fit(as_numbers, x="plot").log_likelihood
    assert kept(PLOTS, filter="plot == 2") == kept(PLOTS, filter="plot > 1.5") == [3, 6]
    assert kept(PLOTS, filter="plot == 1.10") == [2, 5]
    assert_close(ratio(PLOTS, "plot == 1.10"), 4 / 4)
    assert_close(ratio(PLOTS, "plot == 1.1"), 2 / 5)


def test_a_workbook_column_of_text_stays_text():
    PLOTS.to_excel("d.xlsx", index=False)
    assert len(coefficients(fit("d.xlsx", x_cat="plot"))) == 3


def test_new_rows_are_read_as_the_fitted_ones_were():
    from_text, merged = fit(PLOTS, x_cat="plot"), fit(as_csv(PLOTS), x_cat="plot")
    found = from_text.predict("d.csv")
    assert_close(found["mean"], [2, 4, 6] * 2)
    assert not found.attrs["warnings"]
    assert_close(merged.predict(PLOTS)["mean"], [3, 3, 6] * 2)
    assert_close(from_text.predict(pd.DataFrame({"plot": [2]}))["mean"], [6])
    with pytest.raises(zipcli.ZipfitError, match=r"'1\.1' or '1\.10'"):
        from_text.predict(PLOTS.astype({"plot": float}))
    without = fit(PLOTS, x_cat="plot", filter="plot != '1.10'")
    assert np.isnan(without.predict(PLOTS)["mean"][1])


def test_a_model_that_merged_codes_still_predicts(monkeypatch):
    """Earlier releases took -01 for -1, and recorded nothing about text."""
    of = Domain.of
    monkeypatch.setattr(Domain, "of", lambda *given: replace(of(*given), texts=None))
    fit(pd.DataFrame({"g": [-1, 1.1], "y": [2, 5]}), x_cat="g").save("model.json")
    new = pd.DataFrame({"g": ["-01", "1.10"]})
    for rows in (new, as_csv(new)):
        assert_close(zipcli.load("model.json").predict(rows)["mean"], [2, 5])


def test_stored_text_stays_text():
    zipfit("run", as_csv(PLOTS), "--y y --zeros none --x plot --as-text plot --store out.parquet")
    assert list(pd.read_parquet("out.parquet")["plot"]) == list(PLOTS["plot"])


@pytest.mark.parametrize("cap", ["10+", "10 or more", ">9"])
def test_capped_counts_are_never_to_be_dropped(cap):
    file = as_csv(pd.DataFrame({"y": [0, 3, "refused", 1, cap, 2]}))
    said = " ".join(refusal("run", file, "--y y").split())
    assert f"Row 5 of column 'y' holds '{cap}', so its numbers are capped" in said
    assert "--na" not in said
    assert "capped" in message(fit(file, na=[cap, "refused"]), "missing_code")


def test_a_suppressed_count_is_not_a_missing_one():
    said = refusal("run", as_csv(pd.DataFrame({"y": [0, 7, "<5", 9]})), "--y y")
    assert "is a range" in said
    assert "--na" not in said
    assert not codes(fit(as_csv(pd.DataFrame({"y": [3, 7, "?", 4]})), na="?"))[1:]


def test_a_response_of_two_texts_is_to_be_recoded():
    said = " ".join(refusal("run", FAULTS / "advice.csv", "--y state").split())
    assert "Recode its two values as 0 and 1, and fit it with --family binomial --trials 1" in said
    assert "note" not in said
