"""Messages whose advice would be accepted, but would give another analysis than was meant."""

from pathlib import Path

import pandas as pd
import pytest
from support import FAULTS, refusal, zipfit

import zipcli


def written(cells):
    pd.DataFrame({"y": [1, 0, 4, 2, 3, 5], "v": cells * 2}).to_csv("d.csv", index=False)
    return "run d.csv --zeros none"


@pytest.mark.parametrize(
    ("formula", "zeros", "wanted"),
    [
        ("y ~ x + 1|study", "none", "as (1|study)."),
        ("y ~ x | study", "none", "use --formula 'y ~ x' --x-absorb study."),
        ("y ~ x | study", "truncated", "use --formula 'y ~ x' --x-absorb study."),
    ],
)
def test_groups_after_a_bar_are_not_just_removed(formula, zeros, wanted):
    said = refusal("run", FAULTS / "bare_bar.csv", f"--formula '{formula}' --zeros {zeros}")
    assert wanted in " ".join(said.split())


@pytest.mark.parametrize("cell", ["TNTC", ">ULOQ", "<LOD", "< LOQ", "BDL", "below detection"])
def test_a_laboratory_limit_is_no_missing_value(cell):
    said = " ".join(refusal(written([1, 2, cell]), "--y v").split())
    assert "Do not leave those rows out" in said
    assert "--na" not in said


@pytest.mark.parametrize(("period", "last"), [("2020-02", "2020-02-29"), ("2020", "2020-12-31")])
def test_a_whole_month_or_year_is_given_its_last_day(period, last):
    command = written(["2020-01-13", "2020-02-13", "2020-03-13"])
    assert last in refusal(command, f"--y y --filter \"v <= '{period}'\"")


def test_a_code_that_could_be_a_date_is_matched_without_a_note():
    command = written(["1-1-10", "1-2-10", "2-1-11"])
    assert "two digits" not in zipfit(command, "--y y --filter \"v == '1-2-10'\"").err
    fit = zipcli.fit("d.csv", y="y", zeros="none", filter="v == '1-2-10'")
    assert list(fit.report("predicted")["row"]) == [2, 5]


def test_two_spellings_of_a_date_with_a_short_year_both_match():
    written(["3/16/20", "03/16/20", "3/17/20"])
    fit = zipcli.fit("d.csv", y="y", zeros="none", filter="v == '3/16/20'")
    assert list(fit.report("predicted")["row"]) == [1, 2, 4, 5]


@pytest.mark.parametrize("form", ["{}-", "({})"])
def test_negative_numbers_in_the_form_of_accounts_are_no_factor(form):
    cells = [form.format(n / 4) for n in range(1, 31)] * 3 + ["1.5", "2.5"] * 5
    Path("d.csv").write_text("y,x\n" + "".join(f"{n % 3},{x}\n" for n, x in enumerate(cells)))
    assert "Write it as a plain one" in refusal("run d.csv --y y --x x")
