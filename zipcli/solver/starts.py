"""Starting values. They depend on neither the rows' order, the units, nor chance."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import COUNT, DISPERSION, TAU, ZERO, Channel, Jet, Predictors
from zipcli.models.tau import Tau
from zipcli.models.zeros import Hurdle, Inflated, Model, Truncated, TwoState
from zipcli.solver.blocks import Block
from zipcli.solver.information import Freedom, invert
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Control, Point, ascend
from zipcli.solver.problem import Problem

ROUGH = Control(max_iterations=12, tolerance=1e-2)
_FIRST_LOG_ALPHA = -0.7
_TAU_GRID = (-60, -15, -5, -2, -0.7, 0, 0.7, 2, 5, 15, 60)
_ADDITIVE_TAU_GRID = (0.01, 0.1, 1, 10)


def first_start(problem: Problem, pi_by_kind: tuple[float, float] | None = None) -> Floats:
    """Least squares on each row's own guess at its predictors.

    `pi_by_kind` is the guess at pi for rows with a zero count and for the others.
    """
    model = problem.model
    guess = pi_by_kind or ((0.85, 0.15) if isinstance(model, Hurdle) else (0.6, 0.12))
    theta = _least_squares(problem.maximising(partial(_distance_to_guess, model, guess)))
    if DISPERSION in problem.layout.dense:
        theta[problem.layout.dense[DISPERSION]] = _FIRST_LOG_ALPHA
    return theta


def _least_squares(problem: Problem) -> Floats:
    sums = problem.sums(np.zeros(problem.layout.size))
    return invert(sums, Freedom(), problem.totals.unit).solve(sums.score)


def _squared_distance(channel: Channel, gap: Floats, weight: float) -> Jet:
    return Jet.of(channel, (-0.5 * weight * gap * gap, weight * gap, -weight))


def _distance_to_guess(
    model: Model, pi_by_kind: tuple[float, float], block: Block, at: Predictors
) -> Jet:
    zero = block.counts.are_zero
    # A zero may have nothing to do with the count part, and then only breaks ties.
    weight = 0.02 if zero and isinstance(model, TwoState) else 1.0
    jet = _squared_distance(COUNT, model.family.rough_predictor(block.counts) - at[COUNT], weight)
    if isinstance(model, TwoState):
        target = model.predictor_of(pi_by_kind[0 if zero else 1])
        jet += _squared_distance(ZERO, target - at[ZERO], 1.0)
    return jet


def positive_counts_only(model: Model, block: Block, at: Predictors) -> Jet:
    """The truncated likelihood, which needs no assumption about the zeros."""
    if block.counts.are_zero:
        return Jet(np.zeros(len(block)))
    return Truncated(model.family, model.link, model.models_zero).log_density(block.counts, at)


def lambert_start(problem: Problem) -> Floats:
    """The truncated fit, and the share of zeros that it leaves unexplained (Lambert, 3.1)."""
    model, layout = problem.model, problem.layout
    truncated = problem.maximising(partial(positive_counts_only, model))
    theta = ascend(truncated, Point.at(truncated, first_start(problem)), ROUGH).theta
    expected = expected_count_zeros(problem, theta)
    excess = min(max((problem.totals.zero_weight - expected) / problem.totals.weight, 0.05), 0.95)
    return _with_zero_part(layout, theta, first_start(problem, (excess, excess)))


def expected_count_zeros(problem: Problem, theta: Floats) -> float:
    """The zeros that the count distribution alone would give."""
    return problem.maximising(partial(_chance_of_zero, problem.model)).value(theta)


def _chance_of_zero(model: Model, block: Block, at: Predictors) -> Jet:
    return Jet(np.exp(model.family.log_zero(at, block.counts.trials).value))


def _with_zero_part(layout: Layout, theta: Floats, source: Floats) -> Floats:
    theta = theta.copy()
    for place in (layout.dense[ZERO], layout.groups.get(ZERO, slice(0))):
        theta[place] = source[place]
    return theta


def other_starts(problem: Problem, found: Floats) -> Iterator[Floats]:
    """Starts for a mixture whose zero part is weakly determined, the likeliest first.

    The rival maxima mostly differ in which region of the covariates holds the excess zeros, so
    each start confines them to one side of some direction.
    """
    model, layout = problem.model, problem.layout
    assert isinstance(model, Inflated)
    positive_fit = lambert_start(problem)
    yield positive_fit
    seldom = first_start(problem, (0.03, 0.03))
    plain_fit = _fit_count_part(problem, seldom)
    yield plain_fit
    place, even = layout.dense[ZERO], first_start(problem, (0.5, 0.5))
    towards_zero = 1 if model.models_zero else -1
    for direction in _directions(problem):
        for count_part, steepness, shift in ((plain_fit, 4, 1.3), (positive_fit, 2, 0)):
            theta = _with_zero_part(layout, count_part, even)
            theta[place] += towards_zero * steepness * direction
            if problem.bases[ZERO].has_intercept:
                theta[place.start] -= towards_zero * steepness * shift
            yield theta


def _fit_count_part(problem: Problem, theta: Floats) -> Floats:
    layout = problem.layout
    held = Freedom().holding(np.eye(layout.core_size)[layout.dense[ZERO]])
    return ascend(problem, Point.at(problem, theta, held), ROUGH).theta


def _directions(problem: Problem) -> Iterator[Floats]:
    """Unit directions in the zero part's working coefficients, each with its opposite."""
    basis = problem.bases[ZERO]
    first = int(basis.has_intercept)
    for column in basis.columns.T[first:][:12]:
        direction = column.copy()
        direction[:first] = 0
        direction /= np.linalg.norm(direction)
        yield from (direction, -direction)


