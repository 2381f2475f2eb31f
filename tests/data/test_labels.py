"""Value labels, missing-value codes for one column, and dates in other packages' files."""

import math
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from support import codes, coefficients, message, refusal, reports, zipfit

import zipcli

Y = [0, 1, 2, 1, 3, 4, 2, 5]
NINE = pd.DataFrame(
    {"y": [0, 1, 9, 2, 9, 3, 0, 1, 4, 2], "rating": [1, 2, 3, 4, 5, 1, 2, 3, 9, 4]}, dtype=float
)


def labelled(labels):
    data = pd.DataFrame({"y": Y, "v": [1, 2, 3, 1, 2, 3, 1, 99]}, dtype=float)
    pyreadstat.write_sav(data, "d.sav", variable_value_labels={"v": labels})
    return "d.sav"


WORDS = {1: "Once", 2: "Twice", 3: "Thrice", 99: "Refused"}


@pytest.mark.parametrize(
    "role",
    [
        {"y": "v"},
        {"exposure": "v"},
        {"freq": "v"},
        {"weights": "v"},
        {"filter": "v > 1"},
        {"formula": "y ~ log(v)", "y": None},
    ],
)
def test_a_fully_labelled_column_used_as_numbers_gets_a_warning(role):
    fit = zipcli.fit(labelled(WORDS), **{"y": "y", "zeros": "none", **role})
    assert "99 (Refused)" in message(fit, "labelled_values")
    assert "--na v=99" in message(fit, "labelled_values")


@pytest.mark.parametrize("role", [{"x": "v"}, {"filter": "v != 99"}, {"filter": "v in (1, 2)"}])
def test_labelled_levels_get_no_warning(role):
    assert "labelled_values" not in codes(zipcli.fit(labelled(WORDS), y="y", zeros="none", **role))


def test_labels_that_are_their_numbers_get_no_warning():
    file = labelled({1: "1", 2: "2.0", 3: " 3", 99: "Refused"})
    assert "labels 99 (Refused)." in message(
        zipcli.fit(file, y="v", zeros="none"), "labelled_values"
    )
    assert "labelled_values" not in codes(zipcli.fit(file, y="v", zeros="none", na="v=Refused"))


def test_the_odd_code_is_named_among_many_labels():
    labels = {float(n): f"{n} times" for n in range(12)} | {9999999.0: "Refused"}
    data = pd.DataFrame({"y": list(labels)})
    pyreadstat.write_sav(data, "d.sav", variable_value_labels={"y": labels})
    assert "9999999 (Refused)" in zipfit("run d.sav --y y --zeros none").err


def means(*pieces):
    return [row["mean"] for row in reports("run", *pieces, "--zeros none --report means")["means"]]


def test_the_advice_touches_one_column():
    labels = {"rating": {1: "Low", 5: "High", 9: "Refused"}}
    pyreadstat.write_sav(NINE, "d.sav", variable_value_labels=labels)
    assert "--na rating=9;" in zipfit("run d.sav --y y --x rating --zeros none").err
    assert means("d.sav --y y --x rating --na rating=9")[0] == pytest.approx(27 / 9)
    assert "--na rating=CODE;" in zipfit("run d.sav --y y --x rating --na rating=9").err


@pytest.mark.parametrize(
    ("flags", "mean"),
    [
        ("--na Rating=9", 27 / 9),
        ("--na '`rating` = 9.0'", 27 / 9),
        ("--na rating=9,rating=5", 18 / 8),
        ("--na 0,rating=9", 27 / 7),
        ("--na y=9 --na rating=1", 10 / 6),
        ("--na 9", 9 / 7),
    ],
)
def test_codes_for_one_column(flags, mean):
    NINE.to_csv("d.csv", index=False)
    assert means("d.csv --y y --x rating", flags)[0] == pytest.approx(mean)


def test_codes_for_one_column_hold_in_predict_and_batch():
    NINE.assign(g="a").to_csv("d.csv", index=False)
    flags = "--y y --x rating --zeros none --na rating=9,y=77"
    assert zipfit("run d.csv --save-model m.json", flags).status == 0
    new = zipcli.load("m.json").predict(pd.DataFrame({"rating": [9, 77]}))
    assert list(new["mean"].isna()) == [True, False]
    assert [warning["code"] for warning in new.attrs["warnings"]].count("missing_code") == 0
    assert zipfit("batch d.csv --by g --out out", flags).status == 0
    assert list(pd.read_csv("out/summary.csv")["rows_used"]) == [9]


