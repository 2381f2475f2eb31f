"""From the end of a rough climb to an exact one, with the spreads that are 0 made exactly so."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.jet import Channel, Jet
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.climb import Solution, climb, holding_ridges
from zipcli.solver.information import Freedom
from zipcli.solver.layout import Layout
from zipcli.solver.mixed.integral import Integral
from zipcli.solver.mixed.modes import second
from zipcli.solver.mixed.store import patched
from zipcli.solver.newton import JAGGED_GAIN, Control, Point, ascend
from zipcli.solver.objective import RowSum
from zipcli.solver.problem import Problem

_SMALL_LOADING = 0.03
_FEWEST_THINNED_UNITS = 100
_NO_LOSS = 1e-7
_SPENT = 1e-13


def integral_of(problem: Problem) -> Integral:
    assert isinstance(problem.objective, Integral)
    return problem.objective


def roughly(problem: Problem) -> Problem:
    return replace(problem, objective=replace(integral_of(problem), is_rough=True))


def apart(problem: Problem) -> Problem:
    """For climbing elsewhere without disturbing what the fit's own store remembers."""
    if problem.objective.are_rows_independent:
        return problem
    return replace(problem, store=patched(problem.store).copied())


def with_fewer_units(problem: Problem, rows: int) -> Problem | None:
    """Evenly spaced units with about this many rows, unless they would be too few."""
    store, every = patched(problem.store), problem.totals.rows // rows
    if store.unit_count < _FEWEST_THINNED_UNITS * every:
        return None
    return problem.on(store.with_units_every(every))


def without_effects(problem: Problem) -> Problem:
    widths = {channel: problem.layout.width(channel) for channel in problem.layout.dense}
    return replace(
        problem,
        store=patched(problem.store).plain,
        layout=Layout.of(widths, {}, shared=False),
        objective=RowSum(problem.objective.term),
    )


def finished(problem: Problem, rough: Solution, control: Control) -> Solution:
    theta = rough.point.theta
    point = Point(theta, problem.sums(theta), trace=rough.point.trace)
    return settled(problem, replace(climb(problem, point, control), start=rough.start), control)


def settled(problem: Problem, solution: Solution, control: Control) -> Solution:
    point, own = solution.point, problem.layout.own
    if not point.converged:
        return solution
    effects, coordinates = integral_of(problem).structure.entries
    vanishes = np.zeros(len(effects), dtype=bool)
    if solution.ridges is not None:
        vanishes = idle_effects(problem, point.theta)[effects]
    for coordinate in np.unique(coordinates):
        column = (coordinates == coordinate) & ~vanishes
        step = np.where(column, point.theta[own], 0)
        loss = step @ point.sums.core[own, own] @ step / 2
        spare = JAGGED_GAIN if point.sums.is_jagged else _NO_LOSS + control.tolerance
        is_nothing = np.abs(step).max() < _SMALL_LOADING and loss < spare
        vanishes |= column & is_nothing
    if not vanishes.any():
        return solution
    theta, held = point.theta.copy(), np.eye(problem.layout.size)[own][vanishes]
    theta[own] = np.where(vanishes, 0, theta[own])
    free = point.freedom.core
    if free is not None and solution.ridges is not None:  # holding these may end a ridge
        free = np.linalg.qr(np.hstack([free, solution.ridges.T]))[0]
    point = Point(theta, problem.sums(theta), Freedom(free).holding(held), point.trace)
    more = replace(control, max_iterations=control.max_iterations + 5)
    point = replace(ascend(problem, point, more), trace=point.trace)
    point.theta[own] = np.where(vanishes, 0, point.theta[own])
    return holding_ridges(problem, replace(solution, point=point))


def idle_effects(problem: Problem, theta: Floats) -> Mask:
    """Those that reach no row which still depends on their predictor, as when pi is 0."""
    channels, jets = integral_of(problem).structure.channels, problem.row_jets(theta)
    live = each_block(problem.store, partial(_live_effects, channels, jets))
    return np.asarray(~np.any(live, axis=0))


def _live_effects(
    channels: tuple[Channel, ...], jets: Callable[[Block], Jet], block: Block
) -> Mask:
    jet = jets(block)
    activity = [np.abs(jet.first.get(c, 0.0)) + np.abs(second(jet, c, c)) for c in channels]
    pairs = zip(activity, block.effects, strict=True)
    return np.array([((size > _SPENT) & (column != 0)).any() for size, column in pairs])
