"""Tables that are typed already: data frames, Parquet, Feather and Arrow streams."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import pyarrow as pa

from zipcli.data.arrow import Cells, without_views
from zipcli.data.conventions import Conventions
from zipcli.data.table import Table
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings


def from_frame(frame: Any, settings: Settings, source: str = "the data") -> Table:
    # Later changes to the user's frame must not reach into a fit that was made from it.
    import pandas as pd

    frame = frame.copy(deep=int(pd.__version__.partition(".")[0]) < 3)
    headers = [str(name) for name in frame.columns]
    cells = partial(series_cells, frame)
    table = Table(headers, len(frame), cells, source, Conventions(settings))
    table.checksum = partial(_frame_checksum, frame)
    return table


def series_cells(frame: Any, index: int) -> Cells:
    import pandas as pd

    series = frame.iloc[:, index]
    if isinstance(series.dtype, pd.CategoricalDtype) and series.cat.categories.dtype.kind == "O":
        try:
            series = series.cat.rename_categories(str)  # pd.cut's intervals, for one
        except ValueError:  # 1 and "1"
            series = series.astype(object)
    try:
        # Turning NaN into null would copy a column of floats, and both mean missing.
        cells = pa.array(series, from_pandas=series.dtype != "float64")
    except (pa.ArrowException, TypeError, OverflowError):  # numbers and text in one column
        gaps = series.isna()
        cells = pa.array([None if gap else str(x) for x, gap in zip(series, gaps, strict=True)])
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def _frame_checksum(frame: Any) -> str | None:
    import hashlib

    import pandas as pd

    try:
        rows = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    except TypeError:
        return None
    return hashlib.sha256(repr(list(frame.columns)).encode() + rows.tobytes()).hexdigest()


def from_arrow(table: Any, settings: Settings, source: str) -> Table:
    return _arrow_table(table.schema, table.num_rows, table.column, settings, source)


def from_arrow_exporter(frame: Any, settings: Settings) -> Table:
    """A frame of polars, or of any library with Arrow's C stream interface."""
    try:
        return from_arrow(pa.table(frame), settings, "the data")
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise _damaged(f"The {type(frame).__name__}", "a table", error) from None


def _arrow_table(
    schema: Any, size: int, cells: Callable[[int], Cells], settings: Settings, source: str
) -> Table:
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    return Table(
        schema.names,
        size,
        lambda index: without_views(cells(index)),
        source,
        Conventions(settings),
        known_numeric={item.name for item in schema if any(test(item.type) for test in numeric)},
    )


def read_feather(content: bytes, settings: Settings, source: str) -> Table:
    import pyarrow.feather

    try:
        return from_arrow(pyarrow.feather.read_table(pa.BufferReader(content)), settings, source)
    except (pa.ArrowException, OSError) as error:
        raise _damaged(source, "Feather", error) from None


def read_arrow_stream(content: bytes, settings: Settings, source: str) -> Table:
    try:
        stream = pa.BufferReader(content)
        table = pa.ipc.open_stream(stream).read_all()
        table.validate(full=True)
    except (pa.ArrowException, OSError) as error:
        raise _damaged(source, "an Arrow stream", error) from None
    if stream.read(4) == content[:4]:
        raise ZipfitError(f"{source} holds several Arrow streams in a row. Write them as one.")
    return from_arrow(table, settings, source)


def open_parquet(where: Any, source: str) -> Any:
    import pyarrow.parquet

    try:
        return pyarrow.parquet.ParquetFile(where)
    except (pa.ArrowException, OSError) as error:
        raise _damaged(source, "Parquet", error) from None


def read_parquet(
    where: Any, settings: Settings, source: str, row_groups: Sequence[int] | None = None
) -> Table:
    """Only the columns that are used are ever read."""
    file = open_parquet(where, source)
    schema = file.schema_arrow
    headers = schema.names
    groups = range(file.num_row_groups) if row_groups is None else row_groups

    def cells(index: int) -> Cells:
        kind, name = schema.field(index).type, [headers[index]]
        try:
            if len(groups) > 1 and (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
                # Read apart, they are copied together, and Arrow's memory serves the next column.
                parts = [file.read_row_group(group, name) for group in groups]
                return pa.concat_tables(parts).column(0)
            return file.read_row_groups(groups, name).column(0)
        except (pa.ArrowException, OSError) as error:
            raise _damaged(source, "Parquet", error) from None

    size = sum(file.metadata.row_group(group).num_rows for group in groups)
    return _arrow_table(schema, size, cells, settings, source)


def _damaged(source: str, kind: str, error: Exception) -> ZipfitError:
    return ZipfitError(f"{source} cannot be read as {kind}: {str(error).rstrip('.')}.")
