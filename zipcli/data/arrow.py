"""Arrow arrays as NumPy arrays. Arrow's own conversion imports pandas, which would double the
time of a small run."""

from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices, Mask

Cells = Any  # a pyarrow Array or ChunkedArray


def _bits(buffer: Any, chunk: Cells) -> Mask:
    bits = np.unpackbits(np.frombuffer(buffer, np.uint8), bitorder="little")
    return bits[chunk.offset : chunk.offset + len(chunk)].view(np.bool_)


def to_numpy(cells: Cells, dtype: type, null: Any) -> Floats:
    """Cells whose Arrow type matches the dtype, with a stand-in for nulls. May be read-only."""
    parts = []
    for chunk in filter(len, getattr(cells, "chunks", [cells])):
        validity, data = chunk.buffers()
        if dtype is np.bool_:
            values: Floats = _bits(data, chunk)
        else:
            values = np.frombuffer(data, dtype, len(chunk), chunk.offset * np.dtype(dtype).itemsize)
        parts.append(np.where(_bits(validity, chunk), values, null) if chunk.null_count else values)
    return parts[0] if len(parts) == 1 else np.concatenate([np.zeros(0, dtype), *parts])


def from_numpy(places: Indices) -> Cells:
    import pyarrow as pa

    return pa.Array.from_buffers(pa.int64(), len(places), [None, pa.py_buffer(places.astype("i8"))])


def to_floats(cells: Cells) -> Floats:
    return to_numpy(cells.cast("float64", safe=False), np.float64, np.nan)


def to_mask(cells: Cells) -> Mask:
    return to_numpy(cells, np.bool_, False)


def matches(text: Cells, pattern: str) -> Mask:
    """Which cells match the whole pattern."""
    import pyarrow.compute as pc

    return to_mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))
