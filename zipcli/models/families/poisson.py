"""The Poisson distribution, with a log link."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.family import Counts, Family, ScoreTest
from zipcli.models.jet import COUNT, Jet, Predictors
from zipcli.models.links import safe_exp
from zipcli.models.model import Model


def _inflation_score(model: Model, counts: Counts, at: Predictors) -> Jet:
    return Jet(safe_exp(safe_exp(at[COUNT])) - 1 if counts.are_zero else -1.0)


def _inflation_information(model: Model, counts: Counts, at: Predictors) -> Jet:
    mu = safe_exp(at[COUNT])
    return Jet.of(COUNT, (np.expm1(np.minimum(mu, 300)), -mu, -mu))


def _inflation_third_moment(model: Model, counts: Counts, at: Predictors) -> Jet:
    odds = np.expm1(np.minimum(safe_exp(at[COUNT]), 300))
    return Jet(odds * (odds - 1))


class Poisson(Family):
    title = "Poisson"
    prefix = "Ps"
    variance = "mu"
    richer, tighter = "negbin", "compois"
    rivals = ("poisson", "negbin")
    is_unbiased_by_groups = True
    zeros_score = ScoreTest(
        "van den Broek", _inflation_score, _inflation_information, _inflation_third_moment
    )

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        value = -safe_exp(at[COUNT])
        return Jet.of(COUNT, (value, value, value))

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        minus_mu = -safe_exp(at[COUNT])
        value = counts.y * at[COUNT] + minus_mu - counts.log_factorial
        return Jet.of(COUNT, (value, counts.y + minus_mu, minus_mu))

    def dispersion_index(self, at: Predictors, trials: Floats | None) -> Floats:
        return np.ones_like(at[COUNT])

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        from scipy.special import gammainc

        return np.asarray(gammainc(count + 1, safe_exp(at[COUNT])))
