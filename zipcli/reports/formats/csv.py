"""One rectangular table at full precision, which any CSV reader opens.

Several reports are stacked under a `report` column. A saved file has more columns, filled in its
first row only, for the warnings and the record of the run.
"""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from zipcli.reports.table import Document

_OUR_OWN = ("+inf", "-inf")


def as_plain_text(value: Any) -> Any:
    """A spreadsheet would run a text that starts like a formula; an apostrophe prevents it."""
    if not isinstance(value, str) or not value.startswith(tuple("=+-@\t\r")) or value in _OUR_OWN:
        return value
    return value if value[1:].replace(".", "", 1).isdecimal() and value[0] == "-" else f"'{value}"


def csv_text(keys: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> str:
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(keys)
    writer.writerows([as_plain_text(row.get(key)) for key in keys] for row in rows)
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
