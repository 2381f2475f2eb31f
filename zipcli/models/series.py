"""Sums over a range of counts, for distributions that have no closed form for them."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.models.family import Counts, Family
from zipcli.models.jet import COUNT, Predictors

_LENGTHS = np.array([1, 2, 4, 8, 16, 24, 32, 40, 48, 64, 96, 128, 192, 256, 384])
_END_TERMS, _MIDDLE_NODES = 64, 256
# Euler and Maclaurin's correction where a sum hands over to an integral, from the two terms on
# either side.
_HANDOVER = np.array([17, -291, 291, -17]) / 5760
_NUMBERS_AT_ONCE = 2**15
_FEW_DIGITS_BELOW = 1e-4


def summation_nodes(low: Floats, high: Floats) -> Iterator[tuple[Indices, Floats, Floats]]:
    """Some rows at a time, with counts and weights, as nodes by rows, for the sum of a smooth
    function from `low` to `high`. A short range is summed whole. A long one is summed at its
    ends, where the function may be steep, and integrated between them."""
    lengths = high - low + 1
    kinds = np.where(lengths > 0, np.searchsorted(_LENGTHS, np.nan_to_num(lengths)), -1)
    for kind in np.flatnonzero(np.bincount(kinds + 1)[1:]).tolist():
        size, every = _LENGTHS[min(kind, len(_LENGTHS) - 1)], np.flatnonzero(kinds == kind)
        for rows in np.array_split(every, -(-len(every) * size // _NUMBERS_AT_ONCE)):
            if kind < len(_LENGTHS):
                y = low[rows] + np.arange(size)[:, None]
                yield rows, np.minimum(y, high[rows]), 1.0 * (y <= high[rows])
            else:
                yield rows, *_long_range(low[rows], high[rows])


@cache
def _legendre() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(_MIDDLE_NODES)
    return nodes[:, None], weights[:, None]


def _long_range(low: Floats, high: Floats) -> tuple[Floats, Floats]:
    steps, ends = np.arange(_END_TERMS + 2)[:, None], np.ones((_END_TERMS + 2, len(low)))
    ends[-2:] = 0
    ends[-4:] += _HANDOVER[:, None]
    # On the logit scale, which crowds the nodes towards the ends.
    span, (nodes, weights) = high - low, _legendre()
    reach = np.log(span / (_END_TERMS - 0.5) - 1)
    shares = 1 / (1 + np.exp(-reach * nodes))
    middle = weights * reach * span * shares * (1 - shares)
    return np.vstack([low + steps, high - steps, low + span * shares]), np.vstack(
        [ends, ends, middle]
    )


def survival_by_sums(
    family: Family, count: Floats, at: Predictors, trials: Floats | None
) -> Floats:
    """P(Y > count): one less the lower sum or, where that would leave few digits, the upper sum."""
    shape = np.broadcast_shapes(np.shape(count), np.shape(at[COUNT]))

    def flat(values: Floats) -> Floats:
        return np.broadcast_to(values, shape).ravel()

    at = {channel: flat(values) if np.ndim(values) else values for channel, values in at.items()}
    count, trials = flat(count), None if trials is None else flat(trials)
    mu, index = family.mean(at, trials), family.dispersion_index(at, trials)
    scale = index if trials is None else index * np.maximum(mu / np.maximum(trials - mu, 1e-300), 1)
    reach = np.ceil(10 * np.sqrt(mu * index) + 80 * scale + 10)
    top = np.inf if trials is None else trials

    def total(low: Floats, high: Floats) -> Floats:
        found = np.zeros(len(low))
        for rows, y, weights in summation_nodes(low, np.minimum(high, top)):
            own = {channel: v[rows] if np.ndim(v) else v for channel, v in at.items()}
            counts = Counts(y, None if trials is None else trials[rows])
            found[rows] = (np.exp(family.log_pmf(counts, own).value) * weights).sum(axis=0)
        return found

    nonzero, centre = np.exp(family.log_nonzero(at, trials).value), np.floor(mu)
    tail = nonzero - total(np.maximum(centre - reach, 1), np.minimum(count, centre + reach))
    is_far = tail < _FEW_DIGITS_BELOW * nonzero
    upper = total(count + 1, np.where(is_far, np.maximum(count, centre) + reach, 0))
    return np.reshape(np.where(is_far, upper, tail), shape)
