"""The columns along which the pattern checks look: a few for each of the model's variables."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.features import Inputs
from zipcli.design.recipe import Recipe
from zipcli.inference.checks.totals import CheckedRows
from zipcli.inference.rows import FittedRows

_MOST_LEVELS = 12
_MOST_VALUES = 10_000  # that a partition sends of one variable, which gives ranks to four digits


@dataclass(frozen=True)
class Variable:
    """A factor has indicators of its commonest levels. A number has a cubic in its rank, which no
    far value can swamp. All the columns are centred."""

    name: str
    recipe: Recipe
    values: Floats  # the different ones, in order; for a factor, the codes of its levels
    frequencies: Floats
    table: Floats  # columns by values

    def columns(self, inputs: Inputs) -> Floats:
        places = np.searchsorted(self.values, _values(self.recipe, inputs)[self.name])
        return self.table[:, places]


def variables_of(rows: CheckedRows) -> Iterator[Variable]:
    recipe = rows.fitted.recipe
    tallies = rows.map(partial(_tallies, rows.samples.local is None))
    for name in tallies[0]:
        values, totals = _tally(*np.hstack([own[name] for own in tallies]))
        if len(values) < 2:
            continue
        if name in recipe.factors:
            commonest = np.argsort(-totals, kind="stable")[:_MOST_LEVELS]
            table = 1.0 * (commonest[:, None] == np.arange(len(totals)))
        else:
            ranks = (2 * np.cumsum(totals) - totals) / totals.sum() - 1
            table = np.polynomial.legendre.legvander(ranks, 3).T[1:]
        centred = table - (table @ totals / totals.sum())[:, None]
        yield Variable(name, recipe, values, totals, centred)


def _values(recipe: Recipe, inputs: Inputs) -> dict[str, np.ndarray]:
    found: dict[str, np.ndarray] = dict(inputs.numbers)
    if isinstance(recipe.trials, tuple):  # successes and failures are the response
        found = {name: values for name, values in found.items() if name not in recipe.trials}
        found[str(recipe.trials_label)] = np.asarray(recipe.trials_of(inputs))
    found |= {name: inputs.codes[name] for name in recipe.factors}
    absorbed = {part.absorb.label for part in recipe.parts.values() if part.absorb}
    return {name: values for name, values in found.items() if name not in absorbed}


def _tally(values: np.ndarray, frequencies: Floats) -> tuple[Floats, Floats]:
    distinct, places = np.unique(values, return_inverse=True)
    return distinct, np.bincount(places, frequencies).astype(float)


def _tallies(is_remote: bool, rows: FittedRows) -> dict[str, Floats]:
    """Return each variable's different values, above their frequencies."""
    found = {}
    for name, own in _values(rows.fitted.recipe, rows.inputs).items():
        values, totals = _tally(own, rows.sample.used_frequencies)
        if is_remote and len(values) > _MOST_VALUES:  # a run of values counts as its largest
            ends = np.linspace(0, len(values), _MOST_VALUES + 1).astype(int)
            values, totals = values[ends[1:] - 1], np.add.reduceat(totals, ends[:-1])
        found[name] = np.array([values, totals])
    return found
