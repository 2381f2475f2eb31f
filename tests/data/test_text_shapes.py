"""Tables without a header, and input of unusual size."""

import bz2
import gzip
import lzma
import tracemalloc
import zipfile
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
import pytest
from support import refusal, reports

from zipcli.data import unpacking
from zipcli.data.filter import passing_rows
from zipcli.data.read import load_table
from zipcli.settings.options import Settings
from zipcli.system import limits

TABLE = "y,x,site\n1,2,a\n2,3,b\n6,1,c\n"


def mean_of_y(content, flags="--y y"):
    content = content.encode() if isinstance(content, str) else content
    return reports("run - --zeros none --report means", flags, stdin=content)["means"][0]["mean"]


@contextmanager
def memory_below(size):
    tracemalloc.start()
    try:
        yield
        assert tracemalloc.get_traced_memory()[1] < size
    finally:
        tracemalloc.stop()


def test_notes_and_no_header_in_a_workbook():
    rows = [["y", "x"], [1, 2], [2, 3], [6, 1], [None, None], ["Source: the survey", None]]
    pd.DataFrame(rows).to_excel("d.xlsx", index=False, header=False)
    content = Path("d.xlsx").read_bytes()
    assert mean_of_y(content) == mean_of_y(content, "--y V1 --no-header --skip 1") == 3


@pytest.mark.parametrize(
    "content",
    [
        "1,2\n2,3\n6,1\n",
        "1;2,5\n2;3,5\n6;1,5\n",
        "1 a\n2 b\n6 c\n",
        "1\n2\n6\n",
        "1\ta b\n2\tc\n6\td\n",
    ],
)
def test_no_header(content):
    assert mean_of_y(content, "--y V1 --no-header") == 3
    assert mean_of_y("Title\n" + content, "--y V1 --no-header --skip 1") == 3


def test_a_file_without_a_header_gets_the_advice():
    assert "--no-header" in refusal("run - --y V1", stdin=b"1,2\n2,3\n6,1\n")


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2_at_any_level(level):
    assert mean_of_y(bz2.compress(TABLE.encode(), level)) == 3


@pytest.mark.parametrize(
    "cell", ["w" * 200_000, '"' + "w, x\n" * 400_000 + '"'], ids=["plain", "quoted"]
)
@pytest.mark.parametrize("row", ["a", "c"])
def test_long_cells(cell, row):
    assert mean_of_y(TABLE.replace(row, cell)) == 3


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_expansion_is_measured_before_it_is_held(module, monkeypatch):
    monkeypatch.setattr(unpacking, "_HELD_ON_TRUST", 2**20)
    packed = module.compress(b"y\n") + module.compress(b"1\n" * 2**19) * 40
    assert unpacking.decompressed(packed, "d") == b"y\n" + b"1\n" * 2**19 * 40
    monkeypatch.setattr(limits, "ALWAYS_EXPANDED_BYTES", 38 * 2**20)
    with memory_below(30 * 2**20):
        assert "100 times its size" in refusal("run - --y y", stdin=packed)
    assert "damaged" in refusal("run - --y y", stdin=module.compress(TABLE.encode())[:-9])


def test_the_expansion_limit_spares_ordinary_files_but_no_workbook(monkeypatch):
    monkeypatch.setattr(limits, "ALWAYS_EXPANDED_BYTES", 10)
    assert mean_of_y(gzip.compress(TABLE.encode())) == 3
    with zipfile.ZipFile("d.xlsx", "w", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/workbook.xml", " " * 10**6)
    assert "100 times its size" in refusal("run d.xlsx --y y")


def test_a_wide_table():
    header = "y" + "".join(f",c{n}" for n in range(3_000))
    assert mean_of_y("\n".join([header, *(y + ",1" * 3_000 for y in "126")])) == 3


def test_one_very_long_line():
    assert "the limit is 1,000,000" in refusal("run - --y y", stdin=b"1," * 1_000_001)
    assert len(refusal("run - --y y", stdin=b"w" * 300_000)) < 500


@pytest.mark.parametrize("column", ["number", "text"])
def test_a_long_list_takes_no_memory_for_each_item(column):
    numbers = pd.Series([n % 2000 for n in range(20_000)], dtype=float).where(lambda n: n != 1)
    texts = numbers.map("t{:.0f}".format, na_action="ignore")
    table = load_table(pd.DataFrame({"number": numbers, "text": texts}), Settings())
    items = ", ".join(str(n) if column == "number" else f"'t{n}'" for n in range(0, 2000, 2))
    with memory_below(20 * 2**20):  # a mask of doubles for each would take 160 MB
        passing = passing_rows(f"{column} not in ({items})", table)
    assert list(passing) == [n % 2 == 1 and n % 2000 != 1 for n in range(20_000)]


@pytest.mark.parametrize("typed", ["BroodSize", "brood_size", "Brood.Size"])
def test_a_name_with_blanks_may_be_typed_as_one_word(typed):
    assert mean_of_y("Brood Size\n1\n2\n6\n", f"--y {typed}") == 3
    assert "no column" in refusal("run - --y", typed, stdin=b"Brood Size,brood  size\n1,2\n")
