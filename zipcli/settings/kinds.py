"""The kinds of value that a setting can have, each checking whatever a user gives for it."""

import math
import os
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

from zipcli.messages import ZipfitError, nearest


@dataclass(frozen=True)
class Kind:
    """`read` takes the value and the name to blame. The rest tells the command line its shape."""

    read: Callable[[Any, str], Any]
    metavar: str = ""
    choices: Collection[str] = ()
    repeats: bool = False


def _refuse(source: str, value: object, wanted: str) -> ZipfitError:
    return ZipfitError(f"{source} must be {wanted}, not {value!r}.")


def _values_for_name(source: str, value: object) -> ZipfitError:
    return ZipfitError(
        f"{source} takes a column's name, not its values (it was given a {type(value).__name__}). "
        "Put them in the data as a column, and give that column's name."
    )


def _is_array(value: Any) -> bool:
    return bool(getattr(value, "shape", ()))


def _name(value: Any, source: str) -> str | None:
    is_list_of_numbers = isinstance(value, list | tuple) and all(isinstance(v, Real) for v in value)
    if _is_array(value) or (is_list_of_numbers and len(value) > 1):
        raise _values_for_name(source, value)
    return _text(value, source) or None


def _names(value: Any, source: str) -> tuple[str, ...]:
    """An array may hold names, as a frame's columns do. Data repeat, or are not whole numbers."""
    is_array = _is_array(value)
    items = list(value) if is_array or isinstance(value, list | tuple) else []
    for item in items:
        if _is_array(item):
            raise _values_for_name(source, item)
    if is_array and any(not isinstance(item, str | Integral) for item in items):
        raise _values_for_name(source, value)
    if is_array and len(set(items)) < len(items) - 1:
        raise _values_for_name(source, value)
    return _items(value, source)


def _text(value: Any, source: str) -> str:
    if isinstance(value, bool) or not isinstance(value, str | Real):
        raise _refuse(source, value, "text")
    return str(value)


def _items(value: Any, source: str) -> tuple[str, ...]:
    many = isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping)
    items = (_text(item, source) for item in (value if many else [value]))
    return tuple(item for item in items if item.strip())


def _words(value: Any, source: str) -> list[str]:
    return [word for item in _items(value, source) for word in re.findall(r"[^,\s]+", item)]


def _chosen(word: str, choices: Collection[str], source: str) -> str:
    for choice in choices:
        if choice.casefold() == word.strip().casefold():
            return choice
    raise ZipfitError(f"{source} has no choice {word!r}. {nearest(word, list(choices))}")


def text(metavar: str) -> Kind:
    return Kind(lambda value, source: _text(value, source) or None, metavar)


def repeated(metavar: str) -> Kind:
    return Kind(_items, metavar, repeats=True)


def choice(*choices: str) -> Kind:
    return one_of(choices)


def one_of(choices: Collection[str], other_names: Mapping[str, str] = {}) -> Kind:
    def read(value: Any, source: str) -> str:
        word = _text(value, source)
        return _chosen(other_names.get(word.strip().casefold(), word), choices, source)

    return Kind(read, "NAME", choices)


def several(*choices: str) -> Kind:
    def read(value: Any, source: str) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(_chosen(word, choices, source) for word in _words(value, source))
        )

    return Kind(read, "LIST", choices, repeats=True)


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def number_between(low: float, high: float) -> Kind:
    def read(value: Any, source: str) -> float:
        if not low < _number(value) < high:
            limits = f"above {low:g}" if math.isinf(high) else f"between {low:g} and {high:g}"
            raise _refuse(source, value, f"a number {limits}")
        return _number(value)

    return Kind(read, "NUMBER")


def whole_number(least: int, most: int = 10**15) -> Kind:
    def read(value: Any, source: str) -> int:
        number = _number(value)
        if not (least <= number <= most and number.is_integer()):
            top = f" to {most:,}" if most < 10**15 or number > most else " up"
            raise _refuse(source, value, f"a whole number from {least}{top}")
        return int(number)

    return Kind(read, "N")


def _path(value: Any, source: str) -> str | None:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise _refuse(source, value, "a path")
    return str(os.fspath(value)) or None


def _switch(value: Any, source: str) -> bool:
    if not isinstance(value, bool):
        raise _refuse(source, value, "true or false")
    return value


def _counts(value: Any, source: str) -> tuple[int, ...]:
    count = whole_number(0, 10**12).read
    return tuple(dict.fromkeys(count(word, f"Each of {source}") for word in _words(value, source)))


def _decimals(value: Any, source: str) -> int | str:
    if isinstance(value, str) and value.casefold() == "all":
        return "all"
    try:
        return int(whole_number(0, 15).read(value, source))
    except ZipfitError:
        raise _refuse(source, value, "'all' or a whole number from 0 to 15") from None


def _labels(value: Any, source: str) -> dict[str, str]:
    if not isinstance(value, Mapping):
        raise _refuse(source, value, "a table of column names and their labels")
    return {str(name): _text(label, f"The label of {name}") for name, label in value.items()}


COLUMN = Kind(_name, "COLUMN")
COLUMN_OR_NUMBER = Kind(_name, "COLUMN|N")
NAMES = Kind(_names, "LIST", repeats=True)
TEXTS = Kind(_items, "LIST", repeats=True)  # split later, when the data can say how
COUNTS = Kind(_counts, "LIST", repeats=True)
DECIMALS = Kind(_decimals, "N|all")
FILE = Kind(_path, "FILE")
FOLDER = Kind(_path, "FOLDER")
LABELS = Kind(_labels)
SWITCH = Kind(_switch)
