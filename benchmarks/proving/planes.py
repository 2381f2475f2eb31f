"""Does the search reach the best limit where a plane cuts a few zeros off? The yardstick is a
mixed-integer program, on subsets of the public data that have 5 to 29 zeros.

    python benchmarks/proving/planes.py FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from cases import public_cases
from scipy.optimize import Bounds, LinearConstraint, milp

import zipcli

MARGIN = 1e-3


def best_cut(design: np.ndarray, is_zero: np.ndarray, gains: np.ndarray) -> np.ndarray:
    """The zeros of greatest total gain that one plane parts from every positive count."""
    zeros, positives = design[is_zero], design[~is_zero]
    (count, width), slack = zeros.shape, np.abs(zeros).sum(axis=1) + 1
    rows = np.block([[positives, np.zeros((len(positives), count))], [-zeros, np.diag(slack)]])
    found = milp(
        np.r_[np.zeros(width), -gains],
        constraints=LinearConstraint(rows, ub=np.r_[np.zeros(len(positives)), slack] - MARGIN),
        integrality=np.r_[np.zeros(width), np.ones(count)],
        bounds=Bounds(np.r_[-np.ones(width), np.zeros(count)], 1),
        options={"time_limit": 5},
    )
    return np.flatnonzero(is_zero)[found.x[width:] > 0.5]


def shortfall(data: pd.DataFrame, names: list[str]) -> float:
    fit = zipcli.fit(data, y="y", xz=names, family="negbin")
    highest = max([fit.log_likelihood, *(w.get("log_likelihood", -np.inf) for w in fit.warnings)])
    plain = {"y": "y", "x": names, "family": "negbin", "zeros": "none"}
    is_zero, x = (data["y"] == 0).to_numpy(), data[names].to_numpy(float)
    gains = -np.log(zipcli.fit(data, **plain).report("incidence")["prob_0"][is_zero])
    cut = best_cut(np.c_[np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)], is_zero, gains)
    return zipcli.fit(data.drop(index=cut), **plain).log_likelihood - highest


def main() -> None:
    random, gaps = np.random.default_rng(0), []
    for case in public_cases(Path(sys.argv[1]) / "public"):
        whole = case.data()
        kinds = whole[whole["y"] == 0], whole[whole["y"] > 0]
        for seed in range(3 * (case.model == "zinb" and len(kinds[0]) >= 3)):
            sizes = random.integers(5, 30), random.integers(60, 300)
            pieces = zip(kinds, sizes, strict=True)
            data = pd.concat(
                [rows.sample(min(len(rows), n), random_state=seed) for rows, n in pieces],
                ignore_index=True,
            )
            names = [name for name in data.columns[1:] if data[name].nunique() > 6][:5]
            if len(names) > 1:
                gaps.append(shortfall(data, names))
    print(f"Reached the best cut, or higher, in {sum(gap < 0.01 for gap in gaps)} of {len(gaps)}")


if __name__ == "__main__":
    main()
