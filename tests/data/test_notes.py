"""Notes below a table are left out with a warning, and whatever could be a row never is."""

from pathlib import Path

import pandas as pd
import pytest
from support import codes, message, refusal, zipfit

import zipcli
from zipcli.fitting.partitioned.partitions import find_partitions
from zipcli.settings.options import Settings

Y_FIRST = "y,x,site\n1,2,a\n2,3,b\n6,1,c\n"
SITE_FIRST = "site,y,x\nNorth Bay,1,2\nSouth Bay,2,3\nWest Bay,6,1\n"


def fitted(content, **settings):
    Path("d.csv").write_bytes(content.encode())
    return zipcli.fit("d.csv", y="y", zeros="none", **settings)


def mean(fit):
    return fit.report("means")["mean"][0]


@pytest.mark.parametrize(
    "notes",
    [
        "\nSource: the survey\n",
        "Source: Smith, 2020\n",
        "\nSource: Smith, Jones, Lee, 2020\nAll rights reserved\n",
        '\n"Counts, as collected, are provisional"\n',
        "* provisional\n",
        "# end\n",
        "(3 rows)\n",
        "\nThese counts are still provisional",
        "\nNotes\n1. Counts are daily.\n2. Nets were lost on 3 days.\n",
        '\nNote: nets were 6" wide\n',
        "\nCounts are per site, per day, and rounded\n",
        "\nNote:, counts are daily,\n",
    ],
)
@pytest.mark.parametrize("table", [Y_FIRST, SITE_FIRST])
@pytest.mark.parametrize("line_end", ["\n", "\r\n"])
def test_notes_are_left_out_with_a_warning(notes, table, line_end):
    fit = fitted((table + notes).replace("\n", line_end), x="x")
    assert mean(fit) == 3
    assert "of notes at the end of d.csv" in message(fit, "notes_left_out")


@pytest.mark.parametrize(
    "row",
    [
        "Upper East Bay\t40\t9",
        "East Bay;40;9",
        "East Bay; 40; 9",
        "East Bay|40|9",
        "Upper East Bay 40 9",
        '"East Bay,40,9"',
        "#A12,4",
        "# A12, 4",
        "*East Bay,40",
        "Source: river,40",
        "Source: river, 40",
        "* 4",
        "#A12",
        "7",
        "4;26",
        "East Bay yes",
        "East Bay 40 net was lost 9",
    ],
)
@pytest.mark.parametrize("above", ["", "\n", "\n# added later\n"])
def test_what_could_be_a_row_is_refused(row, above):
    said = refusal("run - --y y", stdin=f"{SITE_FIRST}{above}{row}\n".encode())
    assert f"Line {6 if above else 5} of" in said


def test_nobody_is_advised_to_delete_a_delimited_count():
    assert "note" not in refusal("run - --y y", stdin=f"{SITE_FIRST}Far East Bay\t4\t9".encode())


@pytest.mark.parametrize(
    "content",
    [
        Y_FIRST + "late,,\n",
        Y_FIRST + "#REF!,,\n#DIV/0!,,\n",
        Y_FIRST + "lost,1,d\n\nNote:,,\nlost,,\n",
        SITE_FIRST + "\nUpper North Bay Creek",
        "y\n1\n2\n3\n\nnot known\n",
    ],
)
def test_a_damaged_last_row_is_no_note(content):
    refusal("run - --y y", stdin=content.encode())


@pytest.mark.parametrize(
    "note",
    [
        "Note: n = 40",
        "Source: Smith, Jones, 2020",
        '"Counts are daily',
        "Source: the survey\nEast Bay,4,1",
    ],
)
def test_a_note_in_doubt_is_refused_as_such(note):
    said = refusal("run - --y y", stdin=f"{SITE_FIRST}\n{note}\n".encode())
    assert "looks like a note" in said and "delete it" in said


@pytest.mark.parametrize(
    "content",
    [
        'y,text\n1,a\n2,b\n6,"c\n\nNote: d"\n',
        'y,text\n1,a\n2,b\n6,"c\n\nNote: d"\nSource: the survey\n',
        "id,y\n#a,1\n#b,2\n#c,6\n",
        "t,y\na,1\nb,2\nNote: c,6\n",
    ],
)
def test_rows_that_look_like_notes_are_kept(content):
    assert mean(fitted(content)) == 3


def test_a_complete_row_is_data_whatever_it_says():
    rows = [["site", "y"], ["a", 1], ["b", 2], [None, None], ["Source: river", 6]]
    pd.DataFrame(rows).to_excel("d.xlsx", index=False, header=False)
    in_text = fitted("site,y\na,1\nb,2\n\nSource: river,6\n")
    for fit in (in_text, zipcli.fit("d.xlsx", y="y", zeros="none")):
        assert (mean(fit), "note_as_data" in codes(fit)) == (3, True)


@pytest.mark.parametrize(
    ("table", "last"),
    [
        (SITE_FIRST, ["East Bay", "Far Bay"]),
        (SITE_FIRST, ["Source: the survey"]),
        (Y_FIRST, ["Counts are provisional", "Confidential"]),
    ],
)
def test_lines_with_a_cell_for_each_column_are_stored(table, last):
    assert mean(fitted(table + "\n" + "".join(f"{x},,\n" for x in last), store="s.csv")) == 3
    assert list(pd.read_csv("s.csv").iloc[3:, 0]) == last


def test_each_partition_names_its_notes_and_each_group_hears_of_them():
    Path("parts").mkdir()
    for name in "ab":
        Path(f"parts/{name}.csv").write_text(Y_FIRST + "\nSource: the survey\n")
    settings = Settings(data="parts/*")
    for name, partition in zip("ab", find_partitions(settings), strict=True):
        (notice,) = partition.read(settings).notices
        assert notice.code == "notes_left_out" and f"{name}.csv" in notice.message
    zipfit("batch parts/a.csv --by site --y y --zeros none --out out --jobs 1")
    assert pd.read_csv("out/summary.csv")["message"].str.contains("notes_left_out").all()
