"""Arrow's types and formats, and R's files."""

import gzip
import math
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from support import FIXTURES, coefficients, message, refusal, reports, zipfit

import zipcli
from zipcli.data.read import load_table
from zipcli.settings.options import Settings

FILES = FIXTURES / "files"
Y = [0, 1, 2, 1, 3, 4, 2, 5]  # the halves' means are 1 and 3.5
TYPED = ["0.35", "0.7", "1.4", "0.1", "0.7", "1.4", "0.35", "-99.99"]


def rows_used(data, **settings):
    return zipcli.fit(data, y="y", zeros="none", **settings).report("summary")["rows_used"][0]


def assert_halves(data, x, term, **settings):
    found = coefficients(zipcli.fit(data, y="y", x=x, zeros="none", **settings))
    assert list(found["term"]) == ["Intercept", term]
    assert list(found["estimate"]) == pytest.approx([0, math.log(3.5)], abs=1e-7)


@pytest.mark.parametrize("kind", [pa.decimal128(10, 2), pa.decimal256(40, 9), "float32", "float16"])
def test_decimals_and_narrow_floats_compare_as_typed(kind):
    values = np.array(TYPED).astype(kind) if isinstance(kind, str) else [*map(Decimal, TYPED)]
    columns = {"y": Y, "v": pa.array(values, kind), "wide": [*map(float, TYPED)]}
    pq.write_table(pa.table(columns), "d.parquet")
    wanted = {"v <= 0.7": 6, "v >= 0.7": 4, "v == 0.35": 2, "v in (0.1, 1.4)": 3, "v == wide": 8}
    assert {text: rows_used("d.parquet", filter=text) for text in wanted} == wanted
    assert rows_used("d.parquet", x="v", na=-99.99, store="s.csv") == 7
    assert list(pd.read_csv("s.csv")["v"][:3]) == [0.35, 0.7, 1.4]
    terms = coefficients(zipcli.fit("d.parquet", y="y", x_cat="v", zeros="none", na=-99.99))["term"]
    assert list(terms[1:]) == ["v[0.35]", "v[0.7]", "v[1.4]"]


