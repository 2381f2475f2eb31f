"""How a report's numbers are written, so that each column reads evenly: all with the same
decimals, or all with an exponent."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from zipcli.arrays import Floats
from zipcli.reports.table import Document, Field

Notation = Callable[[float], str]

# A style's usual decimals, and the size below which they would hide too many digits.
_STYLES = {
    "coefficient": (5, 1e-3),
    "statistic": (2, 0),
    "p": (4, 0),
    "ratio": (3, 1e-2),
    "mean": (3, 1e-2),
    "value": (4, 1e-3),
    "fixed": (4, 0),
}
_MOST_DECIMALS, _MOST_DIGITS = 8, 15
_NEAR_ONE = 1e-3  # a ratio that is nearer would read 1.000


def notations(fields: Sequence[Field], document: Document) -> list[Notation]:
    """Of columns that stand side by side, and have one style."""
    style, digits = fields[0].style, 13 if document.precision == "double" else 7
    is_unformatted = document.decimals is None and document.precision == "double"
    if document.decimals == "all" or is_unformatted:
        return [f"{{:z.{digits}g}}".format] * len(fields)
    columns = [np.array(field.values, dtype=float) for field in fields]
    if style == "free":
        return [_free(column, digits) for column in columns]
    decimals, smallest = _STYLES[style]
    if isinstance(document.decimals, int):
        decimals, smallest = document.decimals, 0
    if style == "p":
        return [_p_value(max(decimals, 1))] * len(fields)
    places = 3
    if style == "ratio" and smallest:
        gaps = np.fmax.reduce(np.abs(np.array(columns) - 1))
        if (gap := _least(gaps[gaps > 1e-12])) < _NEAR_ONE:
            decimals = places = 1 - math.floor(math.log10(gap))
    # A value is small only if its error is too: an estimate or a limit may be near 0 by chance.
    errors = [c for f, c in zip(fields, columns, strict=True) if f.key == "std_error"]
    sizes = [np.fmax.reduce(np.abs([column, *errors])) for column in columns]
    wanted = [_decimals(_least(size), *_STYLES[style]) if smallest else 0 for size in sizes]
    wanted = [max(own, decimals) for own in wanted]
    is_fixed = [
        own <= max(_MOST_DECIMALS, decimals)
        and _whole_digits(column) <= (_MOST_DIGITS if style == "fixed" else 10)
        for own, column in zip(wanted, columns, strict=True)
    ]
    if style != "ratio" and not all(is_fixed):  # a ratio's far limit need not spoil the others
        is_fixed = [False] * len(fields)
    shared = max((own for own, fits in zip(wanted, is_fixed, strict=True) if fits), default=0)
    return [_written(f"z.{shared}f" if fits else f"z.{places}e") for fits in is_fixed]


def _least(sizes: Floats) -> float:
    return float(sizes[sizes > 0].min(initial=np.inf))


def _whole_digits(values: Floats) -> int:
    return len(f"{np.abs(values[np.isfinite(values)]).max(initial=0):.0f}")


def _decimals(size: float, usual: int, smallest: float) -> int:
    return usual + math.ceil(math.log10(smallest) - math.log10(size)) if size < smallest else usual


def _written(pattern: str) -> Notation:
    return lambda value: f"{value:+}" if math.isinf(value) else format(value, pattern)


def _p_value(places: int) -> Notation:
    least = 10.0**-places
    return lambda value: f"<{least:.{places}f}" if value < least else f"{value:.{places}f}"


def _free(values: Floats, digits: int) -> Notation:
    """The fewest decimals that keep so many digits of every value."""
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return f"{{:z.{digits}g}}".format
    for decimals in range(digits + 4):
        is_kept = np.abs(values.round(decimals) - values) <= 5 * 10.0**-digits * np.abs(values)
        if is_kept.all() and _whole_digits(values) + decimals <= digits + 5:
            return _written(f"z.{decimals}f")
    return _written(f"z.{digits - 1}e")
