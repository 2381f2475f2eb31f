"""The sum of log(1 + j alpha) over j < y, with its derivatives in log alpha. The negative binomial
and beta-binomial distributions are written in it, so that nothing cancels as alpha nears 0."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.family import Counts
from zipcli.models.jet import FAR, Curve

_LONGEST_TABLE = 2_000
_FIRST_TERMS = 8  # from there, Stirling's series is right to 1e-13
_LARGEST_LOG = 70.0  # so that the product of those terms is finite
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360)


def log_rising(counts: Counts, log_alpha: Floats) -> Curve:
    if np.ndim(log_alpha):
        return _by_formula(counts.y, log_alpha)
    y, place = counts.distinct  # with one alpha, only these need working out
    if not len(y) or y[-1] > _LONGEST_TABLE or (y != y.round()).any():
        value, slope, curvature = _by_formula(y, log_alpha)
        return value[place], slope[place], curvature[place]
    step = np.arange(y[-1]) * np.exp(min(float(log_alpha), FAR))
    share = step / (1 + step)
    table = np.zeros((3, len(step) + 1))
    np.cumsum([np.log1p(step), share, share / (1 + step)], axis=1, out=table[:, 1:])
    value, slope, curvature = table[:, y.astype(np.intp)]
    return value[place], slope[place], curvature[place]


def _by_formula(y: Floats, log_alpha: Floats) -> Curve:
    alpha = np.exp(np.clip(log_alpha, -FAR, _LARGEST_LOG))
    shape = np.broadcast_shapes(y.shape, np.shape(alpha))
    product, slope, curvature = np.ones(shape), np.zeros(shape), np.zeros(shape)
    for j in range(1, int(min(y.max(initial=0), _FIRST_TERMS))):
        step = alpha * (j * (y > j))
        factor = 1 + step
        product *= factor
        slope += (share := step / factor)
        curvature += share / factor
    value = np.log(product) + np.maximum(y - 1, 0) * np.maximum(log_alpha - _LARGEST_LOG, 0)
    if (is_long := np.broadcast_to(y > _FIRST_TERMS, shape)).any():
        rest, step = (
            np.broadcast_to(v, shape)[is_long] for v in (y - _FIRST_TERMS, _FIRST_TERMS * alpha)
        )
        # The later terms are those of the same sum, with an alpha of alpha / (1 + 8 alpha).
        kept, share = 1 / (1 + step), step / (1 + step)
        later = _by_stirling(rest, _FIRST_TERMS / share)
        value[is_long] += rest * np.log1p(step) + later[0]
        slope[is_long] += rest * share + later[1] * kept
        curvature[is_long] += (rest - later[1]) * share * kept + later[2] * kept * kept
    return value, slope, curvature


def _by_stirling(y: Floats, size: Floats) -> Curve:
    """With the gamma functions' huge common part cancelled by hand."""
    growth = y / size
    log_ratio, kept, share = np.log1p(growth), 1 / (1 + growth), growth / (1 + growth)
    series = growth * growth * (1 / 2 - growth * (1 / 3 - growth / 4))
    shortfall = size * np.where(growth < 1e-4, series, growth - log_ratio)
    value = (y - 0.5) * log_ratio - shortfall
    slope = shortfall - share / 2
    curvature = y * share - shortfall - share * kept / 2
    near, far = 1 / size, kept / size
    squares = near * near, far * far
    for place, coefficient in enumerate(_STIRLING):
        power = 2 * place + 1
        value += coefficient * (far - near)
        slope += coefficient * power * (far * kept - near)
        curvature += coefficient * power * (far * kept * (power * kept - share) - power * near)
        near, far = near * squares[0], far * squares[1]
    return value, slope, curvature
