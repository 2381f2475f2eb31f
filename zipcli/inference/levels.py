"""Averages at all levels of a factor that only shifts one predictor, from a few passes.

The average is then a smooth function of that shift alone, and a short Chebyshev series gives it
to rounding. The series' last terms show whether it has.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from zipcli.arrays import Floats
from zipcli.design.features import Factor
from zipcli.design.held import Held
from zipcli.fitting.fitted_model import FittedModel
from zipcli.inference.estimates import Estimates
from zipcli.models.jet import Channel

_DEGREES = (16, 32, 64)  # each one's nodes are among the next's
_NEGLIGIBLE = 1e-12  # of the smallest value


def shifted_channels(fitted: FittedModel, factor: Factor) -> list[Channel]:
    """The parts in which the factor is a main effect, if the model has no other use for it."""
    level, recipe = Held.level(factor, 0), fitted.recipe
    uses = [
        (channel, term)
        for channel, part in recipe.parts.items()
        for term in (*part.terms, *((own,) for own in (*part.offsets, part.absorb) if own))
        if level.touches(term)
    ]
    only_shifts = factor.label not in recipe.numeric_columns and all(
        term == (factor,) and term in recipe.parts[c].terms and not len(fitted.bases[c].aliases)
        for c, term in uses
    )
    channels = [channel for channel, _ in uses]
    return channels if only_shifts and len(set(channels)) == len(channels) else []


def by_series(
    at_thetas: Callable[[Floats], Estimates], theta: Floats, functionals: Floats, constant: Floats
) -> Estimates | None:
    """None if no series that saves passes is exact.

    `at_thetas` averages at the first level. `functionals` give each level's shift from there, and
    `constant` is the change of the parameters that shifts every row by 1.
    """
    shifts = functionals @ theta
    middle, reach = (shifts.max() + shifts.min()) / 2, np.ptp(shifts) / 2
    nodes, table = np.zeros(0), np.zeros((0, 1 + len(theta)))
    for degree in (d for d in _DEGREES if reach and 2 * d < len(shifts)):
        places = np.arange(1, degree, 2) if len(nodes) else np.arange(degree + 1)
        new = np.cos(np.pi * places / degree)
        found = at_thetas(theta + np.outer(middle + reach * new, constant))
        nodes = np.append(nodes, new)
        table = np.vstack([table, np.column_stack([found.values, found.gradients])])
        if not np.isfinite(table).all():
            return None
        series = np.linalg.solve(chebyshev.chebvander(nodes, degree), table)
        last, least = _sizes(series[-3:], constant).max(axis=0), _sizes(table, constant).min(axis=0)
        if (last <= _NEGLIGIBLE * least).all():
            rows = chebyshev.chebvander((shifts - middle) / reach, degree) @ series
            gradients = rows[:, 1:] + (rows[:, 1:] @ constant)[:, None] * functionals
            return Estimates(rows[:, 0], gradients, np.zeros(len(rows)))
    return None


def _sizes(rows: Floats, constant: Floats) -> Floats:
    """Of each row's value, its gradient, and its slope in the shift."""
    gradients = rows[:, 1:]
    sizes = rows[:, 0], np.abs(gradients).max(axis=1), gradients @ constant
    return np.column_stack([np.abs(size) for size in sizes])
