"""One start followed to its end: a finite maximum, a limit at infinity, or neither."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import FAR, Channel
from zipcli.solver.boundary import push_to_limit
from zipcli.solver.information import Inverse, invert
from zipcli.solver.newton import Control, Point, ascend, hold_at
from zipcli.solver.objective import WIDE_SPREAD, WIDEST_SPREAD
from zipcli.solver.problem import Problem

_SUSPECT_CURVATURE = 1e-4  # scaled; more than a converged point beside a ridge can have
_MOST_LEGS = 12
_FAINT = -4.0  # a shape's logarithm
FAR_BELOW = 4.0  # this far below a peak, nothing bears on the answer or on its intervals


@dataclass(frozen=True)
class Runaway:
    """A shape parameter that goes to infinity, and how the others change as it does."""

    channel: Channel
    sign: int
    trend: Floats


@dataclass(frozen=True)
class Widening:
    """A random effect whose spread grows without limit, and how the parameters follow."""

    direction: Floats
    trend: Floats
    shortfall: float  # of the log-likelihood from its limit, which it nears as 1 / SD


@dataclass(frozen=True)
class Disagreement:
    """Where EM and Newton's method ended from one start, when that was not the same place."""

    em_status: str
    em_value: float
    newton_status: str
    newton_value: float
    # The share of the way to Newton's end from which EM gave the answer; None if it gave none.
    restart: float | None


@dataclass(frozen=True)
class Solution:
    point: Point
    start: Floats
    runaway: Runaway | None = None
    ridges: Floats | None = None  # core directions, as rows, that the data cannot tell apart
    higher_at_boundary: float | None = None
    other_ends: tuple[Floats, ...] = ()  # where other starts ended
    widenings: tuple[Widening, ...] = ()
    disagreement: Disagreement | None = None

    @property
    def value(self) -> float:
        return self.point.value

    @property
    def status(self) -> str:
        if not self.point.converged:
            return "not_converged"
        freedom = self.point.freedom
        return "converged" if freedom.core is None and freedom.frozen is None else "boundary"


def approach(
    problem: Problem, point: Point, control: Control, known: Sequence[Solution]
) -> Point | None:
    """The first leg of a climb; None if it is plainly making for a peak that is known already, is
    levelling off far below one, or is running away to a limit no higher than a known one."""
    if not known:
        return point
    unit = problem.totals.unit
    peaks = [s.point for s in known if s.status == "converged" and not problem.layout.tail]
    highest = max((peak.value for peak in peaks), default=-np.inf)
    best_limit = max((s.value for s in known if s.status == "boundary"), default=-np.inf)
    is_futile = False

    def pause(here: Point, step: Floats, decrement: float) -> bool:
        nonlocal is_futile
        for peak in peaks:
            gap = here.theta + step - peak.theta
            # Within a standard error, and below the peak as its own parabola would have it.
            if gap @ peak.sums.core @ gap < unit and 0 <= peak.value - here.value < decrement:
                is_futile = True
        is_levelling = decrement < 1e-3 * unit or is_leaving(problem, here, step, decrement)
        if is_levelling and here.value + 10 * decrement < highest - FAR_BELOW * unit:
            is_futile = True
        if _large_shapes(problem, here) and here.value + 3 * decrement < best_limit + 1e-3 * unit:
            is_futile = True
        return is_futile or is_levelling

    point = ascend(problem, point, control, pause)
    return None if is_futile else point


def climb(problem: Problem, point: Point, control: Control) -> Solution:
    start, runaway, widenings = point.theta, None, list[Widening]()
    pause = partial(is_leaving, problem)
    point, paused = ascend(problem, point, control, pause), True
    for _ in range(_MOST_LEGS):
        if not point.sums.is_finite or (point.converged and _is_well_inside(problem, point)):
            break
        limit = push_to_limit(problem, point)
        if limit is None and runaway is None:
            limit, runaway = _follow_runaway(problem, point, control)
        if limit is None:
            limit, found = _follow_widening(problem, point, control)
            widenings += found
        if limit is not None:
            held = [widening.direction for widening in widenings]
            held += [problem.layout.unit_vector(runaway.channel)] if runaway else []
            if held:
                limit = replace(limit, freedom=limit.freedom.holding(np.array(held)))
            point, paused = ascend(problem, limit, control, pause), True
        elif paused and not point.converged:
            point, paused = ascend(problem, point, control), False
        else:
            break
    solution = holding_ridges(problem, Solution(point, start, runaway, widenings=tuple(widenings)))
    return _without_faint_shape(problem, solution, control) or solution


def _without_faint_shape(problem: Problem, solution: Solution, control: Control) -> Solution | None:
    """Where a random effect can stand in for alpha, its fall levels off before rows go quiet."""
    for channel, shape in problem.model.shapes.items() if solution.ridges is not None else ():
        theta, place = solution.point.theta.copy(), problem.layout.dense[channel]
        if shape.at_zero and problem.layout.own_count and -FAR / 2 < theta[place.start] < _FAINT:
            theta[place] = -FAR * np.eye(1, place.stop - place.start)
            moved = replace(Point.at(problem, theta), trace=solution.point.trace)
            if (found := climb(problem, moved, control)).value > solution.value - problem.noise:
                return replace(found, start=solution.start)
    return None


