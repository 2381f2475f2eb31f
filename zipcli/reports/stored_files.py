"""Stored files: the input's rows and columns as they were, and then the items."""

from pathlib import Path
from typing import Any

from zipcli.data.table import Table
from zipcli.data.write import table_writer
from zipcli.messages import ZipfitError, listed
from zipcli.reports.rowwise import Rows, stored_items
from zipcli.reports.table import Report
from zipcli.system.files import Writer


def stored_rows_writer(rows: Rows, path: Path) -> Writer:
    table = rows.prediction.table
    names, items = zip(*stored_items(rows), strict=True)
    first = _first_place(table, rows.settings.store_at)
    before, after = range(first), range(first + len(items), len(table.headers))
    if clashes := [table.headers[i] for i in (*before, *after) if table.headers[i] in names]:
        raise ZipfitError(
            f"The data already have {listed(map(repr, clashes))}, which --store would write again. "
            f"To replace the columns from there on, add --store-at {clashes[0]}; or rename them, "
            "or choose other --store-items."
        )
    headers = [*(table.headers[i] for i in before), *names, *(table.headers[i] for i in after)]
    columns: list[Any] = [*map(table.cells, before), *items, *map(table.cells, after)]
    # Each partition would find types of its own, and their files would not read as one.
    texts = [name for name in headers if rows.settings.scheduler or table.is_typed_as_text(name)]
    return table_writer(path, headers, columns, frozenset(texts))


def _first_place(table: Table, store_at: str | None) -> int:
    if store_at is None:
        return len(table.headers)
    if (name := table.resolve(store_at, "--store-at")) not in table.headers:
        raise ZipfitError(f"--store-at names {name}, which is computed and not stored.")
    return table.headers.index(name)


def covariance_writer(report: Report, path: Path) -> Writer:
    """A square matrix, with the parameters' names in a first column."""
    fields = report.visible
    return table_writer(path, [field.key for field in fields], [field.values for field in fields])
