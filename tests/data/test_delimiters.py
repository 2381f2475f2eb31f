"""Files in which more than one character could be the delimiter."""

from itertools import permutations

import pytest
from support import FAULTS, reports

from zipcli.data.read import from_bytes
from zipcli.settings.options import Settings


def read(text, **settings):
    table = from_bytes(text.encode(), None, Settings(**settings), "the file")
    return table.headers, table.size


def test_a_comma_file_with_lineages():
    found = reports("run", FAULTS / "taxonomy.csv", "--y count --x depth")
    assert found["summary"]["rows_used"] == (FAULTS / "taxonomy.csv").read_text().count("\n") - 1


@pytest.mark.parametrize("items", [("Bacteria", "Firmicutes", "Bacillus"), ("12", "15", "17", "4")])
@pytest.mark.parametrize("title", ["", "Stream survey of May 2020\n\n"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_mark_inside_one_column_is_no_delimiter(items, title, place):
    for delimiter, inner in permutations(",;|\t", 2):
        rows = [["count", "depth"], *([str(n % 4), f"{n}.5"] for n in range(40))]
        for row in rows:
            row.insert(place, "tags" if row is rows[0] else inner.join(items))
        text = title + "\n".join(map(delimiter.join, rows))
        assert read(text) == (rows[0], 40), (delimiter, inner)


@pytest.mark.parametrize(
    ("top", "row", "headers"),
    [
        ("n,kingdom;phylum", "3,Fungi;Asco", ["n", "kingdom;phylum"]),
        ("n,taxon", '3,"Fungi;Asco;Peziza"', ["n", "taxon"]),
        ("n depth taxon", "3 1.5 Fungi;Asco", ["n", "depth", "taxon"]),
        ("n depth", "3 1,5", ["n", "depth"]),
        ('"n","taxon"', '"r1",3,Fungi|Asco', None),
        # Here commas split the rows evenly too, but are decimal marks.
        ("Survey, 2020\nn;depth", "3;1,5", ["n", "depth"]),
        ("Survey, 2020\nn;depth, m", "3;1,5", ["n", "depth, m"]),
        ("Catch, by year\nsite;2019;2020", "a;3;1,5", ["site", "2019", "2020"]),
        ("town name,kind of", "Ward 3 East,urban", ["town name", "kind of"]),
    ],
)
def test_other_rival_delimiters(top, row, headers):
    rows = (row.replace("r1", f"r{n}") for n in range(40))
    assert read("\n".join([top, *rows])) == (headers or ["", "n", "taxon"], 40)


@pytest.mark.parametrize(("row", "width"), [("3,1.5,a,Fungi;Asco\n", 4), ("1,5;2,5\n", 2)])
def test_without_a_header(row, width):
    assert len(read(row * 20, no_header=True)[0]) == width
