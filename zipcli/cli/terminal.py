"""Results to standard output; notes, warnings and errors to standard error."""

import os
import re
import shutil
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TextIO

import click

from zipcli.cli.streams import print_bytes, print_message, print_text
from zipcli.messages import Notice, ZipfitError

if TYPE_CHECKING:
    from zipcli.procedure.outputs import Outputs
    from zipcli.reports.table import Document

SOME_FAILED, BAD_INPUT, NOT_CONVERGED, INTERNAL_ERROR, INTERRUPTED = 1, 2, 3, 70, 130
_COLOURS = {"Error": "red", "Internal error": "red", "Warning": "yellow"}
_CONTROL_CODE = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def _is_colourful(stream: TextIO) -> bool:
    return stream.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def _width() -> int:
    return max(shutil.get_terminal_size().columns, 40)


def _streams_meet() -> bool:
    try:
        return os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
    except (OSError, ValueError):
        return False


def say(heading: str, message: str) -> None:
    """Wrapped on a terminal; in a log it is one line, which grep can find."""
    first, *rest = _CONTROL_CODE.sub(" ", f"{heading}: {message}").split("\n")
    if sys.stderr.isatty():
        from zipcli.reports.formats.text import wrap

        first = "\n".join(wrap(first, _width(), "  "))
    if _is_colourful(sys.stderr):
        style = click.style(heading, fg=_COLOURS.get(heading.partition(" (")[0]), bold=True)
        first = first.replace(heading, style, 1)
    print_message("\n".join([first, *rest]))


def show(document: "Document", outputs: "Outputs", notices: Sequence[Notice] | None = None) -> int:
    """Print what has not gone to a file, and return the exit status.

    `notices` go to standard error in place of the document's own.
    """
    from zipcli.reports.formats import render, text

    is_printed = not outputs.settings.output
    is_on_screen = is_printed and outputs.format == "text" and sys.stdout.isatty()
    told = document if notices is None else replace(document, notices=notices)
    for note in (*told.notes, *(document.cautions if outputs.format == "csv" else ())):
        say("Note", note)
    if not (is_printed and outputs.format == "text" and _streams_meet()):  # or they come twice
        for notice in told.warnings:
            say(f"Warning ({notice.code})", notice.message)
    if is_on_screen:
        bold = (lambda title: click.style(title, bold=True)) if _is_colourful(sys.stdout) else str
        print_text(text.render(document, False, _width(), bold))
    elif is_printed and sys.stdout.isatty():
        if kind := {"xlsx": "workbook", "docx": "Word document"}.get(outputs.format):
            raise ZipfitError(f"A {kind} cannot be printed. Add --output report.{outputs.format}.")
        print_text(_escaped(render(document, outputs.format, saved=False).decode()))
    elif is_printed:
        print_bytes(render(document, outputs.format, saved=False))
    return NOT_CONVERGED if document.status == "not_converged" else 0


def _escaped(page: str) -> str:
    """CSV and JSON keep the data's control codes, which a terminal would obey."""
    return _CONTROL_CODE.sub(lambda code: f"\\u{ord(code[0]):04x}", page)
