"""Parquet columns whose stored type is not their meaning, and the files themselves."""

import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import COMMAND, FAULTS, assert_close, coefficients, refusal, reports, zipfit

import zipcli
from zipcli.data import parquet
from zipcli.system import limits


def test_integer_categories_are_levels():
    file = FAULTS / "int_categories.parquet"
    means = pd.read_parquet(file).groupby("v")["y"].mean()
    found = coefficients(zipcli.fit(file, y="y", x="v", zeros="none"))["estimate"]
    assert list(found.index[1:]) == ["Ps_v[20]", "Ps_v[30]"]
    assert_close(np.exp(found[1:]), means[[20, 30]] / means[10])
    assert "does not store their order" in " ".join(zipfit("run", file, "--y y --x v").err.split())


@pytest.mark.parametrize(("has_dictionary", "first"), [(True, "low"), (False, "high")])
def test_an_order_is_kept_or_said_to_be_lost(has_dictionary, first):
    levels = pd.Categorical(["mid", "high", "low"] * 2, ["low", "mid", "high"], ordered=True)
    data = pd.DataFrame({"v": levels, "y": range(1, 7)})
    data.to_parquet("d.parquet", use_dictionary=has_dictionary)
    result = zipfit("run d.parquet --y y --x v --zeros none")
    assert f"v[{first}]" not in result.out
    assert "v[mid]" in result.out
    assert ("their order" in " ".join(result.err.split())) != has_dictionary
    assert zipfit("run d.parquet --y y --filter \"v > 'low'\"").status == 2 * (not has_dictionary)


def test_periods_are_dates_even_where_pandas_was_never_imported():
    command = [*COMMAND, "run", FAULTS / "pd_period.parquet", "--y", "y", "--x", "v"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert result.returncode == 2
    assert "holds dates" in result.stderr


def test_a_period_is_its_first_day():
    data = pd.read_parquet(FAULTS / "pd_period.parquet")
    for source in (FAULTS / "pd_period.parquet", data):
        fit = zipcli.fit(source, y="y", zeros="none", filter="v == '2020-02'")
        assert len(fit.report("residuals")) == (data["v"] == "2020-02").sum()


def test_a_model_whose_levels_count_periods_still_predicts():
    """Earlier releases took January 2020 for 600."""
    fit = zipcli.fit(pd.DataFrame({"v": [600, 601], "y": [2, 5]}), y="y", x_cat="v", zeros="none")
    new = pd.DataFrame({"v": pd.PeriodIndex(["2020-02", "2020-01"], freq="M")})
    assert_close(fit.predict(new)["mean"], [5, 2])


def test_uuids_are_groups():
    file, model = FAULTS / "uuid.parquet", "--y y --x-random v --zeros none --report groups"
    wanted = [str(value) for value in pq.read_table(file)["v"].to_pylist()]
    found = reports("run", file, model, "--store out.csv")["groups"]
    assert {row["level"] for row in found} == set(wanted)
    assert list(pd.read_csv("out.csv")["v"]) == wanted


def test_a_fit_holds_no_file_open():
    pq.write_table(pa.table({"y": [1, 2, 6], "x": [0, 1, 1]}), "d.parquet")
    fit = zipcli.fit("d.parquet", y="y", x="x", zeros="none")
    assert not [file for file in psutil.Process().open_files() if file.path.endswith("d.parquet")]
    Path("d.parquet").unlink()
    assert_close(fit.report("predicted")["mean"], [1, 4, 4])


def test_too_many_rows_for_the_size_of_the_file(monkeypatch):
    monkeypatch.setattr(parquet, "ALWAYS_EXPANDED_BYTES", 800_000)
    pq.write_table(pa.table({"y": np.zeros(500_000, dtype="int8")}), "d.parquet")
    said = " ".join(refusal("run d.parquet --y y").split())
    assert "has 500,000 rows, and the limit for a Parquet file of" in said


def test_too_many_rows_for_the_memory(monkeypatch):
    monkeypatch.setattr(parquet, "memory_bytes", lambda: 1000)
    assert "this machine's memory" in " ".join(
        refusal("run", FAULTS / "uuid.parquet", "--y y").split()
    )


def test_a_feather_file_has_the_limit_of_a_compressed_file(monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_EXPANDED_BYTES", 10_000)
    pd.DataFrame({"y": np.zeros(200_000)}).to_feather("d.feather", compression="zstd")
    assert "expands to more than" in refusal("run d.feather --y y")
