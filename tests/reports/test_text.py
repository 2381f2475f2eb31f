"""Text reports: good at 80 columns, with every number whole."""

import re

import numpy as np
import pandas as pd
import pytest
from oracle import MAIN_KINDS, OTHER_KINDS
from rich.cells import cell_len
from support import EXAMPLE_1, LONG, TEMPLATES, example, reports, zipfit

import zipcli
from zipcli.models import family_named
from zipcli.reports import catalogue
from zipcli.settings.options import REPORTS

LONG_NAME = "Number of articles that the mentor published in the last three years of the PhD 年齢"


def widest(text):
    return max(map(cell_len, text.splitlines()))


def test_example_1_reads_as_the_chapter_does():
    text = zipfit("run", LONG, EXAMPLE_1, "--report all").out
    assert widest(text) <= 80
    assert "\x1b" not in text
    assert re.search(r"Ps_Female +-0.20914 +0.06340 +-3.30 +0.0010 +-0.33342 +-0.08487\n", text)
    assert re.search(r"Lg_MentorArts +odds +-0.13411 +0.874 +0.800 +0.956\n", text)


@pytest.mark.parametrize("flags", ["", "--precision double", "--decimals 12", "--decimals all"])
def test_long_names_stagger_and_no_number_is_cut(flags):
    example("long1990").rename(columns={"MentorArts": LONG_NAME})[::9].to_csv("d.csv", index=False)
    command = "run d.csv --y Articles --z Female --x-terms 2way --x", f"'{LONG_NAME},Female(B)'"
    text = zipfit(*command, "--report all", flags).out
    assert widest(text) <= 80
    assert LONG_NAME.replace(" ", "") in "".join(text.split())
    shown = [float(word) for word in text.split() if re.fullmatch(r"-?\d+\.\d+(e.\d+)?", word)]
    for row in reports(*command)["coefficients"]:
        for key in ("estimate", "std_error", "lower", "upper"):
            assert any(number == pytest.approx(row[key], rel=6e-3) for number in shown)


def test_small_coefficients_keep_their_digits():
    example("long1990").assign(MentorArts=lambda d: d["MentorArts"] * 1e6).to_csv("d.csv")
    text = zipfit("run d.csv", EXAMPLE_1).out
    assert "1.810e-08" in text
    assert "1.000000018" in text


def test_alpha_decimals_precision_and_labels():
    def text(flags):
        return zipfit(
            "run --report coefficients --template", TEMPLATES / "ncss_example1.toml", flags
        ).out

    assert re.search(r"Ps_Female .* -0.31344 +-0.10485\n", text("--alpha 0.1"))
    assert "90%" in text("--alpha 0.1")
    assert re.search(r"Ps_Female +-0.21 +0.06 ", text("--decimals 2"))
    assert " -0.2091446 " in text("--decimals all")
    assert re.search(r" -0.20914457\d{5} ", text("--precision double"))
    assert "Ps_Is a woman" in text("--labels labels")
    assert "Ps_Female (Is a woman)" in text("--labels both")


@pytest.mark.parametrize("kind", MAIN_KINDS, ids=str)
def test_the_printed_equations_give_the_predictions(kind):
    from math import exp, log

    data = kind.simulate(100)
    fit = zipcli.fit(data, **kind.settings)
    wanted = fit.report("predicted").iloc[-1]
    values = {"Exp": exp, "Log": log, **data.loc[wanted["row"] - 1]}
    for equation in fit.report("equations")["equation"]:
        left, right = equation.split(" = ")
        target = {"mu": wanted["mu"], "pi": wanted["pi"]}.get(left, 1 - wanted["pi"])
        assert eval(right, values) == pytest.approx(target)


@pytest.mark.parametrize("kind", MAIN_KINDS + OTHER_KINDS, ids=str)
def test_every_report_and_stored_item_works_for_every_model(kind, monkeypatch):
    built, build = {}, catalogue.build_report

    def once(analysis, name):
        """The file and the frames below share each report, as some take many refits."""
        if name not in built:
            built[name] = build(analysis, name)
        return built[name]

    monkeypatch.setattr(catalogue, "build_report", once)
    monkeypatch.setattr("zipcli.api.build_report", once)
    data = kind.simulate(150).assign(g=lambda d: d.index % 2 == 0)
    settings = kind.settings | {"x": "x,g", "select": "backward", "select_p": 0.999}
    settings["hypothesis"] = f"{family_named(kind.family).prefix}_x = 1"
    fit = zipcli.fit(
        data, **settings, report="all", output="r.txt", store="d.parquet", store_items="all"
    )
    for name in set(REPORTS) - {"groups", *["influence"] * (kind.zeros == "modified")}:
        report = fit.report(name)
        assert len(report) and (report.notna().sum(axis=1) >= 2).all(), name
        assert not np.isinf(report.select_dtypes("number").to_numpy()).any(), name
    stored = pd.read_parquet("d.parquet").query("y > 0" if kind.zeros == "truncated" else "y >= 0")
    assert stored.notna().all(axis=None)
    assert (stored["raw"] / stored["sd"]).tolist() == pytest.approx(stored["pearson"].tolist())


def test_incidence_uses_the_given_exposure_and_not_the_rows():
    data = example("owls")
    for parts in ("both", "count"):
        fit = zipcli.fit(
            data, y="Calls", xz="Food", exposure="BroodSize", exposure_in=parts, exposure_value=3
        )
        wanted = fit.predict(data.assign(BroodSize=3))["mean"]
        assert fit.report("incidence")["rate"].tolist() == pytest.approx(wanted.tolist())
        assert fit.report("summary")["exposure_in"][0] == parts
