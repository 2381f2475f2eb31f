"""Tables that are typed already: data frames, Feather and Arrow streams."""

from collections.abc import Iterable
from functools import partial
from typing import Any

import pyarrow as pa

from zipcli.data.arrow import Cells
from zipcli.data.arrow_tables import arrow_table, damaged
from zipcli.data.conventions import Conventions
from zipcli.data.levels import number_label
from zipcli.data.pandas_types import period_starts
from zipcli.data.table import Table
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings
from zipcli.system.limits import check_expansion


def from_frame(frame: Any, settings: Settings, source: str = "the data") -> Table:
    # Later changes to the user's frame must not reach into a fit that was made from it.
    import pandas as pd

    frame = frame.copy(deep=int(pd.__version__.partition(".")[0]) < 3)
    headers = [str(name) for name in frame.columns]
    cells = partial(series_cells, frame)
    kinds = zip(headers, frame.dtypes, strict=True)
    periods = {name: str(kind) for name, kind in kinds if isinstance(kind, pd.PeriodDtype)}
    conventions = Conventions(settings, has_types=True, periods=periods)
    table = Table(headers, len(frame), cells, source, conventions)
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
    if isinstance(series.dtype, pd.PeriodDtype):
        return period_starts(pa.array(series.array.asi8, mask=series.isna()), str(series.dtype))
    try:
        # Turning NaN into null would copy a column of floats, and both mean missing.
        cells = pa.array(series, from_pandas=series.dtype != "float64")
    except (pa.ArrowException, TypeError, OverflowError):  # numbers and text in one column
        gaps = series.isna()
        cells = pa.array([None if gap else _text(x) for x, gap in zip(series, gaps, strict=True)])
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])


def _text(value: Any) -> str:
    return number_label(float(value)) if isinstance(value, float) else str(value)


def _frame_checksum(frame: Any) -> str | None:
    import hashlib

    import pandas as pd

    try:
        rows = pd.util.hash_pandas_object(frame, index=False).to_numpy()
    except TypeError:
        return None
    return hashlib.sha256(repr(list(frame.columns)).encode() + rows.tobytes()).hexdigest()


def from_arrow(table: Any, settings: Settings, source: str) -> Table:
    return arrow_table(table.schema, table.num_rows, table.column, settings, source)


def from_arrow_exporter(frame: Any, settings: Settings) -> Table:
    """A frame of polars, or of any library with Arrow's C stream interface."""
    try:
        return from_arrow(pa.table(frame), settings, "the data")
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise damaged(f"The {type(frame).__name__}", "a table", error) from None


def _unpacked(batches: Iterable[Any], schema: Any, packed: int, source: str) -> Any:
    """Join batches of rows into a table, unless they expand past the limit of a compressed file."""
    kept, size = [], 0
    for batch in batches:
        kept.append(batch)
        size += sum(
            getattr(cells, "indices", cells).get_total_buffer_size() for cells in batch.columns
        )
        check_expansion(source, packed, size)
    return pa.Table.from_batches(kept, schema)


def read_feather(content: bytes, settings: Settings, source: str) -> Table:
    import pyarrow.feather

    try:
        if content.startswith(b"FEA1"):  # the first version, which has no compression
            table = pyarrow.feather.read_table(pa.BufferReader(content))
        else:
            file = pa.ipc.open_file(content)
            batches = map(file.get_batch, range(file.num_record_batches))
            table = _unpacked(batches, file.schema, len(content), source)
        return from_arrow(table, settings, source)
    except (pa.ArrowException, OSError, TypeError) as error:  # pandas's own types raise the last
        raise damaged(source, "Feather", error) from None


def read_arrow_stream(content: bytes, settings: Settings, source: str) -> Table:
    try:
        stream = pa.BufferReader(content)
        batches = pa.ipc.open_stream(stream)
        table = _unpacked(batches, batches.schema, len(content), source)
        table.validate(full=True)
    except (pa.ArrowException, OSError) as error:
        raise damaged(source, "an Arrow stream", error) from None
    if stream.read(4) == content[:4]:
        raise ZipfitError(f"{source} holds several Arrow streams in a row. Write them as one.")
    return from_arrow(table, settings, source)
