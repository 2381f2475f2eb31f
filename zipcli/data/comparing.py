"""Comparing a column with a number, a date or another column, for filters and formulas.

A comparison gives 1 or 0 for each row, or NaN where a value is missing.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.data.arrow import matches
from zipcli.data.column import Column
from zipcli.data.date_columns import DateColumn
from zipcli.data.dates import parse_date, resembles_date
from zipcli.data.exact import CODE, ROUNDED_FROM, Spelled, TypedNumber, labels_meant
from zipcli.data.levels import cell_label
from zipcli.data.numbers import looks_like_number
from zipcli.data.table import Table
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, listed

COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "=": operator.eq,
    "!=": operator.ne,
    "<>": operator.ne,
    "<=": operator.le,
    ">=": operator.ge,
    "<": operator.lt,
    ">": operator.gt,
}
MIRRORED = {"<": ">", ">": "<", "<=": ">=", ">=": "<="}  # the comparisons that go by order


def compares_as_date(table: Table, column: Column, symbol: str, text: str) -> bool:
    """Say whether a column and a typed text are compared as dates, rather than as levels.

    It refuses to order as text what looks like a date, or levels whose order is lost.
    """
    if column.conventions.is_only_text:
        return False
    dates, date = table.dates(column.name), parse_date(text)
    if column.is_numeric:  # such as 20200316, or else no cell is filled
        return bool(date and date.precision != "month" and not looks_like_number(text))
    if symbol not in MIRRORED:
        if not (date and dates.holds_dates):
            return False
        if text not in column.categories.places:
            return True
        # A level such as 1-2-10 may be a code, and its century does not matter to equality.
        return bool(dates.orders) and not (date.has_short_year and not dates.twin_warning())
    if column.has_own_order and text in column.categories.places:
        return False
    if dates.holds_dates:
        return True
    if (date and date.precision != "month") or resembles_date(text):
        remedy = Remedy(additions={"as_text": [column.name]})
        raise ZipfitError(
            f"{text!r} looks like a date, but the cells of column {column.name!r} cannot be read "
            f"as dates. Write them as year-month-day or, to compare them as text, add {remedy}.",
            remedies=[remedy],
        )
    if column.name in column.conventions.lost_orders:
        raise ZipfitError(
            f"{table.source} does not store the order of the levels of {column.name!r}, so "
            f"{symbol} cannot compare them. List the levels, as in {column.name} in ('a', 'b')."
        )
    return False


def _with_gaps(results: Any, *sides: Floats) -> Floats:
    is_missing = np.any([np.isnan(side) for side in sides], axis=0)
    return np.where(is_missing, np.nan, results)


def with_number(table: Table, column: Column, symbol: str, number: TypedNumber) -> Floats:
    if symbol not in MIRRORED:
        is_equal = among_numbers(table, column, [number])
        return is_equal if symbol in ("==", "=") else 1 - is_equal
    values, compare = column.numbers, COMPARISONS[symbol]
    results = compare(values, column.as_stored(number))
    if number.is_long and column.is_exact:
        ties = column.spelled(np.flatnonzero(values == number))
        exact = Decimal(number.text)
        results[ties.rows] = [compare(value or exact, exact) for value in ties.exact_values()]
    return _with_gaps(results, values)


def among_numbers(table: Table, column: Column, numbers: Sequence[TypedNumber]) -> Floats:
    values = column.numbers_to_match
    by_spelling = [number for number in numbers if column.needs_spelling(number)]
    by_value = [number for number in numbers if not column.needs_spelling(number)]
    results = np.isin(values, column.as_stored(by_value))
    if by_spelling:
        spelled = _spelled(column, by_spelling)
        meant = labels_of_numbers(table, column, by_spelling, spelled)
        results[spelled.rows_of(meant)] = True
    return _with_gaps(results, values)


def _spelled(column: Column, numbers: Sequence[TypedNumber]) -> Spelled:
    return column.spelled(np.flatnonzero(np.isin(column.numbers_to_match, numbers)))


def labels_of_numbers(
    table: Table, column: Column, numbers: Sequence[TypedNumber], spelled: Spelled
) -> list[str]:
    """Return the levels that typed numbers mean, among the cells that equal them as floats."""
    found, meant = spelled.by_value(), []
    is_partition = bool(table.conventions.settings.scheduler) and not table.whole
    if table.whole and any(found[n] and n.text not in found[n] for n in numbers):
        found = _spelled(table.whole.column(column.name), numbers).by_value()
    for number in numbers:
        own = labels_meant(number, found[number])
        if number.is_code and not (own or is_partition or _has_codes(table, column)):
            own = found[number]  # month == 07, where months are written 7
        if is_partition and own:
            match = {"column": column.name, "typed": number.text, "matched": own}
            table.notices.append(Notice(NOTE, f"A partition's match: {match}", match))
        meant += own
    others = {x for n in numbers if not n.is_long for x in found[n]} - set(meant)
    if others:
        message = (
            f"In column {column.name!r}, numbers are compared as they are typed, so "
            f"{listed(map(repr, sorted(others)))} did not match."
        )
        table.notices.append(Notice(NOTE, message))
    return meant


def _has_codes(table: Table, column: Column) -> bool:
    return bool(matches((table.whole or table).column(column.name).texts.values, CODE).any())


def check_partitions_agree(notices: Iterable[Notice]) -> None:
    """Refuse a number that matched its own spelling in one partition and another elsewhere.

    A partition cannot know that a different one has the cell which is spelled as typed, so each
    leaves a note of what it matched.
    """
    matched: dict[tuple[str, str], set[str]] = {}
    for match in (notice.figures for notice in notices if "matched" in notice.figures):
        matched.setdefault((match["column"], match["typed"]), set()).update(match["matched"])
    for (name, typed), labels in matched.items():
        if len(labels) > 1 and labels & {typed, cell_label(typed, float(typed))}:
            raise ZipfitError(
                f"In --filter, {typed} could mean {listed(map(repr, sorted(labels)), last='or')} "
                f"of column {name!r}. Put the one that you mean in quotes."
            )


def level_for_number(table: Table, column: Column, number: TypedNumber) -> str | None:
    """Return the level that a number means, if a comparison of floats would take other levels."""
    if not column.is_numeric:
        return number.text if column.conventions.is_only_text else None
    if not column.needs_spelling(number):
        return None
    labels = _spelled((table.whole or table).column(column.name), [number]).by_value()[number]
    meant = labels_meant(number, labels)
    could_have_twin = number.is_code or (column.is_text and not number.is_integer())
    if table.conventions.settings.scheduler and could_have_twin:  # in another partition
        return number.text
    if number.is_long:
        return meant[0] if len(meant) == 1 else str(int(Decimal(number.text)))
    if number.is_code and not meant and _has_codes(table, column):
        return number.text
    return meant[0] if len(meant) == 1 < len(labels) else None


def between_columns(table: Table, left: Column, symbol: str, right: Column) -> Floats:
    compare, is_equality = COMPARISONS[symbol], symbol not in MIRRORED
    sides = [table.dates(column.name) for column in (left, right)]
    if all(side.holds_dates for side in sides):
        try:
            moments = sides[0].comparable_with(sides[1])
            return _with_gaps(compare(*moments), *moments)
        except ZipfitError:
            if not (is_equality and _spelled_alike(sides)):
                raise
    if is_equality and not (left.is_numeric and right.is_numeric):
        a, b = left.categories, right.categories
        texts = (np.array([*side.labels, ""], dtype=object)[side.codes] for side in (a, b))
        return np.where((a.codes < 0) | (b.codes < 0), np.nan, compare(*texts))
    numbers = operator.attrgetter("numbers_to_match" if is_equality else "numbers")
    values = right.as_stored(numbers(left)), left.as_stored(numbers(right))
    results = compare(*values)
    for row, pair in rounded_ties(left, right).items():
        results[row] = compare(*pair)
    return _with_gaps(results, *values)


def _spelled_alike(sides: list[DateColumn]) -> bool:
    """Two such columns can be tested for equality as text, if they cannot be read as dates."""
    return len({side.depends_on_order for side in sides}) == 1


def rounded_ties(left: Column, right: Column) -> dict[int, tuple[Decimal, Decimal]]:
    """Return the rows whose two whole numbers differ but are one float, with those numbers."""
    if not (left.is_exact and right.is_exact and left.is_numeric and right.is_numeric):
        return {}
    values = left.numbers_to_match
    rows = np.flatnonzero((values == right.numbers_to_match) & (np.abs(values) >= ROUNDED_FROM))
    pairs = zip(*(side.spelled(rows).exact_values() for side in (left, right)), strict=True)
    return {
        row: (a, b) for row, (a, b) in zip(rows.tolist(), pairs, strict=True) if a and b and a != b
    }
