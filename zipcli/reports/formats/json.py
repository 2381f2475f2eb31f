"""Strict JSON at full precision: a number that does not exist, or is infinite, is null."""

import json
import math
from typing import Any

from zipcli.reports.table import Document, Report

FORMAT_VERSION = 1


def rows_of(report: Report) -> list[dict[str, Any]]:
    keys = [field.key for field in report.fields]
    columns = [
        [None if value in (math.inf, -math.inf) else value for value in field.as_list()]
        for field in report.fields
    ]
    return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]


def render(document: Document, saved: bool) -> str:
    """One row to a line, which is both readable and quick to write."""
    encode = json.JSONEncoder(ensure_ascii=False, allow_nan=False).encode

    def array(items: list[Any], indent: str) -> str:
        inside = f",\n{indent}  ".join(map(encode, items))
        return f"[\n{indent}  {inside}\n{indent}]" if items else "[]"

    reports = ",\n".join(
        f"    {encode(report.name)}: "
        + (
            encode(rows_of(report)[0])
            if report.layout == "record"
            else array(rows_of(report), "    ")
        )
        for report in document.reports
    )
    members = {
        "format_version": encode(FORMAT_VERSION),
        "status": encode(document.status),
        "warnings": array([notice.as_dict() for notice in document.warnings], "  "),
        "notes": array([*document.notes, *document.cautions], "  "),
        "reports": f"{{\n{reports}\n  }}",
        "record": encode(document.record),
    }
    return "{\n" + ",\n".join(f'  "{key}": {text}' for key, text in members.items()) + "\n}\n"
