"""A document in each output format."""

import importlib
from pathlib import Path

from zipcli.messages import Remedy, ZipfitError, listed
from zipcli.reports.formats.cells import TooLargeError
from zipcli.reports.table import Document

EXTENSIONS = {
    "text": ".txt",
    "json": ".json",
    "csv": ".csv",
    "markdown": ".md",
    "latex": ".tex",
    "html": ".html",
    "xlsx": ".xlsx",
    "docx": ".docx",
}
_BY_EXTENSION = {extension: name for name, extension in EXTENSIONS.items()}
_BY_EXTENSION |= {
    ".htm": "html",
    ".markdown": "markdown",
    ".log": "text",
    ".out": "text",
    "": "text",
}


def choose_format(asked: str | None, output: str | None) -> str:
    if asked or not output:
        return asked or "text"
    if (found := _BY_EXTENSION.get(Path(output).suffix.lower())) is None:
        raise ZipfitError(
            f"--output {output} has no extension that names a format. Use "
            f"{listed(EXTENSIONS.values(), last='or')}, or add --format."
        )
    return found


def render(document: Document, format: str, saved: bool, output: str | None = None) -> bytes:
    """A saved document also carries the record of its run."""
    try:
        content = importlib.import_module(f"{__name__}.{format}").render(document, saved)
    except TooLargeError as error:
        remedy = _as_csv(output)
        message = f"{error} Write it as CSV{f', with {remedy}' if remedy else ''}."
        raise ZipfitError(message, remedies=[remedy]) from None
    return content if isinstance(content, bytes) else str(content).encode(errors="replace")


def _as_csv(output: str | None) -> Remedy | None:
    """Return the remedy of writing CSV instead, unless that would replace a file."""
    if output is None:
        return Remedy({"format": "csv"})
    path = Path(output).with_suffix(".csv")
    return None if path.exists() else Remedy({"format": "csv", "output": str(path)})
