"""The labels of a categorical column, and their order."""

import math
import re
import unicodedata
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

from zipcli.arrays import Indices
from zipcli.messages import Notice, Remedy, listed, natural_order

SIMILAR_LEVELS = "similar_levels"
Spelling = tuple[str, str | None]  # a cell's text and its label, which is None if it is missing


@dataclass(frozen=True)
class Categories:
    codes: Indices  # -1 where missing
    labels: list[str]  # in sorted order
    is_ordered: bool = False  # the order is the file's own, not the labels'

    @cached_property
    def places(self) -> dict[str, int]:
        return {label: place for place, label in enumerate(self.labels)}


def sorted_labels(labels: set[str]) -> list[str]:
    try:
        if all(math.isfinite(float(label)) for label in labels):
            return sorted(labels, key=lambda label: (float(label), label))
    except ValueError:
        pass
    return sorted(labels, key=natural_order)


def number_label(value: float) -> str:
    return str(int(value)) if value.is_integer() and abs(value) < 1e16 else repr(value)


def cell_label(text: str, value: float) -> str:
    """1 and 1.0 are one level. Codes such as 007 and 2E3 stay as typed, and so do whole numbers,
    which may be too long for a float. It depends on no other cell, so all files agree on it."""
    if long := re.fullmatch(r"(?:\+|(-))?([1-9]\d{15,})(?:\.0*)?", text):
        return (long[1] or "") + long[2]
    as_typed = math.isnan(value) or re.fullmatch(r"-?[1-9]\d*|0\d.*|-0\d+|\d+[eE]\d+", text)
    return text if as_typed else number_label(value)


def twin_notices(column: str, spellings: Collection[Spelling]) -> Iterator[Notice]:
    labels = {label for _, label in spellings if label is not None}
    if groups := _near_twins(labels):
        yield Notice(
            SIMILAR_LEVELS,
            f"{_naming(column, groups)} differ only slightly, and are kept apart. If that is "
            "wrong, correct the data.",
        )
    if groups := _merged_decimals(spellings):
        remedy = Remedy(additions={"as_text": [column]})
        yield Notice(
            SIMILAR_LEVELS,
            f"{_naming(column, groups)} are one number, and are taken as one. If they are "
            f"different codes, add {remedy}.",
            remedies=[remedy],
        )


def _naming(column: str, groups: list[list[str]]) -> str:
    return f"In column {column!r}, the levels {listed('/'.join(map(repr, g)) for g in groups)}"


def _near_twins(labels: Iterable[str]) -> list[list[str]]:
    """Labels whose differences are usually slips of the hand."""
    spellings: dict[str, list[str]] = {}
    for label in sorted(labels):
        plain = unicodedata.normalize("NFKC", label).casefold()
        spellings.setdefault(re.sub(r"[\s\u200b\ufeff]", "", plain).rstrip(".,;"), []).append(label)
    return [group for group in spellings.values() if len(group) > 1]


def _merged_decimals(cells: Iterable[Spelling]) -> list[list[str]]:
    """Spellings such as 1.1 and 1.10, which are one number but may have been two codes."""
    spellings: dict[str, set[str]] = {}
    for text, label in cells:
        if label and "." in label:
            spellings.setdefault(label, set()).add(text)
    return [sorted(group) for group in spellings.values() if len(group) > 1]
