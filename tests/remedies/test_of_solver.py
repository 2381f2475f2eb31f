"""The remedies of separation, and of models that cannot be posed or solved."""

from pathlib import Path

import numpy as np
import pandas as pd
from following import Case, cases, follow
from support import FAULTS


def small():
    y = [1, 1, 0, 1, 1, 0, 3, 5, 0, 2, 4, 7] * 3
    data = pd.DataFrame({"y": y, "f": list("aaaaaabbbbbb") * 3, "h": np.arange(36) // 12, "o": 0})
    data.to_csv(file := Path("small.csv"), index=False)
    return file


CASES = [
    Case(
        "fitting.diagnosis.separation:_term_tests",
        "to test them, use",
        FAULTS / "sparse_slopes.csv",
        {"formula": "y ~ a + x", "zeros": "none"},
    ),
    Case(
        "fitting.estimate:solve",
        "needs a mean for every row",
        small,
        {"y": "y", "x": "f", "zeros": "modified"},
    ),
    Case(
        "fitting.estimate:estimate",
        "Every column of the count part is zero",
        small,
        {"y": "y", "x": "o", "no_x_intercept": True, "zeros": "none"},
    ),
    Case(
        "fitting.estimate:layout_of",
        "absorb different factors",
        small,
        {"y": "y", "x_absorb": "f", "z_absorb": "h", "zeros": "hurdle"},
    ),
]


@cases(CASES)
def test_remedy(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("zipcli.fitting.estimate.MAX_SECOND_ABSORBED_LEVELS", 1)
    follow(case)
