"""A batch counts its warnings by code, and prints each once."""

import pandas as pd
import pytest
from support import DATA, zipfit


@pytest.fixture(autouse=True)
def in_this_process(monkeypatch):
    monkeypatch.setattr("zipcli.batch.dispatch.can_start_workers", lambda: False)


def warnings_of(result):
    return [line for line in result.err.splitlines() if line.startswith("Warning")]


def test_each_code_is_printed_once_with_its_count_and_again_on_resuming():
    # Groups b, c and d each lack a count, and in c the variable is constant.
    data = pd.DataFrame({"g": sorted("abcd" * 6), "y": [2, 3, 4] * 8, "x": [0, 1] * 12})
    data.loc[[6, 12, 18], "y"] = None
    data.loc[data["g"] == "c", "x"] = 1
    data.to_csv("d.csv", index=False)
    command = "batch d.csv --by g --y y --x x --zeros none --out out"
    dropped, aliased = warnings_of(zipfit(command))
    assert dropped.startswith("Warning (rows_dropped): In 3 of 4 fits. For b, y: ")
    assert aliased.startswith("Warning (aliased): In 1 of 4 fits. For c, y: ")
    assert warnings_of(zipfit(command, "--resume")) == [dropped, aliased]


def test_fits_that_did_not_converge_are_named_without_repeating_the_warning():
    flags = "--by Gender --y DMFT --x Ethnic --max-iter 1 --out out"
    result = zipfit("batch", DATA / "dmft.csv", flags)
    assert (result.status, result.err.count("Failed: ")) == (1, 2)
    assert result.err.count("not_converged") == 1
    assert "Warning (not_converged): In 2 of 2 fits." in result.err
