"""Profile likelihood intervals: how far a coefficient can go before the best fit with it held
there falls half a chi-square quantile below the maximum."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, takewhile
from typing import Any, cast

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.coefficients import Coefficient
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.prediction import normal_quantile
from zipcli.inference.profile_curve import Profile
from zipcli.inference.profile_notices import profile_notices
from zipcli.inference.quick_profile import is_quick, quick_end
from zipcli.inference.tau_ring import Ring
from zipcli.messages import Notice
from zipcli.models.jet import TAU
from zipcli.solver.information import Freedom
from zipcli.solver.mixed.finish import apart
from zipcli.solver.mixed.polar import Polar
from zipcli.solver.newton import Point
from zipcli.solver.objective import WIDEST_SPREAD
from zipcli.solver.problem import Problem
from zipcli.solver.starts import first_start
from zipcli.system.limits import core_count
from zipcli.system.progress import progress
from zipcli.system.workers import from_workers

_WORTH_WORKERS_SECONDS, _MOST_ROWS = 6.0, 200_000
_CLEARLY = 0.01  # in the log-likelihood
# Distances are changes in the predictor. Beyond these, an end that has not been met is open.
_FARTHEST, _FARTHEST_SHAPE, _FARTHEST_TAU = 1e5, 20.0, 13.0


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
            valley += ring.steep_points_above(top, least) if ring else []
            peaks = _other_peaks(problem, solution.other_ends, least)
            for place, ends in enumerate(_on_all_cores(estimate, coefficients, peaks, valley)):
                limits[place] = ends
                advance()
            inside = [point for point in peaks + valley if point.value > least + _CLEARLY]
    return limits, profile_notices(estimate, coefficients, limits, inside)


def _other_peaks(problem: Problem, ends: Sequence[Floats], least: float) -> list[Point]:
    """The ends come highest first."""
    points = (Point.at(problem, theta) for theta in ends)
    return list(takewhile(lambda point: point.value > least, points))


def _on_all_cores(
    estimate: Estimate, coefficients: Sequence[Coefficient], peaks: list[Point], valley: list[Point]
) -> Iterator[tuple[float, float]]:
    """Here, until the rest look slow enough for workers. Many rows are shared among threads."""
    settings, started = estimate.settings, time.perf_counter()
    jobs = settings.jobs or core_count()
    may_share = jobs > 1 and not settings.scheduler and estimate.problem.totals.rows < _MOST_ROWS
    for done, item in enumerate(coefficients, 1):
        yield _interval(estimate, item, peaks, valley)
        rest, each = coefficients[done:], (time.perf_counter() - started) / done
        if may_share and len(rest) > 1 and each * len(rest) > _WORTH_WORKERS_SECONDS:
            size = -(-len(rest) // (4 * jobs))
            batches = [rest[start : start + size] for start in range(0, len(rest), size)]
            work = partial(_intervals, replace(estimate, samples=cast(Any, None)), peaks, valley)
            yield from chain.from_iterable(from_workers(work, batches, min(jobs, len(batches))))
            return


def _intervals(
    estimate: Estimate, peaks: list[Point], valley: list[Point], items: Sequence[Coefficient]
) -> list[tuple[float, float]]:
    with np.errstate(all="ignore"):
        return [_interval(estimate, item, peaks, valley) for item in items]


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
    farthest = _FARTHEST_SHAPE if is_shape else _FARTHEST
    if item.channel == TAU and not problem.model.shapes[TAU].is_positive:
        farthest = _FARTHEST_TAU
    profile = Profile(
        problem, item.functional / size, solution.value, z, restarts + valley, farthest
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
    profile = Profile(problem, functional, inside.value, z, restarts, WIDEST_SPREAD)
    if not is_sd:
        step = 0.5 if item.flag else z * item.std_error / math.sqrt(1 - item.estimate**2)
        ends = [profile.bounded_end(inside, bound, step) for bound in (math.pi, 0.0)]
        return math.cos(ends[0]), math.cos(ends[1])
    scale = float(polar.scales[item.effects[0]])
    step = 0.3 if item.flag else min(z * item.std_error / scale, 2.0)
    low, high = profile.bounded_end(inside, 0.0, step), profile.end(inside, 1, step)
    if high == math.inf and estimate.integration == "laplace":
        high = math.nan  # the approximation can stay high where the likelihood falls
    return low * scale, high * scale
