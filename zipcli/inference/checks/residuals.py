"""Functions of a count whose mean is 0 if the model is right: as observed, and at every count
that could have been."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipcli.arrays import Floats
from zipcli.inference.rows import Stretch
from zipcli.models.distribution import Distribution

# The places of the residuals. After them come the scores, one for each predictor.
DISPERSION, ZEROS, OUTLIERS, UNIFORMITY, SCORES = 0, 1, 2, (3, 4, 5, 6), 7

_LEAST_VARIANCE = 0.5  # or the rows with the smallest means would drown the others
_MOST_CELLS = 64
_LEAST_TAIL = 1e-15


@dataclass(frozen=True)
class Possible:
    """Arrays end in counts by rows."""

    chances: Floats
    residuals: Floats
    curvatures: Floats  # of the log-density, as channels by channels

    @cached_property
    def products(self) -> Floats:
        """The residuals' covariances, as rows by residuals by residuals."""
        weighted = np.ascontiguousarray((self.residuals * np.sqrt(self.chances)).transpose(2, 0, 1))
        return np.asarray(weighted @ weighted.mT)


def observed(stretch: Stretch, tail: float) -> Floats:
    value, scores, _ = stretch.derivatives(stretch.y)
    beyond = stretch.distribution.survival(stretch.y)
    chances = np.exp(value)
    below = np.where(stretch.y > 0, np.maximum(1 - beyond - chances, 0), 0)
    return _residuals(stretch.distribution, stretch.y, (below, chances, beyond), scores, tail)


def possible(stretch: Stretch, tail: float) -> Possible:
    y, widths = _cells(stretch.distribution)
    value, scores, curvatures = stretch.derivatives(y)
    chances = np.nan_to_num(np.exp(value) * widths)
    chances[1:] *= np.nan_to_num((1 - chances[0]) / chances[1:].sum(axis=0), posinf=0)
    below, beyond = np.zeros((2, *chances.shape))
    below[1:], beyond[:-1] = (
        np.cumsum(chances[:-1], axis=0),
        np.cumsum(chances[:0:-1], axis=0)[::-1],
    )
    found = _residuals(stretch.distribution, y, (below, chances, beyond), scores, tail)
    is_possible = chances > 1e-30
    return Possible(chances, np.where(is_possible, found, 0), np.where(is_possible, curvatures, 0))


def squares_expected(distribution: Distribution) -> Floats:
    return np.minimum(distribution.variance / _LEAST_VARIANCE, 1)


def _cells(distribution: Distribution) -> tuple[Floats, Floats]:
    """Zero, then single counts if they are few, or else the middles of ranges, which are narrowest
    next to a bound."""
    mu, index = distribution.mu, distribution.count_dispersion
    reach = 8 * np.sqrt(mu * index)
    low, high = (
        np.maximum(np.floor(mu - reach), 1),
        np.ceil(mu + reach + 20 * np.maximum(index - 0.7, 0.3)),
    )
    if distribution.trials is not None:
        high = np.minimum(high, distribution.trials)
    span = np.nan_to_num(high - low + 1) * (distribution.variance > 0)
    size = int(np.clip(span.max(), 1, _MOST_CELLS))
    steps = np.arange(size + 1.0)[:, None]
    shares = (steps / size) ** 3
    if distribution.trials is not None:  # probability can pile up at the top as well as at 0
        shares = np.where(high >= distribution.trials, shares / (shares + shares[::-1]), shares)
    edges = low + steps + np.round(np.maximum(span - size, 0) * shares)
    middles = np.minimum(np.floor((edges[:-1] + edges[1:] - 1) / 2), 1e15)
    return np.vstack([0 * mu, middles]), np.vstack([1 + 0 * mu, np.diff(edges, axis=0)])


def _residuals(
    distribution: Distribution, y: Floats, shares: tuple[Floats, ...], scores: Floats, tail: float
) -> Floats:
    """`shares` are the probabilities of a smaller count, of this one, and of a larger one.

    A count stands for a range of quantiles. Averaging over it, and not drawing from it, keeps
    each mean at exactly 0 with no random numbers.
    """
    (below, own, beyond), variance = shares, distribution.variance
    middle, spread = below - beyond, own * own  # on a scale from -1 to 1
    square = middle * middle + spread / 3
    cube = middle * (middle * middle + spread)
    fourth = middle**2 * (middle**2 + 2 * spread) + spread * spread / 5
    found = [
        ((y - distribution.mean) ** 2 - variance) / np.maximum(variance, _LEAST_VARIANCE),
        (y == 0) - distribution.probability(0),
        _surprise(below, own, tail) + _surprise(beyond, own, tail) - 2 * tail,
        *(middle, 3 * square - 1, 5 * cube - 3 * middle, 35 * fourth - 30 * square + 3),  # Legendre
    ]
    return np.array([*found, *scores])


def _surprise(further: Floats, own: Floats, tail: float) -> Floats:
    """The mean of log(tail / p), where that is positive, over the count's tail probabilities p."""
    found, is_far = np.zeros(own.shape), further < tail
    start, width = np.maximum(further[is_far], 1e-300), np.maximum(own[is_far], _LEAST_TAIL)
    end = np.minimum(start + width, tail)
    inside = np.minimum(width, tail - start)
    area = inside * (1 + np.log(tail / end)) - start * np.log1p(inside / start)
    found[is_far] = area / width
    return found
