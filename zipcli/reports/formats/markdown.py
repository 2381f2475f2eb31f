"""GitHub-flavoured Markdown."""

import re
from collections.abc import Iterable

from zipcli.messages import printable
from zipcli.reports.formats.cells import columns_of, record_items, remarks
from zipcli.reports.table import Document


def _escaped(text: str) -> str:
    # An underscore between letters is plain already, and Ps_Female is easier to read without.
    text = re.sub(r"[\\`*\[\]|$~#!]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", printable(text))
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")


def _row(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def render(document: Document, saved: bool) -> str:
    lines = [f"# {_escaped(document.title)}"]
    for heading, message in remarks(document, saved=True):
        lines += ["", f"> **{_escaped(heading)}:** {_escaped(message)}"]
    for report in document.reports:
        columns = columns_of(report, document)
        lines += ["", f"## {_escaped(report.title)}", ""]
        lines.append(_row(_escaped(column.heading) for column in columns))
        lines.append(_row("---:" if column.is_numeric else "---" for column in columns))
        rows = zip(*(map(_escaped, column.texts) for column in columns), strict=True)
        lines += map(_row, rows)
        lines += [line for note in report.notes for line in ("", _escaped(note))]
    lines += ["", "## Run Record", "", _row(["Item", "Value"]), _row(["---", "---"])]
    lines += [_row(map(_escaped, item)) for item in record_items(document)]
    return "\n".join(lines) + "\n"
