"""The negative binomial distribution with variance mu + alpha mu^2, and a log link.

The dispersion predictor is log alpha. Everything is written in log(alpha mu), so that it passes
smoothly into the Poisson distribution as alpha nears 0.
"""

from dataclasses import replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.families.poisson import Poisson
from zipcli.models.family import Counts, Family, ScoreTest, beyond_poisson, log_alpha_in
from zipcli.models.jet import COUNT, DISPERSION, Curve, Jet, Predictors
from zipcli.models.links import safe_exp, softplus
from zipcli.models.model import Model
from zipcli.models.rising import log_rising
from zipcli.models.shape import Growth


def _alpha_score(model: Model, counts: Counts, at: Predictors) -> Jet:
    mu, y = safe_exp(at[COUNT]), counts.y
    score = ((y - mu) ** 2 - y) / 2
    if counts.are_zero:
        score *= np.exp(model.log_scale(at, None).value - mu - model.log_zero(at, None).value)
    return Jet(score)


def _alpha_information(model: Model, counts: Counts, at: Predictors) -> Jet:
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


class NegativeBinomial(Family):
    title = "negative binomial"
    prefix = "NB"
    variance = "mu + alpha mu^2"
    simpler, within = "poisson", "geometric"
    rivals = ("poisson", "negbin")
    shape = replace(
        beyond_poisson(
            "the positive counts follow a logarithmic distribution, whose mu is 0. Means, "
            "probabilities and any slopes given are those of that limit, and remain valid",
            ("zeros", "none"),
            ("family", "geometric"),
        ),
        runaway=Growth(10.0, 22.0),  # from an alpha of 22,000
    )
    shape_score = ScoreTest("Ridout, Hinde and Demétrio", _alpha_score, _alpha_information)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        log_alpha = log_alpha_in(at)
        return _log_zero(softplus(at[COUNT] + log_alpha), np.exp(-log_alpha))

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        log_alpha, y = log_alpha_in(at), counts.y
        curve = log_ratio, share, spread = softplus(at[COUNT] + log_alpha)
        rising = log_rising(counts, log_alpha)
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
        return positive_part + _log_zero(curve, np.exp(-log_alpha))

    def dispersion_index(self, at: Predictors, trials: Floats | None) -> Floats:
        return 1 + safe_exp(at[COUNT] + log_alpha_in(at))

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        from scipy.special import betainc, expit

        log_alpha = log_alpha_in(at)
        tail = betainc(count + 1, np.exp(-log_alpha), expit(at[COUNT] + log_alpha))
        if (is_poisson := log_alpha < -40).any():
            return np.where(is_poisson, Poisson().survival(count, at, trials), tail)
        return np.asarray(tail)


def _log_zero(curve: Curve, size: Floats) -> Jet:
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
