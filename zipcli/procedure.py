"""A run from settings to written files. The command line and the Python API both call this."""

from functools import partial
from typing import Any

import numpy as np

from zipcli.analysis import Analysis
from zipcli.data.read import load_table
from zipcli.fitting.prepare import fit_table
from zipcli.outputs import Outputs
from zipcli.plots.catalogue import plots_of
from zipcli.progress import progress
from zipcli.reports.catalogue import build_document
from zipcli.reports.table import Document
from zipcli.settings import rules
from zipcli.settings.options import Settings


@np.errstate(all="ignore")
def analyse(settings: Settings, data: Any = None) -> Analysis:
    rules.check(settings)
    if settings.scheduler:
        from zipcli.partitioned.fit import analyse_partitioned

        return analyse_partitioned(settings, data)
    with progress("Reading"):
        table = load_table(data, settings)
    for name in settings.variable_labels or ():
        table.resolve(name, "variable_labels")
    with progress("Fitting"):
        return Analysis.of(fit_table(settings, table), table)


@np.errstate(all="ignore")
def prepare_outputs(analysis: Analysis, outputs: Outputs) -> Document:
    """Build the reports, and the files that the settings ask for, without writing any."""
    document = build_document(analysis)
    outputs.add_fit(analysis)
    return outputs.finish(document, partial(plots_of, analysis))


def deliver(analysis: Analysis, outputs: Outputs) -> Document:
    document, settings = prepare_outputs(analysis, outputs), analysis.settings
    if settings.scheduler and settings.store and analysis.status != "not_converged":
        from zipcli.partitioned.storage import store_by_partition

        store_by_partition(analysis)
    outputs.write()
    return document