@pytest.mark.parametrize("code", ["<=5", "n=?", "x=1"])
@pytest.mark.parametrize("file", ["d.csv", "d.parquet"])
def test_a_code_with_an_equals_sign_is_still_a_code(code, file):
    data = pd.DataFrame({"y": [1, 2, 6, 50], "x": [1, 2, 4, 3], "w": ["1", "1", "1", code]})
    data.to_csv(file, index=False) if file == "d.csv" else data.to_parquet(file)
    assert means(file, f"--y y --x x --exposure w --na '{code},-9'")[0] == pytest.approx(3)


def test_doubtful_codes_are_not_passed_over():
    NINE.to_csv("d.csv", index=False)
    assert "Did you mean 'rating'" in refusal("run d.csv --y y --na ratng=9")
    assert "Write rating=8" in refusal("run d.csv --y y --na rating=9,8")
    assert "no effect" in message(zipcli.fit("d.csv", y="y", na="k=?"), "missing_code")


@pytest.mark.parametrize("dot", ["", "."])
def test_sas_value_labels_come_from_the_catalogue(dot, monkeypatch):
    """No free library writes a catalogue, so its reader is stood in for. Its keys end in a dot
    in pyreadstat 1.3.8, and not in 1.3.3."""
    data = pd.DataFrame({"q1": [1, 2, 2, 3, 4, 5, 5, 4], "workshop": [1, 2] * 4})
    pyreadstat.write_xport(data, "d.xpt", variable_format={"workshop": "WORKSHOP5."})
    Path("formats.sas7bcat").touch()
    catalogue = pyreadstat.metadata_container()
    catalogue.value_labels = {
        f"$GENDER{dot}": {"f": "Female", "m": "Male"},
        f"WORKSHOP{dot}": {1.0: "R", 2.0: "SAS"},
    }
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path: (pd.DataFrame(), catalogue))
    found = coefficients(zipcli.fit("d.xpt", y="q1", x="workshop", zeros="none"))
    assert list(found["term"]) == ["Intercept", "workshop[SAS]"]
    assert found["estimate"].iloc[0] == pytest.approx(math.log(3))


def test_times_of_more_than_a_day_stay_apart():
    data = pd.DataFrame({"y": Y, "t": [3600.0] * 4 + [90000.0] * 4, "clock": [3600.0, 7200.0] * 4})
    pyreadstat.write_sav(data, "d.sav", variable_format={"t": "TIME8", "clock": "TIME8"})
    found = coefficients(zipcli.fit("d.sav", y="y", x_cat="t", zeros="none"))
    assert found["term"].iloc[1] == "t[25:00:00.000000]"
    assert list(found["estimate"]) == pytest.approx([0, math.log(3.5)], abs=1e-7)
    assert "clock[02:00:00.000000]" in zipfit("run d.sav --y y --x-cat clock --zeros none").out


def test_a_date_beyond_the_calendar_blocks_nothing():
    data = pd.DataFrame({"y": Y, "odd": [20000.0] * 7 + [99999999.0], "seen": [366.0] * 8})
    pyreadstat.write_dta(data, "d.dta", variable_format={"odd": "%td", "seen": "%td"})
    assert means("d.dta --y y --store s.csv")[0] == 2.25
    stored = pd.read_csv("s.csv").iloc[-1]
    assert (stored["odd"], stored["seen"]) == (99999999, "1961-01-01")
    assert "holds dates" in refusal("run d.dta --y y --x seen")


@pytest.mark.parametrize("name", ["latin-1", "latin1", "ISO_8859_1", "cp1252"])
def test_encodings_go_by_the_names_they_have_for_text(name):
    data = pd.DataFrame({"y": Y, "town": ["Bonn"] * 4 + ["Gießen"] * 4})
    data.to_stata("d.dta", version=114)
    assert "town[Gießen]" in zipfit("run d.dta --y y --x town --zeros none --encoding", name).out
    assert "is not known" in refusal("run d.dta --y y --encoding latin-99")
