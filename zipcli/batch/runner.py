"""A batch from its plan to its combined tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from zipcli.batch import folder, journal, tables
from zipcli.batch.checks import check_model, check_paths
from zipcli.batch.dispatch import Worker, dispatched, started_early
from zipcli.batch.inputs import check_any_readable, check_nothing_lost
from zipcli.batch.jobs import Job, Outcome
from zipcli.batch.journal import Journal
from zipcli.batch.planning import named_files, plan_jobs
from zipcli.messages import counted, listed
from zipcli.reports.formats import EXTENSIONS, choose_format
from zipcli.settings.options import PATH_KEYS, Settings
from zipcli.system.progress import progress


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
    """Return the rows of summary.csv, each also with `warnings`: a message for each code."""
    settings, out = batch.settings, batch.out
    written = (*tables.NAMES, journal.NAME, folder.FITS) if (out / journal.NAME).exists() else ()
    files = named_files(batch.data, {(out / name).resolve() for name in (".", *written)}, note)
    # A resumed batch may have nothing left to fit.
    with started_early(0 if batch.resume else len(files), settings) as workers:
        return _run(batch, files, workers, note)


def _run(
    batch: Batch, files: Sequence[str], workers: Sequence[Worker], note: Callable[[str], None]
) -> list[dict[str, Any]]:
    from zipcli.settings import rules  # with NumPy, for which the workers need not wait

    settings, out = batch.settings, batch.out
    rules.check(settings.changed({"y": ",".join(batch.ys)}))
    check_paths(files, out, settings)
    with progress("Reading"):
        jobs = plan_jobs(files, batch.ys, batch.by, settings)
        check_any_readable(jobs, settings)
        check_model(jobs, settings)
    with folder.locked(out, note):
        book = Journal.open(out)
        fingerprints = {job: job.fingerprint(settings) for job in jobs}
        try:
            with progress("Reading"):
                check_nothing_lost(fingerprints, book, settings)
            _fit_all(batch, fingerprints, book, workers, note)
        finally:
            if kept := book.keeper.kept:
                note(
                    f"Kept {counted(len(kept), 'earlier file')} in {out} that may have been "
                    f"edited, though not of this batch: {listed(kept.values(), most=20)}."
                )
        rows = tables.write(jobs, book)
        if others := folder.other_fit_folders(out, {row["folder"] for row in rows}):
            note(f"Not of this batch, but kept for the unknown files there: {listed(others)}.")
    warnings = (book.entries[job.identity].get("warnings", {}) for job in jobs)
    return [row | {"warnings": own} for row, own in zip(rows, warnings, strict=True)]


def _fit_all(
    batch: Batch,
    fingerprints: Mapping[Job, str],
    book: Journal,
    workers: Sequence[Worker],
    note: Callable[[str], None],
) -> None:
    jobs = list(fingerprints)
    to_do = [job for job in jobs if not (batch.resume and book.has(job, fingerprints[job]))]
    if batch.resume:
        earlier = (book.entries.get(job.identity, {}).get("fingerprint") for job in jobs)
        changed = sum(
            old not in (None, fingerprints[j]) for j, old in zip(jobs, earlier, strict=True)
        )
        again = f"; {changed:,} will be refitted, as their data or settings changed" * bool(changed)
        note(f"Resuming: {len(jobs) - len(to_do):,} of {counted(len(jobs), 'fit')} done{again}.")
    with (
        progress("Fitting", len(to_do)) as advance,
        dispatched([job for job in to_do if not job.problem], batch.settings, workers) as outcomes,
    ):
        # Only now, so that a wrong --scheduler costs nothing of the earlier batch.
        _clear_earlier_batch(fingerprints, book, note)
        for job in (job for job in to_do if job.problem):
            book.record(job, fingerprints[job], Outcome("error", str(job.problem)))
        for job, outcome in outcomes:
            book.record(job, fingerprints[job], outcome)
            advance()


def _clear_earlier_batch(
    fingerprints: Mapping[Job, str], book: Journal, note: Callable[[str], None]
) -> None:
    """Results of other data or settings would pass for this batch's, were it to stop halfway."""
    wanted = {job.identity: fingerprint for job, fingerprint in fingerprints.items()}
    current = {
        k: e for k, e in book.entries.items() if k in wanted and wanted[k] == e["fingerprint"]
    }
    changed = (book.entries.keys() & wanted.keys()) - current.keys()
    # One without files misleads nobody, and a later --resume may want it.
    unwanted = [key for key, entry in book.entries.items() if key not in wanted and entry["files"]]
    tables.remove_stale(list(fingerprints), replace(book, entries=current))
    book.forget([*changed, *unwanted])
    if unwanted:
        which = "unedited files" if book.keeper.kept else "files"
        note(f"Removed the {which} of {counted(len(unwanted), 'earlier fit')} not in this batch.")
