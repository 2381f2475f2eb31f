"""One rectangular table at full precision, which any CSV reader opens.

Several reports are stacked under a `report` column. A saved file has more columns, filled in its
first row only, for the warnings and the record of the run.
"""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any

from zipcli.reports.table import Document

_OUR_OWN = ("+inf", "-inf")


@lru_cache(maxsize=4096)
def as_plain_text(text: str) -> str:
    """A spreadsheet would run a text that starts like a formula; an apostrophe prevents it."""
    is_negative_number = text[:1] == "-" and text[1:].replace(".", "", 1).isdecimal()
    is_safe = not text.startswith(tuple("=+-@\t\r")) or text in _OUR_OWN or is_negative_number
    return text if is_safe else f"'{text}"


class _Lines(io.StringIO):
    """Older Pythons quote a carriage return only if lines end in one. Ours must not."""

    def write(self, line: str) -> int:
        return super().write(line.removesuffix("\r\n") + "\n")


def csv_text(keys: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    stream = _Lines()
    writer = csv.writer(stream, lineterminator="\r\n")
    writer.writerow(keys)
    cells = (map(row.get, keys) for row in rows)
    writer.writerows([as_plain_text(x) if isinstance(x, str) else x for x in row] for row in cells)
    return stream.getvalue()


def render(document: Document, saved: bool) -> str:
    keys = dict.fromkeys(["report"] if len(document.reports) > 1 else [])
    rows = []
    for report in document.reports:
        names = [field.key for field in report.fields]
        keys |= dict.fromkeys(names)
        values = zip(*(field.as_list() for field in report.fields), strict=True)
        rows += [dict(zip(names, row, strict=True), report=report.name) for row in values]
    if saved:
        extras = {
            "run_status": document.status,
            "run_warnings": " | ".join(f"{n.code}: {n.message}" for n in document.notices),
            "run_record": json.dumps(document.record, ensure_ascii=False),
        }
        keys |= dict.fromkeys(extras)
        rows[:1] = [(rows[0] if rows else {}) | extras]
    return csv_text(list(keys), rows)