def test_long_decimal_codes_stay_apart():
    codes = pa.array([Decimal(10**19 + n // 4) for n in range(8)])
    assert_halves(pa.table({"y": Y, "id": codes}), "id(B)", f"id[{10**19 + 1}]")


def write_arrow(table, path):
    with pa.ipc.new_file(path, table.schema) as file:
        file.write_table(table)


@pytest.mark.parametrize("name", [None, "site"])
@pytest.mark.parametrize("write", [pq.write_table, write_arrow])
def test_the_dot_leaves_out_a_stored_index_only_if_it_is_unnamed(name, write):
    index = pd.Index([0, 1, 3, 4, 9, 6, 7, 8], name=name)
    write(pa.Table.from_pandas(pd.DataFrame({"y": Y, "x": range(8)}, index)), "d")
    stored = name or "__index_level_0__"
    assert load_table(None, Settings(data="d")).dot_names == ["y", "x", *filter(None, [name])]
    assert rows_used("d", x=stored, store="s.csv") == 8
    assert list(pd.read_csv("s.csv")[stored]) == list(index)
    assert "__index_level_0__" not in load_table(None, Settings(data="s.csv")).dot_names


@pytest.mark.parametrize("write", [None, "write_ipc", "write_ipc_stream", "write_parquet"])
def test_polars(write):
    texts = ["b"] * 4 + ["a level too long to be inlined"] * 4
    data = pl.DataFrame({"y": Y, "text": texts, "list": [["a"]] * 8}).with_columns(
        category=pl.col("text").cast(pl.Categorical),
        enum=pl.col("text").cast(pl.Enum(texts[3:5])),
    )
    if write:
        getattr(data, write)("d")
    source = "d" if write else data
    assert_halves(source, "text", f"text[{texts[-1]}]", reference="last", store="s.csv")
    assert_halves(source, "category", f"category[{texts[-1]}]", reference="last")
    assert_halves(source, "enum", f"enum[{texts[-1]}]")
    assert list(pd.read_csv("s.csv")["enum"]) == texts
    predicted = zipcli.fit(source, y="y", x="text", zeros="none").predict(data[3:5])
    assert list(predicted["mean"]) == pytest.approx([1, 3.5])


def test_what_is_no_frame_is_refused():
    with pytest.raises(zipcli.ZipfitError, match="collect"):
        zipcli.fit(pl.LazyFrame({"y": Y}), y="y")
    with pytest.raises(zipcli.ZipfitError, match="not a Series"):
        zipcli.fit(pl.Series("y", Y), y="y")


def test_an_arrow_stream_may_be_piped():
    stream = pl.DataFrame({"y": Y}).write_ipc_stream(None).getvalue()
    assert reports("run - --y y --report means", stdin=stream)["means"][0]["mean"] == 2.25
    assert "Arrow stream" in refusal("run - --y y", stdin=stream[:-30])
    assert "several" in refusal("run - --y y", stdin=stream * 2)


@pytest.mark.parametrize("file", ["frame.rds", "data_table.rds", "tibble.rds", "one.rda"])
def test_an_r_factor_keeps_its_order(file):
    assert_halves(FILES / file, "dose", "dose[high]")


def test_r_columns_keep_their_meaning():
    file = FILES / "frame.rds"
    assert_halves(file, "town", "town[Zürich]")
    assert_halves(file, "flag", "flag[True]", store="s.csv")
    stored = pd.read_csv("s.csv", dtype=str)
    assert dict(stored.iloc[0, :10]) == {
        **{"y": "0", "dose": "low", "town": "Gießen", "flag": "False", "seen": "2020-01-01"},
        **{"at": "2020-01-01 12:00:00.000000", "id": "1", "big": "1", "scaled": "-3.5"},
        "rating": "1",
    }
    assert list(stored.iloc[-1].dropna().index) == ["id"]
    assert rows_used(file, x="rating") == 7
    assert "9 (Refused)" in message(zipcli.fit(file, y="y", x="rating"), "labelled_values")
    assert "How good" in zipfit("run", file, "--y y --x rating --labels labels").out
    assert "holds dates" in refusal("run", file, "--y y --x seen")
    assert "neither numbers nor categories" in refusal("run", file, "--y y --x nested")


def test_choosing_among_r_objects():
    assert "'counts' and 'other'" in refusal("run", FILES / "two.rda", "--y y")
    assert "Did you mean 'other'" in refusal("run", FILES / "two.rda", "--y y --sheet othr")
    assert rows_used(FILES / "two.rda", sheet="other") == 2
    assert "no data frame" in refusal("run", FILES / "vector.rds", "--y y")
    Path("cut.rds").write_bytes(gzip.decompress((FILES / "tibble.rds").read_bytes())[:100])
    assert "cannot be read as an R file" in refusal("run cut.rds --y y")


def test_a_frame_is_read_whatever_code_lies_beside_it_or_in_it():
    assert rows_used(FILES / "with_function.rda") == 8


def test_an_object_that_stops_the_r_reader_is_not_called_damage():
    said = refusal("run", FILES / "with_glm.rda", "--y y")
    assert "fitted model" in said and "saveRDS" in said and "damaged" not in said


def test_the_r_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "rdata", None)
    assert "pip install rdata" in refusal("run", FILES / "frame.rds", "--y y")


def test_a_workbook_whose_zip_stamps_disagree():
    assert reports("run", FILES / "stamp.xlsx", "--y y --report means")["means"][0]["mean"] == 2.25


def test_a_formula_compares_narrow_floats_as_typed_and_its_dot_leaves_out_the_index():
    values = np.float32([-0.1, 0.1, 0.7] * 4)
    data = pd.DataFrame({"y": [1, 2, 6] * 4, "v": values}, index=[5, 3, 8] * 4)
    data.to_parquet("d.parquet")
    for formula, mean in (("y ~ I(v > 0.1)", 1.5), ("y ~ I(v != -0.1)", 1)):
        found = zipcli.fit("d.parquet", formula=formula, zeros="none").report("coefficients")
        assert np.exp(found["estimate"][0]) == pytest.approx(mean)
    dotted = zipcli.fit("d.parquet", formula="y ~ .", zeros="none").report("coefficients")
    assert list(dotted["term"]) == ["Intercept", "v"]
