"""Plain text. No number is ever cut: long names take a line of their own, and a table that is
still too wide continues below."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

from zipcli.messages import printable
from zipcli.reports.formats.cells import Column, columns_of, record_items, remarks
from zipcli.reports.table import Document, Report

_GAP = 2
_STAGGERED_WIDTH = 12


def display_width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def wrap(text: str, width: int, indent: str = "") -> list[str]:
    """At blanks, and within a word only if it is longer than a line. `indent` hangs."""
    lines, line = [], ""
    for word in filter(None, text.split(" ")):
        if line.strip() and display_width(f"{line} {word}") > width:
            lines.append(line)
            line = indent
        line += f" {word}" if line.strip() else word
        while display_width(line) > width:
            cut = next(n for n in range(width, 0, -1) if display_width(line[:n]) <= width or n == 1)
            lines.append(line[:cut])
            line = indent + line[cut:]
    return [piece.replace("\u00a0", " ") for piece in (*lines, line)]


def render(
    document: Document, saved: bool, width: int = 80, emphasise: Callable[[str], str] = str
) -> str:
    """`emphasise` marks up titles for a terminal."""
    lines = []
    if document.status == "not_converged":
        lines += [emphasise("THE FIT DID NOT CONVERGE: DO NOT USE THESE NUMBERS."), ""]
    lines += map(emphasise, wrap(printable(document.title), width))
    for heading, message in remarks(document, saved):
        lines += ["", *wrap(f"{heading}: {message}", width, "  ")]
    for report in document.reports:
        lines += ["", emphasise(report.title), "=" * min(len(report.title), width)]
        lines += _body(report, columns_of(report, document), width)
        if report.notes:
            lines += ["", *(x for note in report.notes for x in wrap(printable(note), width))]
    if saved:
        lines += ["", "Run Record", "=========="]
        lines += [x for k, v in record_items(document) for x in wrap(f"{k}: {v}", width, "  ")]
    return "\n".join(lines) + "\n"


def _body(report: Report, columns: list[Column], width: int) -> Iterator[str]:
    if not len(report):
        yield "Nothing to list for this model."
    elif report.layout == "table":
        yield from _table(columns, width)
    elif report.layout == "record":
        names, values = (column.texts for column in columns)
        left = max(map(len, names)) + _GAP
        for name, value in zip(names, values, strict=True):
            for index, piece in enumerate(wrap(value, max(width - left, 24))):
                yield (("" if index else name).ljust(left) + piece).rstrip()
    else:
        for index, (heading, text) in enumerate(zip(*(c.texts for c in columns), strict=True)):
            yield from [""] * bool(index) + wrap(heading, width)
            signs_kept = re.sub(r" ([-+]) ", " \\1\u00a0", text)
            yield from (f"  {line}" for line in wrap(signs_kept, width - 2, "    "))


@dataclass(frozen=True)
class _Slot:
    column: Column
    width: int

    @staticmethod
    def of(column: Column, most: int) -> "_Slot":
        measure = len if column.is_numeric else display_width
        longest_word = max(map(display_width, column.heading.split(" ")))
        cells = max(map(measure, column.texts))
        heading = max(min(longest_word, 24), min(display_width(column.heading) // 2 + 2, 9))
        heading = min(heading, display_width(column.heading))
        return _Slot(column, max(cells if column.is_numeric else min(cells, most), heading))

    def padded(self, text: str) -> str:
        blanks = " " * (self.width - display_width(text))
        return blanks + text if self.column.is_numeric else text + blanks


def _table(columns: Sequence[Column], width: int) -> Iterator[str]:
    first, *others = (_Slot.of(column, width // 3) for column in columns)
    if not first.column.is_numeric:
        room = width - sum(slot.width + _GAP for slot in others)
        first = _Slot.of(columns[0], room if room >= _STAGGERED_WIDTH else width // 3)
    keys = [first]
    while (
        others
        and not others[0].column.is_numeric
        and (len(keys) < 2 or others[0].column.heading == "At")
    ):
        keys.append(others.pop(0))
    panels: list[list[_Slot]] = [[*keys]]
    for bundle in _bundles(others):
        needed = sum(slot.width + _GAP for slot in (*panels[-1], *bundle)) - _GAP
        if needed > width and len(panels[-1]) > len(keys):
            panels.append([*keys])
        panels[-1] += bundle
    for index, panel in enumerate(panels):
        yield from [""] * bool(index)
        yield from _panel(panel, width)


def _bundles(slots: Sequence[_Slot]) -> list[list[_Slot]]:
    """A value stays in one panel with its limits, and a statistic with its p-value, if narrow."""
    bundles: list[list[_Slot]] = []
    for slot in slots:
        last = bundles[-1] if bundles else []
        is_limit = slot.column.heading.startswith(("Lower", "Upper"))
        belongs = last and (is_limit or last[-1].column.heading.endswith("Chi-Square"))
        if belongs and sum(s.width for s in last) + slot.width < 36:
            bundles[-1].append(slot)
        else:
            bundles.append([slot])
    return bundles


def _panel(slots: Sequence[_Slot], width: int) -> Iterator[str]:
    gap = " " * _GAP
    headings = [wrap(slot.column.heading, slot.width) for slot in slots]
    depth = max(map(len, headings))
    for row in zip(*([""] * (depth - len(lines)) + lines for lines in headings), strict=True):
        yield gap.join(map(_Slot.padded, slots, row)).rstrip()
    yield gap.join("-" * slot.width for slot in slots)
    rows = zip(*(slot.column.texts for slot in slots), strict=True)
    if all(slot.column.is_numeric for slot in slots):
        template = gap.join(f"%{slot.width}s" for slot in slots)
        yield from ((template % cells).rstrip() for cells in rows)
        return
    for cells in rows:
        long = [display_width(text) > slot.width for slot, text in zip(slots, cells, strict=True)]
        if any(long):
            last = max(index for index, is_long in enumerate(long) if is_long)
            yield from wrap(" | ".join(cells[: last + 1]), width, "  ")
            cells = ("",) * (last + 1) + cells[last + 1 :]
        yield gap.join(map(_Slot.padded, slots, cells)).rstrip()
