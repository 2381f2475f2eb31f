"""A table from an Arrow schema and its columns, whichever format they were read from."""

from collections.abc import Callable, Collection
from typing import Any

import pyarrow as pa

from zipcli.data.arrow import Cells, without_views
from zipcli.data.conventions import Conventions
from zipcli.data.pandas_types import PandasTypes, period_starts
from zipcli.data.table import Table
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings


def arrow_table(
    schema: Any,
    size: int,
    cells: Callable[[int], Cells],
    settings: Settings,
    source: str,
    without_dictionary: Collection[str] = (),
) -> Table:
    """`without_dictionary` names the columns whose file does not list their categories."""
    numeric = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal)
    written = PandasTypes.of(schema)
    ordered = {item.name for item in schema if getattr(item.type, "ordered", False)}
    conventions = Conventions(
        settings,
        has_types=True,
        periods=written.periods,
        categorical_columns=written.categorical,
        lost_orders=(written.ordered - ordered) | (ordered & {*without_dictionary}),
    )

    def typed_cells(index: int) -> Cells:
        period = written.periods.get(schema.names[index])
        return period_starts(cells(index), period) if period else without_views(cells(index))

    known = {item.name for item in schema if any(test(item.type) for test in numeric)}
    return Table(schema.names, size, typed_cells, source, conventions, known_numeric=known)


def damaged(source: str, kind: str, error: Exception) -> ZipfitError:
    if isinstance(error, MemoryError):
        return ZipfitError(f"{source} is too large for the memory that is free.")
    return ZipfitError(f"{source} cannot be read as {kind}: {str(error).rstrip('.')}.")
