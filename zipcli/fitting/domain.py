"""What the fitted rows covered, against which new rows are checked."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from zipcli.arrays import Mask
from zipcli.data.arrow import matches
from zipcli.data.column import Column
from zipcli.data.levels import number_label
from zipcli.data.numbers import PATTERNS
from zipcli.data.table import Table
from zipcli.design.features import Numeric
from zipcli.design.recipe import Recipe
from zipcli.fitting.sieve import covariate_numbers


@dataclass(frozen=True)
class Domain:
    """Those of a data set's partitions add up."""

    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # levels by their codes
    # The factors whose numbers were typed as text. Earlier releases recorded nothing here.
    texts: list[str] | None = None

    @staticmethod
    def of(recipe: Recipe, table: Table, used: Mask) -> "Domain":
        ranges, count = {}, np.count_nonzero(used)
        for name in _variables(recipe) if count else ():
            values = covariate_numbers(table, name)
            values = values if count == table.size else values[used]
            ranges[name] = float(values.min()), float(values.max())
        labels = {name: levels_by_code(table.column(name)) for name in _categorical(recipe)}
        texts = [name for name in labels if _has_numbers_as_text(table.column(name))]
        return Domain(ranges, {name: found for name, found in labels.items() if found}, texts)

    def __add__(self, other: "Domain") -> "Domain":
        ranges = dict(self.ranges)
        for name, (low, high) in other.ranges.items():
            mine = ranges.get(name, (low, high))
            ranges[name] = min(low, mine[0]), max(high, mine[1])
        texts = list(dict.fromkeys([*(self.texts or ()), *(other.texts or ())]))
        return Domain(ranges, self.value_labels | other.value_labels, texts)

    def within(self, recipe: Recipe) -> "Domain":
        """Without the variables that a selection has removed."""
        return Domain(
            {name: self.ranges[name] for name in _variables(recipe) if name in self.ranges},
            {
                name: found
                for name, found in self.value_labels.items()
                if name in _categorical(recipe)
            },
            self.texts and [name for name in self.texts if name in _categorical(recipe)],
        )

    @staticmethod
    def from_json(data: dict[str, Any]) -> "Domain":
        ranges = {name: (float(low), float(high)) for name, (low, high) in data["ranges"].items()}
        labels = {
            name: {code: str(level) for code, level in found.items()}
            for name, found in data["value_labels"].items()
        }
        texts = data.get("texts")
        return Domain(ranges, labels, None if texts is None else list(map(str, texts)))


def _has_numbers_as_text(column: Column) -> bool:
    return column.is_text and bool(matches(column.texts.values, "|".join(PATTERNS.values())).any())


def levels_by_code(column: Column) -> dict[str, str]:
    """The level that each labelled code stands for."""
    levels, found = set(column.categories.labels), {}
    for code, label in column.value_labels.items():
        told_apart = f"{label} ({code:g})"  # where two codes have one label
        found[number_label(float(code))] = told_apart if told_apart in levels else label
    return found


def _categorical(recipe: Recipe) -> list[str]:
    return [*recipe.factors, *recipe.group_columns]


def _variables(recipe: Recipe) -> list[str]:
    """Offsets, exposures and trials have no fitted coefficient, so they can take any value."""
    features = [feature for part in recipe.parts.values() for feature in part.all_features]
    names = (name for f in features if isinstance(f, Numeric) for name in f.names)
    return list(dict.fromkeys(names))
