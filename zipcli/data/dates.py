"""Dates as people and programs write them.

A date is held as the microseconds from the start of 1970 to the clock time that it shows. A
spelling such as 03/04/2020 has one reading for each order of day, month and year that it allows.
"""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
import pyarrow as pa

from zipcli.arrays import Floats
from zipcli.data.arrow import Cells, matches, to_floats
from zipcli.settings.options import DATE_ORDERS

DAY = 86_400e6
_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_EPOCH = datetime.date(1970, 1, 1)
_FIRST_SHORT_YEAR = 1969  # as in POSIX, R and Python, 68 is 2068 and 69 is 1969
_ZONE = r"Z|[-+]\d\d(?::?\d\d)?"
_ISO = rf"\d{{4}}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:{_ZONE})?)?"
_TIME = re.compile(
    r"(?:T|,? +(?:at )?|(?<=\d{4}):)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?"
    rf" ?(?:([ap])\.?m\.?)? ?({_ZONE}|UTC|GMT)?$",
    re.IGNORECASE | re.ASCII,
)
_WEEKDAY = r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +"
_GAP = r"[-/., ]*"
_DAY = r"(?P<d>\d\d?)(?:st|nd|rd|th)?"
_NAME = r"(?P<m>[a-z]{3,9})"
_YEAR = r"(?P<y>\d{4}|\d\d)"
# The spellings whose parts cannot be mistaken for each other.
_CERTAIN = (
    r"(?P<y>\d{4})(?P<mark>[-/.]) ?(?P<m>\d\d?)(?P=mark) ?(?P<d>\d\d?)\.?",
    r"(?P<y>[12]\d{3})(?P<m>\d\d)(?P<d>\d\d)",
    rf"(?P<y>\d{{4}}){_GAP}{_NAME}{_GAP}{_DAY}",
    rf"{_DAY}{_GAP}(?:of )?{_NAME}{_GAP}{_YEAR}",
    rf"{_NAME}{_GAP}{_DAY}[-/., ]+{_YEAR}",
    r"(?P<y>[12]\d{3})[-/](?P<m>\d\d?)",
    r"(?P<m>\d\d?)[-/](?P<y>[12]\d{3})",
    rf"{_NAME}{_GAP}(?P<y>[12]\d{{3}})",
)
_IN_ANY_ORDER = r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)"
_MONTH_ABBREVIATIONS = "|".join(month[:3] for month in _MONTHS)
_RESEMBLING = (
    r"\d{1,4}([-/])\d\d?\1\d{1,4}\b.*|\d\d?\.\d\d?\.\d{4}\b.*|\d\d?[-/. ]+[^\W\d][\w. ]*[-/ ]\d{4}"
    rf"|\d\d?[-/ ](?:{_MONTH_ABBREVIATIONS})[a-z]*|(?:{_MONTH_ABBREVIATIONS})[a-z]*[-/ ]\d\d?"
)


@dataclass(frozen=True)
class WrittenDate:
    readings: dict[str, float]  # by the order of day, month and year
    precision: Literal["year", "month", "day", "time"]
    has_short_year: bool = False
    offset: float = np.nan  # from UTC, in microseconds, if the text gives one


def parse_date(text: str) -> WrittenDate | None:
    """Return what the text could mean as a date, perhaps with a time, or None if it is no date."""
    if not any(map(str.isdigit, text)):
        return None
    if not (time := _TIME.search(text)):
        return _calendar_date(text)
    date = _calendar_date(text[: time.start()])
    hour, minute, second = int(time[1]), int(time[2]), float((time[3] or "0").replace(",", "."))
    if date is None or hour > (12 if time[4] else 24) or minute > 59 or second >= 61:
        return None
    if time[4]:
        hour = hour % 12 + 12 * (time[4].lower() == "p")
    clock = round(1e6 * (3600 * hour + 60 * minute + second))
    readings = {order: start + clock for order, start in date.readings.items()}
    return WrittenDate(readings, "time", date.has_short_year, _offset(time[5] or ""))


def _offset(zone: str) -> float:
    if not zone or zone.isalpha():
        return 0.0 if zone else np.nan
    minutes = 60 * int(zone[1:3]) + int(zone[3:].lstrip(":") or 0)
    return 60e6 * (-minutes if zone[0] == "-" else minutes)


@lru_cache(maxsize=4096)
def _calendar_date(text: str) -> WrittenDate | None:
    text = re.sub(_WEEKDAY, "", " ".join(text.lower().split()))
    for pattern in _CERTAIN:
        if found := re.fullmatch(pattern, text, re.ASCII):
            day = found.groupdict().get("d")
            if (start := _start_of(found["y"], found["m"], day or "1")) is not None:
                readings = dict.fromkeys(DATE_ORDERS, start)
                return WrittenDate(readings, "day" if day else "month", len(found["y"]) == 2)
    if not (found := re.fullmatch(_IN_ANY_ORDER, text, re.ASCII)):
        return None
    numbers, readings = found.group(1, 3, 4), {}
    for order in DATE_ORDERS:
        if (start := _start_of(*(numbers[order.index(part)] for part in "ymd"))) is not None:
            readings[order] = start
    return WrittenDate(readings, "day", len(found[4]) == 2) if readings else None


