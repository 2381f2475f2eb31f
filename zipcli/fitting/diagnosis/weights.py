"""Noticing weights that cannot be frequencies, although the likelihood counts them as such."""

from collections.abc import Iterator

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.diagnosis.alternatives import robust_errors
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.messages import Notice, advice, counted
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


def weight_notices(estimate: Estimate) -> Iterator[Notice]:
    settings, totals = estimate.settings, estimate.problem.totals
    if settings.is_robust or not weights_are_not_counts(estimate):
        return
    robust, as_frequencies = robust_errors(estimate), None
    if any(fractional for _, fractional, _ in each_block(estimate.problem.store, _tally)):
        finding = "are not whole numbers, so they cannot be frequencies"
    else:
        finding = f"average {totals.unit:,.0f} and are seldom small, unlike frequencies"
        if not settings.freq:
            as_frequencies = offer(estimate, freq=settings.weights, weights=None)
    rows = counted(totals.observations, "row")
    if abs(totals.unit - 1) < 0.05:
        treatment = "each weight as a number of observations"
    else:
        total = f"{totals.weight:,.0f}" if totals.weight >= 10 else f"{totals.weight:.2g}"
        treatment = f"the {rows} as {total} observations"
    yield Notice(
        "weights_as_counts",
        f"The weights in {settings.weights} {finding}. Yet the standard errors, confidence "
        f"intervals and p-values count {treatment}, and are wrong for sampling weights."
        + (advice("Use", robust) or " Name the sampling units with --cluster.")
        + advice("If they are frequencies after all, use", as_frequencies),
        remedies=[robust, as_frequencies],
    )


def _tally(block: Block) -> Floats:
    """Count a block's rows, those with a fractional weight, and those with a small one."""
    weights = block.weighted(1.0) / (1 if block.frequencies is None else block.frequencies)
    is_fractional = np.abs(weights - np.rint(weights)) > 1e-12 * weights
    return np.array([len(block), is_fractional.sum(), (weights < _RARE_BELOW).sum()], dtype=float)
