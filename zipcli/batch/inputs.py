"""A name that cannot be read is often mistyped, so it must not cost an earlier batch's results."""

from collections.abc import Iterator, Mapping, Sequence

from zipcli.batch import tables
from zipcli.batch.jobs import Job
from zipcli.batch.journal import Journal
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings


def check_any_readable(jobs: Sequence[Job], settings: Settings) -> None:
    faults = []
    for fault in _faults(jobs, settings):
        if fault is None:
            return
        faults.append(fault)
    others = " No other file of the batch can be read either." * (len(faults) > 1)
    raise ZipfitError(f"{faults[0]}{others}")


def check_nothing_lost(fingerprints: Mapping[Job, str], book: Journal, settings: Settings) -> None:
    """Earlier results may go only in favour of files that can be read."""
    results = {key: entry for key, entry in book.entries.items() if entry["status"] != "error"}
    unproven = [
        job
        for job, fingerprint in fingerprints.items()
        if results.get(job.identity, {}).get("fingerprint") != fingerprint
    ]
    identities, files = {job.identity for job in fingerprints}, {job.file for job in fingerprints}
    tabled = tables.fitted_files(book.folder)
    some_leave = bool(tabled - files) or any(
        entry["files"] and key not in identities for key, entry in results.items()
    )
    at_stake = [
        job for job in unproven if some_leave or job.identity in results or job.file in tabled
    ]
    if fault := next(filter(None, _faults(at_stake, settings)), None):
        raise ZipfitError(
            f"{fault} Nothing was fitted, as this batch would remove earlier results from "
            f"{book.folder}. Correct or leave out that file, or choose another --out."
        )


def _faults(jobs: Sequence[Job], settings: Settings) -> Iterator[str | None]:
    """For each file in turn, why it cannot be read."""
    from zipcli.batch.reading import read_cached

    for job in {job.file: job for job in jobs}.values():
        try:
            table = read_cached(job.path, job.file, job.checksum, settings)
        except ZipfitError as error:
            yield str(error)
        else:
            yield None if table.size else f"{job.file} has a header but no rows."
