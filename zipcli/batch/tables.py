"""A batch's combined tables, which are made from its journal alone."""

import csv
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from zipcli.batch.jobs import Job
from zipcli.batch.journal import Journal
from zipcli.reports.formats.csv import csv_text
from zipcli.system.files import blamed, bytes_writer, write_files

NAMES = ("summary.csv", "coefficients.csv")
_STARTS = (b"dataset,y,status,message,", b"dataset,y,part,term,")  # of tables that a batch wrote
# These columns are there even if no fit succeeds, so that a script can always read them.
_SUMMARY_KEYS = (
    *("dataset", "y", "status", "message", "rows_read", "rows_used", "sum_frequencies"),
    *("zero_count", "parameters", "log_likelihood", "aic", "bic", "iterations"),
)
_COEFFICIENT_KEYS = (
    *("dataset", "y", "part", "term", "name", "estimate", "std_error", "z", "p_value"),
    *("lower", "upper", "flag", "open", "status"),
)


def write(jobs: Sequence[Job], book: Journal) -> list[dict[str, Any]]:
    """Returns the rows of summary.csv."""
    summaries, contents = _made(jobs, book)
    write_files({book.folder / name: bytes_writer(content) for name, content in contents.items()})
    return summaries


def remove_stale(jobs: Sequence[Job], book: Journal) -> None:
    """An earlier batch's tables stay only if they are what this one would write."""
    is_complete = all(job.identity in book.entries for job in jobs)
    contents = _made(jobs, book)[1] if is_complete else {}
    for name in NAMES:
        path = (book.folder / name).resolve()
        with blamed(path), suppress(FileNotFoundError):
            found = path.read_bytes() if path.is_file() else b""
            if found.startswith(_STARTS) and found != contents.get(name):
                path.unlink()


def fitted_files(out: Path) -> set[str]:
    """The data files that have results in the present summary.csv."""
    with (
        suppress(OSError, csv.Error, KeyError),
        (out / NAMES[0]).open(encoding="utf-8", errors="replace", newline="") as stream,
    ):
        return {row["file"] for row in csv.DictReader(stream) if row["status"] != "error"}
    return set()


def _made(jobs: Sequence[Job], book: Journal) -> tuple[list[dict[str, Any]], dict[str, bytes]]:
    summaries, coefficients = [], []
    for job in jobs:
        entry = book.entries[job.identity]
        which = {"dataset": job.dataset, "y": entry["y"] or job.y, "status": entry["status"]}
        where = {
            "file": job.file,
            "group": job.group,
            "folder": job.folder if entry["files"] else None,
        }
        summaries.append(entry["summary"] | which | {"message": entry["message"]} | where)
        coefficients += [row | which for row in entry["coefficients"]]
    keys = dict.fromkeys([*_SUMMARY_KEYS, *(key for row in summaries for key in row)])
    texts = csv_text(list(keys), summaries), csv_text(_COEFFICIENT_KEYS, coefficients)
    contents = (text.encode(errors="replace") for text in texts)
    return summaries, dict(zip(NAMES, contents, strict=True))
