"""Nonnegative least squares, with the answer verified.

On degenerate systems, such as those of sparse tables, SciPy's `nnls` can return a wrong solution
together with a residual of 0.
"""

import numpy as np

from zipcli.arrays import Floats

_MOST_ITERATIONS = 10_000
# Weights that are this large can make any target out of the rounding errors in the columns.
_LARGEST_WEIGHT = 1e8
_ROUNDING = 1e-13  # in the residual, for each unit of weight


def nonnegative_residual(matrix: Floats, target: Floats) -> Floats | None:
    """Return the shortest `matrix @ x - target` with x >= 0, or None if it was not found.

    The columns and the target should have lengths of about 1.
    """
    from scipy.optimize import lsq_linear, nnls

    try:
        weights = nnls(matrix, target, maxiter=_MOST_ITERATIONS)[0]
    except RuntimeError:  # it can cycle
        weights = None
    if weights is None or not _is_optimal(matrix, target, weights):
        weights = lsq_linear(matrix, target, (0, np.inf), method="bvls", tol=1e-14).x
        if not _is_optimal(matrix, target, weights):
            return None
    return np.asarray(matrix @ weights - target)


def _is_optimal(matrix: Floats, target: Floats, weights: Floats) -> bool:
    """Check the Karush-Kuhn-Tucker conditions, which are sufficient in a convex problem."""
    if not 0 <= weights.min() <= weights.max() < _LARGEST_WEIGHT:
        return False
    gradient = (matrix @ weights - target) @ matrix
    tolerance = _ROUNDING * (1 + weights.sum()) * max(np.abs(matrix).max(), 1) ** 2
    return bool(gradient.min() > -tolerance and (gradient[weights > 0] < tolerance).all())
