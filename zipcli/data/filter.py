"""Row filters: comparisons joined by and, or and not. They are parsed here, never run as code.

A comparison with a missing value is neither true nor false, so `not` does not let it through.
"""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.data.column import Column
from zipcli.data.comparing import (
    COMPARISONS,
    MIRRORED,
    among_numbers,
    between_columns,
    compares_as_date,
    with_number,
)
from zipcli.data.exact import TypedNumber
from zipcli.data.levels import cell_label
from zipcli.data.numbers import looks_like_number
from zipcli.data.scanner import Scanner
from zipcli.data.table import Table
from zipcli.messages import Notice, natural_order, nearest

ABSENT_LEVEL = "absent_level"

_STOPS = "=!<>()[],&|"
_END_OF_WORD = r"(?![\w.])"
_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?" + _END_OF_WORD
_BARE_DATE = r"[0-9]{1,4}([-/.])[0-9]{1,2}\1[0-9]{1,4}" + _END_OF_WORD

# Truth is 1, falsehood 0 and the unknown 1/2: and is then min, or is max, and not is 1 - x.
Truth = Floats


@dataclass(frozen=True)
class _Literal:
    value: TypedNumber | str
    position: int

    @property
    def text(self) -> str:
        return self.value if isinstance(self.value, str) else self.value.text


def passing_rows(condition: str, table: Table) -> Mask:
    parser = _Parser(Scanner(condition, "--filter", table))
    truth = parser.either()
    if parser.scanner.peek():
        raise parser.scanner.error("expected 'and', 'or' or the end here.")
    return np.asarray(truth == 1)


