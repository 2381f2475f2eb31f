"""Compressed input, expanded only as far as the limit."""

import importlib
import io
import re
from collections import deque
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from zipcli.messages import ZipfitError
from zipcli.system.limits import check_expansion

_COMPRESSIONS = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "lzma": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
}
_PIECE_BYTES = 2**20
_HELD_ON_TRUST = 2**25
_USUAL_RATIO = 30


def decompressed(packed: bytes, source: str) -> bytes:
    module = next((name for name, start in _COMPRESSIONS.items() if re.match(start, packed)), None)
    if module is None:
        return packed
    content, is_measured = io.BytesIO(), False
    for piece, consumed in _pieces(packed, module, source):
        content.write(piece)
        if not is_measured and content.tell() > max(_HELD_ON_TRUST, _USUAL_RATIO * consumed):
            # It may pass the limit, so measure it before holding any more.
            deque(_pieces(packed, module, source), maxlen=0)
            is_measured = True
    return content.getvalue()


def _opened(stream: io.BytesIO, module: str) -> Any:
    if module == "zstd":  # which Python itself reads only from version 3.14
        return pa.CompressedInputStream(stream, module)
    return importlib.import_module(module).open(stream)


def _pieces(packed: bytes, module: str, source: str) -> Iterator[tuple[bytes, int]]:
    """Each with the number of packed bytes read so far."""
    stream, size = io.BytesIO(packed), 0
    try:
        with _opened(stream, module) as expanded:
            while piece := expanded.read(_PIECE_BYTES):
                size += len(piece)
                check_expansion(source, len(packed), size)
                yield piece, stream.tell()
    except (ZipfitError, MemoryError):
        raise
    except Exception as error:  # each module has errors of its own
        raise ZipfitError(f"{source} is a damaged {module} file: {error}.") from None
