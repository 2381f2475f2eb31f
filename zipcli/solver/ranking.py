"""Which of several ends is the answer, and how far it is to be trusted."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.models.jet import COUNT, DISPERSION, FAR, TAU, ZERO, Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.blocks import Block
from zipcli.solver.climb import Solution
from zipcli.solver.information import invert
from zipcli.solver.problem import Problem

# Doubt is the zero predictor's root-mean-square standard error. In benchmarks/proving, the first
# start misses the best maximum only where it is above this.
SOME_DOUBT = 0.65
_ALWAYS_DOUBT_LIMITS_BELOW_ROWS = 10_000
DECISIVE = 2.0  # a gain from an infinite SD that puts the finite maximum outside 95% limits


def doubt_of(problem: Problem, solution: Solution) -> float:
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


def is_tame(problem: Problem, solution: Solution) -> bool:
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


def best_of(problem: Problem, found: list[Solution]) -> Solution:
    rounding = problem.totals.rounding + 1e-7 * problem.totals.unit
    imprecision = problem.objective.imprecision
    tie = rounding + imprecision

    def highest(solutions: Iterable[Solution]) -> Solution | None:
        best = None
        for solution in solutions:
            if np.isfinite(solution.value) and (best is None or solution.value > best.value + tie):
                best = solution
        return best

    finite = highest(solution for solution in found if is_tame(problem, solution))
    limit = highest(solution for solution in found if solution.status == "boundary")
    if finite and limit and limit.widenings and limit.value > finite.value:
        top = limit.value + sum(widening.shortfall for widening in limit.widenings)
        finite = None if top > finite.value + DECISIVE else finite
    if finite and limit and limit.value > finite.value + 100 * rounding + 10 * imprecision:
        return replace(finite, higher_at_boundary=limit.value)
    return finite or limit or highest(found) or found[0]
