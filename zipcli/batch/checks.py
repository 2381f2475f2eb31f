"""Whatever is wrong for every fit is bad usage, and is told before any starts."""

from collections.abc import Sequence
from pathlib import Path

from zipcli.batch import journal, tables
from zipcli.batch.folder import FITS
from zipcli.batch.jobs import Job
from zipcli.messages import ZipfitError, ZipfitSyntaxError
from zipcli.settings.options import PATH_KEYS, Settings
from zipcli.system.files import check_targets


def check_paths(files: Sequence[str], out: Path, settings: Settings) -> None:
    if out.is_file():
        raise ZipfitError(f"--out {out} is a file. Name a folder.")
    inputs = [Path(file) for file in files]
    check_targets({f"--out's {name}": out / name for name in (*tables.NAMES, journal.NAME)}, inputs)
    fits = (out / FITS).resolve()
    if inside := [path for path in inputs if path.resolve().is_relative_to(fits)]:
        raise ZipfitError(f"The input {inside[0]} is where --out {out} writes. Choose another.")
    if settings.writes_files:
        from zipcli.procedure.outputs import Outputs

        named = {k: fits / "any" / name for k in PATH_KEYS if (name := getattr(settings, k))}
        Outputs.checked(settings.changed(named | {"scheduler": None}))


def check_model(jobs: Sequence[Job], settings: Settings) -> None:
    """A fault in the model is bad usage if it is of syntax, or if there is only one file."""
    readable = [job for job in jobs if job.checksum and not job.problem]
    is_alone = len({job.file for job in jobs}) == 1
    has_syntax = (
        settings.formula
        or settings.filter
        or settings.x_model
        or settings.z_model
        or settings.d_model
    )
    if readable and (is_alone or has_syntax):
        from zipcli.batch.reading import model_fault

        faults = [model_fault(job, settings) for job in dict.fromkeys([readable[0], readable[-1]])]
        fault, is_common = faults[0], len(set(map(str, faults))) == 1
        if fault and is_common and (is_alone or isinstance(fault, ZipfitSyntaxError)):
            raise fault
