"""A family from outside zipcli.models: Poisson and geometric counts of one mean, at odds kappa."""

import numpy as np
from scipy import special

from zipcli.models.families.poisson import Poisson
from zipcli.models.family import Counts, Family
from zipcli.models.jet import COUNT, DISPERSION, Jet, log_sum
from zipcli.models.links import LINKS
from zipcli.models.shape import Shape

LOGIT = LINKS["logit"]


class Blend(Family):
    title = "blended"
    prefix = "Bl"
    variance = "mu + mu^2 kappa / (1 + kappa)"
    simpler = "poisson"
    rivals = ("poisson", "blend")
    shape = Shape(
        "kappa",
        at_infinity="every count is geometric",
        departure="blending",
        at_zero="No count looks geometric",
    )

    def log_zero(self, at, trials):
        return self.log_pmf(Counts(np.zeros(1)), at)

    def log_pmf(self, counts, at):
        def side(function, channel):
            return Jet.of(channel, function(at[channel]))

        geometric = side(LOGIT.log_q, COUNT) + side(LOGIT.log_p, COUNT).scaled(counts.y)
        return log_sum(
            side(LOGIT.log_q, DISPERSION) + Poisson().log_pmf(counts, at),
            side(LOGIT.log_p, DISPERSION) + geometric,
        )

    def dispersion_index(self, at, trials):
        return 1 + np.exp(at[COUNT]) * special.expit(at[DISPERSION])

    def survival(self, count, at, trials):
        share, geometric = special.expit(at[DISPERSION]), special.expit(at[COUNT]) ** (count + 1)
        return (1 - share) * Poisson().survival(count, at, trials) + share * geometric
