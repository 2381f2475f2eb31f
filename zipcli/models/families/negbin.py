"""The negative binomial distribution with variance mu + alpha mu^2, and a log link.

The dispersion predictor is log alpha. Everything is written in log(alpha mu), so that it passes
smoothly into the Poisson distribution as alpha nears 0.
"""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.families.poisson import Poisson
from zipcli.models.family import Counts, Family, ScoreTest
from zipcli.models.jet import COUNT, DISPERSION, FAR, Curve, Jet, Predictors
from zipcli.models.links import safe_exp, softplus
from zipcli.models.model import Model
from zipcli.models.shape import Growth, Shape

_LONGEST_SUM = 2_000
_STIRLING_FROM = 50.0


def _log_alpha(at: Predictors) -> Floats:
    return np.minimum(np.maximum(at[DISPERSION], -FAR), FAR / 4)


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
    simpler = "poisson"
    rivals = ("poisson", "negbin")
    shape = Shape(
        "alpha",
        at_infinity="the positive counts follow a logarithmic distribution, whose mu is 0. Slopes, "
        "means and probabilities are those of that limit, and remain valid. To avoid it, use "
        "--zeros none or --family poisson",
        runaway=Growth(10.0, 22.0),  # from an alpha of 22,000
        start=-0.7,
        least_restart=-3.0,
        in_small_groups="alpha comes out too small, and the standard errors with it",
        departure="overdispersion",
        at_zero="The counts vary no more than a Poisson distribution allows",
    )
    shape_score = ScoreTest("Ridout, Hinde and Demétrio", _alpha_score, _alpha_information)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        log_alpha = _log_alpha(at)
        return _log_zero(softplus(at[COUNT] + log_alpha), np.exp(-log_alpha))

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        log_alpha, y = _log_alpha(at), counts.y
        curve = log_ratio, share, spread = softplus(at[COUNT] + log_alpha)
        rising = _log_rising(counts, np.exp(log_alpha))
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

    def dispersion_index(self, at: Predictors) -> Floats:
        return 1 + safe_exp(at[COUNT] + _log_alpha(at))

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        from scipy.special import betainc, expit

        log_alpha = _log_alpha(at)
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


def _log_rising(counts: Counts, alpha: Floats) -> Curve:
    """The sum of log(1 + j alpha) over j < y, with its derivatives in log alpha."""
    if np.ndim(alpha):
        return _by_formula(*np.broadcast_arrays(counts.y, 1 / alpha))
    y, place = counts.distinct  # with one alpha, only these need working out
    if y[-1] > _LONGEST_SUM:
        sums = _by_formula(y, np.full(len(y), 1 / alpha))
        return sums[0][place], sums[1][place], sums[2][place]
    step = np.arange(y[-1]) * alpha
    share = step / (1 + step)
    table = np.zeros((3, len(step) + 1))
    np.cumsum([np.log1p(step), share, share / (1 + step)], axis=1, out=table[:, 1:])
    value, slope, curvature = table[:, y.astype(np.intp)]
    return value[place], slope[place], curvature[place]


def _by_formula(y: Floats, size: Floats) -> Curve:
    sums, is_small = np.empty((3, len(y))), size < _STIRLING_FROM
    for rows, formula in ((is_small, _by_gamma), (~is_small, _by_stirling)):
        if rows.any():
            sums[:, rows] = formula(y[rows], size[rows])
    return sums[0], sums[1], sums[2]


def _by_gamma(y: Floats, size: Floats) -> Curve:
    from scipy.special import digamma, gammaln, zeta

    first = size * (digamma(y + size) - digamma(size))
    second = size**2 * (zeta(2, size) - zeta(2, y + size))
    return gammaln(y + size) - gammaln(size) - y * np.log(size), y - first, first - second


def _by_stirling(y: Floats, size: Floats) -> Curve:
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
