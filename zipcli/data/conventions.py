"""How a table writes its missing values and its decimals, and what it says of its types."""

import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from zipcli.data.exact import TypedNumber
from zipcli.settings.options import Settings

_USUAL_CODES = ("NA", "N/A", "NaN", "nan", ".", "#N/A", "NULL", "<NA>")


@dataclass(frozen=True)
class Conventions:
    settings: Settings
    shown_mark: str | None = None  # the decimal mark on which the file's first rows agree
    may_group_by_points: bool = False  # whether its delimiter leaves room for 1.234 as a thousand
    codes_by_column: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    notes_by_column: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    note_texts: tuple[str, ...] = ()  # one column's cells of notes, which count as missing numbers
    doubted_texts: tuple[str, ...] = ()  # the cells of last rows that may be notes
    has_types: bool = False  # a column of strings was typed as text, unlike those of a CSV file
    text_columns: Collection[str] = ()  # those typed as text, where only some were
    categorical_columns: Collection[str] = ()  # typed as categorical, though stored as plain values
    lost_orders: Collection[str] = ()  # ordered categorical columns whose order was not stored
    periods: Mapping[str, str] | None = None  # the columns of pandas's periods, with their types
    is_only_text: bool = False  # one column is named by --as-text

    def of_column(self, name: str) -> "Conventions":
        if name not in self.codes_by_column and name not in self.notes_by_column:
            return self
        settings = replace(
            self.settings, na=(*self.settings.na, *self.codes_by_column.get(name, ()))
        )
        return replace(self, settings=settings, note_texts=self.notes_by_column.get(name, ()))

    @cached_property
    def own_codes(self) -> tuple[str, ...]:
        """Those of --na. Commas separate them, but not in -99,9 where commas are decimal marks."""
        has_decimal_commas = (self.settings.decimal or self.shown_mark) == "comma"
        codes: list[str] = []
        for item in self.settings.na:
            is_one_number = has_decimal_commas and re.fullmatch(r"-?\d+,\d+", item.strip())
            codes += [item.replace(",", ".")] if is_one_number else item.split(",")
        return tuple(filter(None, map(str.strip, codes)))

    @cached_property
    def missing_numbers(self) -> list[TypedNumber]:
        numbers = []
        for code in self.own_codes:
            with suppress(ValueError):
                numbers.append(TypedNumber.of(code))
        return numbers

    @cached_property
    def usual_codes(self) -> tuple[str, ...]:
        kept = {
            code.strip().casefold() for item in self.settings.not_na for code in item.split(",")
        }
        return tuple(code for code in _USUAL_CODES if code.casefold() not in kept)

    @property
    def points_are_decimals(self) -> bool:
        """Whether 1.234 needs no second thought."""
        if self.settings.decimal:
            return self.settings.decimal == "point"
        return not self.may_group_by_points and self.shown_mark != "comma"
