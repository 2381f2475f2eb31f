"""One profile, followed outwards from the maximum to a limit."""

import math
from dataclasses import dataclass
from functools import cached_property

from zipcli.arrays import Floats
from zipcli.inference.tau_ring import Ring
from zipcli.models.jet import ZERO
from zipcli.solver.mixed.integral import EXACT_TO
from zipcli.solver.newton import Control, Point, hold_at
from zipcli.solver.problem import Problem

_CONTROL = Control(max_iterations=100, tolerance=1e-7)
_RESTART = Control(max_iterations=20, tolerance=1e-5)
_MOST_STEPS = 120
_MOST_BRANCHES = 3
_LEVEL_FROM = 30.0  # from here on, an end is open where the profile has stopped falling
_STEEP_TAU = 6.0  # the inverse hyperbolic sine of a tau of 200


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
        ring, problem, functional = self._ring, self.problem, self.functional
        trials = ring.trials(start.theta, functional, position) if ring else ()
        # The linear form's constant grows with tau, so tau cannot be bounded in either's profile.
        if ring is None or self._is_of_tau or functional[problem.layout.dense.get(ZERO, [])].any():
            return hold_at(problem, start, functional, position, control, trials)
        point = hold_at(problem, start, functional, position, control, trials, ring.is_too_steep)
        return ring.at_steepest(point, functional, control) if ring.is_too_steep(point) else point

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
                has_levelled |= self._is_at_infinite_tau(point, way)
                if way * position > self.farthest or (has_levelled and math.isinf(outside)):
                    return way * math.inf
                step, inside = max(2 * abs(position - inner), step), point
            else:
                outside = position
            position = self._next(point, self.position(inside), outside, way, step)
            if self._is_of_tau:
                last = self.farthest + 1  # past this, tau eta is rounding
                if not self.problem.objective.are_rows_independent:
                    last = min(last, max(way * self.position(inside) + 1, _STEEP_TAU))
                position = way * min(way * position, last)
        return math.nan

    @property
    def _is_of_tau(self) -> bool:
        return bool(self._ring and self.functional[self._ring.place])

    def _is_at_infinite_tau(self, point: Point, way: int) -> bool:
        """Whether this point, clearly inside the interval, can stand for an infinite tau.

        With a random effect, a steep zero part is a step in the integrand. Once the step is
        narrower than the finest quadrature rule, the likelihood has all but reached its limit, and
        further out the integral would be only noise.
        """
        margin = point.value - (self.top - self.z**2 / 2)
        is_steep = self._is_of_tau and way * self.position(point) > _STEEP_TAU
        return is_steep and EXACT_TO < point.sums.error < margin / 10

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
