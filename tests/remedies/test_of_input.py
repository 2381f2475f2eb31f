"""The remedies for cells and columns that cannot be read as the model needs them."""

from functools import partial
from pathlib import Path

from following import Case, cases, follow
from support import FAULTS, SMALL

COUNTS = [1, 0, 4, 2, 3, 5, 0, 7, 2, 1, 6, 3]
PLAIN = {"y": "y", "zeros": "none"}


def written(cells, delimiter):
    rows = zip(COUNTS, cells * len(COUNTS), strict=False)
    Path("d.csv").write_text("".join(f"{y}{delimiter}{v}\n" for y, v in [("y", "v"), *rows]))
    return Path("d.csv")


def column(*cells, delimiter=","):
    return partial(written, cells, delimiter)


def headless():
    Path("d.csv").write_text("".join(f"{y},{y % 2}\n" for y in COUNTS))
    return Path("d.csv")


DOSES = column(1, 2, "high")
AMBIGUOUS = column("01/02/2020", "03/04/2020", "05/01/2020")
AMERICAN = column("01/22/2020", "03/04/2020", "05/01/2020")
CATEGORICAL, DAYS = "data.declaring:as_categorical", "data.declaring:as_days"
EMPTY_ZERO_PART = "neither an intercept nor a variable"

CASES = [
    Case(CATEGORICAL, "If it is categorical", DOSES, {"y": "y", "xz": "V"}),
    Case(CATEGORICAL, "write C(v) in the formula", DOSES, {"formula": "y ~ . | 1"}),
    Case("data.stray_words:as_missing", "not a number", DOSES, {**PLAIN, "x": "v"}),
    Case(DAYS, "is fitted as a factor", AMERICAN, {**PLAIN, "x": "v"}),
    Case(DAYS, "is fitted as a factor", AMERICAN, {"formula": "y ~ `v`", "zeros": "none"}),
    Case(CATEGORICAL, "is fitted as a factor", AMBIGUOUS, {**PLAIN, "x_model": "v"}),
    Case(DAYS, "holds dates", FAULTS / "pd_period.parquet", {**PLAIN, "x": "x,v"}),
    Case("data.date_columns:_stating", "could be swapped", AMBIGUOUS, {**PLAIN, "x": "days(v)"}),
    Case(
        "data.date_columns:_stating",
        "no date in the order dmy",
        AMERICAN,
        {**PLAIN, "x": "days(v)", "date_order": "dmy"},
    ),
    Case(
        "data.stray_words:as_missing",
        "cannot be read as a date",
        column("2020-01-22", "2020-03-04", "unknown"),
        {**PLAIN, "filter": "v > '2020-02-01'"},
    ),
    Case(
        "data.comparing:compares_as_date",
        "looks like a date",
        column("1-20-400", "1-30-400", "2-10-400"),
        {**PLAIN, "filter": "v > '1-20-400'"},
    ),
    Case(
        "data.levels:twin_notices", "one number", column("1.1", "1.10", 2), {**PLAIN, "x_cat": "v"}
    ),
    Case(
        "data.column:Column._no_level", "as missing", column("DE", "NA", "FR"), {**PLAIN, "x": "v"}
    ),
    Case(
        "data.column:Column._decimal_mark",
        "thousands or decimals",
        column("1.200", "2.000", 100, delimiter=";"),
        {**PLAIN, "x": "v"},
    ),
    Case("data.missing_codes:_whose_code", "could be meant", DOSES, {**PLAIN, "na": "v=1,2,7"}),
    Case(
        "data.missing_codes:_for_one_column", "cells hold", column("v=1", 1), {**PLAIN, "na": "v=1"}
    ),
    Case("data.table:Table.resolve", "no header", headless, {"y": "V1", "zeros": "none"}),
    Case(
        "data.stray_words:_named_as_text",
        "named by --as-text",
        column(1, 2),
        {"formula": "y ~ log(v)", "zeros": "none", "as_text": "v"},
    ),
    Case("data.read:from_bytes", "is for workbooks", DOSES, {**PLAIN, "sheet": "1"}),
    Case("design.plan:_empty_part", EMPTY_ZERO_PART, column(1, 2), {"formula": "y ~ v | 0"}),
    Case("design.plan:_empty_part", EMPTY_ZERO_PART, DOSES, {"y": "y", "no_z_intercept": True}),
    Case(
        "design.plan:_shorter_formula",
        "has no zero terms",
        column(1, 2),
        {"formula": "y ~ v | v", "zeros": "none"},
    ),
    Case("design.plan:_shorter_formula", "third part", column(1, 2), {"formula": "y ~ v | 1 | v"}),
    Case(
        "design.plan:_cells", "is numeric", column(1, 2), {"y": "y", "z": "v", "zeros": "modified"}
    ),
    Case(
        "design.plan:_cells",
        "is numeric",
        column(1, 2),
        {"formula": "y ~ 1 | v", "zeros": "modified"},
    ),
    Case(
        "design.plan:draft_recipe",
        "takes no random effects",
        SMALL / "panel.csv",
        {"y": "y", "zeros": "marginal", "z_random": "g"},
    ),
]


@cases(CASES)
def test_remedy(case):
    follow(case)
