"""Choosing among several maxima.

The answer is the highest finite maximum. A higher value at infinity is noted beside it, and only
when no finite maximum turns up is the best limit the answer.
"""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import ZERO
from zipcli.models.tau import Tau
from zipcli.models.zeros import Inflated
from zipcli.solver.climb import Solution, climb
from zipcli.solver.information import invert
from zipcli.solver.newton import Control, Point
from zipcli.solver.problem import Problem
from zipcli.solver.starts import first_start, other_starts, tau_starts, thinned

_THINNED_ROWS = 20_000
_THIN_FROM_ROWS = 80_000
# The zero predictor's root-mean-square standard error from which other maxima are looked for.
_DOUBTFUL_FROM = 0.25


def maximise(problem: Problem, control: Control) -> Solution:
    found = _candidates(problem, control)
    best = _best(found, problem.totals.rounding + 1e-7 * problem.totals.unit)
    others = {round(s.value, 3): s.point.theta for s in found if abs(s.value - best.value) > 1e-3}
    return replace(best, rivals=tuple(others[value] for value in sorted(others, reverse=True)))


def _candidates(problem: Problem, control: Control) -> list[Solution]:
    def follow(starts: Iterable[Floats]) -> list[Solution]:
        return [climb(problem, Point.at(problem, start), control) for start in starts]

    if problem.totals.rows >= _THIN_FROM_ROWS and not problem.layout.groups:
        found = follow(_starts_from_thinned(problem, control))
        if any(s.status == "converged" and not _is_doubtful(problem, s) for s in found):
            return found
    else:
        found = []
    if isinstance(problem.model, Tau):
        return found + follow(tau_starts(problem))
    (first,) = follow([first_start(problem)])
    cut_short = first.point.iterations >= control.max_iterations < Control().max_iterations
    if isinstance(problem.model, Inflated) and not cut_short and _is_doubtful(problem, first):
        found += follow(other_starts(problem, first.point.theta))
    return [first, *found]


def _starts_from_thinned(problem: Problem, control: Control) -> list[Floats]:
    """The distinct finite maxima of a thinned copy: a few full passes then finish the job."""
    found = _candidates(thinned(problem, _THINNED_ROWS), replace(control, tolerance=1e-4))
    finite = {round(s.value, 2): s.point.theta for s in found if s.status == "converged"}
    return [finite[value] for value in sorted(finite, reverse=True)[:3]]


def _is_doubtful(problem: Problem, solution: Solution) -> bool:
    if not isinstance(problem.model, Inflated):
        return False
    point = solution.point
    if not point.converged or point.freedom.core is not None:
        return True
    root = invert(point.sums, point.freedom, problem.totals.unit).root
    variance = (root[problem.layout.dense[ZERO]] ** 2).sum() * problem.totals.unit
    return bool(variance > _DOUBTFUL_FROM**2)


def _best(found: list[Solution], tie: float) -> Solution:
    def highest(status: str) -> Solution | None:
        best = None
        for solution in found:
            usable = solution.status == status and np.isfinite(solution.value)
            if usable and (best is None or solution.value > best.value + tie):
                best = solution
        return best

    finite, limit = highest("converged"), highest("boundary")
    if finite and limit and limit.value > finite.value + 100 * tie:
        return replace(finite, higher_at_boundary=limit.value)
    return finite or limit or highest("not_converged") or found[0]
