"""How often each count occurs, how often the model expects it, and the zeros never seen."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel
from zipcli.models.jet import Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.blocks import Block, each_block

_MOST_SINGLE_COUNTS = 100
_RANGES = 40


@dataclass(frozen=True)
class Frequencies:
    """Each entry runs from its start up to the next start; the last has no end."""

    starts: Floats
    observed: Floats
    expected: Floats

    @property
    def ends(self) -> Floats:
        return np.append(self.starts[1:] - 1, np.nan)


def frequencies(estimate: Estimate) -> Frequencies:
    problem = estimate.problem
    starts = _starts(np.concatenate(each_block(problem.store, _distinct_counts)))
    tally = partial(_tally, FittedModel.bare(estimate).for_averages(estimate), starts)
    observed, expected = np.sum(each_block(problem.store, tally), axis=0) / problem.totals.unit
    first = int(not estimate.model.has_zeros)
    return Frequencies(starts[first:], observed[first:], expected[first:])


def _distinct_counts(block: Block) -> Floats:
    return np.unique(block.counts.y)


def _starts(counts: Floats) -> Floats:
    """Single counts while they are few. Large counts go in ranges, with zero kept apart."""
    counts = np.unique(counts)
    if counts[-1] <= _MOST_SINGLE_COUNTS:
        return np.arange(counts[-1] + 2)
    top = np.quantile(counts, 0.9, method="lower")
    if top <= _MOST_SINGLE_COUNTS:
        return np.arange(top + 2)
    width = math.ceil(top / _RANGES)
    return np.concatenate([[0], np.arange(1, top + width + 1, width)])


def _tally(fitted: FittedModel, starts: Floats, block: Block) -> Floats:
    weights = block.weighted(1.0)
    places = np.searchsorted(starts, block.counts.y, "right") - 1
    distribution = fitted.distribution(block)
    if starts[-1] == len(starts) - 1:
        expected = [weights @ distribution.probability(count) for count in starts[:-1]]
    else:
        tails = [weights @ distribution.survival(np.asarray(start - 1)) for start in starts]
        expected = list(-np.diff(tails))
    rest = max(weights.sum() - sum(expected), 0)
    return np.array([np.bincount(places, weights, len(starts)), [*expected, rest]])


def expected_zeros(estimate: Estimate) -> float:
    problem, zeros = estimate.problem, partial(_zeros, FittedModel.bare(estimate, "population"))
    return sum(each_block(problem.store, zeros)) / problem.totals.unit


def _zeros(fitted: FittedModel, block: Block) -> float:
    return float(block.weighted(fitted.distribution(block).probability(0)).sum())


def unseen_zeros(estimate: Estimate) -> tuple[float, float]:
    """For a truncated fit: the sum of f(0) / (1 - f(0)) (Dietz and Böhning, 4.3), and its standard
    error, which adds the chance in who was seen to the error in the coefficients."""
    problem, theta, unit = (
        estimate.problem,
        estimate.solution.point.theta,
        estimate.problem.totals.unit,
    )
    sums = problem.row_sums(partial(_odds_of_zero, problem.model), theta)
    if not sums.value < 1e40 or estimate.solution.runaway or estimate.solution.ridges is not None:
        return math.nan, math.nan
    sampling = problem.row_total(partial(_variance_of_unseen, problem.model), theta) / unit
    (estimation,) = estimate.covariance.std_errors(sums.score[None] / unit)
    return sums.value / unit, math.sqrt(sampling + estimation**2)


def _odds_of_zero(model: Model, block: Block, at: Predictors) -> Jet:
    family, trials = model.family, block.counts.trials
    odds = (family.log_zero(at, trials) - family.log_nonzero(at, trials)).exp()
    return Jet(odds.value, odds.first)


def _variance_of_unseen(model: Model, block: Block, at: Predictors) -> Jet:
    odds = _odds_of_zero(model, block, at).value
    return Jet(odds * (1 + odds))
