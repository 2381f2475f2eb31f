"""Columns out, to CSV or Parquet."""

from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import pyarrow as pa

from zipcli.data.arrow import Cells, as_texts, matches, widened_halves
from zipcli.messages import ZipfitError
from zipcli.system.files import Writer
from zipcli.system.threads import in_threads

_FORMATS = {".csv": ",", ".txt": ",", ".tsv": "\t", ".parquet": None, ".pq": None}
_ROWS_AT_A_TIME = 100_000


def check_table_path(path: Path, source: str) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise ZipfitError(f"{source} {path} must end in .csv, .tsv or .parquet.")


def table_writer(
    path: Path, headers: Sequence[str], columns: Sequence[Any], texts: Collection[str] = ()
) -> Writer:
    """`columns` are Arrow cells, or arrays in which NaN stands for a missing value.

    Parquet stores strings as numbers where they all are, except in the columns named by `texts`.
    """
    delimiter = _FORMATS[path.suffix.lower()]

    def write(stream: BinaryIO) -> None:
        cells = [c if hasattr(c, "null_count") else pa.array(c, from_pandas=True) for c in columns]
        if delimiter is None:
            pairs = zip(headers, cells, strict=True)
            typed = [c if name in texts else _typed_if_lossless(c) for name, c in pairs]
            _write_parquet(stream, headers, typed)
        else:
            write_delimited(stream, headers, cells, delimiter)

    return write


def _write_parquet(stream: BinaryIO, headers: Sequence[str], columns: list[Cells]) -> None:
    import pyarrow.parquet

    if len(set(headers)) < len(headers):
        raise ZipfitError("Parquet cannot hold the data's repeated headers. Store to a .csv file.")
    pyarrow.parquet.write_table(pa.table(columns, names=list(headers)), stream)


def _typed_if_lossless(cells: Cells) -> Cells:
    """Text as numbers, but not codes such as 007, which would not survive it."""
    if not pa.types.is_string(cells.type):
        return cells
    import pyarrow.compute as pc

    whole = r"-?(0|[1-9]\d{0,14})"
    for pattern, kind in ((whole, "int64"), (whole + r"(\.\d+)?([eE][-+]\d+)?", "float64")):
        if matches(cells, f"{pattern}|").all():
            return pc.if_else(pc.equal(cells, ""), None, cells).cast(kind)
    return cells


def write_delimited(
    stream: BinaryIO, headers: Sequence[str], columns: Sequence[Cells], delimiter: str = ","
) -> None:
    """Quotes only the cells that need it, which Arrow's own writer cannot."""
    stream.write(_lines([pa.array([header]) for header in headers], delimiter))
    starts = range(0, len(columns[0]), _ROWS_AT_A_TIME)
    for batch in range(0, len(starts), 16):
        pieces = [[c[s : s + _ROWS_AT_A_TIME] for c in columns] for s in starts[batch : batch + 16]]
        stream.writelines(in_threads(lambda piece: _lines(piece, delimiter), pieces))


def _lines(columns: Sequence[Cells], delimiter: str) -> bytes:
    import pyarrow.compute as pc

    rows = pc.binary_join_element_wise(*(_cell_texts(c, delimiter) for c in columns), delimiter)
    return "\n".join([*rows.to_pylist(), ""]).encode()


def _cell_texts(cells: Cells, delimiter: str) -> Cells:
    import pyarrow.compute as pc

    if pa.types.is_floating(cells.type):
        cells = widened_halves(cells)
        cells = pc.if_else(pc.is_nan(cells), None, cells)
    try:
        texts = as_texts(cells).cast("string").fill_null("")
    except pa.ArrowException:
        texts = pa.array(["" if cell is None else str(cell) for cell in cells.to_pylist()])
    if pa.types.is_boolean(cells.type):
        return pc.utf8_capitalize(texts)
    if pa.types.is_floating(cells.type) or pa.types.is_integer(cells.type):
        return texts
    needs_quotes = pc.match_substring_regex(texts, f'["\r\n{delimiter}]')
    if not pc.any(needs_quotes).as_py():
        return texts
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(texts, '"', '""'), '"', "")
    return pc.if_else(needs_quotes, quoted, texts)
