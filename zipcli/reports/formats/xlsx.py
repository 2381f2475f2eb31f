"""An Excel workbook with a sheet for each report. Numbers are numbers, and text is only text."""

import io
import math
from collections.abc import Sequence
from itertools import zip_longest
from typing import Any

from zipcli.reports.formats.cells import TooLargeError, record_items, remarks
from zipcli.reports.table import Document
from zipcli.system.extras import require

_MOST_ROWS = 1_048_000
_MOST_COLUMNS = 16_384
_MOST_CHARACTERS = 32_767

Rows = Sequence[Sequence[Any]]


def _pieces(value: Any) -> list[Any]:
    """A value as the cells that it needs."""
    if not isinstance(value, str):
        return [value]
    text = value.encode(errors="replace").decode()
    # Excel counts a character beyond the first 65,536 as two.
    size = _MOST_CHARACTERS // (2 if max(text, default="") > "\uffff" else 1)
    return [text[start : start + size] for start in range(0, len(text) or 1, size)]


def _continued(rows: Rows) -> Rows:
    """A text too long for its cell goes on in further columns, at the right of the sheet."""
    columns, further = [], []
    for column in zip(*rows, strict=True):
        first, *rest = zip_longest(*map(_pieces, column))
        columns.append(first)
        for number, (heading, *cells) in enumerate(rest, start=2):
            further.append((heading or f"{column[0][:100]} (part {number})", *cells))
    return list(zip(*columns, *further, strict=True))


def render(document: Document, saved: bool) -> bytes:
    stream = io.BytesIO()
    options = {"in_memory": True, "strings_to_formulas": False, "strings_to_urls": False}
    book = require("xlsxwriter", "excel", "Writing a workbook").Workbook(stream, options)
    bold = book.add_format({"bold": True, "bottom": 1})

    def add_sheet(name: str, keys: Sequence[str], rows: Rows) -> None:
        keys, *rows = _continued([keys, *rows])
        if len(keys) > _MOST_COLUMNS:
            raise TooLargeError(
                f"The {name} report has {len(keys):,} columns, more than a sheet holds."
            )
        sheet = book.add_worksheet(name)
        sheet.freeze_panes(1, 0)
        for place, key in enumerate(keys):
            sheet.write_string(0, place, key, bold)
            texts = (row[place] for row in rows[:200] if isinstance(row[place], str))
            sheet.set_column(place, place, min(max(13, len(key), *map(len, texts)) + 2, 100))
        for line, row in enumerate(rows, start=1):
            for place, value in enumerate(row):
                if isinstance(value, str) or value in (math.inf, -math.inf):
                    sheet.write_string(line, place, str(value))
                elif value is not None:
                    sheet.write_number(line, place, value)

    if found := remarks(document, saved=True):
        add_sheet("warnings", ["kind", "message"], found)
    for report in document.reports:
        if len(report) > _MOST_ROWS:
            raise TooLargeError(
                f"The {report.name} report has {len(report):,} rows, more than a sheet holds."
            )
        keys, columns = [f.key for f in report.fields], [f.as_list() for f in report.fields]
        if report.layout == "record":
            add_sheet(
                report.name,
                ["item", "value"],
                [(k, c[0]) for k, c in zip(keys, columns, strict=True)],
            )
        else:
            add_sheet(report.name, keys, list(zip(*columns, strict=True)))
    notes = [(report.name, note) for report in document.reports for note in report.notes]
    add_sheet(
        "record", ["item", "value"], [("title", document.title), *record_items(document), *notes]
    )
    book.close()
    return stream.getvalue()
