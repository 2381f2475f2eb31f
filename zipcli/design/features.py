"""A model's variables, each of which yields one or more numeric columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.data.dates import level_on_date
from zipcli.data.exact import exact_value
from zipcli.design import transforms
from zipcli.design.coding import (
    FIXED_REFERENCE,
    FULL,
    MOST_POLYNOMIAL_LEVELS,
    WITH_REFERENCE,
    coding_matrix,
    column_suffixes,
)
from zipcli.design.expression import Expression, columns_in, evaluate, is_logical, level_tests
from zipcli.messages import ZipfitError, counted, listed, nearest
from zipcli.settings.options import REFERENCES

BOTH_TRUTHS = "both_truths"  # in place of a curve: a comparison with a column for FALSE too


@dataclass(frozen=True)
class Inputs:
    """Some rows' values: numbers, and categories as places among the model's levels."""

    size: int
    numbers: Mapping[str, Floats]
    codes: Mapping[str, Indices]

    def take(self, rows: Indices) -> "Inputs":
        return Inputs(
            len(rows),
            {name: values.take(rows, mode="clip") for name, values in self.numbers.items()},
            {name: codes.take(rows) for name, codes in self.codes.items()},
        )


@dataclass(frozen=True)
class Numeric:
    """A column, or arithmetic on columns, perhaps passed through one of the curves."""

    label: str
    expression: Expression
    curve: str | None = None
    options: dict[str, Any] = field(default_factory=dict, hash=False)
    constants: dict[str, Any] = field(default_factory=dict, hash=False)
    categories: tuple["Factor", ...] = ()  # the columns that it compares with a level

    @cached_property
    def names(self) -> list[str]:
        """The numeric columns that it is made from."""
        return columns_in(self.expression)

    @property
    def is_logical(self) -> bool:
        return self.curve in (None, BOTH_TRUTHS) and is_logical(self.expression)

    @property
    def suffixes(self) -> list[str | None]:
        if self.curve in (None, "scale"):
            return [None]
        if self.curve == BOTH_TRUTHS:
            return ["FALSE", "TRUE"]
        return [str(n + 1) for n in range(transforms.width(str(self.curve), self.options))]

    def values(self, inputs: Inputs) -> Floats:
        """Of the expression, before any curve."""
        if self.expression[0] == "column":
            return inputs.numbers[self.expression[1]]
        numbers: dict[Any, Floats] = dict(inputs.numbers)
        for test, by_level in self._level_values.items():
            numbers[test] = by_level[np.maximum(inputs.codes[test[1]], -1)]
        return np.broadcast_to(evaluate(self.expression, numbers), inputs.size)

    @cached_property
    def _level_values(self) -> dict[Expression, Floats]:
        return self._tested({factor.label: factor.levels for factor in self.categories})

    def _tested(self, levels: Mapping[str, tuple[str, ...]]) -> dict[Expression, Floats]:
        """Return each test's value at each level, and then a 0 for the rows that have no level."""
        found = {}
        for test in level_tests(self.expression):
            kind, name, wanted = test
            if kind == "sign":
                values = [_exact_sign(level, wanted) for level in levels[name]]
            else:
                own = _level_named(name, levels[name], wanted, self.label)
                values = [level == own for level in levels[name]]
            found[test] = np.array([*values, 0], dtype=float)
        return found

    def with_levels(self, levels: Mapping[str, tuple[str, ...]]) -> "Numeric":
        if not self.categories:
            return self
        self._tested(levels)  # refuses a level that the fitted rows lack
        categories = tuple(replace(f, levels=levels[f.label]) for f in self.categories)
        return replace(self, categories=categories)

    def columns(self, inputs: Inputs) -> Floats:
        values = self.values(inputs)
        if self.curve is None:
            return values[None]
        if self.curve == BOTH_TRUTHS:
            return np.array([1 - values, values])
        return transforms.apply(self.curve, self.options, self.constants, values)

    def learned(self, inputs: Inputs, frequencies: Floats) -> "Numeric":
        values = self.values(inputs)
        finite = np.isfinite(values)  # the others are named when the design is built
        try:
            constants = transforms.learn(
                str(self.curve), self.options, values[finite], frequencies[finite]
            )
        except ValueError as error:
            raise ZipfitError(f"{self.label} cannot be built: {error}.") from None
        return replace(self, constants=constants)


