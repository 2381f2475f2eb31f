"""One column, read as numbers or as categories. Its cells themselves are never changed."""

import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.arrays import Floats, Indices, Mask
from zipcli.data.arrow import (
    Cells,
    as_texts,
    is_text,
    literal_pattern,
    matches,
    to_floats,
    to_mask,
    widened_halves,
)
from zipcli.data.conventions import Conventions
from zipcli.data.dates import timestamp_labels
from zipcli.data.declaring import UnclearTypeError
from zipcli.data.distinct import Distinct
from zipcli.data.exact import ROUNDED_FROM, Spelled, TypedNumber, labels_meant
from zipcli.data.levels import Categories, Spelling, cell_label, sorted_labels, twin_notices
from zipcli.data.numbers import Readings, proves_point
from zipcli.data.stray_words import dropped_ranges, holds_times, not_numbers
from zipcli.data.value_labels import label_warning
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, counted, listed

_WITH_UNIT = r"[-+]?[$€£¥] ?-?[\d., ]+|[-+]?[\d., \x{a0}\x{202f}]+[%$€£¥]|\([\d.,]+\)"
_MANY_LEVELS = 20
_FIRST_CELLS = 1000
_NARROW_FLOATS = {"float": np.float32, "halffloat": np.float16}
_Distinct = Distinct  # the name in fits that earlier releases pickled


@dataclass(frozen=True)
class Numbering:
    """The numbers that rows have in the input, of which a table may be a stretch or a choice."""

    first: int = 1
    chosen: Indices | None = None

    def of(self, places: Any) -> Any:
        return (places if self.chosen is None else self.chosen[places]) + self.first


