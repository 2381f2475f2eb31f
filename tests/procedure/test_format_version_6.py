"""Templates and saved models that use dates, texts or periodic functions."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import FAULTS, FIXTURES, assert_close, reports

import zipcli

DATES = FAULTS / "dates_us.csv"


def test_files_of_format_version_6_still_open():
    data = pd.read_csv(DATES)
    day = pd.to_datetime(data.day, format="%m/%d/%Y")
    season = np.sin(2 * np.pi * (day - pd.Timestamp("1970-01-01")).dt.days / 365.25)
    design = np.column_stack([np.ones(len(data)), data.x, season, day >= "2020-03-16"])
    slopes = np.array([1.0, 0, 0, 0])
    for _ in range(20):  # Newton's method for a Poisson regression
        mean = np.exp(design @ slopes)
        slopes += np.linalg.solve(design.T * mean @ design, design.T @ (data.y - mean))
    folder = FIXTURES / "version_6"
    assert_close(zipcli.load(folder / "model.json").predict(DATES)["mean"], mean)
    fit = zipcli.fit(DATES, template=folder / "template.toml")
    assert_close(fit.report("coefficients").estimate, slopes)


@pytest.mark.parametrize(
    ("data", "flags", "template", "model"),
    [
        ("dates_us.csv", "--y y --x x --date-order mdy", 6, 6),
        ("dates_us.csv", "--y y --x 'days(day)'", 6, 6),
        ("dates_us.csv", "--formula 'y ~ cos(x)'", 6, 6),
        ("dates_us.csv", "--formula 'y ~ I(x)^2'", 6, 6),
        ("dates_us.csv", """--formula "y ~ I(day > '2020-03-16')" """, 1, 6),
        ("long_ids.csv", "--y y --as-text id --x id", 6, 6),
        ("long_ids.csv", "--formula 'y ~ I(id > 1234567890123456703)'", 1, 6),
        ("text_ids.parquet", "--y y --x-random plot", 3, 6),
        ("dates_us.csv", "--formula 'y ~ I(x^2)'", 1, 1),
    ],
)
def test_what_earlier_releases_cannot_read_is_version_6(data, flags, template, model):
    outputs = "--zeros none --save-template t.toml --save-model m.json"
    reports("run", FAULTS / data, flags, outputs)
    assert f"format_version = {template}\n" in Path("t.toml").read_text()
    assert json.loads(Path("m.json").read_text())["format_version"] == model
