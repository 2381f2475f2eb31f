"""Starting values. They depend on neither the rows' order, the units, nor chance."""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import COUNT, DISPERSION, ZERO, Channel, Jet, Predictors
from zipcli.models.model import Model
from zipcli.models.zeros.plain import Plain
from zipcli.models.zeros.truncated import Truncated
from zipcli.solver.blocks import Block
from zipcli.solver.information import Freedom, invert
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Control, Point, ascend
from zipcli.solver.problem import MANY_ROWS, Problem

ROUGH = Control(max_iterations=12, tolerance=0.1)
THIN_FROM_ROWS = 4 * MANY_ROWS
_MOST_SINGLE_DIRECTIONS = 12
_MOST_MIXED_DIRECTIONS = 8
_MOST_TILTS = 4
_NEAR = 0.2  # a change in the predictors


def first_start(problem: Problem, pi_by_kind: tuple[float, float] | None = None) -> Floats:
    """Least squares on each row's own guess at its predictors.

    `pi_by_kind` is the guess at pi for rows with a zero count and for the others.
    """
    model, layout = problem.model, problem.layout
    sums = problem.row_sums(partial(_distance_to_guess, model, pi_by_kind), np.zeros(layout.size))
    theta = invert(sums, Freedom(), problem.totals.unit).solve(sums.score)
    for channel, shape in model.shapes.items():
        theta[layout.dense[channel].start] = shape.start
    theta[layout.own] = problem.objective.own_start
    return theta


def _squared_distance(channel: Channel, gap: Floats, weight: float) -> Jet:
    return Jet.of(channel, (-0.5 * weight * gap * gap, weight * gap, -weight))


def _distance_to_guess(
    model: Model, pi_by_kind: tuple[float, float] | None, block: Block, at: Predictors
) -> Jet:
    zero = block.counts.are_zero
    target = model.rough_zero_predictor(zero, pi_by_kind)
    # A zero may have nothing to do with the count part, and then only breaks ties.
    weight = 0.02 if zero and target is not None else 1.0
    jet = _squared_distance(COUNT, model.family.rough_predictor(block.counts) - at[COUNT], weight)
    if target is not None:
        jet += _squared_distance(ZERO, target - at[ZERO], 1.0)
    return jet


def positive_counts_only(model: Model, block: Block, at: Predictors) -> Jet:
    """The truncated likelihood, which needs no assumption about the zeros."""
    if block.counts.are_zero:
        return Jet(np.zeros(len(block)))
    truncated = Truncated(model.family, model.link, model.models_zero)
    return model.of_family(partial(truncated.log_density, block.counts), at)


def without_inflation(model: Model, block: Block, at: Predictors) -> Jet:
    return Plain(model.family, model.link, model.models_zero).log_density(block.counts, at)


def lambert_start(problem: Problem) -> Floats:
    """The truncated fit, and the share of zeros that it leaves unexplained (Lambert, 3.1)."""
    model, layout = problem.model, problem.layout
    truncated = problem.maximising(partial(positive_counts_only, model))
    # With a marginal mean, the positive counts depend on the zero part but cannot determine it.
    held = (
        np.eye(layout.core_size)[layout.dense[ZERO]]
        if model.is_marginal
        else np.zeros((0, layout.core_size))
    )
    start = Point.at(truncated, first_start(problem), Freedom().holding(held))
    theta = ascend(truncated, start, ROUGH).theta
    expected = expected_count_zeros(problem, theta)
    excess = min(max((problem.totals.zero_weight - expected) / problem.totals.weight, 0.05), 0.95)
    return _with_zero_part(layout, theta, first_start(problem, (excess, excess)))


def expected_count_zeros(problem: Problem, theta: Floats) -> float:
    """The zeros that the count distribution alone would give."""
    return problem.row_total(partial(_chance_of_zero, problem.model), theta)


def _chance_of_zero(model: Model, block: Block, at: Predictors) -> Jet:
    return Jet(np.exp(model.family.log_zero(model.for_family(at), block.counts.trials).value))


def _with_zero_part(layout: Layout, theta: Floats, source: Floats) -> Floats:
    theta = theta.copy()
    for place in (layout.dense[ZERO], layout.groups.get(ZERO, slice(0))):
        theta[place] = source[place]
    return theta


def extreme_starts(problem: Problem) -> tuple[Floats, Floats]:
    """The count part fitted as if the zeros said nothing of it, and as if nearly all were its."""
    layout = problem.layout
    seldom = first_start(problem, (0.03, 0.03))
    held = Freedom().holding(np.eye(layout.core_size)[layout.dense[ZERO]])
    return lambert_start(problem), ascend(problem, Point.at(problem, seldom, held), ROUGH).theta


