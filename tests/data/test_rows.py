"""Which rows are used, what is said of the others, and how cells are typed."""

import numpy as np
import pandas as pd
import pytest
from support import (
    LONG,
    assert_close,
    assert_same_numbers,
    codes,
    coefficients,
    example,
    message,
    refusal,
    zipfit,
)

import zipcli

OWLS = {"y": "Calls", "x": "Food,Arrival", "z": "Food", "exposure": "BroodSize"}


def owls_with(column, cells):
    """Saved as text, with these cells (by row number) typed over."""
    data = example("owls").astype(object)
    for row, text in cells.items():
        data.loc[row - 1, column] = text
    data.to_csv("owls.csv", index=False)
    return "owls.csv"


def assert_fits_without(fit, rows):
    clean = zipcli.fit(example("owls").drop([row - 1 for row in rows]), **OWLS)
    assert_same_numbers(coefficients(fit), coefficients(clean))
    assert list(fit.report("residuals")["row"]) == [n for n in range(1, 600) if n not in rows]


@pytest.mark.parametrize("code", ["", " ", "NA", "N/A", "NaN", ".", "#N/A", "NULL", "null"])
def test_missing_codes_among_numbers(code):
    fit = zipcli.fit(owls_with("Arrival", {2: code, 5: code}), **OWLS)
    assert_fits_without(fit, [2, 5])
    assert "2 of 599 rows left out of the fit: 2 with Arrival missing (rows 2, 5)" in message(
        fit, "rows_dropped"
    )
    assert 2 not in fit.report("predicted")["row"].to_numpy()


def test_more_missing_codes():
    path = owls_with("Arrival", {1: "-999.0", 3: "refused"})
    assert_fits_without(zipcli.fit(path, **OWLS, na="-999,refused"), [1, 3])
    assert_fits_without(
        zipcli.fit(pd.read_csv(owls_with("Arrival", {4: -999})), **OWLS, na=-999), [4]
    )


def test_an_exposure_that_is_not_positive_is_left_out():
    fit = zipcli.fit(owls_with("BroodSize", {7: 0, 9: -1}), **OWLS)
    assert_fits_without(fit, [7, 9])
    assert "2 with exposure BroodSize not positive" in message(fit, "rows_dropped")


def test_a_row_without_its_count_is_predicted_but_not_fitted():
    data = example("owls")
    extra = data[:2].assign(Calls=np.nan, Food=["Deprived", "Starved"])
    fit = zipcli.fit(pd.concat([data, extra]), **OWLS)
    assert_fits_without(fit, [])
    for name in ("predicted", "intervals", "incidence"):
        listed = fit.report(name).set_index("row").drop(columns="y", errors="ignore")
        assert_close(listed.loc[600], listed.loc[1])
        assert listed.loc[601].isna().all()
    assert "(row 601): no fitted row had Food = 'Starved'" in message(fit, "unseen_level")


def test_a_level_only_in_dropped_rows_is_no_level():
    data = example("owls")
    data.loc[0, ["Food", "Arrival"]] = "Aaa", np.nan
    assert_fits_without(zipcli.fit(data, **OWLS), [1])


def test_a_truncated_model_leaves_out_zeros_and_says_so():
    fit = zipcli.fit(LONG, y="Articles", zeros="truncated")
    assert "275 with a count of zero" in message(fit, "rows_dropped")
    assert fit.report("summary")["rows_used"][0] == 640


@pytest.mark.parametrize(
    ("column", "cell", "said"),
    [
        ("Calls", 0.5, "0.5 in row 8. If they are rates, .* --exposure"),
        ("Calls", -2, "-2 in row 8"),
        ("Calls", "many", "Row 8 of column 'Calls' holds 'many'"),
        ("Calls", "Calls", "header is repeated"),
        ("Calls", "1e300", "at most"),
        ("Arrival", "late", "Row 8 of column 'Arrival' holds 'late'.*--na"),
        ("Arrival", "22,5", "Row 8 .* --decimal"),
        ("Arrival", "inf", "must be finite, but holds inf in row 8"),
    ],
)
def test_bad_cells_are_named(column, cell, said):
    with pytest.raises(zipcli.ZipfitError, match=said):
        zipcli.fit(owls_with(column, {8: cell}), **OWLS)


@pytest.mark.parametrize("form", ["${}", "{}%", "{} h"])
def test_numbers_with_units_never_become_a_factor(form):
    data = example("owls").assign(Arrival=lambda d: [form.format(n / 7) for n in d.index])
    with pytest.raises(zipcli.ZipfitError, match="Row 1 of column 'Arrival'"):
        zipcli.fit(data, **OWLS)


def test_a_count_may_be_written_with_decimals_or_rounding_error():
    assert_fits_without(
        zipcli.fit(owls_with("Calls", {1: "4.0", 3: "1.9999999999999998"}), **OWLS), []
    )


@pytest.mark.parametrize(("flag", "cell"), [("freq", 1.5), ("freq", -1), ("weights", -0.5)])
def test_bad_frequencies_and_weights(flag, cell):
    assert f"{cell} in row 3" in refusal(
        "run", owls_with("BroodSize", {3: cell}), f"--y Calls --{flag} BroodSize"
    )


def test_exposures_given_as_an_offset_get_a_warning():
    data = example("owls").assign(Days=lambda d: 990 + 3 * d["BroodSize"])
    assert "log scale" in message(zipcli.fit(data, y="Calls", offset="Days"), "offset_scale")
    logged = zipcli.fit(data.assign(Days=np.log(data["Days"])), y="Calls", offset="Days")
    assert "offset_scale" not in codes(logged)


