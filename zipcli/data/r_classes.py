"""What the values of an R vector mean, which its class decides."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.data.arrow import Cells

Attributes = Mapping[str, Any]

# The numbers that these classes store are those that R shows.
PLAIN_CLASSES = {
    *("numeric", "integer", "double", "logical", "AsIs", "labelled", "units"),
    *("array", "matrix", "table", "ts", "difftime", "Duration", "Interval"),
}
_DAY = 86_400
_PERIOD_SECONDS = {
    "year": 365.25 * _DAY,
    "month": 365.25 * _DAY / 12,
    "day": _DAY,
    "hour": 3600,
    "minute": 60,
}


@dataclass(frozen=True)
class Vector:
    cells: Cells
    value_labels: Mapping[float, str] = field(default_factory=dict)
    remark: str | None = None  # for a note, where it completes "Column 'x' ..."


def plain_cells(values: Any) -> Cells:
    array = np.ma.ravel(values if isinstance(values, np.ndarray) else np.asarray(values))
    if array.dtype.kind in "OUS":
        texts = array.tolist()  # the reader leaves as bytes what it cannot decode
        return pa.array([t.decode() if isinstance(t, bytes) else t for t in texts], pa.string())
    native = array.data.astype(array.dtype.newbyteorder("="))
    return pa.array(native, mask=np.ma.getmaskarray(array) | (native != native))


def _factor(codes: Any, attributes: Attributes) -> Vector:
    import pyarrow.compute as pc

    places = pc.subtract(plain_cells(codes).cast("int32"), 1).cast("int32")
    levels = plain_cells(attributes["levels"]).cast("string").fill_null("NA")
    # Ordered or not, a factor's first level is R's reference.
    cells = pa.DictionaryArray.from_arrays(places, levels, ordered=True)
    return Vector(cells)


def _times(kind: Any, ticks: int, values: Any, attributes: Attributes) -> Vector:
    """R counts days or seconds from 1970, as Arrow does. Times are in UTC."""
    counts = np.floor(
        plain_cells(values).cast("float64").to_numpy(zero_copy_only=False) * ticks + 1e-6
    )
    is_missing = ~(np.abs(counts) < 2.0 ** (kind.bit_width - 1))
    whole = np.where(is_missing, 0, counts).astype(f"int{kind.bit_width}")
    return Vector(pa.array(whole, mask=is_missing).cast(kind))


def _integer64(kind: Any, values: Any, attributes: Attributes) -> Vector:
    """The bit64 package keeps whole numbers in the bits of doubles."""
    whole = np.asarray(values, dtype=np.float64).view(np.int64)
    return Vector(pa.array(whole, mask=whole == np.iinfo(np.int64).min).cast(kind))


def _period(values: Any, attributes: Attributes) -> Vector:
    """The lubridate package keeps a period's seconds as its values, and the other units apart."""
    larger = (np.asarray(attributes[unit], float) * size for unit, size in _PERIOD_SECONDS.items())
    seconds = np.asarray(values, float) + sum(larger)
    return Vector(plain_cells(seconds), remark="holds periods of time, which are read as seconds")


def _labelled(values: Any, attributes: Attributes) -> Vector:
    """As the haven package reads Stata, SPSS and SAS files."""
    cells, codes = plain_cells(values), attributes.get("labels")
    if pa.types.is_string(cells.type):
        import pyarrow.compute as pc

        missing = plain_cells(attributes.get("na_values", ())).cast("string")
        return Vector(pc.if_else(pc.is_in(cells, missing), None, cells))
    numbers = cells.cast("float64").to_numpy(zero_copy_only=False)
    low, high = np.asarray(attributes.get("na_range", (np.inf, -np.inf)))
    is_missing = np.isin(numbers, attributes.get("na_values", ())) | np.isnan(numbers)
    cells = pa.array(numbers, mask=is_missing | ((low <= numbers) & (numbers <= high)))
    texts = codes.coords[codes.dims[0]].values if codes is not None and len(codes) else ()
    pairs = zip(np.asarray(codes if len(texts) else ()).tolist(), texts, strict=True)
    labels = {float(code): str(text) for code, text in pairs if code == code}
    return Vector(cells, labels)


CLASSES = {
    "factor": _factor,
    # The last three are the tsibble package's, and hold the first day of each period.
    **dict.fromkeys(
        ("Date", "yearmonth", "yearquarter", "yearweek"), partial(_times, pa.date32(), 1)
    ),
    "POSIXct": partial(_times, pa.timestamp("us"), 10**6),
    "integer64": partial(_integer64, pa.int64()),
    "nanotime": partial(_integer64, pa.timestamp("ns")),
    "nanoduration": partial(_integer64, pa.duration("ns")),
    "Period": _period,
    "haven_labelled": _labelled,
}
