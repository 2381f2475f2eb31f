"""A batch from its plan to its combined tables."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from zipcli.batch import journal
from zipcli.batch.dispatch import outcomes
from zipcli.batch.jobs import Job, Outcome, named_files, plan_jobs
from zipcli.batch.journal import Journal
from zipcli.files import check_targets, text_writer, write_files
from zipcli.messages import ZipfitError, counted
from zipcli.progress import progress
from zipcli.reports.formats import EXTENSIONS, choose_format
from zipcli.reports.formats.csv import csv_text
from zipcli.settings import rules
from zipcli.settings.options import PATH_KEYS, Settings

_TABLES = ("summary.csv", "coefficients.csv")
# These columns are there even if no fit succeeds, so that a script can always read them.
_SUMMARY_KEYS = (
    *("dataset", "y", "status", "message", "rows_read", "rows_used", "sum_frequencies"),
    *("zero_count", "parameters", "log_likelihood", "aic", "bic", "iterations"),
)
_COEFFICIENT_KEYS = (
    *("dataset", "y", "part", "term", "name", "estimate", "std_error", "z", "p_value"),
    *("lower", "upper", "flag", "open", "status"),
)


@dataclass(frozen=True)
class Batch:
    data: Sequence[str]
    ys: Sequence[str]
    by: str | None
    out: Path
    settings: Settings
    resume: bool = False


def within_fit_folders(settings: Settings, wants_report: bool) -> Settings:
    """Each output keeps only its name, which is then used inside every fit's own folder."""
    names = {key: Path(path).name for key in PATH_KEYS if (path := getattr(settings, key))}
    if wants_report and not settings.output:
        names["output"] = "report" + EXTENSIONS[choose_format(settings.format, None)]
    safe = {key: name if name.strip(".") else key for key, name in names.items()}
    return settings.changed(safe | {"data": None, "y": None})


def run_batch(batch: Batch, note: Callable[[str], None]) -> list[dict[str, Any]]:
    """Returns the rows of summary.csv."""
    settings, was_batch = batch.settings, (batch.out / journal.NAME).exists()
    files = named_files(batch.data, [(batch.out / name).resolve() for name in _TABLES if was_batch])
    _check(batch, files)
    with progress("Reading"):
        jobs = plan_jobs(files, batch.ys, batch.by, settings)
        _check_model(jobs, settings)
    fingerprints = {job: job.fingerprint(settings) for job in jobs}
    book = Journal.open(batch.out)
    to_do = [job for job in jobs if not (batch.resume and book.has(job, fingerprints[job]))]
    if batch.resume:
        earlier = (book.entries.get(job.identity, {}).get("fingerprint") for job in jobs)
        changed = sum(
            old not in (None, fingerprints[j]) for j, old in zip(jobs, earlier, strict=True)
        )
        again = f"; {changed:,} will be refitted, as their data or settings changed" * bool(changed)
        note(f"Resuming: {len(jobs) - len(to_do):,} of {counted(len(jobs), 'fit')} done{again}.")
    with progress("Fitting", len(to_do)) as advance:
        for job in (job for job in to_do if job.problem):
            book.record(job, fingerprints[job], Outcome("error", str(job.problem)))
        for job, outcome in outcomes([job for job in to_do if not job.problem], settings):
            book.record(job, fingerprints[job], outcome)
            advance()
    return _write_tables(batch.out, jobs, book)


def _check(batch: Batch, files: Sequence[str]) -> None:
    """Whatever is wrong for every fit is bad usage, and is told before any starts."""
    settings, out = batch.settings, batch.out
    rules.check(settings.changed({"y": ",".join(batch.ys)}))
    if out.is_file():
        raise ZipfitError(f"--out {out} is a file. Name a folder.")
    inputs = [Path(file) for file in files]
    check_targets({f"--out's {name}": out / name for name in (*_TABLES, journal.NAME)}, inputs)
    fits = (out / "fits").resolve()
    if inside := [path for path in inputs if path.resolve().is_relative_to(fits)]:
        raise ZipfitError(f"The input {inside[0]} is where --out {out} writes. Choose another.")
    if settings.writes_files:
        from zipcli.outputs import Outputs

        named = {k: fits / "any" / name for k in PATH_KEYS if (name := getattr(settings, k))}
        Outputs.checked(settings.changed(named | {"scheduler": None}))


def _check_model(jobs: Sequence[Job], settings: Settings) -> None:
    """A fault in the model is bad usage if it is of syntax, or if there is only one file."""
    readable = [job for job in jobs if job.checksum and not job.problem]
    is_alone = len({job.file for job in jobs}) == 1
    has_syntax = settings.formula or settings.filter or settings.x_model or settings.z_model
    if readable and (is_alone or has_syntax):
        from zipcli.batch.reading import model_fault

        faults = [model_fault(job, settings) for job in dict.fromkeys([readable[0], readable[-1]])]
        if faults[0] and len(set(faults)) == 1 and (is_alone or "^" in faults[0]):
            raise ZipfitError(faults[0])


def _write_tables(out: Path, jobs: Sequence[Job], book: Journal) -> list[dict[str, Any]]:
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
    write_files({out / name: text_writer(text) for name, text in zip(_TABLES, texts, strict=True)})
    return summaries