@dataclass
class Column:
    name: str
    load: Callable[[], Cells]
    conventions: Conventions
    notices: list[Notice]
    value_labels: Mapping[float, str] = field(default_factory=dict)
    numbering: Numbering = field(default_factory=Numbering)
    own_notices: list[Notice] = field(default_factory=list)
    _checksum: int | None = None  # of numbers that were let go

    def _tell(self, notice: Notice | None) -> None:
        if notice:
            self.own_notices.append(notice)
            self.notices.append(notice)

    @property
    def type(self) -> Any:
        """The cells' Arrow type."""
        return self._type

    @property
    def _value_type(self) -> Any:
        return self._type.value_type if pa.types.is_dictionary(self._type) else self._type

    @property
    def is_text(self) -> bool:
        """Whether its file or the user typed it as text, so that its levels stay as written."""
        conventions = self.conventions
        is_typed = conventions.has_types or self.name in conventions.text_columns
        return conventions.is_only_text or (is_typed and is_text(self._value_type))

    @property
    def is_written(self) -> bool:
        """Whether its cells are strings, which can spell one number in several ways."""
        return is_text(self._value_type)

    def retyped(self, as_text: bool) -> "Column":
        """Return the same cells, taken as text or else as a CSV file's cells are."""
        conventions = replace(
            self.conventions, has_types=as_text, text_columns=(), is_only_text=False
        )
        return replace(self, conventions=conventions, own_notices=[])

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
        is_typed = self._is_stored_as_number or pa.types.is_boolean(self._type)
        settings = self.conventions.settings
        if self.conventions.is_only_text:
            return None
        if not is_typed and (
            not is_text(self._type) or settings.not_na or settings.decimal == "comma"
        ):
            return None
        try:
            if not is_typed:  # Arrow is slow to fail, since it goes on through every cell
                to_floats(self._cells.slice(0, _FIRST_CELLS))
            values = to_floats(self._cells)
        except pa.ArrowInvalid:
            return None
        if not (is_typed or self.conventions.points_are_decimals or proves_point(self._cells)):
            return None
        values = self._without_codes(values, self._cells)
        if self._is_stored_as_number:
            del self._cells  # a large file's column is not worth holding twice
        if self._checksum is not None and self._checksum != zlib.crc32(values.data):
            raise ZipfitError(
                f"The data file changed while zipfit was using it: column {self.name!r} no longer "
                "holds what was fitted. Run the command again."
            )
        return values

    def let_go(self) -> None:
        """Forget stored numbers. If they are asked for again, they are read again and checked."""
        if self._is_stored_as_number:
            self._checksum = zlib.crc32(self.numbers.data)
            del self.numbers, self._plain_numbers

    def _without_codes(self, values: Floats, cells: Cells) -> Floats:
        """Return the cells' values, with NaN for the numbers that --na names."""
        own_codes = self.conventions.own_codes
        codes = [code for code, label in self.value_labels.items() if label in own_codes]
        by_spelling = []
        for number in self.conventions.missing_numbers:
            if self.needs_spelling(number):
                by_spelling.append(number)
            else:
                codes.append(self.as_stored(number))
        values = np.where(np.isin(values, codes), np.nan, values) if codes else values
        if by_spelling and len(rows := np.flatnonzero(np.isin(values, by_spelling))):
            spelled = Spelled.of(cells, values, rows, self.is_text)
            labels, values = spelled.by_value(), values.copy()
            meant = (x for number in by_spelling for x in labels_meant(number, labels[number]))
            values[spelled.rows_of(meant)] = np.nan
        return values

    def needs_spelling(self, number: TypedNumber) -> bool:
        """Say whether cells that equal this number as floats might still be different values."""
        return self.is_written or (self.is_exact and number.is_long)

    @property
    def _holds_times(self) -> bool:
        return bool(pa.types.is_temporal(self._type))

    @cached_property
    def _text(self) -> Distinct:
        import pyarrow.compute as pc

        try:
            distinct = Distinct.of(as_texts(self._cells))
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
        return Distinct(values, distinct.places)

    def _coded_missing(self, codes: tuple[str, ...], any_case: bool = False) -> Mask:
        pattern = f"(?i:{literal_pattern(codes)})" if any_case else literal_pattern(codes)
        found = matches(self._text.values, pattern)
        return found | matches(self._shown, pattern) if self._holds_times else found

    @cached_property
    def _shown(self) -> Cells:
        """The different cells as a CSV file would usually have them."""
        is_timestamp = pa.types.is_timestamp(self._value_type)
        return timestamp_labels(self._text.values) if is_timestamp else self._text.values

    @property
    def texts(self) -> Distinct:
        """The different cells as texts, without their outer blanks."""
        return self._text

    @property
    def is_filled(self) -> Mask:
        """For each of `texts`, whether it is not missing."""
        values, words = self._parsed
        return np.asarray(words | ~np.isnan(values))

    @cached_property
    def _parsed(self) -> tuple[Floats, Mask]:
        """Each distinct text's number, and whether it is a word: neither number nor missing."""
        readings, conventions = Readings.of(self._text.values), self.conventions
        missing = self._coded_missing(("", *conventions.usual_codes, *conventions.own_codes), True)
        if conventions.note_texts:
            missing = missing | self._coded_missing(conventions.note_texts)
        if conventions.is_only_text:
            return np.full(len(missing), np.nan), ~missing
        values = readings.values(
            conventions.settings.decimal or self._decimal_mark(readings, missing)
        )
        words = np.isnan(values) & ~missing
        return np.where(missing, np.nan, self._without_codes(values, self._text.values)), words

    def _decimal_mark(self, readings: Readings, missing: Mask) -> str:
        """By the column's own cells if they tell, and else by the rest of the file."""
        point, comma = (valid & ~missing for valid in readings.valid.values())
        shown = self.conventions.shown_mark
        if (point != comma).any() or not (point | missing).all():
            mark = "comma" if comma.sum() > point.sum() else "point"
            if mark == "comma" and shown != "comma":
                self._tell(Notice(NOTE, f"Column {self.name!r} has decimal commas."))
            return mark
        marks = "," if self.conventions.points_are_decimals else "[.,]"
        if not (ambiguous := point & matches(readings.texts, f".*{marks}.*")).any():
            return "point"
        doubt = f"{self.cell(ambiguous)}, whose mark could separate thousands or decimals"
        if shown is None or (shown == "comma" and not self.conventions.may_group_by_points):
            remedies = [Remedy({"decimal": mark}) for mark in readings.valid]
            raise ZipfitError(f"{doubt}. Say {listed(remedies, last='or')}.", remedies=remedies)
        message = f"{doubt}. As in other columns, the {shown} is the decimal mark (--decimal)."
        self._tell(Notice(NOTE, message))
        return shown

    def cell(self, which: Mask) -> str:
        """Say where the first of these `texts` is, and what it holds."""
        row, text = self._text.first_row(which)
        return f"Row {self.numbering.of(row)} of column {self.name!r} holds {text[:60]!r}"

    @cached_property
    def is_declared_categorical(self) -> bool:
        if self.conventions.is_only_text or self.name in self.conventions.categorical_columns:
            return True
        if self.value_labels and self._plain_numbers is not None:
            seen = self._plain_numbers[~np.isnan(self._plain_numbers)]
            return bool(np.isin(seen, list(self.value_labels)).all())
        return bool(pa.types.is_dictionary(self._type) or pa.types.is_boolean(self._type))

    @cached_property
    def is_numeric(self) -> bool:
        """Whether every cell is a number or missing."""
        return not (self._holds_times or self.conventions.is_only_text) and (
            self._plain_numbers is not None or not self._parsed[1].any()
        )

    def is_categorical(self) -> bool:
        """How to take a variable that the user has not declared; refuses when in doubt."""
        if self.is_declared_categorical:
            return True
        if self.is_numeric:
            return False
        if self._holds_times:
            raise UnclearTypeError(
                f"Column {self.name!r} holds dates or times. Turn it into a number, such as days."
            )
        (values, words), text = self._parsed, self._text
        numbers = ~np.isnan(values) | (words & matches(text.values, _WITH_UNIT))
        # Accounts write a negative number as 12.5-. A few such texts may be grades.
        negatives = words & matches(text.values, r"\d[\d.,]*-")
        numbers |= negatives & (negatives.sum() > _MANY_LEVELS)
        others = words & ~numbers
        rows_of_numbers, rows_of_words = (text.spread(w, False).sum() for w in (numbers, others))
        if numbers.sum() > others.sum() or rows_of_numbers >= rows_of_words:
            error = self._not_numbers()
            raise UnclearTypeError(*error.args, remedies=error.advised)
        measurements = words & matches(text.values, r"[-+]?\d*[.,]\d+ ?\pL.*")
        if (
            words.sum() > max(_MANY_LEVELS, len(text.places) / 2)
            or measurements.sum() > _MANY_LEVELS
        ):
            raise UnclearTypeError(
                f"{self.cell(words)}, one of {words.sum():,} different texts: too many to take "
                f"for levels unasked. If these are numbers, remove their units."
            )
        return True

    def _not_numbers(self) -> ZipfitError:
        if self._holds_times:
            return holds_times(self.name)
        values, words = self._parsed
        has_numbers = not np.isnan(values).all()
        return not_numbers(self.name, self._text, words, has_numbers, self.cell, self.conventions)

    @cached_property
    def numbers(self) -> Floats:
        """NaN where missing."""
        if self._plain_numbers is not None:
            if labels := self.value_labels:
                settings = self.conventions.settings
                self._tell(label_warning(self.name, self._plain_numbers, labels, settings))
            return self._plain_numbers
        if not self.is_numeric:
            raise self._not_numbers()
        self._tell(dropped_ranges(self.name, self._text, self.conventions))
        return self._text.spread(self._parsed[0], np.nan)

    @property
    def numbers_to_match(self) -> Floats:
        """For tests of equality: a level picked by its code is not being used as a number."""
        if self.is_declared_categorical and self._plain_numbers is not None:
            return self._plain_numbers
        return self.numbers

    def spelled(self, rows: Indices) -> Spelled:
        """Return the labels of some rows of a numeric column."""
        cells = self._cells if len(rows) else None
        return Spelled.of(cells, self.numbers_to_match, rows, self.is_text)

    @property
    def is_exact(self) -> bool:
        """Whether its cells can have more digits than a float has."""
        kind = self._value_type
        return bool(is_text(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))

    def as_stored(self, values: Any) -> Any:
        """Numbers rounded as this column's are, so that 0.1 equals a single-precision 0.1."""
        if (narrow := _NARROW_FLOATS.get(str(self._type))) is None:
            return values
        with np.errstate(over="ignore"):
            rounded = np.asarray(values, dtype=float).astype(narrow).astype(float)
        return np.where(np.isinf(rounded), values, rounded)[()]

    @cached_property
    def spellings(self) -> list[Spelling]:
        """Of each different cell, unless the file holds them as numbers."""
        if self._is_stored_as_number:
            return []
        texts: list[str] = self._shown.to_pylist()
        (values, words), is_text = self._parsed, self.is_text
        gone = np.isnan(values) & ~words
        if words.any():  # among text, only the codes' exact spellings are missing
            gone = self._no_level() | (gone & matches(self._text.values, r"[-+]?[\d.,]*\d.*"))
        return [
            (text, None if is_gone else text if is_text else cell_label(text, value))
            for text, value, is_gone in zip(texts, values.tolist(), gone, strict=True)
        ]

    @cached_property
    def categories(self) -> Categories:
        if self._is_stored_as_number:
            return self._number_categories()
        labels = [label for _, label in self.spellings]
        order = sorted_labels({label for label in labels if label is not None})
        if self.is_text and self.is_numeric:  # by value, whichever the decimal mark
            order.sort(key=dict(zip(labels, self._parsed[0].tolist(), strict=True)).__getitem__)
        for notice in twin_notices(self.name, self.spellings):
            self._tell(notice)
        is_ordered = self.has_own_order and bool(order)
        if is_ordered:
            own = self._cells.unify_dictionaries().chunks[0].dictionary.cast("string").to_pylist()
            rank = {unicodedata.normalize("NFC", text.strip()): n for n, text in enumerate(own)}
            texts = self._text.values.to_pylist()
            by_label = {label: rank.get(text, 0) for text, label in zip(texts, labels, strict=True)}
            order.sort(key=by_label.__getitem__)
        return Categories(_recoded(self._text, labels, order), order, is_ordered)

    @property
    def has_own_order(self) -> bool:
        """Whether its type is categorical and puts the levels in an order."""
        is_ordered = pa.types.is_dictionary(self._type) and self._type.ordered
        return bool(is_ordered and self.name not in self.conventions.lost_orders)

    def _number_categories(self) -> Categories:
        cells = self._cells
        if not pa.types.is_integer(self._type):
            cells = cells.cast("large_string" if pa.types.is_decimal(self._type) else "float64")
        distinct = Distinct.of(cells)
        values = self._without_codes(to_floats(distinct.values), distinct.values)
        # In the column's own type, so that a single-precision 0.1 reads as 0.1.
        texts = distinct.values
        if str(self._type) in _NARROW_FLOATS:
            texts = widened_halves(texts.cast(self._type))
        uses = Counter(self.value_labels.values())
        named = {c: x if uses[x] == 1 else f"{x} ({c:g})" for c, x in self.value_labels.items()}
        labels = [
            None if value != value else named.get(value) or cell_label(text, float(text))
            for value, text in zip(values.tolist(), texts.cast("string").to_pylist(), strict=True)
        ]
        places = np.argsort(values)
        if self.is_exact and (np.abs(values) >= ROUNDED_FROM).any():
            exact = [Decimal(text) for text in texts.cast("string").to_pylist()]
            places = np.array(sorted(range(len(exact)), key=exact.__getitem__))
        order = list(dict.fromkeys(filter(None, (labels[place] for place in places))))
        return Categories(_recoded(distinct, labels, order), order, bool(self.value_labels))

    def _no_level(self) -> Mask:
        asked = self._coded_missing(("", *self.conventions.own_codes))
        usual = self._coded_missing(self.conventions.usual_codes) & ~asked
        if found := [self._text.values[int(i)].as_py() for i in np.flatnonzero(usual)]:
            remedy = Remedy(additions={"not_na": found[:1]})
            message = (
                f"In column {self.name!r}, {listed(found)} was taken as missing "
                f"({counted(self._text.spread(usual, False).sum(), 'row')}). If it is a level, "
                f"add {remedy}."
            )
            self._tell(Notice("missing_code", message, remedies=[remedy]))
        return usual | asked


def _recoded(distinct: Distinct, labels: list[str | None], order: list[str]) -> Indices:
    place: dict[str | None, int] = {label: index for index, label in enumerate(order)}
    codes = np.array([place.get(label, -1) for label in labels], dtype=np.intp)
    return distinct.spread(codes, -1)