def one_sided_starts(
    problem: Problem, count_part: Floats, directions: Iterable[Floats], in_tail: bool
) -> Iterator[Floats]:
    """Other maxima mostly differ in which region of the covariates holds the excess zeros. So each
    start confines them to one side of a direction: to its far tail, or to half of the rows."""
    layout, place = problem.layout, problem.layout.dense[ZERO]
    even = _with_zero_part(layout, count_part, first_start(problem, (0.5, 0.5)))
    steepness = (4 if in_tail else 2) * (1 if problem.model.models_zero else -1)
    for direction, sign in product(directions, (1, -1)):
        theta = even.copy()
        theta[place] += steepness * sign * direction
        if in_tail and problem.bases[ZERO].has_intercept:
            theta[place.start] -= 1.3 * steepness
        yield theta


def resteepened_starts(problem: Problem, ends: Iterable[Floats]) -> Iterator[Floats]:
    """A finite maximum often lies in the direction of another, or on the way out to a limit."""
    place = problem.layout.dense[ZERO]
    for end in ends:
        length = float(np.linalg.norm(end[place]))
        for wanted in (2.5 * length,) if length < 20 else (6, 15):
            theta = end.copy()
            theta[place] *= wanted / max(length, 1e-9)
            for channel, shape in problem.model.shapes.items():
                intercept = problem.layout.dense[channel].start
                theta[intercept] = max(theta[intercept], shape.least_restart)
            yield theta


def tilted_shape_starts(problem: Problem, end: Floats) -> Iterator[Floats]:
    """A shape that is 0 on the whole may still be needed towards one end of a variable."""
    place, shape = problem.layout.dense[DISPERSION], problem.model.shapes[DISPERSION]
    for direction, sign in product(single_directions(problem, DISPERSION)[:_MOST_TILTS], (1, -1)):
        theta = end.copy()
        theta[place] = 2 * sign * direction
        theta[place.start] += shape.least_restart * problem.bases[DISPERSION].has_intercept
        yield theta


def single_directions(problem: Problem, channel: Channel = ZERO) -> list[Floats]:
    """The user's own columns of a part, standardised, in working coefficients."""
    basis = problem.bases[channel]
    first = int(basis.has_intercept)
    width = basis.transform.shape[1]
    # Under a linear restriction the user's columns are not all free, so the working ones serve.
    columns = basis.columns if basis.kept.sum() == width else np.eye(width)
    columns = columns.T[first:][:_MOST_SINGLE_DIRECTIONS].copy()
    columns[:, :first] = 0
    return list(columns / np.hypot.reduce(columns, axis=1, keepdims=True, initial=0))


def mixed_directions(problem: Problem) -> list[Floats]:
    """Diagonals between those columns, with a fixed spread of signs."""
    singles = np.array(single_directions(problem))
    if len(singles) < 2:
        return []
    signs = np.array([(1, *rest) for rest in product((1, -1), repeat=len(singles) - 1)])
    chosen = np.unique(np.arange(_MOST_MIXED_DIRECTIONS) * (len(signs) * 5 // 13 | 1) % len(signs))
    mixes = signs[chosen] @ singles
    return list(mixes / np.linalg.norm(mixes, axis=1, keepdims=True))


def head_start(problem: Problem) -> Floats:
    """The fit of a thinned copy, taken no further than to within that copy's own noise."""
    if problem.layout.groups or problem.totals.rows < THIN_FROM_ROWS:
        return first_start(problem)
    smaller = thinned(problem, MANY_ROWS)
    start = Point.at(smaller, first_start(smaller))
    point = ascend(smaller, start, Control(30, tolerance=problem.layout.size))
    if not point.converged:
        return first_start(problem)
    inverse = invert(point.sums, Freedom(), smaller.totals.unit)
    if np.abs(inverse.curvatures).min() < 1e-8:  # the copy lacks a level
        return first_start(problem)
    if (inverse.root**2).sum() * smaller.totals.unit > _NEAR**2:
        return point.theta
    # So near the top, the copy's curvatures serve for the first step with all rows' slopes.
    step = inverse.solve(problem.slopes(point.theta).score)
    step *= smaller.totals.weight / problem.totals.weight
    return point.theta + step if step @ step < (2 * _NEAR) ** 2 else point.theta


def thinned(problem: Problem, rows: int) -> Problem:
    """The problem on about this many evenly spaced rows."""
    every = slice(None, None, problem.totals.rows // rows)
    return problem.on(problem.store.rewritten(partial(Block.take, rows=every)).compacted())
