"""Score tests, which need only the smaller model's fit. They use the expected information."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.fitting.estimate import Estimate
from zipcli.models.family import ScoreTest
from zipcli.models.jet import Jet, Predictors
from zipcli.models.model import Model, RowFunction
from zipcli.solver.blocks import Block
from zipcli.solver.information import invert

_SWAMPED_FROM_SKEWNESS = 3.0


def score_z(test: ScoreTest, fit: Estimate) -> float:
    """Positive where the tested parameter would be."""
    problem, point = fit.problem, fit.solution.point
    sums = problem.row_sums(partial(_of_block, test.information, fit.model), point.theta)
    if fit.solution.status == "not_converged" or not sums.is_finite:
        return math.nan
    inverse = invert(replace(sums, score=0 * sums.score), point.freedom, problem.totals.unit)
    variance = sums.value - sums.score @ inverse.solve(sums.score)
    if not variance > 1e-12 * sums.value:
        return math.nan
    return _total(test.score, fit) / math.sqrt(variance)


def is_swamped(test: ScoreTest, fit: Estimate) -> bool:
    """Whether the variance comes from counts that will never be seen, as its skewness shows."""
    if test.third_moment is None:
        return False
    unit = fit.problem.totals.unit
    second, third = (_total(f, fit) / unit for f in (test.information, test.third_moment))
    return bool(third > _SWAMPED_FROM_SKEWNESS * np.power(second, 1.5))


def _total(function: RowFunction, fit: Estimate) -> float:
    return fit.problem.row_total(partial(_of_block, function, fit.model), fit.solution.point.theta)


def _of_block(function: RowFunction, model: Model, block: Block, at: Predictors) -> Jet:
    return function(model, block.counts, at)
