"""Excel and OpenDocument workbooks."""

import datetime
import io
import shutil
import zipfile
from functools import partial
from itertools import dropwhile
from typing import Any

import pyarrow as pa

from zipcli.data.conventions import Conventions
from zipcli.data.delimited import numbered_headers, tidy_table
from zipcli.data.footnotes import MOST_LINES, Line, first_note, with_notes
from zipcli.data.guarding import guarded
from zipcli.data.levels import number_label
from zipcli.data.sniffing import Record, find_header
from zipcli.data.table import Table
from zipcli.messages import ZipfitError, listed, nearest
from zipcli.settings.options import Settings
from zipcli.system.extras import require
from zipcli.system.limits import check_expansion


def read_workbook(content: bytes, settings: Settings, source: str) -> Table:
    calamine = require("python_calamine", "excel", f"Reading {source}")
    book = guarded(partial(_opened, calamine, content, source), source, "a workbook")

    typed: dict[str, list[list[Any]]] = {}

    def rows_of(name: str) -> list[Record]:
        sheet = guarded(partial(book.get_sheet_by_name, name), source, "a workbook")
        typed[name] = sheet.to_python(skip_empty_area=False) if sheet.height else []
        rows = enumerate(typed[name])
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
    ((chosen, rows),) = filled.items()
    headers, guesses = numbered_headers(len(rows[0].cells)), []
    if not settings.no_header:
        written = [row for row in rows if any(row.cells)]
        place = 0 if settings.skip is not None else rows.index(written[find_header(written)])
        guesses = [f"the header in row {rows[place].line + 1} (--skip)"] if place else []
        headers, rows = [cell.strip() for cell in rows[place].cells], rows[place + 1 :]
    columns = [
        pa.chunked_array([[row.cells[index] for row in rows]], "string")
        for index in range(len(headers))
    ]
    texts = {
        header
        for index, header in enumerate(headers)
        if all(isinstance(typed[chosen][row.line][index], str) for row in rows)
    }
    table = tidy_table(headers, columns, source, Conventions(settings, text_columns=texts), guesses)
    last = [
        Line(", ".join(filter(None, map(str.strip, row.cells))), row.cells, is_row=True)
        for row in rows[-MOST_LINES:]
    ]
    return with_notes(table, last, first_note(last))


def _opened(calamine: Any, content: bytes, source: str) -> Any:
    if not content.startswith(b"PK"):
        return calamine.load_workbook(io.BytesIO(content))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_expansion(source, len(content), sum(item.file_size for item in archive.infolist()))
        try:
            return calamine.load_workbook(io.BytesIO(content))
        except calamine.CalamineError:
            return calamine.load_workbook(_repacked(archive))


def _repacked(archive: zipfile.ZipFile) -> io.BytesIO:
    """Some writers stamp a member with two different times, which only calamine minds."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in archive.namelist():
            with archive.open(name) as member, copy.open(name, "w") as target:
                shutil.copyfileobj(member, target)
    stream.seek(0)
    return stream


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
    if isinstance(cell, datetime.datetime):  # as a timestamp of any other format is spelled
        text = cell.isoformat(" ").removesuffix(" 00:00:00")
        return text.rstrip("0") if cell.microsecond else text
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)
