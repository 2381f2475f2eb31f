"""Every pair of a term's marginal means, as a difference and as a ratio."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.held import Held
from zipcli.inference.comparisons import Comparer, Comparisons, Sides
from zipcli.inference.margins import Margin

MOST_LEVELS = 300


def pairs_of(margin: Margin) -> list[tuple[str, str]]:
    """Return the level and the reference of each of a term's contrasts."""
    earlier, later = np.triu_indices(len(margin.levels), 1)
    return [(margin.levels[a], margin.levels[b]) for a, b in zip(later, earlier, strict=True)]


def contrasts_of(comparer: Comparer, margin: Margin) -> Comparisons:
    (means,), size = margin.means.values(), len(margin.levels)
    factors = [comparer.fitted.recipe.factors[feature.label] for feature in margin.term]
    codes = np.unravel_index(np.arange(size), [len(factor.levels) for factor in factors])

    def held(place: int) -> Held:
        found = margin.at.held
        for factor, own in zip(factors, codes, strict=True):
            found |= Held.level(factor, int(own[place]))
        return found

    levels = {factor.label: own for factor, own in zip(factors, codes, strict=True)}
    earlier, later = np.triu_indices(size, 1)
    return comparer.compare(Sides(means, levels, held), later, earlier)


def holm_adjusted(p_values: Floats) -> Floats:
    """Return p-values adjusted by Holm's (1979) method. Those that are NaN do not count."""
    found = p_values.copy()
    order = np.argsort(found)[: int(np.isfinite(found).sum())]
    steps = found[order] * np.arange(len(order), 0, -1)
    found[order] = np.minimum(np.maximum.accumulate(steps), 1)
    return found
