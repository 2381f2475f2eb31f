"""The signs of infinite coefficients in sparse tables, against linear programming."""

import numpy as np
import pandas as pd
import pytest
import scipy.optimize
from separation_oracle import flags
from support import FAULTS

import zipcli
from zipcli.solver.nonnegative import nonnegative_residual

TABLES = [("sparse_table", "y ~ (a + b + c)^2"), ("sparse_slopes", "y ~ a * x")]


def wrong_nnls(matrix, target, **_):
    return np.ones(matrix.shape[1]), 0.0


def wrong_lsq_linear(matrix, *_, **__):
    return scipy.optimize.OptimizeResult(x=np.ones(matrix.shape[1]))


@pytest.mark.parametrize("failures", [0, 1, 2])
@pytest.mark.parametrize(("name", "formula"), TABLES)
def test_flags_are_right_whichever_least_squares_solvers_fail(name, formula, failures, monkeypatch):
    for solver, wrong in [("nnls", wrong_nnls), ("lsq_linear", wrong_lsq_linear)][:failures]:
        monkeypatch.setattr(scipy.optimize, solver, wrong)
    data = pd.read_csv(FAULTS / f"{name}.csv")
    table = zipcli.fit(data, formula=formula, zeros="none").report("coefficients")
    assert list(table["flag"].fillna("")) == flags(data, table["term"])


def test_a_wrong_solution_is_replaced_by_the_projection(monkeypatch):
    monkeypatch.setattr(scipy.optimize, "nnls", wrong_nnls)
    residual = nonnegative_residual(np.eye(3), np.array([0.5, -0.3, 0.2]))
    assert residual == pytest.approx([0, 0.3, 0])
