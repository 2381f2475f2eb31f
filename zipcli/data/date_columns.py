"""A column read as dates, and the dates that it is compared with."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.arrays import Floats, Mask
from zipcli.data.column import Column
from zipcli.data.dates import (
    DAY,
    WrittenDate,
    iso_text,
    likely_orders,
    parse_date,
    parse_dates,
)
from zipcli.data.levels import SIMILAR_LEVELS
from zipcli.data.stray_words import as_missing
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, advice, counted, listed

_FIRST_LOOK = 200  # different cells, which are enough to tell dates from other text
_UNAFFECTED_BY_PRECISION = (">=", "<")  # these compare with the start of a day, month or year
_HOW_TO_WRITE = "Write it in quotes as year-month-day, such as '2020-03-16'."


@dataclass
class DateColumn:
    """Its arrays have an entry for each different cell of the column, unless they say otherwise."""

    column: Column
    whole: "DateColumn | None" = None  # of all the rows, if these are a group of them

    @cached_property
    def _first_dates(self) -> list[WrittenDate | None]:
        places = np.flatnonzero(self.column.is_filled)[:_FIRST_LOOK].tolist()
        return [parse_date(self.column.texts.values[place].as_py()) for place in places]

    @cached_property
    def holds_dates(self) -> bool:
        """Whether the column's type, or else most of its cells, say that it holds dates."""
        column = self.column
        if column.conventions.is_only_text:
            return False
        if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
            return True
        if column.is_numeric:
            return False
        # Of the school years 2010-11 to 2013-14, half could be months.
        return self.holds_days or (all(self._first_dates) and not self._strays.any())

    @property
    def holds_days(self) -> bool:
        """Whether most cells give a day, and not just a month."""
        days = sum(date is not None and date.precision != "month" for date in self._first_dates)
        return 2 * days > len(self._first_dates)

    @cached_property
    def _parsed(self) -> tuple[dict[str, Floats], Floats]:
        readings, offsets = parse_dates(self.column.texts.values)
        filled = self.column.is_filled
        return {o: np.where(filled, moments, np.nan) for o, moments in readings.items()}, offsets

    def _unread(self, order: str) -> Mask:
        return np.asarray(self.column.is_filled & np.isnan(self._parsed[0][order]))

    @cached_property
    def _strays(self) -> Mask:
        return np.asarray(np.all([self._unread(order) for order in self._parsed[0]], axis=0))

    @cached_property
    def orders(self) -> list[str]:
        """The orders of day, month and year in which every cell is a date."""
        possible = [order for order in self._parsed[0] if not self._unread(order).any()]
        if len(possible) > 1 and self.whole:
            possible = [order for order in possible if order in self.whole.orders] or possible
        return likely_orders(possible, self._stated_order)

    @property
    def _stated_order(self) -> str | None:
        return self.column.conventions.settings.date_order

    @cached_property
    def readings(self) -> dict[str, Floats]:
        """The cells' dates in each possible order. It refuses a column that has none."""
        if not self.orders:
            raise self._unreadable()
        readings = {order: self._parsed[0][order] for order in self.orders}
        if any(date and date.has_short_year for date in self._first_dates):
            place = int(np.argmax(self.column.is_filled))
            dates = {iso_text(moments[place]) for moments in readings.values()}
            self._note_short_year(f"{self.column.cell(self.column.is_filled)}, which", dates)
        return readings

    def _unreadable(self) -> ZipfitError:
        column, stated = self.column, self._stated_order
        if self._strays.any():
            cause = f"{column.cell(self._strays)}, which cannot be read as a date."
            if not self.holds_dates:
                return ZipfitError(f"{cause} Write the dates as year-month-day: 2020-03-16.")
            remedy = as_missing(column.texts.first_row(self._strays)[1])
            if remedy and not re.search(r"\d", str(remedy)):
                message = f"{cause} Correct it or, if it means a missing value, add {remedy}."
                return ZipfitError(message, remedies=[remedy])
            return ZipfitError(f"{cause} Correct it.")
        possible = [order for order in self._parsed[0] if not self._unread(order).any()]
        if stated and possible:
            remedies = _stating(likely_orders(possible, None))
            return ZipfitError(
                f"{column.cell(self._unread(stated))}, which is no date in the order {stated}."
                f"{advice('Use', *remedies)}",
                remedies=remedies,
            )
        day_first, month_first = (column.texts.first_row(self._unread(o)) for o in ("mdy", "dmy"))
        return ZipfitError(
            f"Column {column.name!r} mixes two orders of day and month: row "
            f"{column.numbering.of(day_first[0])} holds {day_first[1]!r}, and row "
            f"{column.numbering.of(month_first[0])} holds {month_first[1]!r}. Correct the data."
        )

    def _note_short_year(self, subject: str, dates: set[str]) -> None:
        self._note(
            f"{subject} is read as {listed(sorted(dates), last='or')}. A year of two digits is "
            "taken to lie between 1969 and 2068."
        )

    def _note(self, message: str) -> None:
        if (note := Notice(NOTE, message)) not in self.column.notices:
            self.column.notices.append(note)

    @property
    def depends_on_order(self) -> bool:
        """Whether some cell is written so that the order of day, month and year matters."""
        return not _agree(list(self._parsed[0].values()))

    @property
    def has_one_reading(self) -> bool:
        """Whether every cell is a date, with no doubt about the order."""
        return bool(self.orders) and _agree([self._parsed[0][order] for order in self.orders])

    @property
    def moments(self) -> Floats:
        """The cells' dates. It asks for the order if the cells do not show it."""
        first, *others = self.readings.values()
        if not _agree([first, *others]):
            place = ~np.isnan(first) & (first != others[0])
            raise order_unknown(f"{self.column.cell(place)}, whose", self.column.name)
        return first

    def twin_warning(self) -> Notice | None:
        """Warn if two levels of a column of text are spellings of one date."""
        if not (self.column.is_written and self.holds_dates and self.orders):
            return None
        instants = self._parsed[0][self.orders[0]] - np.nan_to_num(self._parsed[1])
        first: dict[float, str] = {}
        for place in np.flatnonzero(self.column.is_filled).tolist():
            label = str(self.column.spellings[place][1])
            if (other := first.setdefault(instants[place], label)) != label:
                return Notice(
                    SIMILAR_LEVELS,
                    f"In column {self.column.name!r}, the levels {other!r} and {label!r} are one "
                    "date, and are kept apart. Write all its dates in the same way.",
                )
        return None

    def days(self) -> Floats:
        """Return each row's date as the days since 1970-01-01, or NaN where it is missing."""
        return self.column.texts.spread(self.moments / DAY, np.nan)

    def comparable_with(self, other: "DateColumn") -> tuple[Floats, Floats]:
        """Return each row's two dates, in UTC where both have a time zone."""
        (mine, my_offsets), (theirs, their_offsets) = (
            [side.column.texts.spread(values, np.nan) for values in (side.moments, side._parsed[1])]
            for side in (self, other)
        )
        return mine, theirs + np.nan_to_num(my_offsets - their_offsets)

    def compared(self, symbol: str, test: Callable[[Any, Any], Any], text: str) -> Floats:
        """Return 1 for the cells that pass the test against a date, 0 for others, NaN if missing.

        The order of day and month is asked for only if the answer depends on it.
        """
        bounds = self._bounds(symbol, text)
        results = [test(self.readings[order], bound) for order, bound in bounds.items()]
        if not _agree(results):
            _ = self.moments
            raise order_unknown(f"In {text!r}, the", self.column.name)
        return np.where(self.column.is_filled, results[0], np.nan)

    def levels_on(self, text: str) -> list[str]:
        """Return the column's levels that are this date."""
        places = np.flatnonzero(self.compared("==", np.equal, text) == 1)
        return list(dict.fromkeys(str(self.column.spellings[place][1]) for place in places))

    def day_of(self, symbol: str, text: str) -> float:
        """Return, in days since 1970-01-01, a date that the column is compared with."""
        _ = self.moments
        bounds = [np.unique(bound) for bound in self._bounds(symbol, text).values()]
        if not _agree(bounds):
            raise order_unknown(f"In {text!r}, the", self.column.name)
        if len(bounds[0]) != 1:
            raise self._zone_refused(text)
        return float(bounds[0][0] / DAY)

    def _bounds(self, symbol: str, text: str) -> dict[str, Any]:
        """Return the typed date for each of the column's orders, on the cells' own clocks."""
        date, orders = self._typed_date(text), list(self.readings)
        own = {o: date.readings[o] for o in likely_orders(date.readings, self._stated_order)}
        if len(set(own.values())) == 1:
            own = dict.fromkeys(orders, next(iter(own.values())))
        if not own.keys() >= set(orders):
            raise ZipfitError(
                f"{text!r} is no date in the order {self._stated_order or orders[0]}. "
                f"{_HOW_TO_WRITE}"
            )
        bounds = {order: own[order] for order in orders}
        if date.has_short_year:
            self._note_short_year(repr(text), set(map(iso_text, bounds.values())))
        if date.precision != "time" and symbol not in _UNAFFECTED_BY_PRECISION:
            self._check_precision(text, date, bounds[orders[0]])
        if np.isnan(date.offset):
            return bounds
        offsets = self._parsed[1][self.column.is_filled]
        if np.isnan(offsets).any():
            raise self._zone_refused(text)
        shifts = np.nan_to_num(self._parsed[1], nan=offsets.max(initial=-DAY)) - date.offset
        return {order: bound + shifts for order, bound in bounds.items()}

    def _typed_date(self, text: str) -> WrittenDate:
        is_year = re.fullmatch(r"\d{4}", text)
        if (date := parse_date(f"{text}-01-01" if is_year else text)) is None:
            raise ZipfitError(
                f"Column {self.column.name!r} holds dates, and {text!r} is no date. {_HOW_TO_WRITE}"
            )
        return replace(date, precision="year") if is_year else date

    def _check_precision(self, text: str, date: WrittenDate, start: float) -> None:
        """A day, month or year stands for its first moment, which may not be what was meant."""
        moments, unit = self.readings[self.orders[0]], date.precision[0].upper()
        end = np.datetime64(int(start), "us").astype(f"M8[{unit}]") + 1
        later = (moments > start) & (moments < end.astype("M8[us]").astype(np.int64))
        if not later.any():
            return
        if date.precision != "day":
            last_day = end.astype("M8[D]") - 1
            raise ZipfitError(
                f"{text!r} is a whole {date.precision}, and column {self.column.name!r} has dates "
                f"within it. Give the day: its first is '{iso_text(start)}', and its last is "
                f"'{last_day}'."
            )
        rows = counted(self.column.texts.spread(later, False).sum(), "row")
        self._note(
            f"{text!r} means the midnight that starts that day, and {self.column.name!r} is later "
            f"on that day in {rows}. For the end of the day, compare with '{end}' by < or >=."
        )

    def _zone_refused(self, text: str) -> ZipfitError:
        return ZipfitError(
            f"{text!r} has a time zone, but the cells of column {self.column.name!r} do not share "
            "one. Write it without the zone, as a clock time like those in the column."
        )


def order_unknown(subject: str, name: str) -> ZipfitError:
    remedies = _stating(["dmy", "mdy"])
    return ZipfitError(
        f"{subject} day and month could be swapped, and nothing in column {name!r} shows which "
        f"comes first. Add {remedies[0]} if the day is first, or {remedies[1]} if the month is.",
        remedies=remedies,
    )


def _stating(orders: list[str]) -> list[Remedy]:
    return [Remedy({"date_order": order}) for order in orders]


def _agree(arrays: list[Any]) -> bool:
    return all(np.array_equal(arrays[0], other, equal_nan=True) for other in arrays[1:])
