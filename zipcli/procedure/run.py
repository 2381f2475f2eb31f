"""A run from settings to written files. The command line and the Python API both call this."""

from functools import partial
from typing import Any

import numpy as np

from zipcli.design.random_terms import check_options_apply
from zipcli.fitting.prepare import fit_samples
from zipcli.fitting.source import opened
from zipcli.inference.analysis import Analysis
from zipcli.messages import Notice
from zipcli.plots.canvas import Plot
from zipcli.procedure.outputs import Outputs
from zipcli.reports.catalogue import build_document
from zipcli.reports.table import Document
from zipcli.settings import rules
from zipcli.settings.options import Settings
from zipcli.system.progress import progress


@np.errstate(all="ignore")
def analyse(settings: Settings, data: Any = None) -> Analysis:
    rules.check(settings)
    left_out: tuple[Notice, ...] = ()
    if settings.scheduler:
        from zipcli.procedure.offered import check_offered, omissions

        check_offered(settings, data)
        left_out = omissions(settings)
    with opened(settings, data) as source, progress("Fitting"):
        for name in settings.variable_labels or ():
            source.table.resolve(name, "variable_labels")
        draft = source.draft(settings)
        check_options_apply(settings, [draft])
        source.table.notices += left_out
        estimate = fit_samples(settings, draft, source.samples(settings, draft))
        return Analysis.of(estimate, source.table)


@np.errstate(all="ignore")
def prepare_outputs(analysis: Analysis, outputs: Outputs) -> Document:
    """Build the reports, and the files that the settings ask for, without writing any."""
    document = build_document(analysis)
    outputs.add_fit(analysis)
    return outputs.finish(document, partial(_plots, analysis))


def _plots(analysis: Analysis) -> list[Plot]:
    from zipcli.plots.catalogue import plots_of  # which a small run can do without

    return plots_of(analysis)


def deliver(analysis: Analysis, outputs: Outputs) -> Document:
    document = prepare_outputs(analysis, outputs)
    outputs.write()
    return document
