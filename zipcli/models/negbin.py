"""The negative binomial distribution with variance mu + alpha mu^2, and a log link.

The dispersion predictor is log alpha. Everything is written in log(alpha mu), so that it passes
smoothly into the Poisson distribution as alpha nears 0.
"""

import math

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.family import Counts, Family
from zipcli.models.jet import COUNT, DISPERSION, FAR, Curve, Jet, Predictors
from zipcli.models.links import safe_exp, softplus
from zipcli.models.poisson import Poisson

_LONGEST_SUM = 2_000
_STIRLING_FROM = 50.0


def _log_alpha(at: Predictors) -> float:
    return min(max(float(at[DISPERSION]), -FAR), FAR / 4)


class NegativeBinomial(Family):
    title = "negative binomial"
    prefix = "NB"
    shape_channels = (DISPERSION,)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        log_alpha = _log_alpha(at)
        return _log_zero(softplus(at[COUNT] + log_alpha), math.exp(-log_alpha))

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        log_alpha, y = _log_alpha(at), counts.y
        curve = log_ratio, share, spread = softplus(at[COUNT] + log_alpha)
        distinct, place = counts.distinct
        rising = [term[place] for term in _log_rising(distinct, math.exp(log_alpha))]
        slope, curvature = y * share, -y * spread
        positive_part = Jet(
            rising[0] + y * (at[COUNT] - log_ratio) - counts.log_factorial,
            {COUNT: y - slope, DISPERSION: rising[1] - slope},
            {
                (COUNT, COUNT): curvature,
                (COUNT, DISPERSION): curvature,
                (DISPERSION, DISPERSION): rising[2] + curvature,
            },
        )
        return positive_part + _log_zero(curve, math.exp(-log_alpha))

    def dispersion_index(self, at: Predictors) -> Floats:
        return 1 + safe_exp(at[COUNT] + _log_alpha(at))

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        from scipy.special import betainc, expit

        log_alpha = _log_alpha(at)
        if log_alpha < -40:
            return Poisson().survival(count, at, trials)
        return np.asarray(betainc(count + 1, math.exp(-log_alpha), expit(at[COUNT] + log_alpha)))


def _log_zero(curve: Curve, size: float) -> Jet:
    """-log(1 + alpha mu) / alpha, from the softplus of log(alpha mu) and size = 1 / alpha."""
    log_ratio, share, spread = curve
    # The two agree to first order when alpha mu is small; the series avoids the cancellation.
    series = share * share * (1 / 2 + share * (1 / 3 + share / 4))
    slope = size * np.where(share < 1e-4, series, log_ratio - share)
    mixed = size * share * share
    return Jet(
        -size * log_ratio,
        {COUNT: -size * share, DISPERSION: slope},
        {
            (COUNT, COUNT): -size * spread,
            (COUNT, DISPERSION): mixed,
            (DISPERSION, DISPERSION): mixed - slope,
        },
    )


def _log_rising(y: Floats, alpha: float) -> Curve:
    """The sum of log(1 + j alpha) over j < y, with its derivatives in log alpha. y is sorted."""
    if y[-1] <= _LONGEST_SUM:
        step = np.arange(y[-1]) * alpha
        share = step / (1 + step)
        sums = np.zeros((3, len(step) + 1))
        np.cumsum([np.log1p(step), share, share / (1 + step)], axis=1, out=sums[:, 1:])
        value, slope, curvature = sums[:, y.astype(np.intp)]
        return value, slope, curvature
    size = 1 / alpha
    return _by_gamma(y, size) if size < _STIRLING_FROM else _by_stirling(y, size)


def _by_gamma(y: Floats, size: float) -> Curve:
    from scipy.special import digamma, gammaln, zeta

    first = size * (digamma(y + size) - digamma(size))
    second = size**2 * (zeta(2, size) - zeta(2, y + size))
    return gammaln(y + size) - math.lgamma(size) - y * math.log(size), y - first, first - second


def _by_stirling(y: Floats, size: float) -> Curve:
    """The same, with the gamma functions' huge common part cancelled by hand."""
    growth = y / size
    log_ratio, kept, share = np.log1p(growth), 1 / (1 + growth), growth / (1 + growth)
    series = growth * growth * (1 / 2 - growth * (1 / 3 - growth / 4))
    shortfall = size * np.where(growth < 1e-4, series, growth - log_ratio)
    value = (y - 0.5) * log_ratio - shortfall
    slope = shortfall - share / 2
    curvature = y * share - shortfall - share * kept / 2
    for power, coefficient in ((1, 1 / 12), (3, -1 / 360), (5, 1 / 1260)):
        near = coefficient * (1 / size) ** power
        far = near * kept**power
        value += far - near
        slope += power * (far * kept - near)
        curvature += power * (far * kept * (power * kept - share) - power * near)
    return value, slope, curvature
