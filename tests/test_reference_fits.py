"""Fits whose likelihoods were written in R from R's own densities, then maximised and
differentiated numerically. `confirmed_by` names the package (pscl 1.5.5, glmmTMB 1.1.5, lme4
1.1.31, MASS or glm) whose log-likelihood agrees to 1e-4.

Random effects were integrated on a fine fixed grid, or are glmmTMB's under `--integration laplace`.
Those values are less exact, by the factor `slack`."""

import json

import pytest
from support import DATA, FIXTURES, zipfit

CASES = json.loads((FIXTURES / "reference_fits.json").read_text())
SHARE_OF_STD_ERROR = {"estimate": 1e-4, "std_error": 1e-4, "lower": 1e-3, "upper": 1e-3}


def identity(row):
    return row["part"], *sorted(row["term"].split("*"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_agrees_with_r(case):
    wanted = "--report summary,coefficients,residuals --format json"
    result = zipfit("run", DATA / case["data"], case["args"], wanted).json
    (summary, listed, residuals), slack = result["reports"].values(), case.get("slack", 1)
    assert result["status"] == "converged"
    assert summary["log_likelihood"] == pytest.approx(case["log_likelihood"], abs=5e-5 * slack)
    assert (summary["parameters"], summary["rows_used"]) == (case["parameters"], case["rows_used"])
    found = {identity(row): row for row in listed}
    for row in case["coefficients"]:
        for key in SHARE_OF_STD_ERROR.keys() & row.keys():
            tolerance = SHARE_OF_STD_ERROR[key] * row["std_error"] * slack
            assert found[identity(row)][key] == pytest.approx(row[key], abs=tolerance)
    by_number = {row["row"]: row for row in residuals}
    for row in case["residuals"]:
        for key in ("mean", "pearson"):
            assert by_number[row["row"]][key] == pytest.approx(row[key], rel=1e-4, abs=1e-4)