@dataclass
class _Parser:
    scanner: Scanner

    def either(self) -> Truth:
        truth = self.both()
        while self.scanner.take(rf"or{_END_OF_WORD}|\|\|?"):
            truth = np.maximum(truth, self.both())
        return truth

    def both(self) -> Truth:
        truth = self.negation()
        while self.scanner.take(rf"and{_END_OF_WORD}|&&?"):
            truth = np.minimum(truth, self.negation())
        return truth

    def negation(self) -> Truth:
        scanner, negated = self.scanner, False
        while scanner.take(rf"not{_END_OF_WORD}|!(?!=)"):
            negated = not negated
        opened_at = scanner.position
        if scanner.open_bracket():
            truth = self.either()
            scanner.close_bracket(opened_at)
        else:
            truth = self.comparison()
        return 1 - truth if negated else truth

    def comparison(self) -> Truth:
        scanner, left = self.scanner, self.operand()
        if membership := scanner.take(rf"(not\s+)?in{_END_OF_WORD}|%in%"):
            truth = self.is_among(left, self.items())
            return np.asarray(1 - truth if membership.lower().startswith("not") else truth)
        truths = []
        while symbol := scanner.take("|".join(COMPARISONS)):  # 0 < x <= 5 is a chain
            right = self.operand(after=left)
            truths.append(self.compare(left, symbol, right))
            left = right
        if not truths:
            raise scanner.error("expected a comparison here: ==, !=, <, <=, >, >= or in.")
        return np.asarray(np.min(truths, axis=0))

    def is_among(self, left: Column | _Literal, items: list[Column | _Literal]) -> Truth:
        """All the numbers in one pass, and all the levels in another: lists can be long."""
        truth: Truth = np.zeros(self.scanner.table.size)
        numbers, levels = [], []
        for item in items:
            if isinstance(left, _Literal) or isinstance(item, Column) or self.is_date(left, item):
                truth = np.maximum(truth, self.compare(left, "==", item))
            elif isinstance(item.value, float) and left.is_numeric:
                numbers.append(item.value)
            else:
                levels.append(self.level(left, "==", item))
        if isinstance(left, Column) and numbers:
            truth = np.maximum(truth, _truth(among_numbers(self.scanner.table, left, numbers)))
        if isinstance(left, Column) and levels:
            by_level = np.zeros(len(left.categories.labels) + 1)
            places = left.categories.places
            by_level[[places[level] for level in levels if level in places]], by_level[-1] = 1, 0.5
            truth = np.maximum(truth, by_level[left.categories.codes])
        return truth

    def items(self) -> list[Column | _Literal]:
        scanner = self.scanner
        if not scanner.take(r"c?\(|\["):
            raise scanner.error("expected a list in brackets here, as in (1, 2).")
        items = [self.operand()]
        while scanner.take(",") and scanner.peek() not in ")]":
            items.append(self.operand())
        if not scanner.take(r"[)\]]"):
            raise scanner.error("expected a comma or the list's closing bracket here.")
        return items

    def operand(self, after: Column | _Literal | None = None) -> Column | _Literal:
        scanner = self.scanner
        next_character, start = scanner.peek(), scanner.position
        if (date := scanner.take(_BARE_DATE)) and not scanner.table.find(date):
            return _Literal(date, start)
        scanner.position = start
        if number := scanner.take(_NUMBER):
            return _Literal(TypedNumber.of(number), start)
        if next_character and next_character in "'\"":
            quoted = scanner.take(f"{next_character}[^{next_character}]*{next_character}")
            if quoted is None:
                raise scanner.error("this quote is never closed.")
            return _Literal(unicodedata.normalize("NFC", quoted[1:-1].strip()), start)
        if name := scanner.known_name(_STOPS):
            return scanner.table.column(name)
        if word := scanner.take(rf"(true|false){_END_OF_WORD}"):
            return _Literal(word, start)
        word = scanner.take(rf"[^\s{re.escape(_STOPS)}]+")
        if word is None:
            raise scanner.error("expected a column, a number or a text in quotes here.")
        hint = f"If it is a level, put it in quotes: '{word}'."
        if word.casefold() in ("na", "nan", "null", "is.na", "isna", "missing"):
            hint = "A missing value passes no comparison, so x == x keeps the rows that have x."
        elif not (isinstance(after, Column) and not after.is_numeric):
            hint = nearest(word, scanner.table.names)
        raise scanner.error(f"{word!r} is no column. {hint}", start)

    def compare(self, left: Column | _Literal, symbol: str, right: Column | _Literal) -> Truth:
        if isinstance(left, _Literal):
            if isinstance(right, _Literal):
                raise self.scanner.error(
                    "neither side is a column. A name that looks like a number goes in backticks.",
                    left.position,
                )
            return self.compare(right, MIRRORED.get(symbol, symbol), left)
        table, is_equality = self.scanner.table, symbol not in MIRRORED
        if isinstance(right, Column):
            return _truth(between_columns(table, left, symbol, right))
        if self.is_date(left, right, symbol):
            return self.compare_date(left, symbol, right)
        is_text = left.conventions.is_only_text or (is_equality and not left.is_numeric)
        if isinstance(right.value, float) and not is_text:
            return _truth(with_number(table, left, symbol, right.value))
        return self.compare_level(left, symbol, right)

    def is_date(self, column: Column, literal: _Literal, symbol: str = "==") -> bool:
        if isinstance(literal.value, float) and column.is_numeric:
            return False
        return compares_as_date(self.scanner.table, column, symbol, literal.text)

    def compare_date(self, column: Column, symbol: str, literal: _Literal) -> Truth:
        dates = self.scanner.table.dates(column.name)
        results = dates.compared(symbol, COMPARISONS[symbol], literal.text)
        is_found = results == (symbol in ("==", "="))
        if symbol not in MIRRORED and not is_found.any():
            self.absent(column, literal, f"date {literal.text!r}", literal.text)
        return column.texts.spread(_truth(results), 0.5)

    def compare_level(self, column: Column, symbol: str, literal: _Literal) -> Truth:
        level, categories = self.level(column, symbol, literal), column.categories
        key = categories.places.__getitem__ if _needs_place(column, symbol) else natural_order
        by_level = [COMPARISONS[symbol](key(label), key(level)) for label in categories.labels]
        return np.array([*by_level, 0.5])[categories.codes]

    def level(self, column: Column, symbol: str, literal: _Literal) -> str:
        """The literal as the column spells it."""
        level, labels = literal.text, column.categories.places
        is_number = looks_like_number(level) and "," not in level
        # Quotes around a cell of text mean just that text.
        is_final = column.conventions.is_only_text or (column.is_text and level is literal.value)
        if level not in labels and is_number and not is_final:
            with suppress(ValueError):
                level = cell_label(level, float(level))
        if level.casefold() in ("true", "false"):
            level = next((x for x in labels if x.casefold() == level.casefold()), level)
        needs_place = _needs_place(column, symbol)
        if level not in labels and (needs_place or symbol not in MIRRORED):
            self.absent(column, literal, f"level {level!r}", level, needs_place)
        return level

    def absent(
        self, column: Column, literal: _Literal, what: str, text: str, is_needed: bool = False
    ) -> None:
        """Refuse a value that no row has, unless other rows of the data set may have it."""
        problem, table = f"column {column.name!r} has no {what}.", self.scanner.table
        if (is_needed and table.size) or not table.is_one_of_many:  # so it is probably misspelt
            hint = nearest(text, column.categories.labels)
            raise self.scanner.error(f"{problem} {hint}", literal.position)
        if table.numbering.chosen is None:  # a group's levels were checked on the whole table
            table.notices.append(Notice(ABSENT_LEVEL, f"In --filter, {problem}"))


def _needs_place(column: Column, symbol: str) -> bool:
    return symbol in MIRRORED and (column.categories.is_ordered or column.is_numeric)


def _truth(results: Floats) -> Truth:
    return np.nan_to_num(results, nan=0.5)
