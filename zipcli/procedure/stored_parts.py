"""Stored columns, written by the workers as a folder with a file for each partition."""

import re
import shutil
from dataclasses import replace
from functools import partial
from pathlib import Path

from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.partitioned.partitions import Partition
from zipcli.fitting.portable import portable
from zipcli.fitting.prediction import Prediction
from zipcli.fitting.sample import Sample
from zipcli.inference.analysis import Analysis
from zipcli.messages import ZipfitError
from zipcli.reports.rowwise import Rows, stored_names
from zipcli.reports.stored_files import stored_rows_writer
from zipcli.settings.options import Settings
from zipcli.system.files import draft_beside, write_files
from zipcli.system.progress import progress

_PART_NAME = re.compile(r"rows-from-\d{12}\.\w+")


def check_store_folder(settings: Settings, partitions: list[Partition]) -> None:
    """Only a folder that an earlier run wrote may be replaced."""
    folder, data = Path(str(settings.store)).resolve(), Path(str(settings.data)).resolve()
    if folder.is_relative_to(data) or any(p.path.is_relative_to(folder) for p in partitions):
        raise ZipfitError(
            f"--store {settings.store} would mix with the input. Choose another name."
        )
    is_ours = folder.is_dir() and all(_PART_NAME.fullmatch(path.name) for path in folder.iterdir())
    if folder.exists() and not is_ours:
        raise ZipfitError(
            f"With --scheduler, --store names a folder of parts, and {settings.store} already "
            "holds something else. Choose another name."
        )


def store_by_partition(analysis: Analysis) -> None:
    folder = Path(str(analysis.settings.store)).resolve()
    draft, former = draft_beside(folder), draft_beside(folder)
    items, fitted = stored_names(analysis.settings), analysis.fitted
    is_drawn = "quantile" in items and fitted.given and fitted.given.mode == "groups"
    drawn = portable(analysis.with_drawn_effects, has_errors=False) if is_drawn else None
    fitted = portable(fitted, has_errors="probability_limits" in items)
    write = partial(_write_part, analysis.settings, fitted, drawn, draft, folder.suffix)
    try:
        with progress("Storing"):
            analysis.estimate.samples.map(write)
        for leftover in draft.glob(".zipfit-*"):  # of a worker that died while writing
            leftover.unlink()
        if folder.exists():
            folder.rename(former)
        draft.rename(folder)
    except OSError as error:
        raise ZipfitError(
            f"{folder} cannot be written: {error.strerror}. The workers must share its file system."
        ) from None
    finally:
        if former.exists() and not folder.exists():
            former.rename(folder)
        for path in (draft, former):
            shutil.rmtree(path, ignore_errors=True)


def _write_part(
    settings: Settings,
    fitted: FittedModel,
    drawn: FittedModel | None,
    folder: Path,
    suffix: str,
    sample: Sample,
) -> None:
    prediction = Prediction(fitted, sample.table, sample.predicted)
    rows = Rows(settings, prediction, sample.rows, sample.y, "", settings)
    if drawn:
        rows = replace(rows, for_quantiles=partial(replace, prediction, fitted=drawn))
    path = folder / f"rows-from-{sample.table.numbering.first:012d}{suffix}"
    write_files({path: stored_rows_writer(rows, path)})
