"""Randomised quantile residuals (Dunn and Smyth, 1996): standard normal if the model is right."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.prediction import Prediction
from zipcli.fitting.sample import Sample

# A cumulative probability cannot be told from 0 or 1 much beyond this.
_LARGEST = 8.0
_MOST_DRAWS = 2_000_000


def _tails(prediction: Prediction, y: Floats) -> tuple[Floats, Floats]:
    known = np.nan_to_num(y)
    gaps = np.where(np.isnan(y), np.nan, 0)
    return prediction.survival(known) + gaps, prediction.survival(known - 1) + gaps


def _drawn(beyond: Floats, from_here: Floats, seed: int | list[int]) -> Floats:
    from scipy.special import ndtri

    share = np.random.default_rng(seed).random(len(beyond))
    return np.asarray(np.clip(-ndtri(beyond + share * (from_here - beyond)), -_LARGEST, _LARGEST))


def quantile_residuals(prediction: Prediction, y: Floats, seed: int) -> Floats:
    """One for each row of the table."""
    return _drawn(*_tails(prediction, y), [seed, prediction.table.numbering.first])


def observations_quantile_residuals(prediction: Prediction, sample: Sample, seed: int) -> Floats:
    """One for each observation, drawn in an order that neither the rows' nor --freq alters."""
    beyond, from_here = (tail[sample.rows] for tail in _tails(prediction, sample.y))
    order = np.argsort((beyond + from_here).round(7))
    ends = np.cumsum(sample.used_frequencies[order])
    picks = np.linspace(0, ends[-1] - 1, int(min(ends[-1], _MOST_DRAWS))).round()
    rows = order[np.searchsorted(ends, picks, "right")]
    return _drawn(beyond[rows], from_here[rows], seed)
