"""One column, read as numbers or as categories. Its cells themselves are never changed."""

import re
import unicodedata
import zlib
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.arrays import Floats, Indices, Mask
from zipcli.data.arrow import (
    Cells,
    is_text,
    literal_pattern,
    matches,
    to_floats,
    to_mask,
    to_numpy,
    widened_halves,
)
from zipcli.data.conventions import Conventions
from zipcli.data.levels import Categories, Spelling, cell_label, sorted_labels, twin_notices
from zipcli.data.numbers import Readings, proves_point
from zipcli.data.prose import NOTE_ADVICE, resembles_note
from zipcli.data.value_labels import doubt_about_labels
from zipcli.messages import NOTE, Notice, ZipfitError, counted, listed

_WITH_UNIT = r"[-+]?[$€£¥] ?-?[\d., ]+|[-+]?[\d., \x{a0}\x{202f}]+[%$€£¥]|\([\d.,]+\)"
_MANY_LEVELS = 20
_NARROW_FLOATS = {"float": np.float32, "halffloat": np.float16}


@dataclass(frozen=True)
class Numbering:
    """The numbers that rows have in the input, of which a table may be a stretch or a choice."""

    first: int = 1
    chosen: Indices | None = None

    def of(self, places: Any) -> Any:
        return (places if self.chosen is None else self.chosen[places]) + self.first


