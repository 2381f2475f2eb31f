"""Damped Newton ascent, judged by the Newton decrement, which has no units."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.solver.information import Freedom, Inverse, invert
from zipcli.solver.problem import Problem
from zipcli.solver.sums import Sums

_FIRST_RADIUS = 2.0
_MOST_BACKTRACKS = 30
_NEGLIGIBLE_STEP = 1e-9
_LEAP_TO, _LONGEST_LEAP = 3e-7, 8.0  # a decrement; a number of steps
JAGGED_GAIN = 3e-3  # on a jagged objective, less is not worth a step
_WITHIN_A_TOOTH = 10.0  # a decrement; at the edge of a cliff it need not be small


@dataclass(frozen=True)
class Control:
    max_iterations: int = 100
    tolerance: float = 1e-9

    def cut_short(self, point: "Point") -> bool:
        """Whether the user asked for so few iterations that other starts would be in vain."""
        return point.iterations >= self.max_iterations < Control().max_iterations


@dataclass(frozen=True)
class Iteration:
    method: str
    log_likelihood: float
    decrement: float  # at the point it started from


@dataclass(frozen=True)
class Point:
    """Where an ascent stands, and how it got there."""

    theta: Floats
    sums: Sums
    freedom: Freedom = field(default_factory=Freedom)
    trace: tuple[Iteration, ...] = ()
    converged: bool = False

    @staticmethod
    def at(problem: Problem, theta: Floats, freedom: Freedom | None = None) -> "Point":
        sums = problem.sums(theta)
        return Point(theta, sums, freedom or Freedom(), (Iteration("start", sums.value, np.nan),))

    @property
    def value(self) -> float:
        return self.sums.value

    @property
    def iterations(self) -> int:
        return sum(step.method == "newton" for step in self.trace)

    def moved(self, theta: Floats, sums: Sums, method: str, decrement: float = np.nan) -> "Point":
        trace = (*self.trace, Iteration(method, sums.value, decrement))
        return Point(theta, sums, self.freedom, trace)


Pause = Callable[[Point, Floats, float], bool]  # given the point, its step and its decrement


def ascend(problem: Problem, point: Point, control: Control, pause: Pause | None = None) -> Point:
    """Climb until converged, paused, stuck, or out of iterations."""
    unit, radius = problem.totals.unit, _FIRST_RADIUS
    target = max(control.tolerance * unit, 1e-15 * problem.totals.rounding)
    point = replace(point, converged=False)
    may_leap = problem.is_large and problem.objective.are_rows_independent
    last_step = np.zeros_like(point.theta)
    while point.sums.is_finite:
        inverse = invert(point.sums, point.freedom, unit, radius)
        step = inverse.solve(point.sums.score)
        decrement = float(step @ point.sums.score)
        spent = point.iterations >= control.max_iterations
        if pause is not None and pause(point, step, decrement):
            break
        if point.sums.is_jagged and decrement < JAGGED_GAIN:
            return replace(point, converged=True)
        if decrement < target:
            if not spent and (escape := _leave_saddle(problem, point, inverse)):
                point = escape
                continue
            last = point if spent else _last_step(problem, point, step, decrement)
            return replace(last, converged=True)
        if spent:
            break
        if may_leap and (landed := _leap(problem, point, step, last_step, decrement)):
            point, last_step = landed, np.zeros_like(step)
            continue
        tries = 5 if point.sums.is_jagged else _MOST_BACKTRACKS
        moved, length = _search_line(problem, point, step, decrement, tries)
        if point.sums.is_jagged and (moved or point).value < point.value + JAGGED_GAIN:
            return replace(moved or point, converged=decrement < _WITHIN_A_TOOTH)
        if moved is None:
            return replace(point, converged=decrement < max(problem.noise, 1e-7 * unit))
        taken = length * math.hypot(*step[: problem.layout.core_size])
        radius = max(radius, 2 * taken) if length == 1 else max(taken, 0.25)
        point, last_step = moved, step
    return point


def _leap(
    problem: Problem, point: Point, step: Floats, last_step: Floats, decrement: float
) -> Point | None:
    """On the way to a limit each step repeats the last, and leaves 1/e of the gain to come. Take
    many at once, if that gains more than one would."""
    fall = decrement / point.trace[-1].decrement
    if not (0.3 < fall < 0.42 and math.hypot(*(step - last_step)) < 0.05 * math.hypot(*step)):
        return None
    count = min(math.log(decrement / problem.totals.unit) - math.log(_LEAP_TO), _LONGEST_LEAP)
    if count < 2:
        return None
    sums = problem.sums(theta := point.theta + count * step)
    if sums.is_finite and sums.value > point.value + 0.65 * decrement:
        return point.moved(theta, sums, "newton", decrement)
    return None


def _last_step(problem: Problem, point: Point, step: Floats, decrement: float) -> Point:
    """It squares the error. One too short to alter the information needs no pass over the rows."""
    blur = problem.objective.imprecision
    if np.abs(step).max(initial=0) > (max(blur / 100, 1e-6) if blur else _NEGLIGIBLE_STEP):
        return _search_line(problem, point, step, decrement, 1)[0] or point
    sums = replace(point.sums, value=point.value + decrement / 2)
    return point.moved(point.theta + step, sums, "newton", decrement)


def _search_line(
    problem: Problem, point: Point, step: Floats, decrement: float, tries: int
) -> tuple[Point | None, float]:
    theta = point.theta + step
    sums = problem.sums(theta)
    gain = sums.value - point.value
    # Near the top, gains drown in rounding; the slope along the step still tells.
    flat = abs(gain) <= problem.noise and abs(step @ sums.score) < 0.9 * decrement
    if sums.is_finite and (gain > 1e-4 * decrement or flat):
        if gain > max(0.6 * decrement, 100 * problem.totals.weight):
            theta = _stretch(problem, point.theta, step, sums.value)
            sums = problem.sums(theta)
        return point.moved(theta, sums, "newton", decrement), 1.0
    length = 1.0
    for _ in range(tries - 1):
        # The top of the parabola through what is known, kept to a sensible range.
        shortfall = length * decrement - gain
        best = 0.5 * length * decrement / shortfall if shortfall > 0 else 0.0
        length *= min(max(best, 0.2), 0.5)
        if length * decrement < point.sums.error / 100:  # such a gain would be the rule's ripple
            break
        theta = point.theta + length * step
        gain = problem.value(theta) - point.value
        if gain > 1e-4 * length * decrement and (sums := problem.sums(theta)).is_finite:
            return point.moved(theta, sums, "newton", decrement), length
    return None, 0.0


def _stretch(problem: Problem, theta: Floats, step: Floats, value: float) -> Floats:
    """Far up an exponential, Newton's step is one unit however far there is to go."""
    while (further := problem.value(theta + 2 * step)) > value + problem.totals.weight:
        step, value = 2 * step, further
    return theta + step


