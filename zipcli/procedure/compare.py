"""Rival models, from their settings to written files."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial

import numpy as np

from zipcli.data.read import load_table
from zipcli.inference.rival_notices import merged_by_code
from zipcli.inference.rivals import fit_rivals
from zipcli.messages import Notice
from zipcli.plots.catalogue import rivals_plots
from zipcli.procedure.outputs import Outputs
from zipcli.reports.catalogue import run_record
from zipcli.reports.comparison import pairs, ranking, side_by_side
from zipcli.reports.table import Document
from zipcli.settings.options import Settings
from zipcli.system.progress import progress

_REPORTS = {"models": ranking, "tests": pairs, "coefficients": side_by_side}
_FOR_PROGRAMS = ("json", "csv")


@np.errstate(all="ignore")
def compare_models(
    models: Mapping[str, Settings],
    outputs: Outputs,
    are_usual: bool,
    reports: Collection[str],
    notes: Sequence[Notice] = (),
) -> tuple[Document, list[Notice]]:
    """Do the work of zipfit compare. Return its document, and its notices as people see them."""
    settings = outputs.settings
    with progress("Reading"):
        table = load_table(None, settings)
    rivals = fit_rivals(models, table, lenient=are_usual)
    record = run_record(settings, table)
    if not are_usual:
        record["models"] = {name: run_record(m, table)["settings"] for name, m in models.items()}
    best = next(iter(rivals.fits.values()))
    with progress("Comparing"):
        tables = [make(rivals) for name, make in _REPORTS.items() if {name, "all"} & {*reports}]
    notices = [*notes, *rivals.notices]
    merged = merged_by_code(notices, rivals.fits)
    document = Document(
        f"Rival models of {best.recipe.y}",
        best.solution.status,
        notices if outputs.format in _FOR_PROGRAMS else merged,
        tables,
        record,
        settings.decimals,
        settings.precision,
    )
    document = outputs.finish(document, partial(rivals_plots, rivals))
    outputs.write()
    return document, [*merged, *outputs.notices]
