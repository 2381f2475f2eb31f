"""NCSS's recoding schemes: the numeric columns that stand for a categorical variable."""

from collections.abc import Sequence

import numpy as np

from zipcli.arrays import Floats

FULL = "full"  # one indicator for every level; not one of NCSS's
WITH_REFERENCE = ("B", "R", "A")
FIXED_REFERENCE = {"1": 0, "2": 1, "3": 2, "4": 3, "5": 4, "E": -1}

# The smallest whole numbers that are orthogonal polynomials over evenly spaced levels.
_POLYNOMIALS = {
    2: [[-1, 1]],
    3: [[-1, 0, 1], [1, -2, 1]],
    4: [[-3, -1, 1, 3], [1, -1, -1, 1], [-1, 3, -3, 1]],
    5: [[-2, -1, 0, 1, 2], [2, -1, -2, -1, 2], [-1, 2, 0, -2, 1], [1, -4, 6, -4, 1]],
    6: [
        [-5, -3, -1, 1, 3, 5],
        [5, -1, -4, -4, -1, 5],
        [-5, 7, 4, -4, -7, 5],
        [1, -3, 2, 2, -3, 1],
        [-1, 5, -10, 10, -5, 1],
    ],
}
MOST_POLYNOMIAL_LEVELS = max(_POLYNOMIALS)


def coding_matrix(scheme: str, size: int, reference: int) -> Floats:
    """A row for each level and a column for each generated variable."""
    if scheme == FULL:
        return np.eye(size)
    if scheme == "P":
        return np.array(_POLYNOMIALS[size], dtype=float).T
    if scheme in ("N", "L"):
        steps = np.eye(size, size - 1) - np.eye(size, size - 1, -1)
        return np.asarray(steps if scheme == "N" else 0 - steps)
    if scheme in ("S", "F"):
        later = np.tri(size, size - 1, -1)
        subsequent = later - np.eye(size, size - 1) * later.sum(axis=0)
        return np.asarray(subsequent if scheme == "S" else subsequent[::-1])
    indicators = np.delete(np.eye(size), reference, axis=1)
    if scheme == "A":
        return 1 - size * indicators
    if scheme != "B":
        indicators[reference] = -1
    return indicators


def column_suffixes(scheme: str, levels: Sequence[str], reference: int) -> list[str]:
    if scheme == FULL:
        return list(levels)
    if scheme in WITH_REFERENCE or scheme in FIXED_REFERENCE:
        return [level for place, level in enumerate(levels) if place != reference]
    return [f"{scheme}{number}" for number in range(1, len(levels))]
