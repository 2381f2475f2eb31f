"""R's alternative representations of vectors (ALTREP), expanded to the values that R gives them.

R saves such a vector as a class name and a state. rdata's own constructors drop the end of a
descending sequence, write numbers as text with 17 digits where R uses 15, and lack other classes.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

Expansion = tuple[Any, Any]  # rdata's RObjectInfo, and the values
Constructor = Callable[[Any], Expansion]

_NA_PAYLOAD = 1954  # the low bits by which R tells NA from other NaNs
_ASCII = 64  # R's flag on a string


class UnknownRepresentationError(Exception):
    """Its argument is the name of the ALTREP class."""


class Constructors(dict[bytes, Constructor]):
    """The constructor of each class, for rdata's `altrep_constructor_dict`."""

    def __missing__(self, name: bytes) -> Constructor:
        if name.startswith(b"arrow::array_"):  # the state is the ordinary vector
            return _as_it_is
        if name.startswith(b"wrap_"):  # the state is that vector, and what is known of its order
            return lambda state: _as_it_is(state.value[0])
        if name in (b"compact_intseq", b"compact_realseq"):
            return partial(_sequence, name == b"compact_intseq")
        if name == b"deferred_string":
            return _deferred_texts
        raise UnknownRepresentationError(name.decode(errors="replace"))


def _info(like: Any, kind: str, flags: int = 0) -> Any:
    kinds = type(like.info.type)
    return replace(like.info, type=kinds[kind], object=False, attributes=False, tag=False, gp=flags)


def _as_it_is(vector: Any) -> Expansion:
    return _info(vector, vector.info.type.name), vector.value


def _sequence(is_integer: bool, state: Any) -> Expansion:
    length, start, step = state.value
    values = start + step * np.arange(int(length))
    if is_integer:
        return _info(state, "INT"), values.astype(np.int32)
    return _info(state, "REAL"), values


def _deferred_texts(state: Any) -> Expansion:
    """Expand the result of as.character() on numbers, which R converts only when they are used."""
    vector, scipen = state.value[0], int(state.value[1].value[0])
    numbers, is_missing = np.ma.getdata(vector.value), np.ma.getmaskarray(vector.value)
    if is_double := numbers.dtype.kind == "f":
        low_bits = numbers.astype(np.float64).view(np.uint64).astype(np.uint32)
        is_missing = np.isnan(numbers) & (low_bits == _NA_PAYLOAD)
    missing = replace(state, info=_info(state, "CHAR", _ASCII), value=None, attributes=None)
    distinct, places = np.unique(numbers, return_inverse=True)
    texts = [
        replace(missing, value=(_as_character(x, scipen) if is_double else str(x)).encode())
        for x in distinct.tolist()
    ]
    places = np.where(is_missing, len(texts), places).tolist()
    return _info(state, "STR"), [*map([*texts, missing].__getitem__, places)]


def _as_character(number: float, scipen: int) -> str:
    """Write a double as R does: to 15 digits, in fixed notation unless that is the wider."""
    if not math.isfinite(number):
        return {"nan": "NaN", "inf": "Inf", "-inf": "-Inf"}[str(number)]
    mantissa, exponent = f"{number:.14e}".split("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    decimals = max(len(mantissa.partition(".")[2]) - int(exponent), 0)
    fixed, scientific = f"{number:z.{decimals}f}", f"{mantissa}e{exponent}"
    return fixed if len(fixed) <= len(scientific) + scipen else scientific
