"""Profile likelihood intervals: how far a coefficient can go before the best fit with it held
there falls half a chi-square quantile below the maximum."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.coefficients import Coefficient
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.prediction import normal_quantile
from zipcli.inference.profile_notices import profile_notices
from zipcli.inference.quick_profile import is_quick, quick_end
from zipcli.inference.tau_ring import Ring
from zipcli.messages import Notice
from zipcli.models.jet import TAU
from zipcli.solver.information import Freedom
from zipcli.solver.mixed.finish import apart
from zipcli.solver.mixed.polar import Polar
from zipcli.solver.newton import Control, Point, hold_at
from zipcli.solver.objective import WIDEST_SPREAD
from zipcli.solver.problem import Problem
from zipcli.solver.starts import first_start
from zipcli.system.progress import progress

_CONTROL = Control(max_iterations=100, tolerance=1e-7)
_RESTART = Control(max_iterations=20, tolerance=1e-5)
_MOST_STEPS = 120
_MOST_BRANCHES = 3
_CLEARLY = 0.01  # in the log-likelihood
# Distances are changes in the predictor. Beyond these, an end that has not been met is open.
_FARTHEST, _FARTHEST_SHAPE = 1e5, 20.0
_LEVEL_FROM = 30.0  # and from here on, so is one where the profile has stopped falling


def profile_intervals(
    estimate: Estimate, coefficients: Sequence[Coefficient]
) -> tuple[list[tuple[float, float]], tuple[Notice, ...]]:
    solution, z = estimate.solution, normal_quantile(estimate.settings.alpha)
    limits, inside = [(math.nan, math.nan)] * len(coefficients), list[Point]()
    if solution.ridges is None and not solution.widenings:
        with progress("Profiling", len(coefficients)) as advance:
            problem, least = apart(estimate.problem), solution.value - z * z / 2
            ring, top = Ring.of(problem), replace(solution.point, freedom=Freedom())
            valley = ring.points_above(top, least) if ring else []
            peaks = _other_peaks(problem, solution.other_ends, least)
            for place, item in enumerate(coefficients):
                limits[place] = _interval(estimate, item, peaks, valley)
                advance()
            inside = [point for point in peaks + valley if point.value > least + _CLEARLY]
    return limits, profile_notices(estimate, coefficients, limits, inside)


def _other_peaks(problem: Problem, ends: Sequence[Floats], least: float) -> list[Point]:
    """The ends come highest first."""
    points = (Point.at(problem, theta) for theta in ends)
    return list(takewhile(lambda point: point.value > least, points))


def _interval(
    estimate: Estimate, item: Coefficient, peaks: list[Point], valley: list[Point]
) -> tuple[float, float]:
    if item.flag in ("aliased", "undetermined"):
        return math.nan, math.nan
    if item.effects:
        return _of_random_effects(estimate, item, valley)
    problem, solution = apart(estimate.problem), estimate.solution
    size = float(np.hypot.reduce(item.functional))
    is_shape, z = item.shape is not None, normal_quantile(estimate.settings.alpha)
    if is_quick(estimate) and not is_shape and len(valley) < 2:
        low, high = (quick_end(estimate, item.functional / size, z, way) for way in (-1, 1))
        if low < high:
            return low * size, high * size
    fresh = Point.at(problem, first_start(problem))
    restarts = [*peaks[:3], fresh] if peaks or solution.status == "boundary" else []
    profile = _Profile(
        problem,
        item.functional / size,
        solution.value,
        z,
        restarts if item.channel == TAU else restarts + valley,
        _FARTHEST_SHAPE if is_shape else _FARTHEST,
    )
    inside = replace(solution.point, freedom=Freedom())
    if item.flag in ("+inf", "-inf") or (item.flag and is_shape):
        way = 1 if item.flag == "+inf" else -1
        ends = [profile.finite_end(fresh, way), way * math.inf][::way]
    else:
        first_step = profile.z * item.std_error / size / item.slope if not item.flag else 0.1
        longest = 0.5 if item.channel == TAU else 5.0  # or it could leap the gap between tau's rays
        ends = [profile.end(inside, way, min(first_step, longest)) for way in (-1, 1)]
    if item.shape is None:
        return ends[0] * size, ends[1] * size
    low, high = (item.shape.natural(end)[0] for end in ends)
    return -math.inf if low < -1e20 else low, math.inf if high > 1e20 else high


def _of_random_effects(
    estimate: Estimate, item: Coefficient, valley: list[Point]
) -> tuple[float, float]:
    """An SD, which ends at 0; or a correlation, as an angle from 0 to pi."""
    own, is_sd = estimate.problem.layout.own, len(item.effects) == 1
    polar = Polar(estimate.posterior.structure, item.effects)
    problem, z = polar.problem(estimate.problem), normal_quantile(estimate.settings.alpha)
    inside, *restarts = (
        Point.at(problem, np.r_[point.theta[: own.start], polar.from_triangle(point.theta[own])])
        for point in (estimate.solution.point, *valley)
    )
    functional = np.eye(1, len(inside.theta), own.start + polar.first + (not is_sd))[0]
    if estimate.solution.status == "boundary":
        restarts.append(Point.at(problem, first_start(problem)))
    profile = _Profile(problem, functional, inside.value, z, restarts, WIDEST_SPREAD)
    if not is_sd:
        step = 0.5 if item.flag else z * item.std_error / math.sqrt(1 - item.estimate**2)
        ends = [profile.bounded_end(inside, bound, step) for bound in (math.pi, 0.0)]
        return math.cos(ends[0]), math.cos(ends[1])
    scale = float(polar.scales[item.effects[0]])
    step = 0.3 if item.flag else min(z * item.std_error / scale, 2.0)
    return profile.bounded_end(inside, 0.0, step) * scale, profile.end(inside, 1, step) * scale


@dataclass(frozen=True)
class _Profile:
    problem: Problem
    functional: Floats  # of unit length
    top: float
    z: float
    restarts: list[Point]  # from which a higher branch of the profile might be reached
    farthest: float

    def position(self, point: Point) -> float:
        return float(self.functional @ point.theta[: len(self.functional)])

    def held(self, start: Point, position: float, control: Control = _CONTROL) -> Point:
        trials = self._ring.trials(start.theta, self.functional, position) if self._ring else ()
        return hold_at(self.problem, start, self.functional, position, control, trials)

    @cached_property
    def _ring(self) -> Ring | None:
        return Ring.of(self.problem)

    def excess(self, point: Point) -> float:
        """The root of the deviance less z: negative inside the interval, and nearly linear."""
        if not point.sums.is_finite:
            return math.inf
        return math.sqrt(max(2 * (self.top - point.value), 0)) - self.z

    def finite_end(self, start: Point, way: int) -> float:
        """The other end, for a coefficient whose estimate is infinite in this direction."""
        point, step = self.held(start, self.position(start)), 0.5
        while self.excess(point) >= 0:
            if step > self.farthest:
                return math.nan
            point, step = self.held(point, self.position(point) + way * step), 2 * step
        return self.end(point, -way, 0.5)

    def bounded_end(self, inside: Point, bound: float, step: float) -> float:
        """Towards the edge of a parameter's range, which may itself be inside."""
        gap = bound - self.position(inside)
        if abs(gap) < 1e-9 or self.excess(self.held(inside, bound)) < 0:
            return bound
        return self.end(inside, 1 if gap > 0 else -1, min(step, 0.7 * abs(gap)), bound)

    def end(self, inside: Point, way: int, step: float, bound: float | None = None) -> float:
        """Newton's method on the excess: at most doubling outwards, and within any bracket."""
        outside = bound = way * math.inf if bound is None else bound
        position, branches = self.position(inside) + way * step, 0
        for _ in range(_MOST_STEPS):
            point, inner = self.held(inside, position), self.position(inside)
            is_met = abs(self.excess(point)) < 3e-4  # Newton's correction then leaves 1e-7 or so
            is_cornered = abs(outside - inner) < 1e-6 * (abs(inner) + step)
            if is_met or is_cornered:
                others = [self.held(start, position, _RESTART) for start in self.restarts]
                better = min([point, *others], key=self.excess)
                if self.excess(better) > -1e-3 or branches == _MOST_BRANCHES:
                    corrected = self._newton(point)
                    return corrected if is_met and abs(corrected - position) < step else position
                point, outside, branches = better, bound, branches + 1
            if self.excess(point) < 0:
                has_levelled = (
                    way * position > _LEVEL_FROM and abs(point.value - inside.value) < 1e-7
                )
                if way * position > self.farthest or (has_levelled and math.isinf(outside)):
                    return way * math.inf
                step, inside = max(2 * abs(position - inner), step), point
            else:
                outside = position
            position = self._next(point, self.position(inside), outside, way, step)
            if self._ring and self.functional[self._ring.place]:  # past this, tau eta is rounding
                position = way * min(way * position, self.farthest + 1)
        return math.nan

    def _newton(self, point: Point) -> float:
        slope = -float(self.functional @ point.sums.score[: len(self.functional)])
        excess = self.excess(point)
        if not slope or not 1e-3 < excess + self.z < 1e3:  # a plateau's or a wall's says nothing
            return math.nan
        return self.position(point) - excess * (excess + self.z) / slope

    def _next(self, point: Point, inner: float, outer: float, way: int, step: float) -> float:
        guess = self._newton(point)
        if math.isinf(outer):
            return guess if 0 < way * (guess - inner) < step else inner + way * step
        return guess if way * inner < way * guess < way * outer else (inner + outer) / 2
