"""Which of a model's levels new rows mean, when the two files write them in different ways."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from zipcli.arrays import Indices
from zipcli.data.arrow import from_numpy
from zipcli.data.column import Column
from zipcli.data.date_columns import order_unknown
from zipcli.data.dates import depends_on_order, level_moments
from zipcli.data.exact import ROUNDED_FROM
from zipcli.data.levels import SIMILAR_LEVELS, number_label
from zipcli.data.numbers import looks_like_number
from zipcli.data.pandas_types import period_starts
from zipcli.data.table import Table
from zipcli.design.features import number_or_nan
from zipcli.fitting.domain import Domain, levels_by_code
from zipcli.fitting.sample import UNSEEN, level_codes
from zipcli.messages import NOTE, Notice, ZipfitError, listed

_TRUTHS = {"0": "false", "1": "true"}
_SHARED = -3  # in place of a level's code, where several levels have the same value


def matched_codes(table: Table, name: str, levels: Sequence[str], domain: Domain | None) -> Indices:
    """Like `level_codes`, but it translates the column if more of its values are then known."""
    plain, categories = level_codes(table, name, levels), table.column(name).categories
    if not (translation := _translation(table, name, levels, domain)):
        by_date = _by_date(table, name, levels, plain)
        return _by_spelling(table, name, levels, plain, domain) if by_date is None else by_date
    place = {level: index for index, level in enumerate(levels)}
    # A value without a translation stands for itself, unless that is another value's meaning.
    known = dict.fromkeys(translation.values(), "") | translation
    meanings = [known.get(label, label) for label in categories.labels]
    translated = np.array([*(place.get(m, UNSEEN) for m in meanings), -1])[categories.codes]
    if np.array_equal(plain, translated):
        return plain
    # A row for each different value.
    rows = np.unique(categories.codes, return_index=True)[1]
    as_written, as_meant = plain[rows], translated[rows]
    lost_as_written, lost_as_meant = (as_written == UNSEEN).sum(), (as_meant == UNSEEN).sum()
    clashes = rows[(as_written >= 0) & (as_meant >= 0) & (as_written != as_meant)]
    if len(clashes) and bool(lost_as_written) == bool(lost_as_meant):
        code = categories.codes[clashes[0]]
        raise ZipfitError(
            f"In column {name!r}, {categories.labels[code]} could be the model's level "
            f"{categories.labels[code]!r} or, going by the value labels, {meanings[code]!r}. Fit "
            "and predict from files that both have the labels, or that both lack them."
        )
    if lost_as_written <= lost_as_meant:
        return plain
    changed = categories.codes[rows[(as_meant >= 0) & (as_meant != as_written)]]
    pairs = listed((f"{categories.labels[code]} as {meanings[code]}" for code in changed), most=4)
    table.notices.append(Notice(NOTE, f"In column {name!r}, the model takes {pairs}."))
    return translated


def _by_date(table: Table, name: str, levels: Sequence[str], plain: Indices) -> Indices | None:
    """Return the rows' levels by the calendar, or None if their spelling has to decide."""
    dates = table.dates(name)
    period = (table.conventions.periods or {}).get(dates.column.name)
    if period and all(re.fullmatch(r"-?\d{1,18}", level) for level in levels):
        # Earlier releases labelled a period by its count since 1970.
        starts = period_starts(from_numpy(np.array(list(map(int, levels)))), period)
        levels = starts.cast("string").to_pylist()
    if not (dates.holds_dates and dates.orders and (fitted := level_moments(levels))):
        return None
    readings = {tuple(moments) for moments in fitted.values()}
    if len(readings) > 1 or not dates.has_one_reading:
        is_alike = dates.depends_on_order and any(map(depends_on_order, levels))
        if is_alike or not (plain == UNSEEN).any():
            return None
    if len(readings) > 1:
        stated = table.conventions.settings.date_order
        if stated not in fitted:
            raise order_unknown(f"In the model's level {levels[0]!r} of {name!r}, the", name)
        readings = {tuple(fitted[stated])}
    places = _only_places(readings.pop())
    by_cell = [places.get(moment, UNSEEN) for moment in dates.moments.tolist()]
    by_date = dates.column.texts.spread(np.array(by_cell, dtype=np.intp), -1)
    # Two levels can be spellings of one date, and then only the spelling tells them apart.
    return np.where((plain == -1) | (by_date == _SHARED), plain, by_date)


