"""Workbooks and other statistical packages' files, through their optional readers."""

import datetime
import io
import warnings
from collections.abc import Callable
from functools import partial
from itertools import dropwhile
from pathlib import Path
from typing import Any

import pyarrow as pa

from zipcli.data.conventions import Conventions
from zipcli.data.delimited import tidy_table
from zipcli.data.frames import from_frame
from zipcli.data.levels import number_label
from zipcli.data.sniffing import Record, find_header
from zipcli.data.table import Table
from zipcli.extras import require
from zipcli.messages import ZipfitError, listed, nearest
from zipcli.settings.options import Settings


def read_workbook(content: bytes, settings: Settings, source: str) -> Table:
    calamine = require("python_calamine", "excel", f"Reading {source}")
    book = _guarded(partial(calamine.load_workbook, io.BytesIO(content)), source, "a workbook")

    def rows_of(name: str) -> list[Record]:
        sheet = _guarded(partial(book.get_sheet_by_name, name), source, "a workbook")
        rows = enumerate(sheet.to_python(skip_empty_area=False) if sheet.height else [])
        found = (
            Record(line, line + 1, [_cell_text(c, settings) for c in row]) for line, row in rows
        )
        return list(dropwhile(lambda r: r.line < (settings.skip or 0) or not any(r.cells), found))

    names = [_sheet_named(settings.sheet, book.sheet_names)] if settings.sheet else book.sheet_names
    filled = {name: rows for name in names if (rows := rows_of(name))}
    if not filled:
        raise ZipfitError(f"{source} has no data in {listed(map(repr, names))}.")
    if len(filled) > 1:
        raise ZipfitError(
            f"{source} has data in several sheets: {listed(map(repr, filled), most=20)}. Choose "
            "one with --sheet."
        )
    (rows,) = filled.values()
    written = [row for row in rows if any(row.cells)]
    place = 0 if settings.skip is not None else rows.index(written[find_header(written)])
    guesses = [f"the header in row {rows[place].line + 1} (--skip)"] if place else []
    headers = [cell.strip() for cell in rows[place].cells]
    columns = [
        pa.chunked_array([[row.cells[index] for row in rows[place + 1 :]]], pa.string())
        for index in range(len(headers))
    ]
    return tidy_table(headers, columns, source, Conventions(settings), guesses)


def _sheet_named(wanted: str, names: list[str]) -> str:
    for name in names:
        if name.casefold() == wanted.casefold():
            return name
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return names[int(wanted) - 1]
    raise ZipfitError(f"--sheet {wanted!r} is no sheet of the workbook. {nearest(wanted, names)}")


def _cell_text(cell: Any, settings: Settings) -> str:
    if isinstance(cell, float):
        # With the mark of the numbers that were typed as text.
        return number_label(cell).replace(".", "," if settings.decimal == "comma" else ".")
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)


def read_package_file(content: bytes, reader: str, settings: Settings, source: str) -> Table:
    """Stata, SPSS or SAS, with their variable and value labels."""
    pyreadstat = require("pyreadstat", "stats", f"Reading {source}")
    read = partial(getattr(pyreadstat, f"read_{reader}"), io.BytesIO(content))
    if settings.encoding:
        read = partial(read, encoding=settings.encoding)
    frame, about = _guarded(read, source, f"a .{reader} file")
    # The reader widens Stata's single precision, after which 0.1 would no longer equal 0.1.
    single = [name for name, kind in about.readstat_variable_types.items() if kind == "float"]
    frame = frame.astype({name: "float32" for name in single if frame[name].dtype == "float64"})
    table = from_frame(frame, settings, source)
    table.variable_labels = {k: v for k, v in about.column_names_to_labels.items() if v}
    is_sas = reader in ("sas7bdat", "xport")
    value_labels = (
        _catalogue_labels(pyreadstat, about, Path(source))
        if is_sas
        else about.variable_value_labels
    )
    table.value_labels = {
        name: {float(code): text for code, text in labels.items() if not isinstance(code, str)}
        for name, labels in value_labels.items()
    }
    return table


def _catalogue_labels(pyreadstat: Any, about: Any, data: Path) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels apart, as formats in a catalogue that lies beside the data."""
    for path in (data.with_suffix(".sas7bcat"), data.with_name("formats.sas7bcat")):
        if path.is_file():
            read = partial(pyreadstat.read_sas7bcat, str(path))
            formats = _guarded(read, str(path), "a SAS catalogue")[1].value_labels
            used = {
                name: (kind or "").rstrip("0123456789.")
                for name, kind in about.original_variable_types.items()
            }
            return {name: formats[kind] for name, kind in used.items() if kind in formats}
    return {}


def _guarded(read: Callable[[], Any], source: str, kind: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except Exception as error:  # the readers raise many kinds for a damaged file
        raise ZipfitError(f"{source} cannot be read as {kind}: {error}.") from None
