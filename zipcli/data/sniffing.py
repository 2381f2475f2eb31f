"""Working out a text table's delimiter and header from its first lines."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

from zipcli.data.numbers import looks_like_number
from zipcli.messages import ZipfitError

# In order of preference: where commas also fit, they are likelier to be decimal marks.
DELIMITERS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "blank": " "}
_ROWS_FOR_TYPES = 9


@dataclass(frozen=True)
class Record:
    line: int  # where it starts, from 0
    next_line: int
    cells: list[str]


def delimiter_named(name: str) -> str:
    aliases = {"\\t": "\t", "space": " ", "blanks": " ", "pipe": "|"}
    character = (DELIMITERS | aliases).get(name.casefold(), name)
    if len(character) != 1 or not character.isascii() or character in '"\r\n\0':
        raise ZipfitError(
            f"--delimiter must be {', '.join(DELIMITERS)} or one character, not {name!r}."
        )
    return character


def without_padded_quotes(text: str, delimiter: str) -> str:
    """Blanks around a quoted cell would hide its quotes from a CSV reader."""
    if delimiter == " " or not (' "' in text or '" ' in text):
        return text
    edge = rf"[^{re.escape(delimiter)}\r\n]"
    return re.sub(rf'(?<!{edge}) *("(?:[^"]++|"")*+") *(?!{edge})', r"\1", text)


def records(text: str, delimiter: str, strict: bool = False) -> Iterator[Record]:
    """The rows that are not blank. With `strict`, all rows; and a stray quote is an error."""
    lines: Iterator[str] = io.StringIO(without_padded_quotes(text, delimiter), newline="")
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    # The usual limit is 128 KiB. It is shared by all threads, so it is never put back.
    if len(text) > csv.field_size_limit():
        csv.field_size_limit(2**31 - 1)
    reader = csv.reader(
        lines, delimiter=delimiter, skipinitialspace=delimiter == " ", strict=strict
    )
    line = 0
    try:
        for cells in reader:
            if strict or "".join(cells).strip():
                yield Record(line, reader.line_num, cells)
            line = reader.line_num
    except csv.Error:
        if strict:
            raise csv.Error(line) from None


def first_records(text: str, delimiter: str, count: int = 60) -> list[Record]:
    return list(islice(records(text, delimiter), count))


def usual_width(rows: Sequence[Record]) -> int:
    widths = Counter(len(row.cells) for row in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


class _Merit(NamedTuple):
    """How well a delimiter splits the first lines. The fields are in order of importance."""

    header_fits: bool = False
    # A mark inside one column's cells may split every row evenly, but it frees no column of
    # numbers under a name, and a table of counts has one.
    names_numbers: bool = False
    has_numbers: bool = False
    share_of_even_rows: float = 0.0


def guess_delimiter(text: str, has_header: bool = True) -> str:
    if [mark for mark in DELIMITERS.values() if mark in text] in ([], [","]):
        return ","
    *marks, blank = candidates = list(DELIMITERS.values())
    rows = {mark: first_records(text, mark) if mark in text else [] for mark in candidates}
    merits = {mark: _merit(rows[mark], has_header) for mark in candidates}
    # Blanks also split padded cells and the words of any text, so they are a last resort.
    marked = max(marks, key=merits.__getitem__)
    if merits[marked].header_fits and merits[marked].share_of_even_rows >= 0.3:
        if merits[blank].names_numbers and not merits[marked].names_numbers:
            above, below = (rows[mark][find_header(rows[mark])] for mark in (blank, marked))
            if above.line < below.line and any(" " in cell.strip() for cell in below.cells):
                return blank  # the mark's header is the first row of data
        return marked
    best = max(candidates, key=merits.__getitem__)
    if merits[best] == _Merit():
        return ","
    header = text.lstrip().partition("\n")[0]
    if not merits[best].header_fits and best not in header:  # one column, whose cells hold the mark
        return next((mark for mark in marks if mark not in text), ",")
    return best


def _merit(rows: Sequence[Record], has_header: bool) -> _Merit:
    if (width := usual_width(rows)) < 2:
        return _Merit()
    if has_header:
        header, *body = rows[find_header(rows) :]
        names = header.cells
        fits = len(names) >= max(width - 1, 2) and not _is_data(header)
    else:
        names, body, fits = [], list(rows), len(rows[0].cells) == width
    even = [row.cells for row in body if len(row.cells) == width]
    numeric = []
    if fits and even and len(body[0].cells) == width and 2 * len(even) > len(body):
        numeric = [_is_of_numbers(cells) for cells in zip(*even[:_ROWS_FOR_TYPES], strict=True)]
    # From the right, because R leaves the first column without a name.
    pairs = zip(reversed(names[:width]), reversed(numeric), strict=False)
    is_named = any(
        of_numbers and name.strip() and not looks_like_number(name) for name, of_numbers in pairs
    )
    return _Merit(fits, is_named, any(numeric), round(len(even) / len(rows), 1))


def _is_of_numbers(cells: Sequence[str]) -> bool:
    return 2 * sum(map(looks_like_number, cells)) > len(cells)


def _is_data(row: Record) -> bool:
    filled = [cell for cell in row.cells if cell.strip()]
    return all(map(looks_like_number, filled))


def _is_wordy(row: Record) -> bool:
    return not any(map(looks_like_number, row.cells))


def find_header(rows: Sequence[Record]) -> int:
    """The header's place among the rows, below any titles and comments."""
    filled = [sum(bool(cell.strip()) for cell in row.cells) for row in rows]
    typical, width = sorted(filled)[len(filled) // 2], usual_width(rows)
    # An index or a note column often has no name, so a first row without numbers is trusted.
    if filled[0] > 1 and len(rows) > 1 and not _is_wordy(rows[1]) and _is_wordy(rows[0]):
        return 0
    for index, row in enumerate(rows[:30]):
        if _is_data(row) and index and filled[index - 1] >= min(typical, 2):
            return index - 1
        below = rows[index + 1] if index + 1 < len(rows) else None
        header_below = below is not None and _is_wordy(below)
        set_apart = below is not None and (below.line > row.next_line or row.cells[0][:1] == "#")
        too_few = filled[index] < min(typical, 2) or filled[index] <= typical / 2
        other_width = len(row.cells) != width and below is not None and len(below.cells) == width
        if not (too_few or (header_below and (set_apart or other_width))):
            return index
    return 0
