"""The valley that a profile of ZIP(tau) must follow.

Shrinking the count predictor while tau grows leaves the zero part as it was. Where the data allow
a constant count predictor, that valley runs out to an infinite tau and comes back with every sign
turned over. So tau's values form a ring, and a coefficient's profile goes on through 0.

Apart from the valley, a steep zero part can cut off the zeros beyond the last positive count.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import COUNT, TAU, ZERO
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.information import Freedom
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Control, Point, ascend, hold_at
from zipcli.solver.problem import Problem
from zipcli.solver.tau_starts import mean_count_predictor

_STOPS = np.arcsinh([-1000, -100, -20, -5, -2, -0.7, 0, 0.7, 2, 5, 20, 100, 1000])
_CONTROL = Control(max_iterations=20, tolerance=1e-3)
_MARGINS = (0.125, 0.025)  # past the last positive count, as shares of their range
_HOPED_GAIN = 8.0
# With a random effect, the zero part is a step in the integrand whose width is 1 / (tau * SD). Up
# to this product the rules follow it, and the log-likelihood is within about 0.01 of its limit.
_STEEPEST = 120.0


@dataclass(frozen=True)
class Ring:
    problem: Problem
    constant: Floats  # the change of the parameters that adds 1 to every count predictor
    mean_offset: float

    @staticmethod
    def of(problem: Problem) -> "Ring | None":
        model, layout = problem.model, problem.layout
        if not model.is_tied or model.shapes[TAU].is_positive:
            return None
        constant = np.zeros(layout.size)
        if COUNT in layout.groups:
            constant[layout.groups[COUNT]] = 1
        elif problem.bases[COUNT].has_intercept:
            constant[layout.dense[COUNT].start] = 1
        return Ring(problem, constant, mean_count_predictor(problem, 0 * constant))

    @property
    def place(self) -> int:
        return int(self.problem.layout.dense[TAU].start)

    def trials(self, theta: Floats, functional: Floats, value: float) -> list[Floats]:
        """Points that give the functional this value, and keep the threshold of `theta`."""
        ways = (self._along_valley, self._shifted, self._tilted)
        return [trial for way in ways for trial in way(theta, functional, value)]

    def _tilted(self, theta: Floats, functional: Floats, value: float) -> list[Floats]:
        """In the linear form, another tau can keep the count part as well."""
        if not (functional[self.place] and self.problem.model.has_zero_constant):
            return []
        trial = theta.copy()
        trial[self.problem.layout.dense[ZERO]] *= np.sinh(value) / np.sinh(theta[self.place])
        trial[self.place] = value
        return [trial] if np.isfinite(trial).all() else []

    def _shifted(self, theta: Floats, functional: Floats, value: float) -> list[Floats]:
        """In the linear form, the zero part's constant can undo a shift of the count predictor."""
        way, size = self.constant.copy(), len(functional)
        if not (self.problem.model.has_zero_constant and way.any()):
            return []
        way[self.problem.layout.dense[ZERO]] = math.sinh(theta[self.place])
        if abs(speed := functional @ way[:size]) < 1e-9:
            return []
        return [theta + way * (value - functional @ theta[:size]) / speed]

    def _along_valley(self, theta: Floats, functional: Floats, value: float) -> list[Floats]:
        size = len(functional)
        if functional[self.place]:
            factor = np.sinh(theta[self.place]) / np.sinh(value)
        else:
            now, halved = (functional @ t[:size] for t in (theta, self._scaled(theta, 0.5)))
            share = (value - now) / (halved - now)
            is_inverse = functional[self.problem.layout.dense[ZERO]].any()
            factor = 1 / (1 + share) if is_inverse else 1 - share / 2
        if not 1e-9 < abs(factor) < 1e9:
            return []
        trial = self._scaled(theta, factor)
        trial[:size] += functional * (value - functional @ trial[:size])
        return [trial]

    def _scaled(self, theta: Floats, factor: float) -> Floats:
        """The count predictor times this: about 0 or, in the linear form, about its mean."""
        layout, scaled, tau = self.problem.layout, theta.copy(), math.sinh(theta[self.place])
        for place in (layout.dense[COUNT], layout.groups.get(COUNT, slice(0)), layout.own):
            scaled[place] *= factor
        scaled[self.place], centre = math.asinh(tau / factor), 0.0
        if self.problem.model.has_zero_constant and self.constant.any():
            centre = mean_count_predictor(self.problem, theta)
            scaled[layout.dense[ZERO]] += (tau / factor - tau) * centre
        return scaled + (1 - factor) * (centre - self.mean_offset) * self.constant

    def _steepness(self, theta: Floats) -> float:
        """Return about how far the zero predictor moves for one SD of a random effect."""
        sd = np.abs(theta[self.problem.layout.own]).max(initial=0)
        return float(abs(np.sinh(theta[self.place])) * sd) if sd else 0.0

    def is_too_steep(self, point: Point, *_: object) -> bool:
        """Whether quadrature's derivatives are too inexact here to guide a climb."""
        return self._steepness(point.theta) > _STEEPEST

    def at_steepest(self, point: Point, functional: Floats, control: Control) -> Point:
        """Return the best fit with the functional held, and tau as steep as can be integrated."""
        layout, theta = self.problem.layout, point.theta.copy()
        sd = np.abs(theta[layout.own]).max()
        theta[self.place] = math.copysign(math.asinh(0.9 * _STEEPEST / sd), theta[self.place])
        held = np.array([functional, layout.unit_vector(TAU)])
        if self.problem.model.has_zero_constant:
            ratio = np.sinh(theta[self.place]) / np.sinh(point.theta[self.place])
            theta[layout.dense[ZERO]] *= ratio
        start = Point.at(self.problem, theta, point.freedom.holding(held))
        return replace(ascend(self.problem, start, control), freedom=point.freedom)

    def points_above(self, top: Point, least: float) -> list[Point]:
        """The best fits at some values of tau, round the ring both ways until they fall below."""
        functional, found = self.problem.layout.unit_vector(TAU), dict[float, Point]()
        upwards = np.roll(_STOPS, -int(np.searchsorted(_STOPS, top.theta[self.place])))
        for stops in (upwards, upwards[::-1]):
            point = top
            for stop in stops:
                if stop in found:
                    break
                trials = self.trials(point.theta, functional, stop)
                point = hold_at(self.problem, point, functional, stop, _CONTROL, trials)
                if not point.value > least:
                    break
                found[stop] = point
        return list(found.values())

    def steep_points_above(self, top: Point, least: float) -> list[Point]:
        """Their slopes are free to turn, and so to cut off other zeros than at the top."""
        freedom = Freedom().holding(self.problem.layout.unit_vector(TAU)[None])
        starts = self.steep_starts(top.theta, least)
        ends = (ascend(self.problem, replace(s, freedom=freedom), _CONTROL) for s in starts)
        found = {round(end.value, 1): end for end in ends if end.value > least}
        return [replace(end, freedom=Freedom()) for end in found.values()]

    def steep_starts(self, theta: Floats, least: float) -> list[Point]:
        """Those from which a climb may hope to pass `least`."""
        problem, lowest = self.problem, least - _HOPED_GAIN * self.problem.totals.unit
        return [Point.at(problem, t) for t in self._steepened(theta) if problem.value(t) > lowest]

    def _steepened(self, theta: Floats) -> Iterator[Floats]:
        """Near `theta`, with the zero state certain just past either end of the positive counts."""
        problem, layout = self.problem, self.problem.layout
        if not problem.objective.are_rows_independent:  # a group's effect would blur the edge
            return
        ends = np.hstack(each_block(problem.store, partial(_positive_range, layout, theta)))
        if not (width := np.ptp(ends)) > 0:
            return
        for way, edge in ((-1, ends.min()), (1, ends.max())):
            gaps = each_block(problem.store, partial(_gap_beyond, layout, theta, edge, way))
            closest = max(min(*gaps, 0.01 * width), 1e-6 * width) / 2
            for margin in (*(share * width for share in _MARGINS), closest):
                threshold, start = edge + way * margin, theta.copy()
                tau = (-way if problem.model.models_zero else way) * 3 / margin
                start[self.place] = math.asinh(tau)
                if problem.model.has_zero_constant:
                    start[layout.dense[ZERO]] = tau * threshold
                else:
                    start -= threshold * self.constant
                yield from (start, self._scaled(start, -1))


def _positive_range(layout: Layout, theta: Floats, block: Block) -> Floats:
    if block.counts.are_zero:
        return np.empty(0)
    etas = layout.predictors(theta, block)[COUNT]
    return np.array([etas.min(), etas.max()])


def _gap_beyond(layout: Layout, theta: Floats, edge: float, way: int, block: Block) -> float:
    gaps = way * (layout.predictors(theta, block)[COUNT] - edge)
    return float(gaps[gaps > 0].min(initial=np.inf))
