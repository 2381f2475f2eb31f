"""Large fits whose shape is at or near 0, by way of the family that has none.

That family's passes are cheaper, and its search then is this one's too. So two fits that differ
only in a faint shape end on the same peak, as a test between them needs.
"""

import math
from dataclasses import replace

import numpy as np

from zipcli.models import family_named
from zipcli.models.jet import DISPERSION, FAR
from zipcli.solver.climb import Solution, climb
from zipcli.solver.information import Freedom
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Control, Point
from zipcli.solver.problem import Problem

_FAINT, _VERY_FAINT, _NEARLY_NONE = -4.0, -8.0, -18.0  # a shape's logarithm
_CLEAR_Z = 5.0


def has_faint_shape(problem: Problem, point: Point) -> bool:
    """Whether it is one small number, and its top is not clearly above 0."""
    if not problem.model.family.simpler or DISPERSION in problem.bases:
        return False
    place, unit = problem.layout.dense[DISPERSION].start, problem.totals.unit
    slope = point.sums.score[place] / unit
    # On the shape's own scale, in multiples of its present value, the likelihood is a parabola.
    curvature = point.sums.core[place, place] / unit + slope
    is_clear = curvature + slope > _CLEAR_Z * math.sqrt(max(curvature, 0)) + 1e-6
    return bool(point.theta[place] < _FAINT and not is_clear)


def without_shape(problem: Problem) -> Problem:
    model, layout = problem.model, problem.layout
    assert model.family.simpler
    widths = {channel: layout.width(channel) for channel in layout.dense if channel != DISPERSION}
    groups = {channel: layout.group_count(channel) for channel in layout.groups}
    smaller = replace(problem, layout=Layout.of(widths, groups, len(layout.tail) > 1))
    return smaller.of_model(replace(model, family=family_named(model.family.simpler)))


def with_shape(problem: Problem, simple: Solution, guess: Point, control: Control) -> Solution:
    """A converged solution of `without_shape`, with the shape at 0 unless more is better."""
    place, point = problem.layout.dense[DISPERSION].start, simple.point
    free = np.eye(len(point.sums.core)) if point.freedom.core is None else point.freedom.core
    held = Freedom(np.insert(free, place, 0, axis=0), point.freedom.frozen)
    start = np.insert(simple.start, place, problem.model.shapes[DISPERSION].start)
    size = math.log(problem.totals.magnitude / problem.totals.weight)  # large counts feel more
    if problem.sums(np.insert(point.theta, place, _NEARLY_NONE - size)).score[place] > 0:
        assert held.core is not None
        wider = np.column_stack([held.core, problem.layout.unit_vector(DISPERSION)])
        # A ridge is set free, so that the climb finds and reports it again.
        is_at_limit = point.freedom.core is not None and simple.ridges is None
        freedom = replace(held, core=wider if is_at_limit else None)
        theta = np.insert(point.theta, place, max(guess.theta[place], _VERY_FAINT - size))
        return replace(climb(problem, Point.at(problem, theta, freedom), control), start=start)
    theta = np.insert(point.theta, place, -FAR)
    limit = point.moved(theta, problem.sums(theta), "limit")
    ridges = None if simple.ridges is None else np.insert(simple.ridges, place, 0, axis=1)
    return Solution(replace(limit, freedom=held, converged=True), start, ridges=ridges)