@dataclass(frozen=True)
class _Distinct:
    """A column's different cells, and each row's place among them (-1 for a null)."""

    values: Cells
    places: Indices

    @staticmethod
    def of(cells: Cells) -> "_Distinct":
        if not len(cells):  # Arrow 17 cannot combine no chunks
            return _Distinct(pa.nulls(0, cells.type), np.zeros(0, np.intp))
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
    own_notices: list[Notice] = field(default_factory=list)
    _checksum: int | None = None  # of numbers that were let go

    def _tell(self, code: str, message: str) -> None:
        self.own_notices.append(Notice(code, message))
        self.notices.append(self.own_notices[-1])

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
        if not is_typed and (
            not is_text(self._type) or settings.not_na or settings.decimal == "comma"
        ):
            return None
        try:
            values = to_floats(self._cells)
        except pa.ArrowInvalid:
            return None
        if not (is_typed or self.conventions.points_are_decimals or proves_point(self._cells)):
            return None
        if self._is_stored_as_number:
            del self._cells  # a large file's column is not worth holding twice
        values = self._without_codes(values)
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

    def _without_codes(self, values: Floats) -> Floats:
        codes = [self.as_stored(number) for number in self.conventions.missing_numbers]
        codes += [
            c for c, label in self.value_labels.items() if label in self.conventions.own_codes
        ]
        return np.where(np.isin(values, codes), np.nan, values) if codes else values

    @property
    def _holds_times(self) -> bool:
        return bool(pa.types.is_temporal(self._type) or "pandas.period" in str(self._type))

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
        escaped = literal_pattern(codes)
        return matches(self._text.values, f"(?i:{escaped})" if any_case else escaped)

    @cached_property
    def _parsed(self) -> tuple[Floats, Mask]:
        """Each distinct text's number, and whether it is a word: neither number nor missing."""
        readings, conventions = Readings.of(self._text.values), self.conventions
        missing = self._coded_missing(("", *conventions.usual_codes, *conventions.own_codes), True)
        if conventions.note_texts:
            missing = missing | self._coded_missing(conventions.note_texts)
        values = readings.values(
            conventions.settings.decimal or self._decimal_mark(readings, missing)
        )
        words = np.isnan(values) & ~missing
        return self._without_codes(np.where(missing, np.nan, values)), words

    def _decimal_mark(self, readings: Readings, missing: Mask) -> str:
        """By the column's own cells if they tell, and else by the rest of the file."""
        point, comma = (valid & ~missing for valid in readings.valid.values())
        shown = self.conventions.shown_mark
        if (point != comma).any() or not (point | missing).all():
            mark = "comma" if comma.sum() > point.sum() else "point"
            if mark == "comma" and shown != "comma":
                self._tell(NOTE, f"Column {self.name!r} has decimal commas.")
            return mark
        marks = "," if self.conventions.points_are_decimals else "[.,]"
        if not (ambiguous := point & matches(readings.texts, f".*{marks}.*")).any():
            return "point"
        doubt = f"{self._cell(ambiguous)}, whose mark could separate thousands or decimals"
        if shown is None or (shown == "comma" and not self.conventions.may_group_by_points):
            raise ZipfitError(f"{doubt}. Say --decimal point or --decimal comma.")
        self._tell(
            NOTE, f"{doubt}. As in other columns, the {shown} is the decimal mark (--decimal)."
        )
        return shown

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
        return not self._holds_times and (
            self._plain_numbers is not None or not self._parsed[1].any()
        )

    def is_categorical(self) -> bool:
        """How to take a variable that the user has not declared; refuses when in doubt."""
        if self._is_declared_categorical:
            return True
        if self.is_numeric:
            return False
        as_levels = "If it is categorical, list it with --x-cat or --z-cat."
        if self._holds_times:
            raise ZipfitError(f"{self._stray_word()} {as_levels}")
        (values, words), text = self._parsed, self._text
        numbers = ~np.isnan(values) | (words & matches(text.values, _WITH_UNIT))
        others = words & ~numbers
        rows_of_numbers, rows_of_words = (text.spread(w, False).sum() for w in (numbers, others))
        if numbers.sum() > others.sum() or rows_of_numbers >= rows_of_words:
            raise ZipfitError(f"{self._stray_word()} {as_levels}")
        measurements = words & matches(text.values, r"[-+]?\d*[.,]\d+ ?\pL.*")
        if (
            words.sum() > max(_MANY_LEVELS, len(text.places) / 2)
            or measurements.sum() > _MANY_LEVELS
        ):
            raise ZipfitError(
                f"{self._cell(words)}, one of {words.sum():,} different texts: too many to take "
                f"for levels unasked. If these are numbers, remove their units. {as_levels}"
            )
        return True

    def _stray_word(self) -> str:
        if self._holds_times:
            return (
                f"Column {self.name!r} holds dates or times. Turn it into a number, such as days."
            )
        words = self._parsed[1]
        cell, text = self._cell(words), self._text.first_row(words)[1]
        if text == self.name:
            return f"{cell}: the header is repeated there. Remove that line."
        if re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", text):
            return (
                f"{cell}, which is not written like the file's other numbers. Correct it, or "
                "give the decimal mark with --decimal."
            )
        could_be_note = text in self.conventions.doubted_texts or resembles_note(text)
        advice = f" {NOTE_ADVICE}" if could_be_note else ""
        remedy = f"if it means a missing value, add --na={text!r}" if len(text) < 20 else ""
        return (
            f"{cell}, which is not a number. Correct it{' or, ' if remedy else ''}{remedy}.{advice}"
        )

    @cached_property
    def numbers(self) -> Floats:
        """NaN where missing."""
        if self._plain_numbers is not None:
            if doubt := doubt_about_labels(self.name, self._plain_numbers, self.value_labels):
                self._tell("labelled_values", doubt)
            return self._plain_numbers
        if not self.is_numeric:
            raise ZipfitError(self._stray_word())
        return self._text.spread(self._parsed[0], np.nan)

    @property
    def numbers_to_match(self) -> Floats:
        """For tests of equality: a level picked by its code is not being used as a number."""
        if self._is_declared_categorical and self._plain_numbers is not None:
            return self._plain_numbers
        return self.numbers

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
        texts: list[str] = self._text.values.to_pylist()
        values, words = self._parsed
        gone = np.isnan(values) & ~words
        if words.any():  # among text, only the codes' exact spellings are missing
            gone = self._no_level() | (gone & matches(self._text.values, r"[-+]?[\d.,]*\d.*"))
        return [
            (text, None if is_gone else cell_label(text, value))
            for text, value, is_gone in zip(texts, values.tolist(), gone, strict=True)
        ]

    @cached_property
    def categories(self) -> Categories:
        if self._is_stored_as_number:
            return self._number_categories()
        labels = [label for _, label in self.spellings]
        order = sorted_labels({label for label in labels if label is not None})
        for notice in twin_notices(self.name, self.spellings):
            self._tell(notice.code, notice.message)
        is_ordered = pa.types.is_dictionary(self._type) and self._type.ordered and bool(order)
        if is_ordered:
            own = self._cells.unify_dictionaries().chunks[0].dictionary.cast("string").to_pylist()
            rank = {unicodedata.normalize("NFC", text.strip()): n for n, text in enumerate(own)}
            by_label = {label: rank.get(text, 0) for text, label in self.spellings}
            order.sort(key=by_label.__getitem__)
        return Categories(_recoded(self._text, labels, order), order, is_ordered)

    def _number_categories(self) -> Categories:
        cells = self._cells
        if not pa.types.is_integer(self._type):
            cells = cells.cast("large_string" if pa.types.is_decimal(self._type) else "float64")
        distinct = _Distinct.of(cells)
        values = self._without_codes(to_floats(distinct.values))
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
        order = list(dict.fromkeys(filter(None, (labels[i] for i in np.argsort(values)))))
        return Categories(_recoded(distinct, labels, order), order, bool(self.value_labels))

    def _no_level(self) -> Mask:
        asked = self._coded_missing(("", *self.conventions.own_codes))
        usual = self._coded_missing(self.conventions.usual_codes) & ~asked
        if found := [self._text.values[int(i)].as_py() for i in np.flatnonzero(usual)]:
            self._tell(
                "missing_code",
                f"In column {self.name!r}, {listed(found)} was taken as missing "
                f"({counted(self._text.spread(usual, False).sum(), 'row')}). If it is a level, "
                f"add --not-na {found[0]}.",
            )
        return usual | asked


def _recoded(distinct: _Distinct, labels: list[str | None], order: list[str]) -> Indices:
    place: dict[str | None, int] = {label: index for index, label in enumerate(order)}
    codes = np.array([place.get(label, -1) for label in labels], dtype=np.intp)
    return distinct.spread(codes, -1)
