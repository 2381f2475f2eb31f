"""Choosing among several maxima.

The answer is the highest finite maximum. A higher value at infinity is noted beside it, and only
when no finite maximum turns up is the best limit the answer.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import DISPERSION, FAR
from zipcli.solver.climb import Solution, approach, climb
from zipcli.solver.information import invert
from zipcli.solver.large import is_scouted, scouted
from zipcli.solver.mixed.finish import (
    finished,
    integral_of,
    roughly,
    with_fewer_units,
    without_effects,
)
from zipcli.solver.mixed.laplace_error import laplace_error
from zipcli.solver.mixed.starts import zero_state_starts
from zipcli.solver.newton import Control, Point
from zipcli.solver.planes import plane_starts
from zipcli.solver.problem import MANY_ROWS, Problem
from zipcli.solver.ranking import DECISIVE, SOME_DOUBT, best_of, doubt_of, is_tame
from zipcli.solver.starts import (
    THIN_FROM_ROWS,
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
_FAIR_DOUBT, _MUCH_DOUBT = 0.9, 1.5
# Planes are tried with this many zeros; with few, even where the zero part seems fairly sure.
_FEW_ZEROS, _MOST_ZEROS = 50, 120


def maximise(problem: Problem, control: Control) -> Solution:
    search = _candidates if problem.objective.are_rows_independent else _refined_candidates
    found = search(problem, control)
    best = best_of(problem, found)
    unit = problem.totals.unit
    apart = (s for s in found if abs(s.value - best.value) > 1e-3 * unit)
    others = {round(s.value / unit, 3): s.point.theta for s in apart}
    return replace(best, other_ends=tuple(others[value] for value in sorted(others, reverse=True)))


def _refined_candidates(problem: Problem, control: Control) -> list[Solution]:
    """An integral is dear. So the search uses a rough one, and only its best ends are finished."""
    rough = roughly(problem)
    hasty = replace(control, tolerance=_ROUGH_TOLERANCE)
    ends = _candidates(rough, hasty)
    for start in zero_state_starts(rough, best_of(rough, ends).point.theta):
        if point := approach(rough, Point.at(rough, start), hasty, ends):
            ends.append(replace(climb(rough, point, hasty), start=start))
    found = _finished_ends(problem, ends, control)
    diverging = [solution for solution in found if solution.widenings]
    if not (diverging and integral_of(problem).is_laplace):
        return found
    # Laplace's approximation can rise without limit where the likelihood falls, so an infinite SD
    # is never its answer. The fit has failed, unless another end is truly about as high.
    failed = max(diverging, key=lambda solution: solution.value)
    if finite := [end for end in ends if not end.widenings]:
        found = _finished_ends(problem, finite, control)
        best = best_of(problem, found)
        is_usable = best.point.converged and not best.widenings
        if is_usable and _corrected(problem, best) > _corrected(problem, failed) - DECISIVE:
            return [solution for solution in found if not solution.widenings]
    return [replace(failed, point=replace(failed.point, converged=False))]


def _corrected(problem: Problem, solution: Solution) -> float:
    """Return the log-likelihood without the estimated error of Laplace's approximation."""
    return solution.value - laplace_error(problem, solution.point.theta)


def _finished_ends(problem: Problem, ends: list[Solution], control: Control) -> list[Solution]:
    """Return the ends of rough climbs, with those that could be the answer climbed exactly."""
    rough = roughly(problem)
    waiting = list({(round(s.value, 2), is_tame(rough, s)): s for s in ends[::-1]}.values())
    found: list[Solution] = []
    while waiting:
        # The answer so far, and anything that may turn out higher, whether tame or not.
        best, top = best_of(rough, [*found, *waiting]), max(waiting, key=lambda s: s.value)
        chosen = next((s for s in waiting if s.point is best.point), None)
        if chosen is None:
            if not top.value > max(s.value for s in found) - rough.noise:
                break
            chosen = top
        waiting = [s for s in waiting if s is not chosen]
        found.append(finished(problem, chosen, control))
    if problem.totals.rows < MANY_ROWS:  # SDs of 0 can be a peak of their own
        plain = maximise(without_effects(problem), control)
        if plain.value > best_of(problem, found).value + problem.noise:
            theta = np.pad(plain.point.theta, (0, problem.layout.own_count))
            found.append(finished(problem, Solution(Point.at(problem, theta), theta), control))
    return [*found, *(s for s in waiting if s.value < best_of(problem, found).value - rough.noise)]


def _candidates(problem: Problem, control: Control) -> list[Solution]:
    if is_scouted(problem):
        found = scouted(problem, control, _over_zero_parts)
    else:
        found = _over_zero_parts(problem, control)
    point, place = best_of(problem, found).point, problem.layout.dense.get(DISPERSION)
    if place is None or place.stop - place.start < 2 or not point.converged:
        return found
    root = invert(point.sums, point.freedom, problem.totals.unit).root[place]
    is_held = (
        point.freedom.core is not None and (point.freedom.core[place] ** 2).sum() < len(root) - 1e-6
    )
    if is_held or (root**2).sum() * problem.totals.unit > SOME_DOUBT**2:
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
        return doubt_of(problem, best_of(problem, found))

    def disagree() -> bool:
        return bool(np.ptp([solution.value for solution in found]) > 1e-3 * unit + problem.noise)

    if not problem.layout.groups and problem.totals.rows >= THIN_FROM_ROWS:
        follow(_starts_from_thinned(problem, control))
        if found and doubt() < SOME_DOUBT:
            return found
    if problem.model.is_tied:
        likeliest, others = tau_starts(problem)
        follow(likeliest)
        if doubt() > SOME_DOUBT or disagree():
            follow(others)
        return found
    follow([first_start(problem)])
    if not problem.model.is_mixture or control.cut_short(found[-1].point) or doubt() < SOME_DOUBT:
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
    if disagree() and problem.totals.rows < THIN_FROM_ROWS:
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
    smaller = thin(problem, MANY_ROWS)
    found = _candidates(smaller, replace(control, tolerance=1e-2)) if smaller else []
    finite = {
        round(s.value / problem.totals.unit): s.point.theta
        for s in found
        if s.status == "converged"
    }
    return [finite[value] for value in sorted(finite, reverse=True)[:3]]