def _only_places(keys: Iterable[float]) -> dict[float, int]:
    places: dict[float, int] = {}
    for place, key in enumerate(keys):
        places[key] = _SHARED if key in places else place
    return places


def _by_spelling(
    table: Table, name: str, levels: Sequence[str], plain: Indices, domain: Domain | None
) -> Indices:
    """Return the rows' levels, with numbers taken as text if and only if the fit took them so."""
    column, texts = table.column(name), domain.texts if domain else None
    was_text = name in (texts or ())
    if was_text and not column.is_written:
        return _by_number(column, levels, plain)
    if column.is_written and column.is_text != was_text and _has_number(levels):
        told = [notice for notice in column.own_notices if notice.code == SIMILAR_LEVELS]
        column = column.retyped(was_text)
        table.notices[:] = [notice for notice in table.notices if notice not in told]
    elif texts is not None or not (plain == UNSEEN).any():
        return plain
    places = {level: place for place, level in enumerate(levels)}
    found = [
        places.get(label, UNSEEN if texts is not None else places.get(_as_float(label), UNSEEN))
        for label in column.categories.labels
    ]
    codes = np.array([*found, -1])[column.categories.codes]
    return codes if column is not table.column(name) else np.where(plain == UNSEEN, codes, plain)


def _has_number(levels: Sequence[str]) -> bool:
    return any(map(looks_like_number, levels))


def _as_float(label: str) -> str:
    """Return the label that earlier releases gave to a code such as -01."""
    return number_label(float(label)) if re.fullmatch(r"-0\d+|-?\d{17,}", label) else label


def _by_number(column: Column, levels: Sequence[str], plain: Indices) -> Indices:
    """Return the levels of a column of stored numbers, where the fitted one was text."""
    places, labels = _only_places(map(number_or_nan, levels)), column.categories.labels
    values = list(map(number_or_nan, labels))
    found = [places.get(value, UNSEEN) if abs(value) < ROUNDED_FROM else UNSEEN for value in values]
    if _SHARED in found:
        value = values[found.index(_SHARED)]
        twins = listed((repr(x) for x in levels if number_or_nan(x) == value), last="or")
        raise ZipfitError(
            f"In column {column.name!r}, the number {number_label(value)} could be the model's "
            f"level {twins}. Store that column as text."
        )
    return np.where(plain == UNSEEN, np.array([*found, -1])[column.categories.codes], plain)


def _translation(
    table: Table, name: str, levels: Sequence[str], domain: Domain | None
) -> dict[str, str]:
    """From the new rows' levels to the model's. Two labelled files are matched by label alone."""
    column = table.column(name)
    fitted, own = domain.value_labels.get(name) if domain else None, levels_by_code(column)
    if own:
        # A model that does not say what labels it had may well have had these.
        had_labels = fitted if domain else set(own.values()) & set(levels)
        return {} if had_labels else {level: code for code, level in own.items()}
    if fitted:
        return fitted
    # Only plain 0 and 1 are booleans: in a column of 1 and 2, the 1 could be either.
    new, old = ({x.casefold(): x for x in side} for side in (column.categories.labels, levels))
    for pairs in (_TRUTHS, {word: code for code, word in _TRUTHS.items()}):
        if new.keys() <= pairs.keys() and old.keys() == set(pairs.values()):
            return {label: old[pairs[label.casefold()]] for label in column.categories.labels}
    return {}
