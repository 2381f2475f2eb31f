"""The search on many rows: one climb on all of them, and then only the leads that scouts bring."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import ZERO
from zipcli.solver.cells import has_free_cells
from zipcli.solver.climb import FAR_BELOW, Solution, approach, climb, is_leaving
from zipcli.solver.faint_shape import has_faint_shape, with_shape, without_shape
from zipcli.solver.information import invert
from zipcli.solver.merging import merged
from zipcli.solver.newton import Control, Point, ascend
from zipcli.solver.problem import MANY_ROWS, Problem
from zipcli.solver.ranking import SOME_DOUBT, best_of, doubt_of, is_tame
from zipcli.solver.scouting import Lead, is_steep, scout
from zipcli.solver.starts import head_start
from zipcli.system.threads import one_blas_thread

# What a finite lead may yet gain on all rows, with the count part set free.
_UNSEEN_GAIN = 1.0
# For each coefficient of the zero part: more than chance gives a limit over a finite maximum.
_DECISIVE_GAIN = 10.0
_HIGHER, _ALIKE = 0.01, 0.05  # differences in the log-likelihood
_LONGEST_STEP = 2.0
_TO_A_NEAR_PEAK = 12  # iterations
# Distinct rows times coefficients. Up to here, the search for few rows takes a second or two.
_MOST_MERGED_NUMBERS = 100_000

Search = Callable[[Problem, Control], list[Solution]]


def is_scouted(problem: Problem) -> bool:
    model = problem.model
    if not problem.is_large or not problem.objective.are_rows_independent:
        return False
    return not model.is_mixture or not (
        model.is_tied or ZERO in problem.layout.groups or not problem.bases[ZERO].has_intercept
    )


def scouted(problem: Problem, control: Control, search_few_rows: Search) -> list[Solution]:
    """Return the ends of the search. Where few rows are distinct, `search_few_rows` adds to it."""

    def pause(here: Point, step: Floats, decrement: float) -> bool:
        return (
            decrement < 1e-3 * problem.totals.unit
            or is_steep(problem, here)
            or has_faint_shape(problem, here)
            or is_leaving(problem, here, step, decrement)
        )

    start = head_start(problem)
    point = ascend(problem, Point.at(problem, start), control, pause)
    if not has_faint_shape(problem, point):
        found = _onwards(problem, start, point, control, search_few_rows)
        point = best_of(problem, found).point
        if not (len(found) > 1 and has_faint_shape(problem, point)):
            return found
    simpler = without_shape(problem)
    found = [s for s in scouted(simpler, control, search_few_rows) if s.point.converged]
    if not found:
        return [replace(climb(problem, point, control), start=start)]
    least = best_of(simpler, found).value - FAR_BELOW * problem.totals.unit
    return [with_shape(problem, s, point, control) for s in found if s.value > least]


def _onwards(
    problem: Problem, start: Floats, point: Point, control: Control, search_few_rows: Search
) -> list[Solution]:
    """From where the first climb paused."""
    found: list[Solution] = []
    is_sure = False
    is_unfinished = is_steep(problem, point)  # a sample serves as well for the rest of the way
    if not is_unfinished:
        found.append(replace(climb(problem, point, control), start=start))
        point = found[0].point
        has_slopes = problem.model.is_mixture and problem.layout.width(ZERO) > 1
        if not has_slopes or control.cut_short(point) or not point.sums.is_finite:
            return found
        # More rows make each maximum surer, but do not make a second one less likely.
        scale = math.sqrt(problem.totals.observations / MANY_ROWS)
        is_sure = doubt_of(problem, found[0]) * scale < SOME_DOUBT
        if is_sure and found[0].status == "converged":
            return found
        if point.converged and has_free_cells(problem):  # the likelihood is concave in each pi
            return found
    table = merged(problem, _MOST_MERGED_NUMBERS // max(problem.layout.core_size, 10))
    if is_sure and table is None:  # a limit is doubted only where few rows make that cheap
        return found
    problem = table or problem
    with one_blas_thread():  # more would only spin between the samples' small products
        hopes = [(*_hope(problem, lead), lead) for lead in scout(problem, point)]
    for promise, known, lead in sorted(hopes, key=lambda hope: -hope[0]):
        if _is_hopeful(problem, lead, promise, found):
            first = known or Point.at(problem, lead.theta, lead.freedom)
            if near := _approached(problem, first, control, found):
                found.append(replace(climb(problem, near, control), start=lead.theta))
    if is_unfinished and not any(s.value > _promise(problem, point) for s in found):
        found.append(replace(climb(problem, point, control), start=start))
    if table is not None:
        others = search_few_rows(table, control)
        top = max(solution.value for solution in found + others)
        found += [solution for solution in others if not _is_outdone(table, solution.value, top)]
    return found


def _is_outdone(problem: Problem, value: float, top: float) -> bool:
    return value < top - _DECISIVE_GAIN * problem.layout.width(ZERO) * problem.totals.unit


def _approached(
    problem: Problem, point: Point, control: Control, found: list[Solution]
) -> Point | None:
    """Below the best so far, only a finite maximum counts, and one that is near is soon reached."""
    brief = replace(control, max_iterations=min(control.max_iterations, _TO_A_NEAR_PEAK))
    if not (near := approach(problem, point, brief, found)):
        return None
    if not found or near.value > max(s.value for s in found) + _HIGHER * problem.totals.unit:
        return near
    near = ascend(problem, near, brief, partial(is_leaving, problem))
    return near if near.converged else None


def _hope(problem: Problem, lead: Lead) -> tuple[float, Point | None]:
    """What it promises, with its point if that took a pass."""
    if lead.value is not None:
        return lead.value, None
    point = Point.at(problem, lead.theta, lead.freedom)
    return _promise(problem, point), point


def _promise(problem: Problem, point: Point) -> float:
    """The value that Newton's next step expects."""
    if not point.sums.is_finite:
        return -np.inf
    inverse = invert(point.sums, point.freedom, problem.totals.unit, _LONGEST_STEP)
    return point.value + float(inverse.solve(point.sums.score) @ point.sums.score) / 2


def _is_hopeful(problem: Problem, lead: Lead, promise: float, found: list[Solution]) -> bool:
    unit, top = problem.totals.unit, max((s.value for s in found), default=-np.inf)
    if lead.is_limit:
        return promise > top + _HIGHER * unit
    if any(abs(promise - s.value) < _ALIKE * unit for s in found):
        return False
    tame = max((s.value for s in found if is_tame(problem, s)), default=-np.inf)
    return promise > tame - _UNSEEN_GAIN * unit and not _is_outdone(problem, promise, top)
