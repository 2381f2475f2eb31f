"""Every pair of a term's marginal means, as a difference and as a ratio."""

from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.estimate import Estimate
from zipcli.inference.estimates import Inferred
from zipcli.inference.margins import Margin

MOST_LEVELS = 300
_NUMBERS_AT_ONCE = 2**22


@dataclass(frozen=True)
class Contrasts:
    margin: Margin
    levels: list[str]
    references: list[str]
    differences: Inferred
    log_ratios: Inferred

    @property
    def adjusted(self) -> Floats:
        """By Holm's (1979) method, among the pairs that have a test."""
        found = self.differences.p_value
        order = np.argsort(found)[: int(np.isfinite(found).sum())]
        steps = found[order] * np.arange(len(order), 0, -1)
        found[order] = np.minimum(np.maximum.accumulate(steps), 1)
        return found


def contrasts_of(estimate: Estimate, margin: Margin) -> Contrasts:
    (means,) = margin.means.values()
    logs, (earlier, later) = means.log(), np.triu_indices(len(margin.levels), 1)
    width = means.gradients.shape[1] + (0 if means.draws is None else len(means.draws))
    chunks = np.array_split(np.arange(len(later)), 1 + len(later) * width // _NUMBERS_AT_ONCE)
    differences, log_ratios = (
        Inferred.joined(
            [
                (of.take(later[pairs]) - of.take(earlier[pairs])).inferred(estimate)
                for pairs in chunks
            ]
        )
        for of in (means, logs)
    )
    levels, references = ([margin.levels[place] for place in side] for side in (later, earlier))
    return Contrasts(margin, levels, references, differences, log_ratios)
