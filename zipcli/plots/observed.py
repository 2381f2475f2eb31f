"""The data's own means along a variable, from sums that each partition makes of its rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.design.features import Inputs
from zipcli.design.recipe import Recipe
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.sample import Sample, read_inputs
from zipcli.inference.at import Setting

_FEW_VALUES, _BINS, _LEAST_IN_A_BIN = 15, 10, 10
_MOST_STEPS = 2_520  # any number of bins divides it

Wanted = tuple[str, Setting]  # a variable, in the rows that have these values


@dataclass(frozen=True)
class _Spread:
    """How a variable is spread in some rows, as the steps of its cumulative weight."""

    matching: float  # observations that have the setting's values
    observations: float  # those of them that the mean takes
    values: Floats
    weights: Floats


def observed_means(estimate: Estimate, wanted: Sequence[Wanted]) -> list[Floats | None]:
    """The means of x and y, and the weight, at each value or in stretches of equal weight.

    None where the rows are too few, and for mu and pi unless the data show them.
    """
    model, quantity = estimate.model, estimate.settings.quantity
    if quantity == "pi" and model.pi_is_all_zeros:
        quantity = "prob_zero"
    if not wanted or (quantity in ("mu", "pi") and not model.is_plain):
        return [None] * len(wanted)
    rows = _Rows(estimate.recipe, quantity, wanted)
    least = min(10, estimate.problem.totals.observations / 10)
    spreads = zip(*estimate.samples.map(rows.spreads), strict=True)
    edges = [_edges(own, least) for own in spreads]
    totals = zip(*estimate.samples.map(partial(rows.totals, edges)), strict=True)
    return [None if e is None else _means(own) for e, own in zip(edges, totals, strict=True)]


def _edges(spreads: Sequence[_Spread], least: float) -> Floats | None:
    observations = sum(spread.observations for spread in spreads)
    if sum(spread.matching for spread in spreads) < least or not observations:
        return None
    x = np.concatenate([spread.values for spread in spreads])
    if len(edges := np.unique(x)) <= _FEW_VALUES:
        return edges
    bins = int(np.clip(observations // _LEAST_IN_A_BIN, 2, _BINS))
    weights = np.concatenate([spread.weights for spread in spreads])
    shares = np.arange(1, bins) / bins
    return np.asarray(np.quantile(x, shares, weights=weights, method="inverted_cdf"))


def _means(of_partitions: Sequence[Floats]) -> Floats:
    totals = np.sum(of_partitions, axis=0)
    totals = totals[:, totals[2] > 0]
    return np.vstack([totals[:2] / totals[2], totals[2]])


@dataclass(frozen=True)
class _Rows:
    recipe: Recipe
    quantity: str
    wanted: Sequence[Wanted]

    def _each(self, sample: Sample) -> Iterator[tuple[Floats, Mask, Mask]]:
        """The variable, the rows that match, and those of them that the mean takes."""
        inputs = read_inputs(self.recipe, sample.table).take(sample.rows)
        counted = (sample.y[sample.rows] > 0) | (self.quantity != "mean_positive")
        for name, at in self.wanted:
            matching = _rows_at(inputs, at)
            yield inputs.numbers[name], matching, matching & counted

    def spreads(self, sample: Sample) -> list[_Spread]:
        frequencies, weights = sample.used_frequencies, sample.used_weights
        return [
            _Spread(
                frequencies[matching].sum(),
                frequencies[rows].sum(),
                *_steps(x[rows], weights[rows]),
            )
            for x, matching, rows in self._each(sample)
        ]

    def totals(self, edges: Sequence[Floats | None], sample: Sample) -> list[Floats]:
        y, weights, found = sample.y[sample.rows], sample.used_weights, []
        y = 1.0 * (y == 0) if self.quantity == "prob_zero" else y
        for own, (x, _, rows) in zip(edges, self._each(sample), strict=True):
            own = np.zeros(0) if own is None else own
            bins, values = np.searchsorted(own, x[rows]), (x[rows], y[rows], 1)
            sums = [np.bincount(bins, weights[rows] * v, len(own) + 1) for v in values]
            found.append(np.array(sums))
        return found


def _steps(x: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each distinct value and its weight; if they are many, evenly spaced quantiles instead."""
    values, places = np.unique(x, return_inverse=True)
    weights = np.asarray(np.bincount(places, weights), dtype=float)
    if len(values) <= _MOST_STEPS:
        return values, weights
    running = np.cumsum(weights)
    ends = np.searchsorted(running[:-1], running[-1] * np.arange(1, _MOST_STEPS + 1) / _MOST_STEPS)
    ends = np.union1d(ends, np.arange(_FEW_VALUES + 1))  # which shows that they are many
    return values[ends], np.diff(running[ends], prepend=0)


def _rows_at(inputs: Inputs, at: Setting) -> Mask:
    rows = np.ones(inputs.size, dtype=bool)
    for value in at.values:
        if value.name in inputs.codes and value.name in value.held.codes:
            rows &= inputs.codes[value.name] == value.held.codes[value.name]
        elif value.name in inputs.numbers:
            rows &= inputs.numbers[value.name] == value.held.numbers[value.name]
    return rows
