"""The figures printed in Example 1 of NCSS's chapter 329."""

from dataclasses import replace

import numpy as np
import pytest
from support import FIVE, LONG, TEMPLATES, fit_long, reports

from zipcli.models.jet import COUNT, ZERO
from zipcli.procedure.run import analyse
from zipcli.reports import rowwise
from zipcli.reports.catalogue import rows_of
from zipcli.settings.options import Settings

PRINTED_COEFFICIENTS = {
    COUNT: "0.640306740121054 -0.209138863236085 0.103785018739315 -0.143305425134039 "
    "-0.00599920296959671 0.0180945143077501",
    ZERO: "-0.577923020403549 0.109741976031919 -0.353982199937225 0.217158482157067 "
    "0.00157507191560552 -0.134139805328132",
}
ROW_KEYS = ("y", "mu", "pi", "mean", "sd", "lower", "upper", "raw", "pearson")
PRINTED_ROWS = [
    (3, 1.8111, 0.1724, 1.4989, 1.4025, -1.2499, 4.2477, 1.5011, 1.0704),
    (0, 2.0985, 0.1809, 1.7189, 1.5399, -1.2994, 4.7371, -1.7189, -1.1162),
    (4, 4.3390, 0.0010, 4.3346, 2.0866, 0.2449, 8.4242, -0.3346, -0.1603),
    (1, 2.5169, 0.0370, 2.4237, 1.6278, -0.7667, 5.6141, -1.4237, -0.8746),
    (1, 2.0818, 0.2831, 1.4924, 1.5401, -1.5262, 4.5110, -0.4924, -0.3197),
    (1, 1.9894, 0.1804, 1.6306, 1.4885, -1.2868, 4.5480, -0.6306, -0.4236),
    (0, 2.1576, 0.1138, 1.9122, 1.5432, -1.1125, 4.9368, -1.9122, -1.2391),
    (0, 2.1266, 0.2326, 1.6319, 1.5618, -1.4292, 4.6930, -1.6319, -1.0449),
    (3, 1.6132, 0.3183, 1.0998, 1.2901, -1.4288, 3.6283, 1.9002, 1.4729),
    (3, 1.9394, 0.2230, 1.5070, 1.4692, -1.3726, 4.3866, 1.4930, 1.0162),
]


@pytest.fixture(scope="module")
def rows_at_printed_coefficients():
    """NCSS's copy of the data differs slightly from the public one, and so do its estimates."""
    rows = rows_of(analyse(Settings().changed({"data": LONG, "y": "Articles", "xz": FIVE})))
    predictor = rows.prediction.fitted
    theta = [
        np.linalg.solve(predictor.bases[part].to_natural, np.array(text.split(), dtype=float))
        for part, text in PRINTED_COEFFICIENTS.items()
    ]
    predictor = replace(predictor, theta=np.concatenate(theta))
    return replace(rows, prediction=replace(rows.prediction, fitted=predictor))


def first_rows(rows, *makers):
    return {field.key: field.values[:10] for make in makers for field in make(rows).fields}


def test_printed_residuals_and_predictions(rows_at_printed_coefficients):
    found = first_rows(rows_at_printed_coefficients, rowwise.predicted, rowwise.residuals)
    table = np.column_stack([found[key] for key in ROW_KEYS])
    assert table == pytest.approx(np.array(PRINTED_ROWS), abs=5.1e-5)


def test_incidence_is_zip_where_the_chapter_prints_a_geometric(rows_at_printed_coefficients):
    found = first_rows(rows_at_printed_coefficients, rowwise.incidence)
    chances = [found[f"prob_{count}"][0] for count in range(5)]
    assert chances == pytest.approx([0.3077, 0.2450, 0.2219, 0.1340, 0.0606], abs=5.1e-5)
    assert found["rate"] == pytest.approx([row[3] for row in PRINTED_ROWS], abs=5.1e-5)


def test_printed_summary_and_means():
    found = reports("run --template", TEMPLATES / "ncss_example1.toml")
    summary = found["summary"]
    counts = [summary[key] for key in ("rows_used", "sum_frequencies", "zero_count", "parameters")]
    assert counts == [915, 915, 275, 12]
    assert summary["log_likelihood"] == pytest.approx(-1604.7739, abs=0.0011)
    assert summary["aic"] == pytest.approx(3233.5478, abs=0.0022)
    variables = [(0.460, 0, 1), (0.662, 0, 1), (0.495, 0, 3), (3.103, 0.755, 4.62), (8.767, 0, 77)]
    means = [(round(row["mean"], 3), row["minimum"], row["maximum"]) for row in found["means"]]
    assert means == [(1.693, 0, 19), *variables, *variables]
    assert [row["variable"] for row in found["means"]][:2] == ["Articles", "Ps_Female"]


def test_printed_rate_ratios():
    printed = [
        *((0.811, 0.716, 0.919), (1.109, 0.965, 1.275), (0.866, 0.790, 0.951)),
        *((0.994, 0.935, 1.056), (1.018, 1.014, 1.023), (1.116, 0.645, 1.932)),
        *((0.702, 0.377, 1.308), (1.243, 0.845, 1.826), (1.002, 0.753, 1.331)),
        (0.874, 0.800, 0.956),
    ]
    rates = fit_long().report("rates")
    assert rates[["ratio", "lower", "upper"]].to_numpy() == pytest.approx(
        np.array(printed), abs=1e-3
    )
    assert list(rates["kind"]) == ["rates"] * 5 + ["odds"] * 5
