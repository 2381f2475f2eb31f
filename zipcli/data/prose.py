"""Whether one line reads as a note or as a row. In doubt it is a row, which is never dropped."""

import re
from itertools import pairwise

from zipcli.data.numbers import looks_like_number

NOTE_ADVICE = "The line looks like a note, but could be data. If it is a note, delete it."

_HEADED = re.compile(r"((foot)?notes?|sources?)( \d+)?\s*(:|$)", re.IGNORECASE)
# With a blank after the mark, for #A12 and *East could be names.
_MARKED = re.compile(r"(#+|\*+|//)\s+\S|[†‡©]")
_ROW_COUNT = re.compile(r"\(\d+ rows?( affected)?\)")
_ITEM_NUMBER = re.compile(r"^\(?\d{1,2}[.)]\s+(?=[^\W\d])")
_YEAR = re.compile(r"(19|20)\d\d\.?")
_VERB = re.compile(r" (is|are|was|were|has|have|be|rights) ")
_VALUE_WORD = re.compile(r"true|false|yes|no|na|n/a|nan|null", re.IGNORECASE)


def is_headed(text: str) -> bool:
    return bool(_HEADED.match(text))


def is_labelled(text: str) -> bool:
    """Whether it says of itself that it is a note."""
    return bool(_HEADED.match(text) or _MARKED.match(text) or _ROW_COUNT.fullmatch(text))


def is_sentence(text: str) -> bool:
    """More than a name of several words, such as Upper East Bay Co."""
    words = text.split()
    ends_as_one = text.endswith(".") and words[-1].islower()
    return len(words) > 2 and (ends_as_one or bool(_VERB.search(text)))


def resembles_note(text: str) -> bool:
    """Enough for advice, though not for leaving it out."""
    text = text.strip('" ')
    if re.search(r"[\t|,;]\d", text):  # a count in a cell of its own
        return False
    is_wordy = len(re.findall(r"(?<!\S)[^\W\d]{2,}", text)) > 2
    return is_labelled(text) or is_wordy or bool(re.match(r"[#*]+[^\W\d]+( |$)", text))


def could_be_row(text: str) -> bool:
    """Under any delimiter, for rows of another file may have been pasted below."""
    if _ROW_COUNT.fullmatch(text):
        return False
    if re.search(r"[\t|]|[,;]\S", text):  # prose has a blank after its commas
        return True
    text = _ITEM_NUMBER.sub("", text)
    if not (is_labelled(text) or is_sentence(text)):
        words = re.split(r"[,;\s]+", text)
        return bool(re.search(r"\d", text)) or any(map(_is_value, words[1:]))
    words = [word for word in re.split(r"[,;\s]+", text.lstrip("#*/ ")) if word]
    numbers = [looks_like_number(word) for word in words]
    if not words or any(first and second for first, second in pairwise(numbers)):
        return True
    # A citation has its year, and a sentence may end with a number.
    cells = [cell.strip() for cell in re.split(r"[,;]", text)[1:]]
    if any(_is_value(cell) and not _YEAR.fullmatch(cell) for cell in cells):
        return True
    ends_with_count = numbers[-1] and not (_YEAR.fullmatch(words[-1]) or text.endswith("."))
    return ends_with_count or (numbers[0] and not (is_labelled(text) and is_sentence(text)))


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or bool(_VALUE_WORD.fullmatch(cell))
