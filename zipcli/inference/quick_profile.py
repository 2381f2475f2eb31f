"""A profile limit from slopes alone, for models so wide that curvatures are the main cost.

Venzon and Moolgavkar's (1988) iteration moves the coefficient and all the others at once. Here it
keeps the information at the maximum, which changes little but along the coefficient itself.
"""

import math

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.estimate import Estimate

WIDE_FROM = 50  # coefficients
_MOST_STEPS = 12
_MET = 3e-4  # in the root of the deviance; the last step then leaves 1e-7 or so


def is_quick(estimate: Estimate) -> bool:
    problem, solution = estimate.problem, estimate.solution
    is_regular = solution.status == "converged" and not solution.other_ends
    return (
        is_regular
        and problem.objective.are_rows_independent
        and problem.layout.core_size >= WIDE_FROM
    )


def quick_end(estimate: Estimate, functional: Floats, z: float, way: int) -> float:
    """NaN if the profile is too far from a parabola for that."""
    problem, top, inverse = estimate.problem, estimate.solution.point, estimate.covariance.inverse
    functional = np.pad(functional, (0, problem.layout.size - len(functional)))
    variance = functional @ (along := inverse.solve(functional))
    theta = top.theta + way * z * along / math.sqrt(variance)
    for _ in range(_MOST_STEPS):
        sums = problem.slopes(theta)
        slope = float(sums.score @ along / variance)
        others = inverse.solve(sums.score) - along * slope
        gain = float(sums.score @ others) / 2
        fall = top.value - sums.value - gain
        if not (fall > 0 and way * slope < 0):
            break
        root = math.sqrt(2 * fall)
        theta = theta + others + (root - z) * root / slope * along / variance
        if abs(root - z) < _MET and gain < 1e-6:
            return float(functional @ theta)
    return math.nan
