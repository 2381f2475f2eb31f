"""Which coefficients of a Poisson regression are infinite, by linear programming.

The likelihood never falls along a direction d with X d = 0 in the rows with a positive count and
X d <= 0 in the others. A coefficient is infinite if those directions move it only one way, and
undetermined if they move it both ways.
"""

import numpy as np
from scipy.optimize import linprog


def design(data, terms):
    """Return the columns that zipfit calls `Intercept`, `x`, `a[a1]`, `a[a1]*x` and so on."""

    def column(piece):
        name, _, level = piece.rstrip("]").partition("[")
        return data[name] == level if level else data.get(name, np.ones(len(data)))

    return np.array([np.prod([*map(column, term.split("*"))], axis=0) for term in terms], float).T


def flags(data, terms):
    matrix, is_zero = design(data, terms), data["y"].to_numpy() == 0
    zeros, positives = matrix[is_zero], matrix[~is_zero]

    def can_move(aim):
        cone = zeros, np.zeros(len(zeros)), positives, np.zeros(len(positives))
        return bool(linprog(-aim, *cone, bounds=(-1, 1)).fun < -1e-7)

    names = {(True, True): "undetermined", (True, False): "+inf", (False, True): "-inf"}
    return [names.get((can_move(axis), can_move(-axis)), "") for axis in np.eye(len(terms))]
