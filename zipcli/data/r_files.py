"""Data frames in R's .rds and .rda files. Nothing in them is run."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.data.arrow import Cells
from zipcli.data.conventions import Conventions
from zipcli.data.decoding import unknown_encoding
from zipcli.data.guarding import guarded
from zipcli.data.r_objects import chosen_frame, parsed_file
from zipcli.data.table import Table
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings
from zipcli.system.extras import require

Attributes = Mapping[str, Any]


@dataclass(frozen=True)
class _Vector:
    """A column whose class changes what its values mean."""

    cells: Cells
    value_labels: Mapping[float, str] = field(default_factory=dict)
    label: str | None = None


@dataclass(frozen=True)
class _Frame:
    columns: Mapping[str, Any]
    attributes: Attributes

    @property
    def size(self) -> int:
        names = self.attributes["row.names"]
        is_compact = len(names) == 2 and np.ma.is_masked(names)  # NA, and then the number of rows
        return abs(int(names[1])) if is_compact else len(names)


def read_r_file(content: bytes, settings: Settings, source: str) -> Table:
    rdata = require("rdata", "r", f"Reading {source}")
    try:
        codecs.lookup(settings.encoding or "utf-8")
    except LookupError:
        raise unknown_encoding(str(settings.encoding)) from None
    table: Table = guarded(partial(_read, rdata, content, settings, source), source, "an R file")
    return table


def _read(rdata: Any, content: bytes, settings: Settings, source: str) -> Table:
    parsed = parsed_file(rdata, content, source)
    encoding = settings.encoding or parsed.extra.encoding or "utf-8"
    chosen = chosen_frame(parsed.object, settings.sheet, encoding, source)
    frame: _Frame = rdata.conversion.convert(chosen, _CLASSES, default_encoding=encoding)
    if len(frame.columns) < len(frame.attributes["names"]):
        raise ZipfitError(f"{source} has columns of the same name. Rename all but one.")
    names = _plain(frame.attributes["names"]).to_pylist()
    vectors = [_column(values, frame.size) for values in frame.columns.values()]
    named = dict(zip((name or "" for name in names), vectors, strict=True))
    return Table(
        list(named),
        frame.size,
        [pa.chunked_array([vector.cells]) for vector in vectors].__getitem__,
        source,
        Conventions(settings),
        variable_labels={name: vector.label for name, vector in named.items() if vector.label},
        value_labels={name: vector.value_labels for name, vector in named.items()},
    )


def _column(values: Any, size: int) -> _Vector:
    if isinstance(values, _Vector):
        return values
    # scale() leaves a matrix of one column. Wider ones, and lists, are refused only when used.
    if getattr(values, "shape", None) in ((size,), (size, 1)) and values.dtype.kind != "c":
        return _Vector(_plain(values))
    return _Vector(pa.nulls(size, pa.list_(pa.string())))


def _plain(values: Any) -> Cells:
    array = np.ma.ravel(values if isinstance(values, np.ndarray) else np.asarray(values))
    if array.dtype.kind in "OUS":
        texts = array.tolist()  # the reader leaves as bytes what it cannot decode
        return pa.array([t.decode() if isinstance(t, bytes) else t for t in texts], pa.string())
    native = array.data.astype(array.dtype.newbyteorder("="))
    return pa.array(native, mask=np.ma.getmaskarray(array) | (native != native))


def _factor(codes: Any, attributes: Attributes) -> _Vector:
    import pyarrow.compute as pc

    places = pc.subtract(_plain(codes).cast("int32"), 1).cast("int32")
    levels = _plain(attributes["levels"]).cast("string").fill_null("NA")
    # Ordered or not, a factor's first level is R's reference.
    cells = pa.DictionaryArray.from_arrays(places, levels, ordered=True)
    return _Vector(cells, label=_label(attributes))


def _times(kind: Any, ticks: int, values: Any, attributes: Attributes) -> _Vector:
    """R counts days or seconds from 1970, as Arrow does. Times are in UTC."""
    counts = np.floor(_plain(values).cast("float64").to_numpy(zero_copy_only=False) * ticks + 1e-6)
    is_missing = ~(np.abs(counts) < 2.0 ** (kind.bit_width - 1))
    whole = np.where(is_missing, 0, counts).astype(f"int{kind.bit_width}")
    return _Vector(pa.array(whole, mask=is_missing).cast(kind))


def _integer64(values: Any, attributes: Attributes) -> _Vector:
    """The bit64 package keeps whole numbers in the bits of doubles."""
    whole = np.asarray(values, dtype=np.float64).view(np.int64)
    return _Vector(pa.array(whole, mask=whole == np.iinfo(np.int64).min))


def _labelled(values: Any, attributes: Attributes) -> _Vector:
    """As the haven package reads Stata, SPSS and SAS files."""
    cells, codes = _plain(values), attributes.get("labels")
    if pa.types.is_string(cells.type):
        return _Vector(cells, label=_label(attributes))
    numbers = cells.cast("float64").to_numpy(zero_copy_only=False)
    low, high = np.asarray(attributes.get("na_range", (np.inf, -np.inf)))
    is_missing = np.isin(numbers, attributes.get("na_values", ())) | np.isnan(numbers)
    cells = pa.array(numbers, mask=is_missing | ((low <= numbers) & (numbers <= high)))
    texts = codes.coords[codes.dims[0]].values if codes is not None and len(codes) else ()
    pairs = zip(np.asarray(codes if len(texts) else ()).tolist(), texts, strict=True)
    labels = {float(code): str(text) for code, text in pairs if code == code}
    return _Vector(cells, labels, _label(attributes))


def _label(attributes: Attributes) -> str | None:
    return str(np.asarray(attributes["label"])[0]) if "label" in attributes else None


_CLASSES = {
    "data.frame": _Frame,
    "factor": _factor,
    "Date": partial(_times, pa.date32(), 1),
    "POSIXct": partial(_times, pa.timestamp("us"), 10**6),
    "integer64": _integer64,
    "haven_labelled": _labelled,
}