def _start_of(year: str, month: str, day: str) -> float | None:
    named = (place for place, name in enumerate(_MONTHS, 1) if name.startswith(month))
    number = int(month) if month.isdigit() else next(named, 0)
    full_year = int(year)
    if len(year) <= 2:
        full_year = _FIRST_SHORT_YEAR + (full_year - _FIRST_SHORT_YEAR) % 100
    try:
        return (datetime.date(full_year, number, int(day)) - _EPOCH).days * DAY
    except ValueError:
        return None


def days_in(text: str, stated: str | None = None) -> float:
    """Return a date's days since 1970-01-01, or NaN if the text is not one certain date."""
    date = parse_date(text.strip("'\" "))
    if date is None or date.has_short_year:
        return np.nan
    found = {date.readings[order] for order in likely_orders(date.readings, stated)}
    return found.pop() / DAY if len(found) == 1 else np.nan


def depends_on_order(text: str) -> bool:
    """Say whether a date is spelled so that the order of day, month and year matters."""
    readings = date.readings if (date := parse_date(text)) else {}
    return len({readings.get(order) for order in DATE_ORDERS}) > 1


def resembles_date(text: str) -> bool:
    """Say whether a text was probably meant as a date, even if it cannot be read as one."""
    return bool(re.fullmatch(_RESEMBLING, text, re.IGNORECASE))


def iso_text(moment: float) -> str:
    return str(np.datetime64(int(moment), "us").astype("M8[D]" if moment % DAY == 0 else "M8[s]"))


def likely_orders(possible: Iterable[str], stated: str | None) -> list[str]:
    """A year of two digits comes last, unless the user or the dates themselves say otherwise."""
    orders = [order for order in possible if stated in (None, order)]
    return [order for order in orders if order != "ymd"] or orders


def parse_dates(texts: Cells) -> tuple[dict[str, Floats], Floats]:
    """Return the texts' readings in each order, which are NaN if there is none, and their offsets.

    Arrow reads the ISO spellings, since a column of timestamps can have millions of them.
    """
    import pyarrow.compute as pc

    clocks, offsets = np.full((2, len(texts)), np.nan)
    with suppress(pa.ArrowInvalid):  # such as 30 February, which is found below
        is_iso = matches(texts, _ISO)
        iso = texts.filter(pc.match_substring_regex(texts, f"^{_ISO}$"))
        local = pc.replace_substring_regex(iso, r"^(.{10}(?:.[\d:]+(?:\.\d{1,6})?)?).*", r"\1")
        clocks[is_iso] = to_floats(local.cast(pa.timestamp("us")).cast("int64"))
        zones = pc.replace_substring_regex(iso, r"^.{10}(?:.[\d:.]+)?", "").dictionary_encode()
        by_zone = np.array([_offset(zone) for zone in zones.dictionary.to_pylist()])
        offsets[is_iso] = by_zone[to_floats(zones.indices).astype(np.intp)]
    readings = {order: clocks.copy() for order in DATE_ORDERS}
    for place in np.flatnonzero(np.isnan(clocks)).tolist():
        if date := parse_date(texts[place].as_py()):
            offsets[place] = date.offset
            for order, moment in date.readings.items():
                readings[order][place] = moment
    return readings, offsets


def level_moments(levels: Iterable[str], stated: str | None = None) -> dict[str, list[float]]:
    """Return the levels as dates, in each order in which all of them are dates."""
    dates = []
    for level in levels:
        if (date := parse_date(level)) is None:
            return {}
        dates.append(date.readings)
    possible = (order for order in DATE_ORDERS if all(order in date for date in dates))
    return {order: [date[order] for date in dates] for order in likely_orders(possible, stated)}


def level_on_date(levels: tuple[str, ...], text: str) -> str | None:
    """Return the one level that is the date which the text gives, whatever the order."""
    if (date := parse_date(text)) is None:
        return None
    wanted = {date.readings[order] for order in likely_orders(date.readings, None)}
    found = [
        tuple(level for level, moment in zip(levels, moments, strict=True) if moment == reading)
        for moments in level_moments(levels).values()
        for reading in wanted
    ]
    return found[0][0] if len(set(found)) == 1 and len(found[0]) == 1 else None


def timestamp_labels(texts: Cells) -> Cells:
    """Return Arrow's spellings of timestamps without a midnight or a fraction of zero."""
    import pyarrow.compute as pc

    texts = pc.replace_substring_regex(texts, rf" 00:00:00(?:\.0+)?(?:{_ZONE})?$", "")
    return pc.replace_substring_regex(texts, rf"(?:\.0+|(\.\d*[1-9])0+)({_ZONE})?$", r"\1\2")
