"""Long's data and the owls', saved in every form, give the clean file's result."""

import csv
import gzip
import sys
from functools import cache
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from support import DATA, EXAMPLE_1, coefficients, example, refusal, reports, zipfit

import zipcli

MODELS = {
    "long1990": EXAMPLE_1,
    "owls": "--y Calls --x Food,Parent,Arrival --z Food --exposure BroodSize",
}
WANTED = "--report coefficients,residuals"


def text(data, **options):
    return data.to_csv(**{"index": False, **options})


def edited(change, **options):
    return lambda data: "\n".join(map(change, text(data, **options).splitlines())) + "\n"


def as_r_writes(sep):
    def write(data):
        numbered = data.set_axis([str(n + 1) for n in data.index])
        return text(numbered, sep=sep, index=True, index_label=False, quoting=csv.QUOTE_NONNUMERIC)

    return write


TEXTS = {
    "semicolons": lambda d: text(d, sep=";"),
    "tabs": lambda d: text(d, sep="\t"),
    "bars": lambda d: text(d, sep="|"),
    "blanks": lambda d: text(d, sep=" "),
    "aligned": lambda d: d.to_string(index=False),
    "decimal commas": lambda d: text(d, sep=";", decimal=","),
    "decimal commas and tabs": lambda d: text(d, sep="\t", decimal=","),
    "quoted decimal commas": lambda d: text(d, decimal=","),
    "all quoted": lambda d: text(d, quoting=csv.QUOTE_ALL),
    "crlf": lambda d: text(d, lineterminator="\r\n"),
    "cr": lambda d: text(d, lineterminator="\r"),
    "no last line end": lambda d: text(d).rstrip(),
    "sep line": lambda d: "sep=;\r\n" + text(d, sep=";"),
    "titles": lambda d: "Counts, as collected\nMay 2020\n\n" + text(d),
    "padded title": lambda d: "Counts,,,,,\n,,,,,\n" + text(d),
    "comments": lambda d: "# a, b, c, d, e, f\n" + text(d),
    "empty lines": edited(lambda line: line + "\n"),
    "empty rows": lambda d: text(d) + ",,,,,\n" * 3,
    "empty columns": edited(lambda line: line + ",,"),
    "trailing delimiter below the header": lambda d: (
        text(d).replace("\n", ",\n").replace(",\n", "\n", 1)
    ),
    "padded": edited(lambda line: " " + line.replace(",", " , ")),
    "padded quotes": edited(lambda line: line.replace(",", " , "), quoting=csv.QUOTE_ALL),
    "index column": lambda d: text(d, index=True),
    "row names": as_r_writes(" "),
    "row names and commas": as_r_writes(","),
    "byte-order mark": lambda d: text(d).encode("utf-8-sig"),
    "utf-16": lambda d: text(d, sep="\t").encode("utf-16"),
    "utf-16 unmarked": lambda d: text(d).encode("utf-16-be"),
    "code page": lambda d: text(d.assign(Région="é")).encode("cp1252"),
    "cell with line ends": lambda d: text(d.assign(Note='a "b",\nc')),
    "gzip": lambda d: gzip.compress(text(d).encode()),
}


def typed(data):
    texts = data.select_dtypes(exclude="number").columns
    return data.convert_dtypes().astype(dict.fromkeys(texts, "category"))


BINARY = {
    "d.parquet": lambda d, path: typed(d).to_parquet(path),
    "d.feather": lambda d, path: typed(d).to_feather(path),
    "d.xlsx": lambda d, path: d.to_excel(path, index=False),
    "titled.xlsx": lambda d, path: d.to_excel(path, index=False, startrow=2, startcol=1),
    "d.dta": lambda d, path: d.to_stata(path, write_index=False),
    "new.dta": pyreadstat.write_dta,
    "d.sav": pyreadstat.write_sav,
    "d.xpt": pyreadstat.write_xport,
}


@cache
def clean(name):
    return reports("run", DATA / f"{name}.csv", MODELS[name], WANTED)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("form", TEXTS)
