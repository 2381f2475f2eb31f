"""Choosing among several maxima.

The answer is the highest finite maximum. A higher value at infinity is noted beside it, and only
when no finite maximum turns up is the best limit the answer.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import COUNT, DISPERSION, FAR, TAU, ZERO, Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.blocks import Block
from zipcli.solver.climb import Solution, approach, climb
from zipcli.solver.information import invert
from zipcli.solver.mixed.finish import finished, roughly, with_fewer_units, without_effects
from zipcli.solver.mixed.starts import zero_state_starts
from zipcli.solver.newton import Control, Point
from zipcli.solver.planes import plane_starts
from zipcli.solver.problem import Problem
from zipcli.solver.starts import (
    extreme_starts,
    first_start,
    mixed_directions,
    one_sided_starts,
    resteepened_starts,
    single_directions,
    thinned,
    tilted_shape_starts,
)
from zipcli.solver.tau_starts import tau_starts

_ROUGH_TOLERANCE = 1e-3
_DECISIVE = 2.0  # a gain from an infinite SD that puts the finite maximum outside 95% limits
_THINNED_ROWS = 20_000
_THIN_FROM_ROWS = 80_000
# Doubt is the zero predictor's root-mean-square standard error. In benchmarks/proving, the first
# start misses the best maximum only where it is above the least of these.
_SOME_DOUBT, _FAIR_DOUBT, _MUCH_DOUBT = 0.65, 0.9, 1.5
_ALWAYS_DOUBT_LIMITS_BELOW_ROWS = 10_000
# Planes are tried with this many zeros; with few, even where the zero part seems fairly sure.
_FEW_ZEROS, _MOST_ZEROS = 50, 120


def maximise(problem: Problem, control: Control) -> Solution:
    search = _candidates if problem.objective.are_rows_independent else _refined_candidates
    found = search(problem, control)
    best = _best(problem, found)
    unit = problem.totals.unit
    apart = (s for s in found if abs(s.value - best.value) > 1e-3 * unit)
    others = {round(s.value / unit, 3): s.point.theta for s in apart}
    return replace(best, other_ends=tuple(others[value] for value in sorted(others, reverse=True)))


def _refined_candidates(problem: Problem, control: Control) -> list[Solution]:
    """An integral is dear. So the search uses a rough one, and only its best ends are finished."""
    rough = roughly(problem)
    hasty = replace(control, tolerance=_ROUGH_TOLERANCE)
    ends = _candidates(rough, hasty)
    for start in zero_state_starts(rough, _best(rough, ends).point.theta):
        if point := approach(rough, Point.at(rough, start), hasty, ends):
            ends.append(replace(climb(rough, point, hasty), start=start))
    waiting = list({(round(s.value, 2), _is_tame(rough, s)): s for s in ends[::-1]}.values())
    found: list[Solution] = []
    while waiting:
        # The answer so far, and anything that may turn out higher, whether tame or not.
        best, top = _best(rough, [*found, *waiting]), max(waiting, key=lambda s: s.value)
        chosen = next((s for s in waiting if s.point is best.point), top)
        if found and chosen is top and not top.value > max(s.value for s in found) - rough.noise:
            break
        waiting = [s for s in waiting if s is not chosen]
        found.append(finished(problem, chosen, control))
    if problem.totals.rows < _THINNED_ROWS:  # SDs of 0 can be a peak of their own
        plain = maximise(without_effects(problem), control)
        if plain.value > _best(problem, found).value + problem.noise:
            theta = np.pad(plain.point.theta, (0, problem.layout.own_count))
            found.append(finished(problem, Solution(Point.at(problem, theta), theta), control))
    return [*found, *(s for s in waiting if s.value < _best(problem, found).value - rough.noise)]


def _candidates(problem: Problem, control: Control) -> list[Solution]:
    found, place = _over_zero_parts(problem, control), problem.layout.dense.get(DISPERSION)
    point = _best(problem, found).point
    if place is None or place.stop - place.start < 2 or not point.converged:
        return found
    root = invert(point.sums, point.freedom, problem.totals.unit).root[place]
    is_held = (
        point.freedom.core is not None and (point.freedom.core[place] ** 2).sum() < len(root) - 1e-6
    )
    if is_held or (root**2).sum() * problem.totals.unit > _SOME_DOUBT**2:
        origin = (
            point.theta
            if np.abs(point.theta[: place.start]).max() < FAR / 10
            else first_start(problem)
        )
        for start in tilted_shape_starts(problem, origin):
            if near := approach(problem, Point.at(problem, start), control, found):
                found.append(replace(climb(problem, near, control), start=start))
    return found


def _over_zero_parts(problem: Problem, control: Control) -> list[Solution]:
    found: list[Solution] = []
    unit = problem.totals.unit  # so that the weights' scale changes no choice

    def follow(starts: Iterable[Floats]) -> None:
        for start in starts:
            point = approach(problem, Point.at(problem, start), control, found)
            if point is not None:
                found.append(replace(climb(problem, point, control), start=start))

    def doubt() -> float:
        return _doubt(problem, _best(problem, found))

    def disagree() -> bool:
        return bool(np.ptp([solution.value for solution in found]) > 1e-3 * unit + problem.noise)

    if not problem.layout.groups and problem.totals.rows >= _THIN_FROM_ROWS:
        follow(_starts_from_thinned(problem, control))
        if found and doubt() < _SOME_DOUBT:
            return found
    if problem.model.is_tied:
        likeliest, others = tau_starts(problem)
        follow(likeliest)
        if doubt() > _SOME_DOUBT or disagree():
            follow(others)
        return found
    follow([first_start(problem)])
    cut_short = found[-1].point.iterations >= control.max_iterations < Control().max_iterations
    if not problem.model.is_mixture or cut_short or doubt() < _SOME_DOUBT:
        return found
    singles = single_directions(problem)
    if doubt() < _MUCH_DOUBT:
        nearby = one_sided_starts(problem, found[-1].point.theta, singles, in_tail=True)
        count = 3 if doubt() < _FAIR_DOUBT else max(len(singles), 5)
        follow(sorted(nearby, key=problem.value, reverse=True)[:count])
        follow(plane_starts(problem, max(solution.value for solution in found), _FEW_ZEROS))
        if not disagree():
            return found
    extremes = extreme_starts(problem)
    follow(extremes)
    follow(_both_kinds(problem, extremes, singles))
    if disagree() and problem.totals.rows < _THIN_FROM_ROWS:
        follow(_both_kinds(problem, extremes, mixed_directions(problem)))
        ends = {round(solution.value / unit, 2): solution.point.theta for solution in found}
        follow(resteepened_starts(problem, [ends[value] for value in sorted(ends)[-6:]]))
    follow(plane_starts(problem, max(solution.value for solution in found), _MOST_ZEROS))
    return found


def _both_kinds(
    problem: Problem, extremes: tuple[Floats, Floats], directions: list[Floats]
) -> Iterator[Floats]:
    yield from one_sided_starts(problem, extremes[1], directions, in_tail=True)
    yield from one_sided_starts(problem, extremes[0], directions, in_tail=False)


def _starts_from_thinned(problem: Problem, control: Control) -> list[Floats]:
    """The distinct finite maxima of a thinned copy: a few full passes then finish the job."""
    thin = thinned if problem.objective.are_rows_independent else with_fewer_units
    smaller = thin(problem, _THINNED_ROWS)
    found = _candidates(smaller, replace(control, tolerance=1e-2)) if smaller else []
    finite = {
        round(s.value / problem.totals.unit): s.point.theta
        for s in found
        if s.status == "converged"
    }
    return [finite[value] for value in sorted(finite, reverse=True)[:3]]


def _doubt(problem: Problem, solution: Solution) -> float:
    point, layout = solution.point, problem.layout
    if not point.converged:
        return np.inf
    if not problem.model.is_mixture:
        return 0.0
    places = np.r_[layout.dense[ZERO], layout.dense.get(TAU, slice(0, 0))]
    if point.freedom.core is not None:
        free = (point.freedom.core[places] ** 2).sum()
        is_small = problem.totals.rows < _ALWAYS_DOUBT_LIMITS_BELOW_ROWS
        if is_small or free < min(len(places), 1) - 1e-6:
            return np.inf
    root = invert(point.sums, point.freedom, problem.totals.unit).root
    return float(np.sqrt((root[places] ** 2).sum() * problem.totals.unit))


def _is_tame(problem: Problem, solution: Solution) -> bool:
    """Whether it is finite but for limits that the data force on every fit.

    A level with only zeros, or none, goes to its limit whatever the other coefficients are; and
    an alpha of 0 is an ordinary value, though its logarithm is not. Such fits compete as finite.
    """
    if solution.status == "boundary" and DISPERSION in problem.bases:
        lost = partial(_lost_means, problem.model)
        if problem.row_total(lost, solution.point.theta):
            return False
    if solution.status != "boundary" or not problem.model.is_mixture:
        return solution.status != "not_converged"
    if solution.runaway or solution.widenings or solution.ridges is not None:
        return False
    return not problem.row_total(partial(_reassigned_zeros, problem.model), solution.point.theta)


def _lost_means(model: Model, block: Block, at: Predictors) -> Jet:
    return Jet(1.0 * model.has_lost_mean(at))


def _reassigned_zeros(model: Model, block: Block, at: Predictors) -> Jet:
    """Marks the zeros that a limit has shut out of one state, though it could have made them."""
    if not block.counts.are_zero:
        return Jet(0.0)
    no_excess = (model.pi(at).value < np.exp(-FAR / 2)) & (at[COUNT] > -FAR / 2)
    return Jet(1.0 * (no_excess | (at[COUNT] > FAR / 2)))


def _best(problem: Problem, found: list[Solution]) -> Solution:
    rounding = problem.totals.rounding + 1e-7 * problem.totals.unit
    imprecision = problem.objective.imprecision
    tie = rounding + imprecision

    def highest(solutions: Iterable[Solution]) -> Solution | None:
        best = None
        for solution in solutions:
            if np.isfinite(solution.value) and (best is None or solution.value > best.value + tie):
                best = solution
        return best

    finite = highest(solution for solution in found if _is_tame(problem, solution))
    limit = highest(solution for solution in found if solution.status == "boundary")
    if finite and limit and limit.widenings and limit.value > finite.value:
        top = limit.value + sum(widening.shortfall for widening in limit.widenings)
        finite = None if top > finite.value + _DECISIVE else finite
    if finite and limit and limit.value > finite.value + 100 * rounding + 10 * imprecision:
        return replace(finite, higher_at_boundary=limit.value)
    return finite or limit or highest(found) or found[0]
