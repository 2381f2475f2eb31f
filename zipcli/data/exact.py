"""Telling apart cells that are one floating-point number: long IDs, and codes such as 07 and 7."""

import re
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.data.arrow import Cells, from_numpy
from zipcli.data.distinct import Distinct
from zipcli.data.levels import cell_label

CODE = r"-?0\d+"  # such as 007
ROUNDED_FROM = 2.0**53  # from here on, a float cannot hold every whole number


class TypedNumber(float):
    """A number that remembers how the user typed it."""

    text: str

    @staticmethod
    def of(text: str) -> "TypedNumber":
        number = TypedNumber(text)
        number.text = text
        return number

    @property
    def is_code(self) -> bool:
        return bool(re.fullmatch(CODE, self.text))

    @property
    def is_long(self) -> bool:
        return ROUNDED_FROM <= abs(self) < np.inf


def exact_value(label: str, value: float) -> Decimal | None:
    """Return the whole number that a label spells, if its float may have been rounded."""
    is_long = ROUNDED_FROM <= abs(value) < np.inf and re.fullmatch(r"[-+]?\d+(\.0*)?", label)
    return Decimal(label) if is_long else None


def labels_meant(number: TypedNumber, labels: Collection[str]) -> list[str]:
    """Return those that a typed number means, among labels that have its value as a float.

    It means the label that is spelled like it, if there is one. Otherwise a code such as 007 means
    none, and a plain number means all that have exactly its value, as 7 means 07.
    """
    for spelling in (number.text, cell_label(number.text, number)):
        if spelling in labels:
            return [spelling]
    if number.is_code:
        return []
    return [x for x in labels if exact_value(x, number) in (None, Decimal(number.text))]


@dataclass(frozen=True)
class Spelled:
    """Some rows of a column of numbers, with the labels that their cells have as levels."""

    rows: Indices
    places: Indices  # of each row, among the labels
    labels: list[str]
    values: list[float]  # of the labels

    @staticmethod
    def of(cells: Cells, numbers: Floats, rows: Indices, is_text: bool) -> "Spelled":
        if not len(rows):
            return Spelled(rows, rows, [], [])
        distinct = Distinct.of(cells.take(from_numpy(rows)).cast("large_string"))
        values = np.empty(len(distinct.values))
        values[distinct.places] = numbers[rows]
        texts = (text.strip() for text in distinct.values.to_pylist())
        pairs = zip(texts, values.tolist(), strict=True)
        labels = [text if is_text else cell_label(text, value) for text, value in pairs]
        return Spelled(rows, distinct.places, labels, values.tolist())

    def by_value(self) -> dict[float, list[str]]:
        found = defaultdict(list)
        for label, value in dict(zip(self.labels, self.values, strict=True)).items():
            found[value].append(label)
        return found

    def rows_of(self, labels: Iterable[str]) -> Indices:
        wanted = set(labels)
        is_wanted = np.array([label in wanted for label in self.labels], dtype=bool)
        return np.compress(is_wanted[self.places], self.rows)

    def exact_values(self) -> list[Decimal | None]:
        """Return each row's exact value, or None where the cell has no more digits than a float."""
        exact = list(map(exact_value, self.labels, self.values))
        return [exact[place] for place in self.places.tolist()]