def test_text(name, form):
    content = TEXTS[form](example(name))
    Path("d.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    result = zipfit("run d.csv --format json", MODELS[name], WANTED)
    assert result.status == 0, result.err
    assert result.json["reports"] == clean(name)
    about_the_model = ["overdispersion", *["exposure_form"] * (name == "owls")]
    assert [warning["code"] for warning in result.json["warnings"]] == about_the_model
    assert result.err.count("Note: ") == result.err.count("\n") - len(about_the_model) <= 1


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("file", BINARY)
def test_other_formats(name, file):
    BINARY[file](example(name), file)
    assert reports("run", file, MODELS[name], WANTED) == clean(name)


@pytest.mark.parametrize("argument", ["-", ""])
def test_standard_input(argument):
    piped = (DATA / "owls.csv").read_bytes()
    assert reports("run", argument, MODELS["owls"], WANTED, stdin=piped) == clean("owls")


def test_guesses_are_said_in_one_line_and_flags_override_them():
    Path("d.csv").write_bytes(
        ("Title\n" + text(example("owls").assign(É=1), sep=";", decimal=",")).encode("cp1252")
    )
    note = zipfit("run d.csv", MODELS["owls"]).err
    assert all(
        flag in note for flag in ("--delimiter", "--decimal", "--encoding", "line 2 (--skip)")
    )
    flags = "--delimiter semicolon --decimal comma --encoding cp1252 --skip 1"
    assert "Note" not in zipfit("run d.csv", MODELS["owls"], flags).err


def mean_of_x(content, flags=""):
    Path("d.csv").write_text(content)
    return reports("run d.csv --y y --x x --zeros none --report means", flags)["means"][1]["mean"]


@pytest.mark.parametrize(
    ("content", "flags", "mean"),
    [
        ('y,x\n1,"1,200.5"\n2,"2,000"\n3,99.5\n', "", 1100),
        ("y;x\n1;1.200,5\n2;2.000\n3;99,5\n", "", 1100),
        ("y;x\n1;1 200,5\n2;2\u00a0000\n3;99,5\n", "", 1100),
        ("y\tx\n1\t1'200\n2\t2,103\n3\t\u22123.0\n", "", 1100),
        ("y;x\n1;1.200\n2;2.000\n3;100\n", "--decimal comma", 1100),
        ("y;x\n1;1.200\n2;2.000\n3;100\n", "--decimal point", 34.4),
        ("y,x\n1,1.200\n2,2.000\n3,100\n", "", 34.4),
    ],
)
def test_thousands_separators(content, flags, mean):
    assert mean_of_x(content, flags) == pytest.approx(mean)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("y;x\n1;1.200\n2;2.000\n3;100\n", "--decimal point or --decimal comma"),
        ('y,x\n1,"1,200"\n2,"2,000"\n3,100\n', "--decimal point or --decimal comma"),
        ("y,x,x\n1,2,3\n2,3,4\n", "'x' is repeated in d.csv, in columns 2 and 3"),
        ("y,x\n1,2\n2,3,4\n3,4\n5,6\n", "Line 3 of d.csv has 3 cells, and the header has 2"),
        ("y,x\n1,2\n\n2\n3,4\n5,6\n", "Line 4 of d.csv has 1 cell"),
        ("y,x\n1,2,5\n2,3,5\n3,4,5\n", "Line 2 of d.csv has 3 cells"),
        ('y,x,n\n1,2,"a\n2,3,b\n3,4,"c\n4,1,d\n', "Line 2 of d.csv has a quote that is not closed"),
        ("y,x\n", "no rows"),
        ("\n\n", "is empty"),
        ("\x00\x01\x02\x03\x04\x05", "not a table"),
        ("PAR1\x00\x01", "cannot be read as Parquet"),
        ("PK\x03\x04 and no more", "cannot be read as a workbook"),
    ],
)
def test_doubtful_files_are_refused(content, said):
    Path("d.csv").write_text(content)
    assert said in refusal("run d.csv --y y --x x")


def test_a_total_row_gets_a_warning():
    Path("d.csv").write_text("id,y\na,1\nb,0\nc,4\nTotal,5\n")
    assert "says 'Total'" in zipfit("run d.csv --y y").err


def test_ordered_categories_and_booleans():
    data = example("dmft").assign(Prevention=lambda d: d["Prevention"].astype("boolean"))
    data["Ethnic"] = pd.Categorical(
        data["Ethnic"], ["white", "none", "brown", "black"], ordered=True
    )
    data.loc[0, ["Prevention", "Ethnic"]] = None
    data.to_parquet("d.parquet")
    for source in (data, "d.parquet"):
        fit = zipcli.fit(source, y="DMFT", x="Ethnic,Prevention", filter="Ethnic >= 'white'")
        assert list(coefficients(fit)["term"][1:4]) == [
            "Ethnic[brown]",
            "Ethnic[black]",
            "Prevention[True]",
        ]
        assert fit.report("summary")["rows_used"][0] == 796