@dataclass(frozen=True)
class Factor:
    """A categorical column. Until it has learned, `reference` and `levels` are those asked for."""

    label: str
    scheme: str = FULL
    reference: str | None = None
    levels: tuple[str, ...] = field(default=(), hash=False)

    @cached_property
    def _place(self) -> int:
        return 0 if self.reference is None else self.levels.index(self.reference)

    @cached_property
    def coding(self) -> Floats:
        """Columns by levels."""
        return coding_matrix(self.scheme, len(self.levels), self._place).T.copy()

    @property
    def suffixes(self) -> list[str | None]:
        return list(column_suffixes(self.scheme, self.levels, self._place))

    def columns(self, inputs: Inputs) -> Floats:
        return self.coding.take(inputs.codes[self.label], axis=1)

    def in_order(self, found: tuple[str, ...]) -> tuple[str, ...]:
        """The fitted rows' levels, in the order asked for."""
        if not self.levels:
            return found
        matches = (matching_level(found, level) for level in self.levels)
        levels = tuple(dict.fromkeys(level for level in matches if level is not None))
        if others := [level for level in found if level not in levels]:
            raise ZipfitError(
                f"The levels listed for {self.label!r} leave out {listed(map(repr, others))}. "
                "Correct the list, or leave those rows out with --filter."
            )
        return levels

    def learned(self, frequencies: Mapping[str, float], default_reference: str) -> "Factor":
        """`frequencies` has the levels of the fitted rows, in order."""
        levels, scheme = self.in_order(tuple(frequencies)), self.scheme
        if len(levels) < 2:
            raise ZipfitError(
                f"The categorical variable {self.label!r} has only one level, {levels[0]!r}, in "
                "the rows used, so there is nothing to compare. Remove it from the model."
            )
        if scheme == "P" and len(levels) > MOST_POLYNOMIAL_LEVELS:
            raise ZipfitError(
                f"Polynomial coding takes at most {MOST_POLYNOMIAL_LEVELS} levels, and "
                f"{self.label!r} has {len(levels)}. Use another coding, or powers of the numbers."
            )
        reference = None
        if scheme in FIXED_REFERENCE:
            reference = self._level_at(levels, FIXED_REFERENCE[scheme], f"Coding {scheme}")
        elif scheme in WITH_REFERENCE and self.reference is not None:
            reference = _level_named(self.label, levels, self.reference)
        elif scheme in WITH_REFERENCE and default_reference == "most-frequent":
            reference = max(levels, key=frequencies.__getitem__)
        elif scheme in WITH_REFERENCE:
            place = -1 if default_reference == "last" else REFERENCES.index(default_reference)
            reference = self._level_at(levels, place, f"--reference {default_reference}")
        return replace(self, reference=reference, levels=levels)

    def _level_at(self, levels: tuple[str, ...], place: int, source: str) -> str:
        if place >= len(levels):
            raise ZipfitError(
                f"{source} needs at least {place + 1} levels, and {self.label!r} has "
                f"{counted(len(levels), 'level')}: {listed(levels)}. Choose another."
            )
        return levels[place]


def matching_level(levels: tuple[str, ...], wanted: str) -> str | None:
    for key in (str, str.casefold, _exact_number):
        if len(found := [level for level in levels if key(level) == key(wanted)]) == 1:
            return found[0]
    return level_on_date(levels, wanted)


def _exact_number(text: str) -> Decimal | float:
    value = number_or_nan(text)
    return exact_value(text, value) or value


def _exact_sign(level: str, number: str) -> float:
    value, bound = _exact_number(level), Decimal(number)
    return np.nan if value != value else float((value > bound) - (value < bound))


def _level_named(name: str, levels: tuple[str, ...], wanted: str, term: str | None = None) -> str:
    if (level := matching_level(levels, wanted)) is None:
        raise ZipfitError(
            f"{f'In {term},' if term else 'The reference'} {wanted!r} is not a level of {name!r} "
            f"in the rows used. {nearest(wanted, levels)}"
        )
    return level


def number_or_nan(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


Feature = Numeric | Factor
