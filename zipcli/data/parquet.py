"""Parquet files, whose columns are read one at a time and only if they are used."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from zipcli.data.arrow import Cells
from zipcli.data.arrow_tables import arrow_table, damaged
from zipcli.data.table import Table
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings
from zipcli.system.limits import ALWAYS_EXPANDED_BYTES, MAX_EXPANSION, memory_bytes

_BYTES_PER_ROW = 24  # the least that any fit takes, even of an intercept alone


def open_parquet(where: Any, source: str) -> Any:
    """Return the file's metadata and schema. It holds no open file, and can read no rows."""
    with _parquet_file(where, source) as file:
        return file


@contextmanager
def _parquet_file(where: Any, source: str, metadata: Any = None) -> Iterator[Any]:
    import pyarrow.parquet

    try:
        opened = pa.BufferReader(where) if isinstance(where, bytes) else where
        with pyarrow.parquet.ParquetFile(opened, metadata=metadata) as file:
            yield file
    except (pa.ArrowException, OSError) as error:
        raise damaged(source, "Parquet", error) from None


def read_parquet(
    where: Path | bytes, settings: Settings, source: str, row_groups: Sequence[int] | None = None
) -> Table:
    """The file is open only while a column is read, so that a kept fit does not hold it."""
    where = where.absolute() if isinstance(where, Path) else where
    version = _version(where)
    with _parquet_file(where, source) as file:
        schema, metadata = file.schema_arrow, file.metadata
    groups = range(metadata.num_row_groups) if row_groups is None else row_groups

    def cells(index: int) -> Cells:
        kind, name = schema.field(index).type, [schema.names[index]]
        if _version(where) != version:
            raise ZipfitError(
                f"The data file changed while zipfit was using it, so column {name[0]!r} of "
                f"{source} cannot be read. Fit the data again."
            )
        with _parquet_file(where, source, metadata) as file:
            if len(groups) > 1 and (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
                # Read apart, they are copied together, and Arrow's memory serves the next column.
                parts = [file.read_row_group(group, name) for group in groups]
                return pa.concat_tables(parts).column(0)
            return file.read_row_groups(groups, name).column(0)

    size = sum(metadata.row_group(group).num_rows for group in groups)
    _check_rows(size, len(where) if isinstance(where, bytes) else version[0], source)
    plain = _without_dictionary(metadata, groups)
    return arrow_table(schema, size, cells, settings, source, plain)


def _version(where: Path | bytes) -> tuple[int, int]:
    """Return a file's size and the time of its last change, or zeros if there is no such file."""
    with suppress(OSError):
        if isinstance(where, Path):
            status = where.stat()
            return status.st_size, status.st_mtime_ns
    return 0, 0


def _without_dictionary(metadata: Any, groups: Sequence[int]) -> set[str]:
    """Arrow gives such a column's categories in the order in which the rows first have them."""
    filled = (group for group in map(metadata.row_group, groups) if group.num_rows)
    if (first := next(filled, None)) is None:
        return set()
    chunks = map(first.column, range(first.num_columns))
    return {c.path_in_schema for c in chunks if not any("DICTIONARY" in x for x in c.encodings)}


def _check_rows(rows: int, file_bytes: int, source: str) -> None:
    """Refuse, before any is read, more rows than a small file plausibly has or memory can hold."""
    unpacked = max(ALWAYS_EXPANDED_BYTES, MAX_EXPANSION * file_bytes) // 8
    limits = {
        f"for a Parquet file of {file_bytes / 1e6:,.1f} MB": unpacked,
        "for this machine's memory": memory_bytes() / _BYTES_PER_ROW,
    }
    for reason, limit in limits.items():
        if rows > limit:
            raise ZipfitError(
                f"{source} has {rows:,} rows, and the limit {reason} is {limit:,.0f}. Merge "
                "identical rows and give their number with --freq, or fit the data on a cluster, "
                "in smaller row groups, with --scheduler."
            )
