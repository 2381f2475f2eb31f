"""The geometric distribution, with a log link: the negative binomial with an alpha of 1."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.family import Counts, Family
from zipcli.models.jet import COUNT, Jet, Predictors
from zipcli.models.links import LINKS, safe_exp

_LOGIT = LINKS["logit"]


class Geometric(Family):
    title = "geometric"
    prefix = "Ge"
    variance = "mu + mu^2"
    richer = tighter = "negbin"
    rivals = ("geometric", "negbin")

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet.of(COUNT, _LOGIT.log_q(at[COUNT]))

    def log_nonzero(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet.of(COUNT, _LOGIT.log_p(at[COUNT]))

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        return self.log_nonzero(at, None).scaled(counts.y) + self.log_zero(at, None)

    def dispersion_index(self, at: Predictors, trials: Floats | None) -> Floats:
        return 1 + safe_exp(at[COUNT])

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        return np.asarray(np.exp((count + 1) * _LOGIT.log_p(at[COUNT])[0]))
