"""R vectors whose values depend on their class or on how R stores them, and zstd compression."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from support import FAULTS, FIXTURES, LONG, printed, refusal, zipfit

from zipcli.data.read import read_file
from zipcli.settings.options import Settings

VECTORS = FIXTURES / "files" / "vectors.rds"


def columns(path):
    table = read_file(Path(path), Settings())
    return {name: table.cells(place).to_pylist() for place, name in enumerate(table.headers)}


def test_vectors_have_the_values_that_r_gives_them():
    texts = dict.fromkeys(("from_doubles", "from_integers", "dose"), str)
    in_r = pd.read_csv(VECTORS.with_suffix(".csv"), dtype=texts)
    assert columns(VECTORS) == in_r.astype(object).replace({np.nan: None}).to_dict("list")


def test_a_period_is_read_as_seconds():
    found = columns(FAULTS / "period_ms.rds")
    assert (found["t"], found["t"][0]) == (found["total"], 13 * 60 + 2)


def test_only_a_column_in_use_gets_a_note_on_its_class():
    said = zipfit("run", VECTORS, "--y y --x period,unknown,duration --zeros none").err
    assert "'period' holds periods of time, which are read as seconds" in said
    assert "'unknown' has R's class gauge" in said
    assert "Column 'duration'" not in said
    assert "Column" not in zipfit("run", VECTORS, "--y y --zeros none").err


def test_user_missing_texts_are_missing():
    texts = columns(FAULTS / "spss_chr.rds")["g"]
    assert (texts.count(None), "X" in texts) == (43, False)


def test_plain_columns_keep_their_labels():
    assert "Dose in mg" in printed("run", FAULTS / "haven_dta.rds", "--y y --x x --labels labels")
    assert read_file(VECTORS, Settings()).variable_labels == {"y": "Visits"}


def test_numbers_turned_into_text_have_fifteen_digits():
    assert {len(text) for text in columns(FAULTS / "dose_chr.rds")["dose"]} == {len("0.3")}


def test_a_descending_sequence():
    assert columns(FAULTS / "year_desc.rds")["year"] == list(range(2024, 1824, -1))


def test_vectors_that_came_from_arrow():
    first = {name: values[:3] for name, values in columns(FAULTS / "from_arrow.rds").items()}
    assert first == {
        "y": [0, 0, 3],
        "x": [-0.626, 0.184, -0.836],
        "k": [3, 1, 4],
        "f": ["low", "mid", "mid"],
        "s": ["c", "a", "d"],
    }


def test_an_unknown_representation_is_named():
    content = gzip.decompress((FAULTS / "year_desc.rds").read_bytes())
    Path("d.rds").write_bytes(content.replace(b"compact_intseq", b"strange_intseq"))
    assert "own representation, strange_intseq" in refusal("run d.rds --y y")


@pytest.mark.parametrize("file", [VECTORS, LONG])
def test_zstd_compression(file):
    content = gzip.decompress(file.read_bytes()) if file == VECTORS else file.read_bytes()
    Path("packed").write_bytes(packed := pa.compress(content, "zstd", asbytes=True))
    assert columns("packed") == columns(file)
    Path("cut").write_bytes(packed[:-20])
    assert "damaged zstd file" in refusal("run cut --y y")
