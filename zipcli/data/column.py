"""One column, read as numbers or as categories. Its cells themselves are never changed."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.arrays import Floats, Indices, Mask
from zipcli.data.arrow import Cells, matches, to_floats, to_mask, to_numpy
from zipcli.data.numbers import Readings
from zipcli.messages import NOTE, Notice, ZipfitError, counted, listed, natural_order

MISSING_CODES = ("NA", "N/A", "NaN", "nan", ".", "#N/A", "NULL", "<NA>")
_WITH_UNIT = r"[-+]?[$€£¥] ?-?[\d., ]+|[-+]?[\d., \x{a0}\x{202f}]+[%$€£¥]|\([\d.,]+\)"
_MANY_LEVELS = 100


@dataclass(frozen=True)
class Conventions:
    """How a table writes its numbers and its missing values."""

    na: tuple[str, ...] = ()
    not_na: tuple[str, ...] = ()
    decimal: str | None = None  # None: nothing has shown which mark it is
    may_group_by_points: bool = False  # whether 1.234 could be a whole number


@dataclass(frozen=True)
class Numbering:
    """The numbers that rows have in the input, of which a table may be a stretch or a choice."""

    first: int = 1
    chosen: Indices | None = None

    def of(self, places: Any) -> Any:
        return (places if self.chosen is None else self.chosen[places]) + self.first


@dataclass(frozen=True)
class Categories:
    codes: Indices  # -1 where missing
    labels: list[str]  # in sorted order
    is_ordered: bool = False  # the order is the file's own, not the labels'


def sorted_labels(labels: set[str]) -> list[str]:
    try:
        if all(np.isfinite(float(label)) for label in labels):
            return sorted(labels, key=lambda label: (float(label), label))
    except ValueError:
        pass
    return sorted(labels, key=natural_order)


def number_label(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)


@dataclass(frozen=True)
class _Distinct:
    """A column's different cells, and each row's place among them (-1 for a null)."""

    values: Cells
    places: Indices

    @staticmethod
    def of(cells: Cells) -> "_Distinct":
        encoded = cells.dictionary_encode().combine_chunks()
        return _Distinct(encoded.dictionary, to_numpy(encoded.indices.cast("int32"), np.int32, -1))

    def spread(self, values: Any, null: Any) -> Floats:
        return np.append(values, null)[self.places]

    def first_row(self, which: Mask) -> tuple[int, str]:
        row = int(np.argmax(self.spread(which, False)))
        return row, str(self.values[int(self.places[row])].as_py())


@dataclass
class Column:
    name: str
    load: Callable[[], Cells]
    conventions: Conventions
    notices: list[Notice]
    value_labels: Mapping[float, str] = field(default_factory=dict)
    numbering: Numbering = field(default_factory=Numbering)

    @cached_property
    def _type(self) -> Any:
        return self._cells.type

    @cached_property
    def _cells(self) -> Cells:
        return self.load()

    @cached_property
    def _is_stored_as_number(self) -> bool:
        kinds = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_null)
        return any(is_kind(self._type) for is_kind in kinds)

    @cached_property
    def _plain_numbers(self) -> Floats | None:
        """The fast path: cells that are numbers already, or that plainly spell them."""
        if not (self._is_stored_as_number or pa.types.is_boolean(self._type)):
            conventions = self.conventions
            plain = conventions.decimal != "comma" and not conventions.may_group_by_points
            if not (plain and _is_string(self._type)) or conventions.not_na:
                return None
        try:
            values = to_floats(self._cells)
        except pa.ArrowInvalid:
            return None
        if self._is_stored_as_number:
            del self._cells  # a large file's column is not worth holding twice
        return self._without_codes(values)

    def _without_codes(self, values: Floats) -> Floats:
        codes = [float(c) for c in self.conventions.na if re.fullmatch(r"[-+]?\d*\.?\d+", c)]
        return np.where(np.isin(values, codes), np.nan, values) if codes else values

    @cached_property
    def _text(self) -> _Distinct:
        import pyarrow.compute as pc

        try:
            distinct = _Distinct.of(self._cells.cast("large_string"))
        except pa.ArrowException:
            raise ZipfitError(
                f"Column {self.name!r} holds values of type {self._type}, which are neither "
                "numbers nor categories."
            ) from None
        tidy = pc.utf8_capitalize if pa.types.is_boolean(self._type) else pc.utf8_trim_whitespace
        values = tidy(distinct.values)
        if not to_mask(pc.string_is_ascii(values)).all():  # é can be one character or two
            texts = [unicodedata.normalize("NFC", text) for text in values.to_pylist()]
            values = pa.array(texts, values.type)
        return _Distinct(values, distinct.places)

    def _coded_missing(self, codes: tuple[str, ...], any_case: bool = False) -> Mask:
        escaped = "|".join(re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", code) for code in codes)
        return matches(self._text.values, f"(?i:{escaped})" if any_case else escaped)

    @cached_property
    def _usual_codes(self) -> tuple[str, ...]:
        kept = {code.casefold() for code in self.conventions.not_na}
        return tuple(code for code in MISSING_CODES if code.casefold() not in kept)

    @cached_property
    def _parsed(self) -> tuple[Floats, Mask]:
        """Each distinct text's number, and whether it is a word: neither number nor missing."""
        readings = Readings.of(self._text.values)
        values = readings.values(self._decimal_mark(readings))
        missing = self._coded_missing(("", *self._usual_codes, *self.conventions.na), True)
        words = np.isnan(values) & ~missing
        return self._without_codes(np.where(missing, np.nan, values)), words

    def _decimal_mark(self, readings: Readings) -> str:
        conventions, (point, comma) = self.conventions, readings.valid.values()
        if conventions.decimal:
            return conventions.decimal
        if (point & ~comma).any() or (comma & ~point).any():
            if (point & ~comma).any():
                return "point"
            self.notices.append(Notice(NOTE, f"Column {self.name!r} has decimal commas."))
            return "comma"
        marks = "[.,]" if conventions.may_group_by_points else ","
        ambiguous = point & matches(readings.texts, f".*{marks}.*")
        if ambiguous.any():
            raise ZipfitError(
                f"{self._cell(ambiguous)}, whose mark could separate thousands or decimals, and "
                "no other cell shows which. Say --decimal point or --decimal comma."
            )
        return "point"

    def _cell(self, which: Mask) -> str:
        row, text = self._text.first_row(which)
        return f"Row {self.numbering.of(row)} of column {self.name!r} holds {text[:60]!r}"

    @cached_property
    def _is_declared_categorical(self) -> bool:
        if self.value_labels and self._plain_numbers is not None:
            seen = self._plain_numbers[~np.isnan(self._plain_numbers)]
            return bool(np.isin(seen, list(self.value_labels)).all())
        return bool(pa.types.is_dictionary(self._type) or pa.types.is_boolean(self._type))

    @cached_property
    def is_numeric(self) -> bool:
        """Whether every cell is a number or missing."""
        return self._plain_numbers is not None or not self._parsed[1].any()

    def is_categorical(self) -> bool:
        """How to take a variable that the user has not declared; refuses when in doubt."""
        if self._is_declared_categorical:
            return True
        if self.is_numeric:
            return False
        as_levels = "If it is categorical, list it with --x-cat or --z-cat."
        if pa.types.is_temporal(self._type):
            raise ZipfitError(
                f"Column {self.name!r} holds dates or times. Turn it into a number, such as days "
                f"since a start. {as_levels}"
            )
        (values, words), text = self._parsed, self._text
        numbers = ~np.isnan(values) | (words & matches(text.values, _WITH_UNIT))
        others = words & ~numbers
        rows_of_numbers, rows_of_words = (text.spread(w, False).sum() for w in (numbers, others))
        if numbers.sum() > others.sum() or rows_of_numbers >= rows_of_words:
            raise ZipfitError(f"{self._stray_word()} {as_levels}")
        if words.sum() > max(_MANY_LEVELS, len(text.places) / 2):
            raise ZipfitError(
                f"{self._cell(words)}, one of {words.sum():,} different texts: too many to take "
                f"for levels unasked. If these are numbers, remove their units. {as_levels}"
            )
        return True

    def _stray_word(self) -> str:
        words = self._parsed[1]
        cell, text = self._cell(words), self._text.first_row(words)[1]
        if text == self.name:
            return f"{cell}: the header is repeated there. Remove that line."
        if re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", text):
            return (
                f"{cell}, which is not written like the file's other numbers. Correct it, or "
                "give the decimal mark with --decimal."
            )
        remedy = f"if it means a missing value, add --na={text!r}" if len(text) < 20 else ""
        return f"{cell}, which is not a number. Correct it{' or, ' if remedy else ''}{remedy}."

    @cached_property
    def numbers(self) -> Floats:
        """NaN where missing."""
        if self._plain_numbers is not None:
            return self._plain_numbers
        if not self.is_numeric:
            raise ZipfitError(self._stray_word())
        return self._text.spread(self._parsed[0], np.nan)

    def as_stored(self, value: float) -> float:
        """A number rounded as this column's are, so that 0.1 equals a single-precision 0.1."""
        single = self._type == "float" and abs(value) < 1e38
        return float(np.float32(value)) if single else value

    @cached_property
    def categories(self) -> Categories:
        if self._is_stored_as_number:
            return self._number_categories()
        text = self._text
        labels: list[str | None] = text.values.to_pylist()
        if self.is_numeric and not pa.types.is_boolean(self._type):
            labels = self._number_labels(text.values.to_pylist())
        else:
            labels = [None if gone else x for x, gone in zip(labels, self._no_level(), strict=True)]
        present = {label for label in labels if label is not None}
        self._warn_of_twins(present)
        order = sorted_labels(present)
        is_ordered = pa.types.is_dictionary(self._type) and self._type.ordered
        if is_ordered:
            own = self._cells.unify_dictionaries().chunks[0].dictionary.cast("string").to_pylist()
            renamed = dict(zip(text.values.to_pylist(), labels, strict=True))
            order = list(dict.fromkeys(filter(None, (renamed.get(x.strip()) for x in own))))
        return Categories(_recoded(text, labels, order), order, is_ordered)

    def _number_categories(self) -> Categories:
        cells = self._cells if pa.types.is_integer(self._type) else self._cells.cast("float64")
        distinct = _Distinct.of(cells)
        values = self._without_codes(to_floats(distinct.values))
        # In the column's own type, so that a single-precision 0.1 reads as 0.1.
        texts = distinct.values.cast("float32") if self._type == "float" else distinct.values
        labels = [
            None if value != value else self.value_labels.get(value) or _tidy(text, float(text))
            for value, text in zip(values.tolist(), texts.cast("string").to_pylist(), strict=True)
        ]
        order = list(dict.fromkeys(filter(None, (labels[i] for i in np.argsort(values)))))
        return Categories(_recoded(distinct, labels, order), order, bool(self.value_labels))

    def _number_labels(self, texts: list[str]) -> list[str | None]:
        """1 and 1.0 are one level, but codes such as 007 and 2E3 stay as they were typed."""
        values = self._parsed[0].tolist()
        as_typed = any(re.match(r"0\d|\d+[eE]\d+$", text) for text in texts)
        return [
            None if value != value else text if as_typed else _tidy(text, value)
            for text, value in zip(texts, values, strict=True)
        ]

    def _no_level(self) -> Mask:
        usual = self._coded_missing(self._usual_codes) & ~self._coded_missing(self.conventions.na)
        found = [self._text.values[int(i)].as_py() for i in np.flatnonzero(usual)]
        if found := list(filter(None, found)):
            message = (
                f"In column {self.name!r}, {listed(found)} was taken as missing "
                f"({counted(self._text.spread(usual, False).sum(), 'row')}). If it is a level, "
                f"add --not-na {found[0]}."
            )
            self.notices.append(Notice("missing_code", message))
        return usual | self._coded_missing(("", *self.conventions.na))

    def _warn_of_twins(self, labels: set[str]) -> None:
        spellings: dict[str, list[str]] = {}
        for label in sorted(labels):
            spellings.setdefault(_gist(label), []).append(repr(label))
        if twins := ["/".join(group) for group in spellings.values() if len(group) > 1]:
            message = (
                f"Column {self.name!r} has levels that differ only in case, spacing or the like: "
                f"{listed(twins)}. They are kept apart; if they mean the same, correct the data."
            )
            self.notices.append(Notice("similar_levels", message))


def _gist(label: str) -> str:
    """Without the differences that are usually slips of the hand."""
    plain = unicodedata.normalize("NFKC", label).casefold()
    return re.sub(r"[\s\u200b\ufeff]", "", plain).rstrip(".,;")


def _is_string(kind: Any) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _tidy(text: str, value: float) -> str:
    """A number's label. Whole numbers keep their text, which may be too long for a float."""
    return text if re.fullmatch(r"-?[1-9]\d*", text) else number_label(value)


def _recoded(distinct: _Distinct, labels: list[str | None], order: list[str]) -> Indices:
    place: dict[str | None, int] = {label: index for index, label in enumerate(order)}
    codes = np.array([place.get(label, -1) for label in labels], dtype=np.intp)
    return distinct.spread(codes, -1)
