"""Arrow arrays as NumPy arrays. Arrow's own conversion imports pandas, which would double the
time of a small run."""

import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa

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


def release_unused() -> None:
    """Arrow keeps the memory that it has done with, for its next read."""
    pa.default_memory_pool().release_unused()


def from_numpy(places: Indices) -> Cells:
    return pa.Array.from_buffers(pa.int64(), len(places), [None, pa.py_buffer(places.astype("i8"))])


def from_floats(values: Floats) -> Cells:
    array = pa.Array.from_buffers(pa.float64(), len(values), [None, pa.py_buffer(values)])
    return pa.chunked_array([array])


def to_floats(cells: Cells) -> Floats:
    if pa.types.is_decimal(cells.type):  # Arrow's direct cast can be off in the last bit
        cells = cells.cast("large_string")
    chunks = getattr(cells, "chunks", [cells])
    parts = (to_numpy(chunk.cast("float64", safe=False), np.float64, np.nan) for chunk in chunks)
    if len(chunks) == 1:
        return next(parts)
    values, start = np.empty(len(cells)), 0
    for part in parts:  # one at a time, so that a long column is not held a third time
        values[start : start + len(part)] = part
        start += len(part)
    return values


def widened_halves(cells: Cells) -> Cells:
    """Half-precision numbers, which Arrow can hardly work with, as the decimals they stand for."""
    if not pa.types.is_float16(cells.type):
        return cells
    return pa.array(to_floats(cells).astype(np.float16).astype(str).astype(np.float64))


def is_text(kind: Any) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def is_uuid(kind: Any) -> bool:
    """Arrow 17 and some writers give a UUID as 16 plain bytes."""
    storage = getattr(kind, "storage_type", kind)
    return bool(pa.types.is_fixed_size_binary(storage) and storage.byte_width == 16)


def as_texts(cells: Cells) -> Cells:
    """Return the cells as strings, with a UUID in its usual spelling."""
    if not is_uuid(cells.type):
        return cells.cast("large_string")
    plain = cells.cast(pa.binary(16))
    if plain.type == cells.type:
        with suppress(pa.ArrowException):  # the bytes may be text after all
            return plain.cast("large_string")
    from uuid import UUID

    encoded = pa.chunked_array(getattr(plain, "chunks", [plain]), plain.type).combine_chunks()
    encoded = encoded.dictionary_encode()
    spelled = "".join(str(UUID(bytes=value)) for value in encoded.dictionary.to_pylist()).encode()
    texts = pa.Array.from_buffers(pa.binary(36), len(spelled) // 36, [None, pa.py_buffer(spelled)])
    return pa.chunked_array([texts.cast("large_string").take(encoded.indices)])


def without_views(cells: Cells) -> Cells:
    """Few of Arrow's functions take the string views that polars writes."""
    kind = cells.type
    if pa.types.is_dictionary(kind) and pa.types.is_string_view(kind.value_type):
        chunks = [
            pa.DictionaryArray.from_arrays(
                chunk.indices.cast("int32"), _unviewed(chunk.dictionary), ordered=kind.ordered
            )
            for chunk in cells.chunks
        ]
        return pa.chunked_array(chunks, pa.dictionary("int32", "large_string", kind.ordered))
    if pa.types.is_string_view(kind):
        return pa.chunked_array([*map(_unviewed, cells.chunks)], "large_string")
    return cells


def _unviewed(texts: Cells) -> Cells:
    try:
        return texts.cast("large_string")
    except pa.ArrowNotImplementedError:  # before Arrow 18
        return pa.array(texts.to_pylist(), "large_string")


def literal_pattern(texts: Iterable[str]) -> str:
    """A pattern for `matches` that stands for any of these texts."""
    return "|".join(re.sub(r"([!-/:-@\[-`{-~])", r"\\\1", text) for text in texts)


def to_mask(cells: Cells) -> Mask:
    return to_numpy(cells, np.bool_, False)


def matches(text: Cells, pattern: str) -> Mask:
    """Which cells match the whole pattern."""
    import pyarrow.compute as pc

    return to_mask(pc.match_substring_regex(text, f"^(?:{pattern})$"))
