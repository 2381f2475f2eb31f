"""Delimited text. Cells are kept as text, exactly as typed; columns find their own types."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.csv

from zipcli.arrays import Mask
from zipcli.data.arrow import Cells, matches
from zipcli.data.conventions import Conventions
from zipcli.data.decoding import as_utf8
from zipcli.data.footnotes import with_notes
from zipcli.data.numbers import decimal_mark_shown, looks_like_number
from zipcli.data.prose import NOTE_ADVICE, could_be_row, resembles_note
from zipcli.data.sniffing import (
    DELIMITERS,
    Record,
    delimiter_named,
    find_header,
    first_records,
    guess_delimiter,
    records,
    usual_width,
    without_padded_quotes,
)
from zipcli.data.table import Table
from zipcli.data.text_ends import without_notes
from zipcli.messages import NOTE, Notice, ZipfitError, counted, listed
from zipcli.settings.options import Settings
from zipcli.system.limits import MAX_TEXT_COLUMNS

_SAMPLE_BYTES = 1 << 18
_LINE_END = re.compile(rb"\r\n|\r|\n")


@dataclass(frozen=True)
class _Body:
    """The lines below the header."""

    content: bytes
    first_line: int
    delimiter: str
    width: int
    source: str


@dataclass(frozen=True)
class Shape:
    """What a text table's first lines show."""

    headers: list[str]
    delimiter: str
    decimal: str | None
    lines_above_data: int
    guesses: list[str]


def read_delimited(content: bytes, settings: Settings, source: str) -> Table:
    content, encoding_guess = as_utf8(content, settings.encoding, source)
    shape = find_shape(content, settings, source)
    shape = replace(shape, guesses=[*filter(None, [encoding_guess]), *shape.guesses])
    return read_body(after_lines(content, shape.lines_above_data), shape, settings, source)


def find_shape(content: bytes, settings: Settings, source: str) -> Shape:
    guesses = []
    skipped = settings.skip or 0
    content = after_lines(content, skipped)
    delimiter = delimiter_named(settings.delimiter) if settings.delimiter else None
    if declared := re.match(rb'"?sep=([!#-~\t])"?[,;\t]*(\r\n|\r|\n)', content, re.IGNORECASE):
        delimiter = delimiter or declared[1].decode()
        content, skipped = content[declared.end() :], skipped + 1
    sample = _sample(content)
    if delimiter is None:
        delimiter = guess_delimiter(sample, has_header=not settings.no_header)
        name = next(name for name, mark in DELIMITERS.items() if mark == delimiter)
        if delimiter != "," and delimiter in sample:
            guesses.append(f"{name}s between cells (--delimiter)")
    # Only where the decimal mark may be a comma is it worth reading on for evidence of it.
    rows = first_records(sample, delimiter, 500 if delimiter != "," or '"' in sample else 30)
    if not rows:
        raise ZipfitError(f"{source} is empty. It needs a line of column names, then the data.")
    if len((widest := max(rows, key=lambda row: len(row.cells))).cells) > MAX_TEXT_COLUMNS:
        raise ZipfitError(
            f"Line {skipped + widest.line + 1} of {source} has {len(widest.cells):,} cells, and "
            f"the limit is {MAX_TEXT_COLUMNS:,}. Check its line ends, or keep fewer columns."
        )
    if settings.no_header:
        headers = numbered_headers(usual_width(rows))
    else:
        place = 0 if settings.skip is not None else find_header(rows)
        header, rows = rows[place], rows[place + 1 :]
        if place:
            guesses.append(f"the header on line {skipped + header.line + 1} (--skip)")
        headers, skipped = [cell.strip() for cell in header.cells], skipped + header.next_line
        if _has_row_names(header, rows, delimiter, sample):
            headers.insert(0, "")
            guesses.append("row names in an unnamed first column")
    decimal = settings.decimal or decimal_mark_shown(cell for row in rows for cell in row.cells)
    if decimal == "comma" and not settings.decimal:
        guesses.append("decimal commas (--decimal)")
    return Shape(headers, delimiter, decimal, skipped, guesses)


def numbered_headers(width: int) -> list[str]:
    """As R names the columns of a file without a header."""
    return [f"V{number}" for number in range(1, width + 1)]


def read_body(
    content: bytes, shape: Shape, settings: Settings, source: str, ends_file: bool = True
) -> Table:
    """`content` is whole lines of UTF-8 from below the header."""
    width = len(shape.headers)
    content, last, start = (
        without_notes(content, shape.delimiter, width) if ends_file else (content, [], 0)
    )
    body = _Body(content, shape.lines_above_data, shape.delimiter, width, source)
    columns = _read_fast(body) or _read_carefully(body)
    conventions = Conventions(settings, shape.decimal, may_group_by_points=shape.delimiter != ",")
    table = tidy_table(shape.headers, columns, source, conventions, shape.guesses)
    return with_notes(table, last, start)


def tidy_table(
    headers: list[str],
    columns: list[Cells],
    source: str,
    conventions: Conventions,
    guesses: list[str],
) -> Table:
    """Without the nameless empty columns, and the empty rows above and below, that spreadsheets
    leave. An empty row among the others stays, so that rows keep their numbers."""
    kept = [i for i, name in enumerate(headers) if name or not _is_blank(columns[i]).all()]
    headers, columns = [headers[i] for i in kept], [columns[i] for i in kept]
    ends = (cells[row].as_py() for cells in columns[:1] if len(cells) for row in (0, -1))
    if not all(text.strip() for text in ends):
        filled = np.flatnonzero(~np.all([_is_blank(cells) for cells in columns], axis=0))
        rows = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
        columns = [cells[rows] for cells in columns]
    notices = [Notice(NOTE, f"Read {source} with {listed(guesses)}.")] if guesses else []
    notices += _total_rows(columns)[:1] if len(columns[0]) else []
    return Table(
        headers, len(columns[0]), columns.__getitem__, source, conventions, notices=notices
    )


