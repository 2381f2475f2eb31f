"""Noticing weights that cannot be frequencies, although the likelihood counts them as such."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.estimate import Estimate
from zipcli.solver.blocks import Block, each_block

# A long table of frequencies has rare rows, which hold its largest counts. Survey weights that
# were rounded to whole numbers have next to none. A short table may have none either.
_RARE_BELOW = 10
_LEAST_SHARE_OF_RARE_ROWS = 0.05
_LONG_TABLE = 30  # rows


def weights_are_not_counts(estimate: Estimate) -> bool:
    """Say whether the fit has --weights that are not plausibly frequencies.

    Its likelihood ratios then mean nothing, whether or not its standard errors are robust.
    """
    if not estimate.settings.weights:
        return False
    rows, fractional, rare = np.sum(each_block(estimate.problem.store, _tally), axis=0)
    return bool(fractional or (rows >= _LONG_TABLE and rare < _LEAST_SHARE_OF_RARE_ROWS * rows))


def _tally(block: Block) -> Floats:
    """Count a block's rows, those with a fractional weight, and those with a small one."""
    weights = block.weighted(1.0) / (1 if block.frequencies is None else block.frequencies)
    is_fractional = np.abs(weights - np.rint(weights)) > 1e-12 * weights
    return np.array([len(block), is_fractional.sum(), (weights < _RARE_BELOW).sum()], dtype=float)