def _leave_saddle(problem: Problem, point: Point, inverse: Inverse) -> Point | None:
    """The score also vanishes at a saddle, where symmetric data can lead a start."""
    if not len(inverse.curvatures) or inverse.curvatures[0] > -1e-7:
        return None
    axis = inverse.axes[:, 0] / np.linalg.norm(inverse.axes[:, 0])
    direction = np.concatenate([axis, -(axis @ inverse.regression).ravel()])
    for length in (1, -1, 0.1, -0.1):
        theta = point.theta + length * direction
        if problem.value(theta) > point.value + problem.noise + 1e-8:
            return point.moved(theta, problem.sums(theta), "newton")
    return None


def hold_at(
    problem: Problem,
    point: Point,
    functional: Floats,
    value: float,
    control: Control,
    other_trials: Sequence[Floats] = (),
    pause: Pause | None = None,
) -> Point:
    """The best fit with `functional @ core` held at a value, reached from a nearby fit.

    `point.freedom` must leave the functional free; the result keeps that freedom.
    """
    size = problem.layout.core_size
    gap = value - functional @ point.theta[:size]
    padded = np.pad(functional, (0, problem.layout.size - size))
    ways = [padded]
    if point.sums.is_finite:
        # Along the tangent the others adjust as the quadratic approximation would have them.
        ways.append(invert(point.sums, point.freedom, problem.totals.unit).solve(padded))
    for place in problem.layout.dense.values():
        # Where a part nearly separates the rows, its coefficients can only grow together.
        if functional[place].any() and np.abs(point.theta[place]).max() > 10:
            ways.append(np.zeros_like(padded))
            ways[-1][place] = point.theta[place]
    trials = [point.theta + gap * way / (padded @ way) for way in ways if padded @ way]
    trials += other_trials
    start = max(trials, key=lambda theta: np.nan_to_num(problem.value(theta), nan=-np.inf))
    held = Point.at(problem, start, point.freedom.holding(functional[None]))
    return replace(ascend(problem, held, control, pause), freedom=point.freedom)
