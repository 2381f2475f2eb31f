"""Every format carries the same numbers, the warnings and the record; users' text stays text."""

import csv
import hashlib
import html
import io
import json
import os
import shutil
import subprocess
import unicodedata
from pathlib import Path
from xml.etree import ElementTree

import openpyxl
import pandas as pd
import pytest
from support import EXAMPLE_1, LONG, coefficients, example, fit_long, refusal, zipfit

import zipcli

ODD_NAMES = ["Age (years)", "a*b", "1", "Intercept", "[red]", "$x$", "<b>", "=1+1", "年齢", "a|b_%"]


@pytest.fixture
def odd():
    data = example("long1990")[["Articles"]]
    for number, name in enumerate(ODD_NAMES):
        data[name] = data.index * (number + 3) % (number + 11)
    data.loc[0, "1"] = None
    data.to_csv("odd.csv", index=False)
    return f"run odd.csv --y Articles --x '{','.join(ODD_NAMES)}'"


def test_odd_names_in_text_and_json(odd):
    text, listed = zipfit(odd).out, zipfit(odd, "--format json").json["reports"]["coefficients"]
    assert all(name in text for name in ODD_NAMES)
    assert len({row["name"] for row in listed}) == 12
    assert [row["term"] for row in listed if "Intercept" in row["term"]][:2] == [
        "Intercept",
        "`Intercept`",
    ]


def test_odd_names_in_models_filters_and_formulas(odd):
    wanted = zipcli.fit(
        "odd.csv", y="Articles", x=["Age (years)", "a*b", "1"], x_terms="interaction"
    )
    for settings in (
        {
            "y": "articles",
            "x_model": "age (years)|a*b|`1`",
            "filter": "`1` >= 0 and Age (years) >= 0",
        },
        {"formula": "Articles ~ Age (years) * `a*b` * `1` | 1"},
    ):
        assert zipcli.fit("odd.csv", **settings).log_likelihood == pytest.approx(
            wanted.log_likelihood
        )


def test_markdown(odd):
    from markdown_it import MarkdownIt

    page = MarkdownIt().enable("table").render(zipfit(odd, "--format markdown").out)
    assert all(f"{html.escape(name)}" in page for name in ODD_NAMES)
    assert "<b>" not in page
    assert "<em>" not in page


def test_latex(odd):
    text = zipfit(odd, "--format latex").out
    assert all(
        piece in text for piece in (r"\$x\$", r"\textless{}b", r"a\textbar{}b\_\%", "{[}red{]}")
    )
    assert text.count(r"\begin{") == text.count(r"\end{")


def levels_file(levels):
    rows = [(y, level) for level in levels for y in (1, 2, 4)]
    pd.DataFrame(rows, columns=["y", "g"]).to_csv("levels.csv", index=False, quoting=csv.QUOTE_ALL)
    return "run levels.csv --y y --x g --zeros none --report coefficients,equations"


def typeset(engine, levels):
    if not (shutil.which(engine) and shutil.which("pdftotext")):
        pytest.skip(f"{engine} or pdftotext is not installed")
    zipfit(levels_file(["0", *levels]), "--output r.tex")
    done = subprocess.run([engine, "-interaction=batchmode", "r.tex"], capture_output=True)
    text = subprocess.run(["pdftotext", "r.pdf", "-"], capture_output=True).stdout.decode()
    return done.returncode, "".join(unicodedata.normalize("NFC", text).split())


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
def test_latex_typesets_the_text_as_it_is(engine):
    levels = ["≥65", "≤18", "Gießen", "Łódź", "βλ", "€5±1", "a--b,,c", "<$&|>"]
    status, text = typeset(engine, levels)
    assert status == 0
    assert [level for level in levels if text.count(f"g[{level}]") != 2] == []


@pytest.mark.parametrize("engine", ["pdflatex", "xelatex"])
def test_latex_never_drops_a_character_silently(engine):
    assert typeset(engine, ["\N{CUNEIFORM SIGN A}"])[0] != 0


def test_a_text_too_long_for_a_cell_goes_on_at_the_right():
    command = levels_file(["a", "b" * 40_000, "\N{GRINNING FACE}" * 20_000])
    assert zipfit(command, "--output r.xlsx").status == 0
    book, wanted = openpyxl.load_workbook("r.xlsx"), zipfit(command, "--format json").json
    for name, key in (("equations", "equation"), ("coefficients", "term")):
        headings, *rows = book[name].values
        places = [place for place, heading in enumerate(headings) if heading.startswith(key)]
        pieces = [[row[place] or "" for place in places] for row in rows]
        assert list(map("".join, pieces)) == [row[key] for row in wanted["reports"][name]]
        assert max(len(piece.encode("utf-16-le")) for row in pieces for piece in row) <= 2 * 32_767


def test_more_columns_than_a_sheet_holds_are_refused():
    counts = ",".join(map(str, range(16_400)))
    command = levels_file("a").replace("--x g", "").partition("--report")[0]
    assert "as CSV" in refusal(command, "--report incidence --output r.xlsx --counts", counts)


