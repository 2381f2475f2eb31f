"""The Poisson distribution, with a log link."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.family import Counts, Family
from zipcli.models.jet import COUNT, Jet, Predictors
from zipcli.models.links import safe_exp


class Poisson(Family):
    title = "Poisson"
    prefix = "Ps"

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        value = -safe_exp(at[COUNT])
        return Jet.of(COUNT, (value, value, value))

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        minus_mu = -safe_exp(at[COUNT])
        value = counts.y * at[COUNT] + minus_mu - counts.log_factorial
        return Jet.of(COUNT, (value, counts.y + minus_mu, minus_mu))

    def dispersion_index(self, at: Predictors) -> Floats:
        return np.ones_like(at[COUNT])

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        from scipy.special import gammainc

        return np.asarray(gammainc(count + 1, safe_exp(at[COUNT])))
