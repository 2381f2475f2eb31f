"""Consul's generalised Poisson distribution, with variance mu (1 + alpha)^2 and a log link.

The dispersion predictor is log alpha. Below 0, alpha would make no distribution.
"""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.family import Counts, Family, beyond_poisson, log_alpha_in
from zipcli.models.jet import COUNT, DISPERSION, Jet, Predictors
from zipcli.models.links import safe_exp, softplus
from zipcli.models.series import survival_by_sums


class GeneralisedPoisson(Family):
    title = "generalised Poisson"
    prefix = "GP"
    variance = "mu (1 + alpha)^2"
    simpler = "poisson"
    rivals = ("poisson", "genpois")
    shape = beyond_poisson("the counts' tail is too heavy to have a mean", ("family", "negbin"))
    at_vanishing_mean = "the positive counts are all 1, or follow Borel's distribution"

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        """-mu / (1 + alpha)."""
        log_rate = Jet.variable(COUNT, at[COUNT]) - Jet.of(DISPERSION, softplus(log_alpha_in(at)))
        value = -safe_exp(log_rate.value)
        return log_rate.through((value, value, value))

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        """With y - 1 times log(1 + y alpha / mu) as the departure from Poisson's."""
        log_alpha, y, eta = log_alpha_in(at), counts.y, at[COUNT]
        value, slope, curvature = ((y - 1) * own for own in softplus(log_alpha + np.log(y) - eta))
        log_ratio, share, spread = softplus(log_alpha)
        positive_part = Jet(
            value + y * (eta - log_ratio - share) - counts.log_factorial,
            {COUNT: y - slope, DISPERSION: slope - y * (share + spread)},
            {
                (COUNT, COUNT): curvature,
                (COUNT, DISPERSION): -curvature,
                (DISPERSION, DISPERSION): curvature - y * (2 * spread * (1 - share)),
            },
        )
        return positive_part + self.log_zero(at, None)

    def dispersion_index(self, at: Predictors, trials: Floats | None) -> Floats:
        return np.asarray(np.ones_like(at[COUNT]) * (1 + np.exp(log_alpha_in(at))) ** 2)

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        return survival_by_sums(self, count, at, trials)
