"""A text table's last lines, and the table without those that are notes."""

import csv
from collections import deque

from zipcli.data.footnotes import MOST_LINES, Line, ends_plainly, first_note
from zipcli.data.sniffing import records

_END_BYTES = 1 << 18


def without_notes(content: bytes, delimiter: str, width: int) -> tuple[bytes, list[Line], int]:
    """Also gives the last lines, and where among them the notes begin."""
    raw = content[-_END_BYTES:].splitlines(keepends=True)
    raw = raw[len(content) > _END_BYTES :][-MOST_LINES:]  # the first may be cut
    if len(raw) > 1 and ends_plainly(*(_line(t.decode(), delimiter, width) for t in raw[-2:])):
        return content, [], 0
    lines = [_line(text.decode(), delimiter, width) for text in raw]
    start = first_note(lines)
    odd = [place for place in range(start, len(raw)) if raw[place].count(b'"') % 2]
    if odd and not all(
        _closes_its_quotes(piece, delimiter)
        for piece in (_above(content, raw[start:]), *raw[start:])
    ):  # these lines may be inside a cell
        raw, lines = raw[odd[-1] :], lines[odd[-1] :]
        start = first_note(lines)
    if start == len(raw):
        return content, lines, start
    rows = (text for text, line in zip(raw[start:], lines[start:], strict=True) if line.is_row)
    return _above(content, raw[start:]) + b"".join(rows), lines, start


def _above(content: bytes, last: list[bytes]) -> bytes:
    return content[: len(content) - sum(map(len, last))]


def _line(text: str, delimiter: str, width: int) -> Line:
    cells = next((row.cells for row in records(text, delimiter)), None)
    if cells is None:
        return Line("", [""] * width, text.count(delimiter) + 1 >= width)
    is_row = len(cells) >= width and not "".join(cells[width:]).strip()
    return Line(delimiter.join(cells).strip(f"{delimiter} \r\n"), cells, is_row)


def _closes_its_quotes(content: bytes, delimiter: str) -> bool:
    try:
        if b'"' in content:
            deque(records(content.decode(), delimiter, strict=True), maxlen=0)
    except csv.Error:
        return False
    return True
