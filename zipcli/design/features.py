"""A model's variables, each of which yields one or more numeric columns."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design import curves
from zipcli.design.coding import (
    FIXED_REFERENCE,
    FULL,
    MOST_POLYNOMIAL_LEVELS,
    WITH_REFERENCE,
    coding_matrix,
    column_suffixes,
)
from zipcli.design.expression import Expression, columns_in, evaluate
from zipcli.messages import ZipfitError, counted, listed, nearest
from zipcli.settings.options import REFERENCES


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

    @property
    def names(self) -> list[str]:
        """The columns that it is made from."""
        return columns_in(self.expression)

    @property
    def suffixes(self) -> list[str | None]:
        if self.curve in (None, "scale"):
            return [None]
        return [str(n + 1) for n in range(curves.width(str(self.curve), self.options))]

    def columns(self, inputs: Inputs) -> Floats:
        values = np.broadcast_to(evaluate(self.expression, inputs.numbers), inputs.size)
        if self.curve is None:
            return values[None]
        return curves.apply(self.curve, self.options, self.constants, values)

    def learned(self, inputs: Inputs, frequencies: Floats) -> "Numeric":
        (values,) = replace(self, curve=None).columns(inputs)
        finite = np.isfinite(values)  # the others are named when the design is built
        try:
            constants = curves.learn(
                str(self.curve), self.options, values[finite], frequencies[finite]
            )
        except ValueError as error:
            raise ZipfitError(f"{self.label} cannot be built: {error}.") from None
        return replace(self, constants=constants)


@dataclass(frozen=True)
class Factor:
    """A categorical column. Until it has learned its levels, `reference` is the one asked for."""

    label: str
    scheme: str = FULL
    reference: str | None = None
    levels: tuple[str, ...] = field(default=(), hash=False)

    @cached_property
    def _place(self) -> int:
        return 0 if self.reference is None else self.levels.index(self.reference)

    @cached_property
    def _matrix(self) -> Floats:
        return coding_matrix(self.scheme, len(self.levels), self._place).T.copy()

    @property
    def suffixes(self) -> list[str | None]:
        return list(column_suffixes(self.scheme, self.levels, self._place))

    def columns(self, inputs: Inputs) -> Floats:
        return self._matrix.take(inputs.codes[self.label], axis=1)

    def learned(self, frequencies: Mapping[str, float], default_reference: str) -> "Factor":
        """`frequencies` has the levels of the fitted rows, in order."""
        levels, scheme = tuple(frequencies), self.scheme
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
            reference = self._level_named(levels, self.reference)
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

    def _level_named(self, levels: tuple[str, ...], wanted: str) -> str:
        for key in (str, str.casefold, _as_number):
            if len(found := [level for level in levels if key(level) == key(wanted)]) == 1:
                return found[0]
        raise ZipfitError(
            f"The reference {wanted!r} is not a level of {self.label!r} in the rows used. "
            + nearest(wanted, levels)
        )


def _as_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan


Feature = Numeric | Factor