def holding_ridges(problem: Problem, solution: Solution) -> Solution:
    point = solution.point
    ridges = _ridges(problem, point) if point.converged else None
    if ridges is not None:
        point = replace(point, freedom=point.freedom.holding(ridges))
    return replace(solution, point=point, ridges=ridges)


def is_leaving(problem: Problem, point: Point, step: Floats, decrement: float) -> bool:
    """Long steps that gain next to nothing are the mark of a top at infinity."""
    if decrement < 1e-6 * problem.totals.unit and np.abs(step).max(initial=0) > 0.01:
        return True
    if _far_directions(problem, point):
        return True
    shapes = _large_shapes(problem, point)
    return any(step[problem.layout.dense[channel].start] != 0 for channel in shapes)


def _large_shapes(problem: Problem, point: Point) -> dict[Channel, float]:
    """Those that may be running away, each with the predictor to follow it to."""
    found = {}
    for channel, shape in problem.model.shapes.items():
        value, runaway = point.theta[problem.layout.dense[channel].start], shape.runaway
        if (
            runaway
            and runaway.checked_from < (abs(value) if runaway.either_way else value) < FAR / 2
        ):
            found[channel] = runaway.held_at
    return found


def _is_well_inside(problem: Problem, point: Point) -> bool:
    """True when every direction is so well determined that no row needs looking at."""
    if _far_directions(problem, point):
        return False
    totals = problem.totals
    inverse = invert(point.sums, point.freedom, totals.unit)
    widest_group = inverse.tail.max(initial=0) * totals.unit
    return bool((inverse.root**2).sum() * totals.weight < 1e5 and widest_group < 1e3)


def _follow_runaway(
    problem: Problem, point: Point, control: Control
) -> tuple[Point | None, Runaway | None]:
    """A limit that takes several predictors to reach, so that no row goes quiet in any one.

    The truncated negative binomial turns logarithmic as alpha grows and mu shrinks; ZIP(tau)
    turns into a step in the count predictor.
    """
    for channel, end in _large_shapes(problem, point).items():
        functional = problem.layout.unit_vector(channel)
        value = float(functional @ point.theta[: problem.layout.core_size])
        sign = int(np.sign(value))
        path = [hold_at(problem, point, functional, value, control)]
        for size in np.arange(abs(value) + 0.5, max(end, abs(value) + 1.2), 0.5):
            further = hold_at(problem, path[-1], functional, sign * size, control)
            if not further.value >= path[-1].value - problem.noise - 1e-9:
                break
            path.append(further)
        if len(path) > 2:
            last = path[-1]
            trend = (last.theta - path[-3].theta)[: problem.layout.core_size]
            return point.moved(last.theta, last.sums, "limit"), Runaway(channel, sign, trend)
    return None, None


def _far_directions(problem: Problem, point: Point) -> list[Floats]:
    """Of the core; not those that are held already."""
    layout, free, found = problem.layout, point.freedom.core, []
    for own in problem.objective.far_directions(point.theta[layout.own]):
        found.append(np.zeros(layout.core_size))
        found[-1][layout.own] = own
    return [way for way in found if free is None or np.linalg.norm(way @ free) > 0.9]


def _follow_widening(
    problem: Problem, point: Point, control: Control
) -> tuple[Point | None, list[Widening]]:
    """When some groups have only zeros and the others none, the zero part's SD has no top."""
    for direction in _far_directions(problem, point):
        near = hold_at(problem, point, direction, WIDE_SPREAD, control)
        far = hold_at(problem, near, direction, WIDEST_SPREAD, control)
        if far.value >= near.value - problem.noise:
            trend = far.theta - near.theta
            rest = max(far.value - near.value, 0) * WIDE_SPREAD / (WIDEST_SPREAD - WIDE_SPREAD)
            return point.moved(far.theta, far.sums, "limit"), [Widening(direction, trend, rest)]
    return None, []


def _on_crest(problem: Problem, point: Point) -> Inverse:
    """The inverse there. Even a hair's breadth off its crest, a bent ridge has some curvature."""
    unit = problem.totals.unit
    inverse = invert(point.sums, point.freedom, unit)
    is_suspect = np.abs(inverse.curvatures) < _SUSPECT_CURVATURE
    if not is_suspect.any() or problem.objective.imprecision:
        return inverse
    across = invert(point.sums, point.freedom.holding(inverse.axes[:, is_suspect].T), unit, 1.0)
    sums = problem.sums(point.theta + across.solve(point.sums.score))
    is_on_it = sums.is_finite and sums.value >= point.value - problem.noise
    return invert(sums, point.freedom, unit) if is_on_it else inverse


def _ridges(problem: Problem, point: Point) -> Floats | None:
    inverse = _on_crest(problem, point)
    lengths = (inverse.axes**2).sum(axis=0)
    per_predictor_unit = inverse.curvatures / lengths / problem.totals.unit
    blur = min(100 * problem.objective.imprecision, 1e-4)
    is_weak = per_predictor_unit < 1e-6 + problem.totals.rounding + blur
    flat = (inverse.curvatures < 1e-8 + blur) & is_weak
    if point.sums.is_jagged:  # a ripple can turn a curvature over
        flat &= inverse.curvatures > -1e-8 - blur
    return (inverse.axes / np.sqrt(lengths))[:, flat].T if flat.any() else None