def test_control_codes_stay_whole_in_csv_and_out_of_pages_and_plots():
    command = levels_file(["a", "b\x1b[2Jc", "d\re"])
    rows = csv.DictReader(io.StringIO(zipfit(command, "--format csv").out, newline=""))
    assert [row["term"] for row in rows][:3] == ["Intercept", "g[b\x1b[2Jc]", "g[d\re]"]
    zipfit(command, "--output r.html --plots p --plot-format svg --plot-kinds coefficients,margins")
    assert "\x1b" not in Path("r.html").read_text()
    assert len([ElementTree.parse(path) for path in Path("p").iterdir()]) == 2


def test_a_workbook_has_numbers_and_no_formulas(odd):
    assert zipfit(odd, "--output r.xlsx").status == 0
    book = openpyxl.load_workbook("r.xlsx")
    assert book.sheetnames == ["warnings", "summary", "coefficients", "rates", "record"]
    assert {cell.data_type for sheet in book for row in sheet for cell in row} <= {"s", "n"}
    wanted = pd.DataFrame(zipfit(odd, "--format json").json["reports"]["coefficients"])
    found = pd.read_excel("r.xlsx", "coefficients", engine="openpyxl")
    assert found["estimate"].tolist() == pytest.approx(wanted["estimate"].tolist(), rel=1e-14)


def test_csv_is_one_table_at_full_precision(odd):
    one = zipfit("run", LONG, EXAMPLE_1, "--report coefficients --format csv --decimals 1").out
    found = pd.read_csv(io.StringIO(one), dtype=str)
    assert list(map(float, found["estimate"])) == list(coefficients(fit_long())["estimate"])
    zipfit(odd, "--output r.csv")
    several = pd.read_csv("r.csv")
    assert several["report"].value_counts().to_dict() == {
        "coefficients": 12,
        "rates": 10,
        "summary": 1,
    }
    assert not several["term"].dropna().str.startswith("=").any()


@pytest.mark.parametrize("extension", ["txt", "json", "csv", "md", "tex", "html"])
def test_a_saved_report_has_the_warnings_version_settings_and_checksum(odd, extension):
    result = zipfit(odd, f"--output r.{extension} --family negbin --plot-kinds qq")
    text = "".join(Path(f"r.{extension}").read_text().split())
    assert (result.status, result.out) == (0, "")
    assert "1 of 915 rows left out" in result.err
    checksum = hashlib.sha256(Path("odd.csv").read_bytes()).hexdigest()
    assert all(
        piece in text for piece in ("1of915rowsleftout", zipcli.__version__, "negbin", checksum)
    )


def test_the_record_repeats_the_run():
    first = zipfit(
        "run", LONG, "--y Articles --x 'Children(A;1)' --filter 'Prestige>2' --format json"
    ).json
    zipcli.fit(first["record"]["data"], **first["record"]["settings"], output="again.json")
    assert json.loads(Path("again.json").read_text()) == first


def test_an_unknown_extension_is_refused():
    assert ".html" in refusal("run", LONG, "--y Articles --output r.odt")


def test_a_fit_shows_in_a_notebook():
    fit = fit_long()
    assert '<td class="number">-0.20914</td>' in fit._repr_html_()
    assert "Ps_Female      -0.20914" in repr(fit)


PROBE = """<script>addEventListener("load", () => { document.title = JSON.stringify({
  pictures: [...document.images].map(image => image.naturalWidth > 0),
  overflows: document.documentElement.scrollWidth > innerWidth,
  clipped: [...document.querySelectorAll(".scroll")].some(
    box => box.scrollHeight > box.clientHeight + 1),
  fetched: performance.getEntriesByType("resource").length,
  bold: document.querySelectorAll("b").length,
  cells: [...document.querySelectorAll("td")].map(cell => cell.innerText)})})</script>"""


@pytest.mark.parametrize("width", [500, 1200])
def test_the_page_in_a_browser(odd, tmp_path, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser")
    if browser is None:
        pytest.skip("chromium is not installed")
    zipfit(
        odd,
        "--output r.html --report summary,equations,covariance --plot-kinds qq,rootogram",
    )
    page = Path("r.html").read_text()
    assert "<script" not in page
    assert "http" not in page.replace("base64", "").split("<img")[0]
    Path("probed.html").write_text(page.replace("</body>", PROBE + "</body>"))
    flags = [
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update", "--dump-dom"),
        *("--host-resolver-rules=MAP * ~NOTFOUND", f"--user-data-dir={tmp_path / 'profile'}"),
        f"--window-size={width},900",
        *["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0),
    ]
    address = (tmp_path / "probed.html").as_uri()
    shown = subprocess.run(
        [browser, *flags, address], capture_output=True, text=True, timeout=120
    ).stdout
    found = json.loads(html.unescape(shown.partition("<title>")[2].partition("</title>")[0]))
    assert all(any(name in cell for cell in found["cells"]) for name in ODD_NAMES)
    del found["cells"]
    assert not found.pop("clipped")
    assert found == {"pictures": [True, True], "overflows": False, "fetched": 0, "bold": 0}
