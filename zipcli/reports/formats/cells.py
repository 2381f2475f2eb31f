"""Reports as texts for people: what text, Markdown, LaTeX and HTML all start from."""

import json
from collections.abc import Callable
from dataclasses import dataclass

from zipcli.messages import ZipfitError, printable
from zipcli.reports.formats.notation import notations
from zipcli.reports.table import Document, Field, Report


class TooLargeError(ZipfitError):
    """A report exceeds what a format can hold."""


@dataclass(frozen=True)
class Column:
    heading: str
    texts: list[str]
    is_numeric: bool


def columns_of(report: Report, document: Document) -> list[Column]:
    fields, shows = report.visible, dict[int, Callable[..., str]]()
    together: dict[object, list[int]] = {}
    for place, field in enumerate(fields):
        if field.style in ("text", "integer"):
            shows[place] = (lambda value: printable(str(value))) if field.style == "text" else str
        else:
            together.setdefault(place if report.layout == "record" else field.style, []).append(
                place
            )
    for places in together.values():
        shows |= zip(places, notations([fields[place] for place in places], document), strict=True)
    columns = [_column(field, shows[place]) for place, field in enumerate(fields)]
    if report.layout != "record":
        return columns
    return [
        Column("Item", [column.heading for column in columns], False),
        Column("Value", [column.texts[0] for column in columns], False),
    ]


def _column(field: Field, show: Callable[..., str]) -> Column:
    texts = ["" if value is None else show(value) for value in field.as_list()]
    if field.shown is not None:
        texts = [printable(own) if own else x for own, x in zip(field.shown, texts, strict=True)]
    return Column(printable(str(field.heading)), texts, field.style != "text")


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
