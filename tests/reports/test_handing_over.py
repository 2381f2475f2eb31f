"""Even columns, Word documents, plots beside their tables, and coefficients side by side."""

import re

import docx
import pandas as pd
import pytest
from support import DATA, LONG, assert_close, coefficients, example, refusal, reports, zipfit

import zipcli
from zipcli.reports.formats.cells import columns_of
from zipcli.reports.table import Document, Field, Report

FLAGS = "--y Articles --xz Female,MentorArts --plot-kinds curves,qq --report coefficients,overall"


@pytest.mark.parametrize(
    ("style", "values", "wanted"),
    [
        ("ratio", [0.838, 1.00049], ["0.83800", "1.00049"]),
        ("coefficient", [-0.17674, 4.908e-4], ["-0.176740", "0.000491"]),
        ("coefficient", [0.5, 3e-12], ["5.000e-01", "3.000e-12"]),
        ("ratio", [2.5, 1e30, float("inf")], ["2.500e+00", "1.000e+30", "+inf"]),
        ("value", [12.5, 0.0, float("nan")], ["12.5000", "0.0000", ""]),
        ("free", [1.0, 2.25], ["1.00", "2.25"]),
    ],
)
def test_a_column_has_one_notation(style, values, wanted):
    report = Report("any", "", [Field("key", "Heading", style, values)])
    assert columns_of(report, Document("", "", [], [], {}))[0].texts == wanted


def test_an_estimate_near_zero_by_chance_adds_no_decimals():
    fields = [Field(k, k, "coefficient", [v]) for k, v in (("estimate", 1e-17), ("std_error", 0.2))]
    columns = columns_of(Report("any", "", fields), Document("", "", [], [], {}))
    assert [column.texts for column in columns] == [["0.00000"], ["0.20000"]]


def test_a_word_document_has_real_tables_and_the_plots(tmp_path):
    data = example("long1990").rename(columns={"Female": "<w:b>&\x01"})
    path, settings = tmp_path / "report.docx", {"y": "Articles", "xz": ["<w:b>&\x01", "MentorArts"]}
    fit = zipcli.fit(
        data, **settings, report="coefficients", plot_kinds="qq,coefficients", output=path
    )
    page = docx.Document(path)
    heading, *rows = ([cell.text for cell in row.cells] for row in page.tables[0].rows)
    assert (heading[:2], rows[1][0]) == (["Parameter", "Estimate"], "Ps_<w:b>& ")
    assert_close([float(row[1]) for row in rows], coefficients(fit)["estimate"], 1e-5)
    texts = [p.text for p in page.paragraphs]
    assert len(page.inline_shapes) == 2
    assert texts.index("Coefficients with 95% limits") < texts.index("Plots")
    assert any(text.startswith("Warning (overdispersion)") for text in texts)


def test_a_plot_stands_in_its_tables_section():
    page = zipfit("run", LONG, FLAGS, "--format html").out
    sections = dict(re.findall(r'<h2 id="(\w+)">(.*?)(?=<h2|$)', page, re.DOTALL))
    assert {name: text.count("<img") for name, text in sections.items()} == {
        "coefficients": 0,
        "overall": 2,
        "plots": 1,
        "record": 0,
    }


def test_compare_sets_coefficients_side_by_side():
    flags = "--y Articles --xz Female"
    table = pd.DataFrame(reports("compare", LONG, flags, "--report coefficients")["coefficients"])
    own = pd.DataFrame(reports("run", LONG, flags, "--zeros hurdle")["coefficients"])
    both = table.merge(own, on=["part", "term"])
    assert_close(
        both[["estimate(Poisson hurdle)", "std_error(Poisson hurdle)"]],
        own[["estimate", "std_error"]],
    )
    assert table["estimate(Poisson)"].count() == 2


def test_a_grid_needs_no_exposure_column(tmp_path):
    model, grid, stored = (tmp_path / name for name in ("m.json", "grid.csv", "out.csv"))
    fit = zipcli.fit(DATA / "owls.csv", y="Calls", x="Food", exposure="BroodSize", save_model=model)
    rows = pd.DataFrame({"Food": ["Deprived", "Satiated"]})
    rows.to_csv(grid, index=False)
    assert "--exposure-value 1" in refusal("predict", model, grid)
    for value in (1, 3):
        wanted = fit.predict(rows.assign(BroodSize=value), exposure_value=value)
        assert_close(fit.predict(rows, exposure_value=value), wanted)
        flags = f"--exposure-value {value} --store-items mean,probability_limits --counts 0 --store"
        assert zipfit("predict", model, grid, flags, stored).status == 0
        assert list(pd.read_csv(stored)) == ["Food", "mean", "prob_0_lower", "prob_0_upper"]
        assert_close(pd.read_csv(stored)["mean"], wanted["mean"])