def _total_rows(columns: list[Cells]) -> list[Notice]:
    size, start = len(columns[0]), max(len(columns[0]) - 4, 0)
    return [
        Notice(
            "total_row",
            f"Row {row + 1} of {size} says {text.strip()!r}. It is read as data: if it sums up the "
            "other rows, remove it.",
        )
        for cells in columns
        for row, text in enumerate(cells[start:].to_pylist(), start)
        if re.fullmatch(r"((grand )?totals?|sum|mean):?", text.strip().casefold())
        and matches(cells, rf"\s*{text.strip()}\s*").sum() == 1  # or it is a level
    ]


def _is_blank(cells: Cells) -> Mask:
    return matches(cells, r"\s*")


def after_lines(content: bytes, lines: int) -> bytes:
    position = 0
    for _ in range(lines):
        if (end := _LINE_END.search(content, position)) is None:
            return b""
        position = end.end()
    return content[position:]


def _sample(content: bytes) -> str:
    """Whole lines from the start: enough for a header and some rows, however wide they are."""
    size = _SAMPLE_BYTES
    while size < len(content) and len(_LINE_END.findall(content, 0, size)) < 5:
        size *= 4
    end = _LINE_END.search(content, size)
    return content[: end.end() if end else None].decode()


def _has_row_names(header: Record, rows: Sequence[Record], delimiter: str, sample: str) -> bool:
    """R writes a header one cell short. So does a file whose decimal commas split its cells."""
    if not rows or usual_width(rows) != len(header.cells) + 1:
        return False
    names = [row.cells[0] for row in rows]
    if len(set(names)) < len(names) or not any(row.cells[-1].strip() for row in rows):
        return False
    return delimiter != "," or f'"{names[0]}",' in sample or not looks_like_number(names[0])


def _read_fast(body: _Body) -> list[Cells] | None:
    """Arrow's reader, for files on which it is sure to be right."""
    has_quotes = b'"' in body.content
    # Arrow takes some 10 kB for each column, however short.
    is_wide_and_short = body.width > 2_000 and len(body.content) < 200 * body.width
    if body.delimiter == " " or is_wide_and_short:
        return None
    content = body.content
    if has_quotes:
        content = without_padded_quotes(content.decode(), body.delimiter).encode()
    names = [str(index) for index in range(body.width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(content),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=len(content) > 2**20),
            pyarrow.csv.ParseOptions(delimiter=body.delimiter, newlines_in_values=has_quotes),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if has_quotes:
        # A stray quote swallows the lines after it without a word.
        trimmed = body.content.rstrip()
        if table.num_rows != (trimmed.count(b"\n") or trimmed.count(b"\r")) + 1:
            return None
    return list(table.columns)


def _read_carefully(body: _Body) -> list[Cells]:
    rows, width = [], body.width
    try:
        for record in records(body.content.decode(), body.delimiter, strict=True):
            cells = record.cells
            if not "".join(cells).strip():
                rows += [[""] * width] * (len(cells) >= width > 1)
                continue
            if record.next_line - record.line > 1 and _swallows_rows(cells, body):
                raise csv.Error(record.line)
            if len(cells) < width or any(cell.strip() for cell in cells[width:]):
                raise _misfit(record, body)
            rows.append(cells[:width])
    except csv.Error as error:
        raise _unclosed_quote(error.args[0], body) from None
    if not rows:
        return [pa.chunked_array([[]], pa.string())] * width
    return [pa.chunked_array([pa.array(cells, pa.string())]) for cells in zip(*rows, strict=True)]


def _misfit(record: Record, body: _Body) -> ZipfitError:
    text = body.delimiter.join(record.cells)
    remedy = (
        f"{NOTE_ADVICE} If it is a row, correct it"
        if resembles_note(text)
        else "Correct or remove that line"
    )
    return ZipfitError(
        f"Line {body.first_line + record.line + 1} of {body.source} has "
        f"{counted(len(record.cells), 'cell')}, and the header has {body.width}: {text[:60]!r}. "
        f"{remedy}; a cell that holds the delimiter needs quotes. If the header or the delimiter "
        "was misjudged, use --skip or --delimiter."
    )


def _unclosed_quote(line: int, body: _Body) -> ZipfitError:
    text = _LINE_END.split(after_lines(body.content, line), 1)[0].decode()
    advice = f" {NOTE_ADVICE}" if resembles_note(text) and not could_be_row(text) else ""
    return ZipfitError(
        f"Line {body.first_line + line + 1} of {body.source} has a quote that is not closed where "
        f"its cell ends. Close it, or double any quote inside the cell.{advice}"
    )


def _swallows_rows(cells: list[str], body: _Body) -> bool:
    """Two stray quotes, such as ditto marks, make one cell of the rows between them."""
    later_lines = (line for cell in cells for line in cell.splitlines()[1:])
    return body.width > 2 and any(
        line.count(body.delimiter) == body.width - 1 for line in later_lines
    )
