"""One profile, followed outwards from the maximum to a limit."""

import math
from dataclasses import dataclass
from functools import cached_property

from zipcli.arrays import Floats
from zipcli.inference.tau_ring import Ring
from zipcli.solver.newton import Control, Point, hold_at
from zipcli.solver.problem import Problem

_CONTROL = Control(max_iterations=100, tolerance=1e-7)
_RESTART = Control(max_iterations=20, tolerance=1e-5)
_MOST_STEPS = 120
_MOST_BRANCHES = 3
_LEVEL_FROM = 30.0  # from here on, an end is open where the profile has stopped falling


@dataclass(frozen=True)
class Profile:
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
                starts = [*self.restarts, *self._steep_starts(point)]
                others = [self.held(start, position, _RESTART) for start in starts]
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

    def _steep_starts(self, point: Point) -> list[Point]:
        return self._ring.steep_starts(point.theta, self.top - self.z**2 / 2) if self._ring else []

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
