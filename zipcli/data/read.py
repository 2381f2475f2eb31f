"""The one way in: any supported source to a Table. A file's content tells its format."""

import hashlib
import sys
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from zipcli.data import frames
from zipcli.data.decoding import decompressed
from zipcli.data.delimited import read_delimited
from zipcli.data.table import Table
from zipcli.files import file_checksum, unreadable
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings

_PARQUET = b"PAR1"
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_PACKAGE_SIGNATURES = {
    b"<stata_dta>": "dta",
    b"$FL2": "sav",
    b"$FL3": "sav",
    b"HEADER RECORD*******LIB": "xport",
    bytes(12) + b"\xc2\xea\x81\x60": "sas7bdat",
}
_PACKAGE_SUFFIXES = {".dta": "dta", ".por": "por"}  # older files, which have no signature


def load_table(data: Any, settings: Settings) -> Table:
    """`data` is a DataFrame or a Table; None stands for the path in the settings."""
    if isinstance(data, Table):
        return data
    if data is not None:
        if isinstance(data, pa.Table):
            return frames.from_arrow(data, settings, "the data")
        if not hasattr(data, "iloc") or data.ndim != 2:
            kind = type(data).__name__
            raise ZipfitError(f"The data must be a pandas DataFrame or a path, not a {kind}.")
        return frames.from_frame(data, settings)
    if settings.data is None:
        raise ZipfitError("No data were named. Give a file, as in: zipfit run counts.csv --y Y")
    if settings.data == "-":
        return from_bytes(sys.stdin.buffer.read(), "", settings, "the standard input")
    return read_file(Path(settings.data), settings)


def read_file(path: Path, settings: Settings, source: str | None = None) -> Table:
    source = source or str(path)
    try:
        with path.open("rb") as stream:
            start = stream.read(4)
            if start != _PARQUET or not stream.seekable():
                return from_bytes(start + stream.read(), path.suffix, settings, source)
    except IsADirectoryError:
        raise ZipfitError(
            f"{path} is a folder. Name one file; or add --scheduler local to fit its files as one "
            "data set; or use zipfit batch to fit each."
        ) from None
    except OSError as error:
        raise unreadable(Path(source), "data file", error) from None
    table = frames.read_parquet(path, settings, source)
    table.checksum = partial(file_checksum, path)
    return table


def from_bytes(packed: bytes, suffix: str, settings: Settings, source: str) -> Table:
    content = decompressed(packed, source)
    signed = (kind for start, kind in _PACKAGE_SIGNATURES.items() if content.startswith(start))
    package = next(signed, _PACKAGE_SUFFIXES.get(suffix.lower()))
    if suffix.lower() == ".zip" or content.lstrip()[:6].lower() in (
        b"<html>",
        b"<html ",
        b"<table",
        b"<!doct",
    ):
        remedy = "Unzip it first" if content[:2] == b"PK" else "It is a web page: save it as CSV"
        raise ZipfitError(f"{source} is not a table that zipfit can read. {remedy}.")
    if content.startswith(_WORKBOOKS):
        from zipcli.data.foreign import read_workbook

        table = read_workbook(content, settings, source)
    elif settings.sheet:
        raise ZipfitError(f"--sheet is for workbooks, and {source} is none. Remove it.")
    elif package:
        from zipcli.data.foreign import read_package_file

        table = read_package_file(content, package, settings, source)
    elif content.startswith(_PARQUET) and b"\0" in content:
        table = frames.read_parquet(pa.BufferReader(content), settings, source)
    elif content.startswith((b"ARROW1\0", b"FEA1\0")):
        table = frames.read_feather(content, settings, source)
    else:
        table = read_delimited(content, settings, source)
    digest = hashlib.sha256(packed).hexdigest()
    table.checksum = lambda: digest
    return table
