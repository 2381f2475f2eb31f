"""Notes below a table. A line with a cell for each column stays a row, whatever it says."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from zipcli.data import prose
from zipcli.data.arrow import literal_pattern, matches
from zipcli.data.numbers import looks_like_number
from zipcli.data.table import Table
from zipcli.messages import Notice, counted

MOST_LINES = 60


@dataclass(frozen=True)
class Line:
    text: str  # without the quotes and empty cells that a spreadsheet adds
    cells: Sequence[str]
    is_row: bool  # whether its cells fit the header

    @property
    def is_complete(self) -> bool:
        return self.is_row and any(map(looks_like_number, self.cells))


def ends_plainly(above: Line, last: Line) -> bool:
    """Whether these two lines show that there is no note, nor a row that could be one."""
    return bool(above.text) and last.is_complete and not prose.is_headed(last.text)


def first_note(lines: Sequence[Line]) -> int:
    """Where the notes begin among a table's last lines, which include the blank ones."""
    start = len(lines)
    top = next((place for place, line in enumerate(lines) if line.text), start)
    for place in reversed(range(top + 1, len(lines))):  # there is a table above them
        line = lines[place]
        if not line.text:
            continue
        if line.is_complete or prose.could_be_row(line.text):
            break
        if prose.is_labelled(line.text) or _is_sentence_apart(lines, place):
            start = place
    return start


def _is_sentence_apart(lines: Sequence[Line], place: int) -> bool:
    return not lines[place - 1].text and prose.is_sentence(lines[place].text)


def with_notes(table: Table, lines: Sequence[Line], start: int) -> Table:
    """`table` lacks the notes that are no rows. The others must not spoil columns of numbers."""
    by_column: dict[str, tuple[str, ...]] = {}
    left_out = []
    for line in (line for line in lines[start:] if line.text):
        words = _words_among_numbers(line, lines[:start], table) if line.is_row else {}
        for name, word in words.items():
            by_column[name] = (*by_column.get(name, ()), word)
        if words or not line.is_row:
            left_out.append(line.text)
    if left_out:
        message = (
            f"Left out {counted(len(left_out), 'line')} of notes at the end of {table.source}, "
            f"from {left_out[0][:60]!r}. Check that they hold no data."
        )
        table.notices.append(Notice("notes_left_out", message))
    doubted = _rows_like_notes(lines[:start])
    if doubted:
        message = (
            f"Near the end of {table.source}, {doubted[0].text[:60]!r} looks like a note, but has "
            "a cell for each column and is read as data. If it is a note, delete it."
        )
        table.notices.append(Notice("note_as_data", message))
    texts = tuple(cell.strip() for line in doubted for cell in line.cells)
    conventions = replace(table.conventions, notes_by_column=by_column, doubted_texts=texts)
    return replace(table, conventions=conventions)


def _words_among_numbers(note: Line, above: Sequence[Line], table: Table) -> dict[str, str]:
    """By column. A word that other rows have too is theirs, and is refused there."""
    rows, found = [line.cells for line in above if line.is_row], {}
    for place, word in enumerate(map(str.strip, note.cells)):
        filled = [row[place] for row in rows if word and row[place].strip()]
        if 2 * sum(map(looks_like_number, filled)) > len(filled):
            # The table may have lost nameless empty columns before this one.
            for index, name in enumerate(table.headers[: place + 1]):
                if matches(table.cells(index), rf"\s*{literal_pattern([word])}\s*").sum() == 1:
                    found[name] = word
    return found


def _rows_like_notes(lines: Sequence[Line]) -> list[Line]:
    """The last rows, if they read as notes and the table's others do not."""
    doubted: list[Line] = []
    for place in reversed([place for place, line in enumerate(lines) if line.text]):
        line = lines[place]
        is_marked_apart = not lines[place - 1].text and prose.is_labelled(line.text)
        is_odd = prose.is_headed(line.text) or is_marked_apart or _is_sentence_apart(lines, place)
        if not (line.is_complete and is_odd):
            return doubted
        doubted.insert(0, line)
    return []
