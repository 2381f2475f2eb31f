"""Score tests, which need only the smaller model's fit. Both use the expected information."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.fitting.estimate import Estimate
from zipcli.models.jet import COUNT, Jet, Predictors
from zipcli.models.links import safe_exp
from zipcli.models.zeros import Model
from zipcli.solver.blocks import Block
from zipcli.solver.information import invert
from zipcli.solver.problem import Objective

_SWAMPED_FROM_SKEWNESS = 3.0


def inflation_z(poisson: Estimate) -> float:
    """Van den Broek (1995), from a plain Poisson fit. Positive means too many zeros."""
    return _standardised(poisson, _inflation_score, _inflation_information)


def is_inflation_swamped(poisson: Estimate) -> bool:
    """A zero adds exp(mu) to the score. Where that is huge, the variance comes from zeros that will
    never be seen, and the score's skewness gives it away."""
    problem, theta = poisson.problem, poisson.solution.point.theta
    second, third = (
        problem.maximising(partial(_inflation_moment, power)).value(theta) / problem.totals.unit
        for power in (2, 3)
    )
    return bool(third > _SWAMPED_FROM_SKEWNESS * second**1.5)


def overdispersion_z(fit: Estimate) -> float:
    """Ridout, Hinde and Demétrio (2001), from a Poisson fit, zero-inflated or plain."""
    model = fit.problem.model
    score, information = partial(_dispersion_score, model), partial(_dispersion_information, model)
    return _standardised(fit, score, information)


def _standardised(fit: Estimate, score: Objective, information: Objective) -> float:
    """`information` gives the tested parameter's own as its value, that shared with each predictor
    as its slopes, and minus the predictors' own as its curvatures."""
    problem, point = fit.problem, fit.solution.point
    sums = problem.maximising(information).sums(point.theta)
    if fit.solution.status == "not_converged" or not sums.is_finite:
        return math.nan
    inverse = invert(replace(sums, score=0 * sums.score), point.freedom, problem.totals.unit)
    variance = sums.value - sums.score @ inverse.solve(sums.score)
    if not variance > 1e-12 * sums.value:
        return math.nan
    return problem.maximising(score).value(point.theta) / math.sqrt(variance)


def _inflation_score(block: Block, at: Predictors) -> Jet:
    return Jet(safe_exp(safe_exp(at[COUNT])) - 1 if block.counts.are_zero else -1.0)


def _inflation_moment(power: int, block: Block, at: Predictors) -> Jet:
    odds = np.expm1(np.minimum(safe_exp(at[COUNT]), 100))
    return Jet(odds if power == 2 else odds * (odds - 1))


def _inflation_information(block: Block, at: Predictors) -> Jet:
    mu = safe_exp(at[COUNT])
    return Jet.of(COUNT, (np.expm1(np.minimum(mu, 300)), -mu, -mu))


def _dispersion_score(model: Model, block: Block, at: Predictors) -> Jet:
    mu, y = safe_exp(at[COUNT]), block.counts.y
    score = ((y - mu) ** 2 - y) / 2
    if block.counts.are_zero:
        score *= np.exp(model.log_scale(at, None).value - mu - model.log_zero(at, None).value)
    return Jet(score)


def _dispersion_information(model: Model, block: Block, at: Predictors) -> Jet:
    """Sums of products of scores: over a zero, and over the positive counts in closed form."""
    mu = safe_exp(at[COUNT])
    log_zero, log_scale = model.log_zero(at, None), model.log_scale(at, None)
    zero, scale, f0 = np.exp(log_zero.value), np.exp(log_scale.value), np.exp(-mu)
    channels = sorted(log_zero.first)
    # A positive count's score is c' for the scale, plus y - mu for the count predictor.
    of_scale = {channel: log_scale.first.get(channel, 0.0) for channel in channels}
    half_square = mu * mu / 2  # alpha's score at y = 0, under the Poisson distribution
    at_zero = half_square * np.exp(log_scale.value - mu - log_zero.value)
    own = zero * at_zero**2 + scale * half_square * (1 - f0 * half_square)
    jet = Jet(own)
    for a in channels:
        positives = f0 * half_square * (mu * (a == COUNT) - of_scale[a])
        jet.first[a] = zero * at_zero * log_zero.first[a] + scale * positives
        for b in channels[channels.index(a) :]:
            positives = (
                -np.expm1(-mu) * of_scale[a] * of_scale[b]
                + mu * f0 * (of_scale[a] * (b == COUNT) + of_scale[b] * (a == COUNT))
                + mu * (1 - mu * f0) * (a == b == COUNT)
            )
            jet.second[a, b] = -zero * log_zero.first[a] * log_zero.first[b] - scale * positives
    return jet
