"""The one way in: any supported source to a Table. A file's content tells its format."""

import hashlib
import re
import sys
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import pyarrow as pa

from zipcli.data import frames
from zipcli.data.delimited import read_delimited
from zipcli.data.missing_codes import with_column_codes
from zipcli.data.parquet import read_parquet
from zipcli.data.table import Table
from zipcli.data.unpacking import decompressed
from zipcli.messages import Remedy, ZipfitError
from zipcli.settings.options import Settings
from zipcli.system.files import file_checksum, unreadable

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
# save(), and saveRDS() in binary and as text, where the format's versions tell it from a table.
_R_FILE = re.compile(
    rb"RD[XAB][23]\r?\n[XAB]\r?\n|[XB]\n[\0\2\3]\0\0[\0\2\3]|A\s+[23]\s+\d{6}\s+(131840|197888)\s"
)
_ARROW_STREAM = b"\xff\xff\xff\xff"


def load_table(data: Any, settings: Settings) -> Table:
    """`data` is a DataFrame or a Table; None stands for the path in the settings."""
    if isinstance(data, Table):
        return data
    return with_column_codes(_named(settings) if data is None else _in_memory(data, settings))


def _in_memory(data: Any, settings: Settings) -> Table:
    if isinstance(data, pa.Table):
        return frames.from_arrow(data, settings, "the data")
    if hasattr(data, "iloc") and data.ndim == 2:
        return frames.from_frame(data, settings)
    is_one_column = len(getattr(data, "shape", ())) == 1
    if hasattr(data, "__arrow_c_stream__") and not is_one_column:
        return frames.from_arrow_exporter(data, settings)
    remedy = " Call its collect() first." if hasattr(data, "collect") else ""
    raise ZipfitError(
        f"The data must be a pandas DataFrame or a path, not a {type(data).__name__}. A polars "
        f"DataFrame or an Arrow table will also do.{remedy}"
    )


def _named(settings: Settings) -> Table:
    if settings.data is None:
        raise ZipfitError("No data were named. Give a file, as in: zipfit run counts.csv --y Y")
    if settings.data == "-":
        return from_bytes(sys.stdin.buffer.read(), None, settings, "the standard input")
    return read_file(Path(settings.data), settings)


def read_file(path: Path, settings: Settings, source: str | None = None) -> Table:
    source = source or str(path)
    try:
        with path.open("rb") as stream:
            start = stream.read(4)
            if start != _PARQUET or not stream.seekable():
                return from_bytes(start + stream.read(), path, settings, source)
    except IsADirectoryError:
        from zipcli.data.folders import refuse_versioned

        refuse_versioned(path)
        raise ZipfitError(
            f"{path} is a folder. Name one file. To fit its files as one data set, use zipfit run "
            "with --scheduler, and to fit each, use zipfit batch."
        ) from None
    except OSError as error:
        raise unreadable(Path(source), "data file", error) from None
    table = read_parquet(path, settings, source)
    table.checksum = cache(partial(_checksum_if_there, path.absolute()))
    table.is_on_disk = True
    return table


def _checksum_if_there(path: Path) -> str | None:
    """A fit in Python can outlive its file."""
    try:
        return file_checksum(path)
    except OSError:
        return None


def from_bytes(packed: bytes, path: Path | None, settings: Settings, source: str) -> Table:
    content, suffix = decompressed(packed, source), path.suffix if path else ""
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
        from zipcli.data.workbooks import read_workbook

        table = read_workbook(content, settings, source)
    elif _R_FILE.match(content):
        from zipcli.data.r_files import read_r_file

        table = read_r_file(content, settings, source)
        table.conventions = replace(table.conventions, has_types=True)
    elif settings.sheet:
        removal = Remedy({"sheet": None}, wording="Remove it")
        message = f"--sheet is for workbooks, and {source} is none. {removal}."
        raise ZipfitError(message, remedies=[removal])
    elif package:
        from zipcli.data.packages import read_package_file

        table = read_package_file(content, package, settings, source, path)
    elif content.startswith(_PARQUET) and b"\0" in content:
        table = read_parquet(content, settings, source)
    elif content.startswith((b"ARROW1\0", b"FEA1\0")):
        table = frames.read_feather(content, settings, source)
    elif content.startswith(_ARROW_STREAM):
        table = frames.read_arrow_stream(content, settings, source)
    else:
        table = read_delimited(content, settings, source)
    digest = hashlib.sha256(packed).hexdigest()
    table.checksum = lambda: digest
    return table
