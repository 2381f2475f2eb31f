"""Notes below a table. They are told from rows narrowly: a damaged last row must be refused."""

import re
from collections.abc import Sequence

from zipcli.data.numbers import looks_like_number
from zipcli.messages import NOTE, Notice, counted

MOST_LINES = 60
_HEADED = re.compile(r"((foot)?notes?|sources?)( \d+)?\s*:", re.IGNORECASE)
_MARKED = re.compile(r"(#+|\*+|//|[†‡©])(\s|(?!N/A|NUM!|DIV/|REF!)[^\W\d])|\(\d+ rows?\b")


def first_note(rows: Sequence[Sequence[str]], width: int) -> int | None:
    """Where the notes begin among a table's last rows, which include the blank ones."""
    start = None
    for place in reversed(range(len(rows))):
        cells = rows[place]
        filled = [cell.strip() for cell in cells if cell.strip()]
        if not filled:
            continue
        text, is_apart = filled[0], place > 0 and not "".join(rows[place - 1]).strip()
        is_prose = " " in text and bool(re.search(r"[^\W\d]{2}", text))
        is_headed = bool(_HEADED.match(text))
        is_marked = is_headed or bool(_MARKED.match(text))
        stands_alone = len(filled) == 1 and bool(cells[0].strip())
        if stands_alone and width == 1:
            could_be_note, opens = is_marked or is_prose, is_apart and is_marked
        elif stands_alone:
            is_sentence = len(cells) == 1 and len(text.split()) > 3
            could_be_note = not looks_like_number(text)
            opens = is_marked or (is_prose and (is_apart or is_sentence))
        elif len(cells) < width:  # cut up by the commas or blanks in it
            could_be_note = is_marked or not any(map(looks_like_number, filled))
            opens = is_marked or (is_apart and is_prose)
        else:
            could_be_note = opens = is_headed and (is_apart or len(cells) > width)
        if not could_be_note:
            break
        start = place if opens else start
    return start


def notes_left_out(notes: Sequence[str], source: str) -> list[Notice]:
    lines = [line.strip() for line in notes if line.strip()]
    if not lines:
        return []
    message = f"Left out {counted(len(lines), 'line')} of notes at the end of {source}"
    return [Notice(NOTE, f"{message}, from {lines[0][:60]!r}.")]
