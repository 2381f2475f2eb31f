"""Reports as texts for people: what text, Markdown, LaTeX and HTML all start from."""

import json
import math
from collections.abc import Callable
from dataclasses import dataclass

from zipcli.messages import printable
from zipcli.reports.table import Document, Field, Report

# A style's usual decimals, and the size below which they would hide too many digits.
_STYLES = {
    "coefficient": (5, 1e-3),
    "statistic": (2, 0),
    "p": (4, 0),
    "ratio": (3, 1e-2),
    "mean": (3, 1e-2),
    "value": (4, 1e-3),
    "fixed": (4, 0),
}
_LARGEST_FIXED = 1e10


@dataclass(frozen=True)
class Column:
    heading: str
    texts: list[str]
    is_numeric: bool


def columns_of(report: Report, document: Document) -> list[Column]:
    columns = [_column(field, document) for field in report.visible]
    if report.layout != "record":
        return columns
    return [
        Column("Item", [column.heading for column in columns], False),
        Column("Value", [column.texts[0] for column in columns], False),
    ]


def _column(field: Field, document: Document) -> Column:
    show = _formatter(field.style, document)
    texts = ["" if value is None else show(value) for value in field.as_list()]
    if field.shown is not None:
        texts = [printable(own) if own else x for own, x in zip(field.shown, texts, strict=True)]
    return Column(printable(str(field.heading)), texts, field.style != "text")


def _formatter(style: str, document: Document) -> Callable[..., str]:
    if style in ("text", "integer"):
        return (lambda value: printable(str(value))) if style == "text" else str
    wants_all = document.decimals == "all" or (
        document.decimals is None and document.precision == "double"
    )
    if style == "free" or wants_all:
        return f"{{:z.{13 if document.precision == 'double' else 7}g}}".format
    decimals, smallest = _STYLES[style]
    if isinstance(document.decimals, int):
        decimals, smallest = document.decimals, 0
    if style == "p":
        places = max(decimals, 1)
        least = 10.0**-places
        return lambda value: f"<{least:.{places}f}" if value < least else f"{value:.{places}f}"
    fixed = f"{{:z.{decimals}f}}".format

    def show(value: float) -> str:
        if smallest <= abs(value) < _LARGEST_FIXED and style != "ratio":
            return fixed(value)
        if math.isinf(value):
            return f"{value:+}"
        if 0 < abs(value) < smallest or (abs(value) >= _LARGEST_FIXED and style != "fixed"):
            return f"{value:.3e}"
        if (
            style == "ratio" and smallest and 1e-12 < abs(value - 1) < 1e-3
        ):  # or it would read 1.000
            return f"{value:.{1 - math.floor(math.log10(abs(value - 1)))}f}"
        return fixed(value) if abs(value) < 1e15 else f"{value:.6e}"

    return show


def record_items(document: Document) -> list[tuple[str, str]]:
    """The run's record. Its settings are written as a template would have them."""
    record = document.record
    items = [("zipfit version", record["zipfit_version"])]
    items += [(name, record[key]) for name, key in (("data", "data"), ("SHA-256", "data_sha256"))]
    others = {k: v for k, v in record.items() if k not in ("zipfit_version", "data", "data_sha256")}
    settings = others.pop("settings") | others
    items += [(key, json.dumps(value, ensure_ascii=False)) for key, value in settings.items()]
    return [(name, printable(value)) for name, value in items if value]


def remarks(document: Document, saved: bool) -> list[tuple[str, str]]:
    """Each warning under its code; and in a saved report, the notes too."""
    found = [(f"Warning ({notice.code})", notice.message) for notice in document.warnings]
    found += [("Note", note) for note in document.notes] if saved else []
    return [(heading, printable(message)) for heading, message in found]
