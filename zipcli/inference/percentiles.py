"""Limits from a bootstrap's draws, of which those that failed are NaN."""

import math

import numpy as np

from zipcli.arrays import Floats

_LOPSIDED = 0.9


def is_displaced(value: float, std_error: float, draws: Floats) -> bool:
    """Percentiles add an estimate's bias to it once more, where they should take it off."""
    found, tie = draws[~np.isnan(draws)], 1e-6 * std_error
    beyond = max((found < value - tie).sum(), (found > value + tie).sum())
    is_sure = beyond - len(found) / 2 > 2 * math.sqrt(len(found))
    return bool(is_sure and beyond > _LOPSIDED * len(found) >= _LOPSIDED * len(draws) / 2)


def percentiles(draws: Floats, alpha: float) -> tuple[float, float]:
    """Order statistics, so that resamples at infinity count as they should."""
    found = np.sort(draws[~np.isnan(draws)])
    if len(found) < len(draws) / 2:
        return math.nan, math.nan
    rank = max(int((len(found) + 1) * alpha / 2 + 1e-9), 1)
    return float(found[rank - 1]), float(found[-rank])