@pytest.mark.parametrize("file", ["d.dta", "d.sav"])
def test_variable_and_value_labels(file):
    write = pyreadstat.write_dta if file.endswith("dta") else pyreadstat.write_sav
    labels = {"Female": {0: "man", 1: "lady"}, "MentorArts": {0: "none"}}
    write(example("long1990"), file, column_labels={"Female": "Sex"}, variable_value_labels=labels)
    printed = zipfit("run", file, "--y Articles --x Female,MentorArts --labels labels").out
    assert "Ps_Sex[lady]" in printed
    assert "Ps_MentorArts " in printed  # labelled only in part, so still numeric


def test_sheets():
    with pd.ExcelWriter("d.xlsx") as book:
        for name in MODELS:
            example(name).to_excel(book, sheet_name=name, index=False)
    assert "several sheets: 'long1990' and 'owls'" in refusal("run d.xlsx --y Calls")
    assert "Did you mean 'owls'" in refusal("run d.xlsx --y Calls --sheet owl")
    for sheet in ("Owls", "2"):
        assert reports("run d.xlsx --sheet", sheet, MODELS["owls"], WANTED) == clean("owls")


@pytest.mark.parametrize(
    ("file", "module"), [("d.xlsx", "python_calamine"), ("d.sav", "pyreadstat")]
)
def test_a_missing_extra_names_its_install_command(file, module, monkeypatch):
    BINARY[file](example("possums"), file)
    monkeypatch.setitem(sys.modules, module, None)
    assert f"pip install {module.replace('_', '-')}" in refusal("run", file, "--y no_lb")


def test_a_column_decides_its_own_decimal_mark():
    assert mean_of_x('y,x,other,more\n1,"6,5",1.5,2.5\n2,"3,25",2.5,1.25\n3,"2,25",0.5,7.5\n') == 4
    assert "--decimal" in refusal(
        "run - --y y --x x", stdin=b'y,x,list\n1,6.440,"1,2"\n2,3.250,"2,3"\n'
    )
    borrowed = zipfit(
        "run - --y y --x x --zeros none", stdin=b"y;x;v\n1;6.440;1.5\n2;3.250;1.5\n4;1.100;2\n"
    )
    assert "As in other columns, the point is the decimal mark" in borrowed.err


def test_a_stored_file_of_decimal_commas_reads_back():
    Path("d.csv").write_text(TEXTS["decimal commas"](example("owls")))
    zipfit("run d.csv --store s.csv", MODELS["owls"])
    assert reports("run s.csv", MODELS["owls"], WANTED) == clean("owls")


def test_missing_codes_match_however_they_are_stored():
    assert mean_of_x("y;x\n1;9\n2;-99,9\n3;1,5\n4;1,5\n", "--na=-99,9") == 4
    assert mean_of_x("y,x\n1,9\n2,-1e+30\n3,1.5\n4,1.5\n", "--na=-1e30") == 4
    data = pd.DataFrame({"y": [1, 2, 3, 4, 99], "x": [9, -99.9, 1.5, 1.5, 1]}).astype(
        {"x": "float32"}
    )
    data.to_stata("d.dta", value_labels={"y": {99: "Refused"}})
    flags = "run d.dta --y y --x x --zeros none --report means --na=-99.9"
    assert "labels 99 (Refused)" in zipfit(flags).err
    assert reports(flags, "--na Refused")["means"][1]["mean"] == 4


def test_ditto_marks_do_not_swallow_rows():
    content = b'y,x,note\n1,2,a\n2,3,"\n3,4,b\n4,1,"\n5,2,c\n'
    assert "Line 3" in refusal("run - --y y --x x", stdin=content)


def test_an_empty_row_among_the_others_keeps_its_number():
    for content in (b"y,x\n1,2\n,\n3,4\n2,1\n,\n", b"y,x\n1,2\n,\n3,4,\n2,1\n"):  # by both readers
        found = reports("run - --y y --zeros none --report residuals", stdin=content)
        assert [row["row"] for row in found["residuals"]] == [1, 3, 4]


def test_an_unlabelled_row_of_sums_gets_a_warning():
    content = "y\n" + "".join(f"{n}\n" for n in (*range(12), 66))
    assert "sum of all the others" in zipfit("run - --y y", stdin=content.encode()).err


def test_a_header_with_many_nameless_columns():
    assert mean_of_x("y,x,,,,\n1,2,a,b,c,d\n2,3,a,b,c,d\n3,7,a,b,c,d\n") == 4
