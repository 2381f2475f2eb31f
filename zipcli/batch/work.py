"""One fit of a batch, in a worker. Only the batch's own process writes files."""

import io

import numpy as np

from zipcli.batch.jobs import Job, Outcome
from zipcli.batch.reading import as_read, group_table, read_cached
from zipcli.inference.analysis import Analysis
from zipcli.messages import NOTE, Notice, ZipfitError
from zipcli.procedure.outputs import Outputs
from zipcli.procedure.run import analyse, prepare_outputs
from zipcli.reports.catalogue import build_report
from zipcli.reports.formats.json import rows_of
from zipcli.settings.options import Settings
from zipcli.system.files import Writer


def fit_job(job: Job, settings: Settings) -> Outcome:
    """The settings' output paths are names within the fit's folder."""
    try:
        with np.errstate(all="ignore"):
            return _fit(job, settings)
    except ZipfitError as error:
        return Outcome("error", " ".join(str(error).split()))
    except MemoryError:
        return Outcome("error", "Out of memory. Use fewer --jobs.")
    except Exception as error:  # even a fault of our own must cost only this fit
        return Outcome("error", f"Internal error: {type(error).__name__}: {error}")


def _fit(job: Job, settings: Settings) -> Outcome:
    table = read_cached(job.path, job.file, job.checksum, settings)
    table = group_table(table, job.by, str(job.group)) if job.by else as_read(table)
    settings = settings.changed({"y": job.y, "data": job.file, "scheduler": None, "jobs": 1})
    analysis = analyse(settings, table)
    files, notices = _files(analysis) if settings.writes_files else ({}, [])
    notices = [*analysis.notices, *(n for n in notices if n not in analysis.notices)]
    remarks = [f"{notice.code}: {notice.message}" for notice in notices]
    warnings: dict[str, str] = {}
    for notice in notices:
        if notice.code != NOTE:
            warnings.setdefault(notice.code, notice.message)
    coefficients = build_report(analysis, "coefficients")
    remarks += [f"{NOTE}: {note}" for note in coefficients.cautions]
    remarks.sort(key=lambda remark: remark.startswith(NOTE + ":"))
    return Outcome(
        analysis.status,
        " | ".join(remarks),
        analysis.estimate.recipe.y,
        rows_of(build_report(analysis, "summary"))[0],
        rows_of(coefficients),
        files,
        warnings,
    )


def _files(analysis: Analysis) -> tuple[dict[str, bytes], list[Notice]]:
    """Return the fit's files, with the warnings of its reports and the notes on writing them."""
    outputs = Outputs(analysis.settings, [])
    document = prepare_outputs(analysis, outputs)
    files = {path.as_posix(): _content(write) for path, write in outputs.writers.items()}
    return files, [*document.warnings, *outputs.notices]


def _content(write: Writer) -> bytes:
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()