def tau_starts(problem: Problem) -> Iterator[Floats]:
    """Lambert's start from the free ZIP fit, then the peaks of a scan over fixed tau (3.2).

    The scan always runs, because the likelihood can peak at both signs of tau.
    """
    model, layout = problem.model, problem.layout
    assert isinstance(model, Tau)
    additive = model.form == "additive"
    working = math.log if additive else math.asinh
    place, base = layout.dense[TAU], first_start(problem)
    if not additive and not layout.groups:
        coefficients, tau = _from_free_fit(problem)
        theta = base.copy()
        theta[layout.dense[COUNT]], theta[place] = coefficients, working(tau)
        yield theta
    held = Freedom().holding(layout.unit_vector(TAU)[None])
    scan = []
    for tau in _ADDITIVE_TAU_GRID if additive else _TAU_GRID:
        theta = base.copy()
        theta[place] = working(tau)
        if model.form == "linear":
            theta[layout.dense[ZERO]] += tau * _mean_count_predictor(problem, base)
        scan.append(ascend(problem, Point.at(problem, theta, held), ROUGH))
    heights = np.nan_to_num([-np.inf, *(point.value for point in scan), -np.inf], nan=-np.inf)
    for index, point in enumerate(scan):
        if heights[index + 1] >= max(heights[index], heights[index + 2]):
            yield point.theta


def _mean_count_predictor(problem: Problem, theta: Floats) -> float:
    return problem.maximising(_count_predictor).value(theta) / problem.totals.weight


def _count_predictor(block: Block, at: Predictors) -> Jet:
    return Jet(at[COUNT])


def _same_design_in_both_parts(block: Block) -> Block:
    return replace(block, matrices=dict.fromkeys((COUNT, ZERO), block.matrices[COUNT]))


def _from_free_fit(problem: Problem) -> tuple[Floats, float]:
    """The count coefficients of the unconstrained model, and -median(gamma / beta)."""
    model, basis, width = problem.model, problem.bases[COUNT], problem.layout.width(COUNT)
    inflated = Inflated(model.family, model.link, model.models_zero)
    widths = {channel: width if channel <= ZERO else 1 for channel in inflated.channels}
    layout = Layout.of(widths, {}, False)
    store = problem.store.rewritten(_same_design_in_both_parts)
    free = Problem(inflated, store, layout, {COUNT: basis, ZERO: basis}, problem.totals)
    theta = ascend(free, Point.at(free, first_start(free)), ROUGH).theta
    beta, gamma = (basis.to_natural @ theta[layout.dense[part]] for part in (COUNT, ZERO))
    slopes = np.flatnonzero(beta)[int(basis.has_intercept and width > 1) :]
    tau = -float(np.median(gamma[slopes] / beta[slopes])) if len(slopes) else 1.0
    return theta[layout.dense[COUNT]], min(max(tau, -100), 100)


def thinned(problem: Problem, rows: int) -> Problem:
    """The problem on about this many evenly spaced rows."""
    every = slice(None, None, problem.totals.rows // rows)
    return problem.on(problem.store.rewritten(partial(Block.take, rows=every)).compacted())
