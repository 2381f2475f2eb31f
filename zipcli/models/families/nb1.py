"""The negative binomial distribution with variance mu (1 + alpha), and a log link.

The dispersion predictor is log alpha.
"""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.families.poisson import Poisson
from zipcli.models.family import Counts, Family, beyond_poisson, log_alpha_in
from zipcli.models.jet import COUNT, DISPERSION, Jet, Predictors
from zipcli.models.links import safe_exp, softplus
from zipcli.models.rising import log_rising


class LinearNegativeBinomial(Family):
    title = "NB1"
    prefix = "NB"
    variance = "mu (1 + alpha)"
    simpler = "poisson"
    rivals = ("poisson", "nb1")
    shape = beyond_poisson(
        "the counts' tail is too heavy for this distribution", ("family", "negbin")
    )
    at_vanishing_mean = "the positive counts are all 1, or follow a logarithmic distribution"

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        """-mu log(1 + alpha) / alpha."""
        log_alpha, mu = log_alpha_in(at), safe_exp(at[COUNT])
        (log_ratio, share, _), size = softplus(log_alpha), np.exp(-log_alpha)
        series = share * share * (1 / 2 + share * (1 / 3 + share / 4))
        gap = size * np.where(share < 1e-4, series, log_ratio - share)
        rate = Jet.of(DISPERSION, (-size * log_ratio, gap, size * share * share - gap))
        return Jet.of(COUNT, (mu, mu, mu)) * rate

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        log_alpha, y, eta = log_alpha_in(at), counts.y, at[COUNT]
        value, slope, curvature = log_rising(counts, log_alpha - eta)
        log_ratio, share, spread = softplus(log_alpha)
        positive_part = Jet(
            value + y * (eta - log_ratio) - counts.log_factorial,
            {COUNT: y - slope, DISPERSION: slope - y * share},
            {
                (COUNT, COUNT): curvature,
                (COUNT, DISPERSION): -curvature,
                (DISPERSION, DISPERSION): curvature - y * spread,
            },
        )
        return positive_part + self.log_zero(at, None)

    def dispersion_index(self, at: Predictors, trials: Floats | None) -> Floats:
        return np.ones_like(at[COUNT]) + np.exp(log_alpha_in(at))

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        from scipy.special import betainc, expit

        log_alpha = log_alpha_in(at)
        tail = betainc(count + 1, safe_exp(at[COUNT] - log_alpha), expit(log_alpha))
        if (is_poisson := log_alpha < -40).any():
            return np.where(is_poisson, Poisson().survival(count, at, trials), tail)
        return np.asarray(tail)
