"""Starting values for ZIP(tau), after Lambert (1992, 3.2)."""

import math
from dataclasses import replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import COUNT, TAU, ZERO, Jet, Predictors
from zipcli.models.zeros.inflated import Inflated
from zipcli.solver.blocks import Block
from zipcli.solver.information import Freedom
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Point, ascend
from zipcli.solver.problem import Problem
from zipcli.solver.starts import ROUGH, first_start, lambert_start

_GRID = (-40, -15, -5, -2, -0.7, 0, 0.7, 2, 5, 15, 40)
_POSITIVE_GRID = (0.01, 0.1, 1, 10)
_FAR_FALL = 15.0


def tau_starts(problem: Problem) -> tuple[list[Floats], list[Floats]]:
    """Her start from the free ZIP fit and the peaks of a scan over fixed tau; then the scan's
    other points. The scan always runs, because the likelihood can peak at both signs of tau."""
    model, layout = problem.model, problem.layout
    base = lambert_start(problem)
    likeliest: list[Floats] = []
    others: list[Floats] = []
    if not model.shapes[TAU].is_positive and not layout.groups:
        coefficients, tau = _from_free_fit(problem)
        theta = base.copy()
        theta[layout.dense[COUNT]] = coefficients
        likeliest.append(_at_tau(problem, theta, tau))
    # The truncated fit is consistent whatever the zeros do, so try the tau that suits it.
    counts_held = Freedom().holding(np.eye(layout.core_size)[layout.dense[COUNT]])
    start = Point.at(problem, _at_tau(problem, base, 0.1), counts_held)
    likeliest.append(ascend(problem, start, ROUGH).theta)
    # For one tau there can be two maxima: the counts' own slopes, or those that suit the zeros.
    flat = base.copy()
    flat[layout.dense[COUNT]][int(problem.bases[COUNT].has_intercept) :] = 0
    seen = set()
    for origin in (base, flat):
        scan = _scan(problem, origin)
        heights = np.nan_to_num([-np.inf, *(point.value for point in scan), -np.inf], nan=-np.inf)
        for index, point in enumerate(scan):
            is_peak = heights[index + 1] >= max(heights[index], heights[index + 2])
            tau = round(point.theta[layout.dense[TAU].start], 3)
            if (key := (tau, round(point.value / problem.totals.unit, 1))) not in seen:
                seen.add(key)
                (likeliest if is_peak else others).append(point.theta)
    return likeliest, others


def _scan(problem: Problem, origin: Floats) -> list[Point]:
    """In order of tau. An integral is dear, so its scan turns back once it has fallen far."""
    held = Freedom().holding(problem.layout.unit_vector(TAU)[None])
    grid = _POSITIVE_GRID if problem.model.shapes[TAU].is_positive else _GRID
    middle, found = len(grid) // 2, dict[float, Point]()
    for side in (grid[middle:], grid[middle - 1 :: -1]):
        highest = -np.inf
        for tau in side:
            start = Point.at(problem, _at_tau(problem, origin, tau), held)
            found[tau] = ascend(problem, start, ROUGH)
            highest = max(highest, found[tau].value)
            if (
                found[tau].value < highest - _FAR_FALL
                and not problem.objective.are_rows_independent
            ):
                break
    return [found[tau] for tau in sorted(found)]


def _at_tau(problem: Problem, origin: Floats, tau: float) -> Floats:
    model, layout, theta = problem.model, problem.layout, origin.copy()
    is_positive = model.shapes[TAU].is_positive
    theta[layout.dense[TAU]] = math.log(tau) if is_positive else math.asinh(tau)
    if model.has_zero_constant:
        theta[layout.dense[ZERO]] += tau * mean_count_predictor(problem, origin)
    return theta


def mean_count_predictor(problem: Problem, theta: Floats) -> float:
    return problem.row_total(_count_predictor, theta) / problem.totals.weight


def _count_predictor(block: Block, at: Predictors) -> Jet:
    return Jet(at[COUNT])


def _same_design_in_both_parts(block: Block) -> Block:
    return replace(block, matrices={**block.matrices, ZERO: block.matrices[COUNT]})


def _from_free_fit(problem: Problem) -> tuple[Floats, float]:
    """The count coefficients of the unconstrained model, and -median(gamma / beta)."""
    model, basis, width = problem.model, problem.bases[COUNT], problem.layout.width(COUNT)
    inflated = Inflated(model.family, model.link, model.models_zero)
    widths = {COUNT: width, ZERO: width} | {c: problem.layout.width(c) for c in inflated.shapes}
    layout = Layout.of(widths, {}, False, problem.layout.own_count)
    store = problem.store.rewritten(_same_design_in_both_parts)
    bases = {**problem.bases, ZERO: basis}
    free = replace(problem, store=store, layout=layout, bases=bases).of_model(inflated)
    theta = ascend(free, Point.at(free, first_start(free)), ROUGH).theta
    beta, gamma = (basis.to_natural @ theta[layout.dense[part]] for part in (COUNT, ZERO))
    slopes = np.flatnonzero(beta)[int(basis.has_intercept and width > 1) :]
    tau = -float(np.median(gamma[slopes] / beta[slopes])) if len(slopes) else 1.0
    return theta[layout.dense[COUNT]], min(max(tau, -100), 100)