def test_levels_that_look_like_something_else():
    path = owls_with("Food", {1: "None", 3: "None", 5: "NA", 7: " Deprived ", 8: "deprived"})
    fit = zipcli.fit(path, y="Calls", x="Food")
    assert list(coefficients(fit)["term"][1:4]) == [
        "Food[deprived]",
        "Food[None]",
        "Food[Satiated]",
    ]
    assert "NA was taken as missing (1 row). If it is a level, add --not-na NA" in message(
        fit, "missing_code"
    )
    assert "'Deprived'/'deprived'" in message(fit, "similar_levels")
    assert "Ps_Food[NA]" in coefficients(zipcli.fit(path, y="Calls", x="Food", not_na="NA")).index


def test_near_twins_are_merged_only_if_they_are_the_same_text():
    levels = ["é", "e\u0301", "Male", "Male.", "\uff2dale"]
    fit = zipcli.fit(pd.DataFrame({"y": range(1, 11), "g": levels * 2}), y="y", x="g", zeros="none")
    assert len(coefficients(fit)) == 4
    assert "'Male'/'Male.'/'\uff2dale'" in message(fit, "similar_levels")


def test_codes_keep_their_digits():
    ids = ["007", "7", "12345678901234567891", "12345678901234567892"]
    pd.DataFrame({"y": range(1, 9), "id": ids * 2}).to_csv("d.csv", index=False)
    fit = zipcli.fit("d.csv", y="y", x_cat="id", zeros="none")
    assert list(coefficients(fit)["term"][1:]) == [f"id[{level}]" for level in ids[1:]]


@pytest.mark.parametrize(
    ("condition", "in_pandas"),
    [
        ("Arrival >= 24.5 and not BroodSize = 4", "Arrival >= 24.5 and BroodSize != 4"),
        ("23 < arrival <= 26 or Food == 'Satiated'", "23 < Arrival <= 26 or Food == 'Satiated'"),
        (
            'BroodSize in (2, 3) | Parent != "Male" & Calls > 0',
            "BroodSize in [2, 3] or (Parent != 'Male' and Calls > 0)",
        ),
        ("Nest not in ['Bochet', 'Oleyes']", "Nest not in ['Bochet', 'Oleyes']"),
        ("!(`Calls` > BroodSize) AND Nest < 'M'", "Calls <= BroodSize and Nest < 'M'"),
    ],
)
def test_filters(condition, in_pandas):
    data = example("owls")
    fit = zipcli.fit(data, y="Calls", zeros="none", filter=condition)
    assert list(fit.report("predicted")["row"]) == list(data.query(in_pandas).index + 1)
    assert codes(fit) == ["overdispersion"]


def test_a_missing_value_passes_no_filter():
    path = owls_with("Arrival", {1: ""})
    for condition in ("Arrival != 5", "not Arrival > 99"):
        assert (
            zipcli.fit(path, y="Calls", filter=condition).report("summary")["rows_used"][0] == 598
        )


def test_repeated_filters_add_up():
    result = zipfit(
        "run", LONG, "--y Articles --filter Married==1 --filter 'Children<2' --format json"
    )
    assert result.json["reports"]["summary"]["rows_used"] == 485


@pytest.mark.parametrize(
    ("condition", "said"),
    [
        ("Food == 'Depraved'", "Did you mean 'Deprived'"),
        ("Food == Deprived", "put it in quotes"),
        ("Arival > 3", "Did you mean 'Arrival'"),
        ("Arrival > 99", "No row passes"),
        ("Arrival", "expected a comparison"),
        ("Food > 3", "holds only text"),
        ("__import__('os').mkdir('ran') == 1", "is no column"),
    ],
)
def test_bad_filters(condition, said, tmp_path):
    with pytest.raises(zipcli.ZipfitError, match=said):
        zipcli.fit(example("owls"), y="Calls", filter=condition)
    assert not list(tmp_path.iterdir())


def test_a_level_has_the_same_label_whatever_else_its_column_holds():
    doses = pd.DataFrame({"y": range(1, 7), "dose": ["0.50", "1.0", "control"] * 2})
    fit = zipcli.fit(doses, y="y", x_cat="dose", zeros="none")
    assert_close(fit.predict(doses[:2])["mean"], [2.5, 3.5])


def test_spellings_of_one_number_get_a_warning():
    pd.DataFrame({"y": range(1, 7), "g": ["1.1", "1.10", "2"] * 2}).to_csv("d.csv", index=False)
    assert "'1.1'/'1.10'" in message(
        zipcli.fit("d.csv", y="y", x_cat="g", zeros="none"), "similar_levels"
    )


@pytest.mark.parametrize(
    "values",
    [
        pd.to_timedelta([1, 2, 3], "D"),
        pd.date_range("2020", periods=3),
        pd.period_range("2020", periods=3, freq="M"),
    ],
)
def test_times_are_not_numbers(values):
    with pytest.raises(zipcli.ZipfitError, match="dates or times"):
        zipcli.fit(pd.DataFrame({"y": [1, 2, 4], "t": values}), y="y", exposure="t", zeros="none")


def test_categories_of_any_kind():
    data = pd.DataFrame({"y": range(1, 7), "mixed": pd.Categorical([1, "1", "a"] * 2)})
    data["band"] = pd.cut([1, 1, 1, 9, 20, 20], [0, 5, 10, 99])
    found = [
        coefficients(zipcli.fit(data, y="y", x_cat=x, zeros="none"))["term"][1:]
        for x in ("mixed", "band")
    ]
    assert [list(terms) for terms in found] == [["mixed[a]"], ["band[(5, 10]]", "band[(10, 99]]"]]
