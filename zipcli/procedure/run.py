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
from zipcli.reports.formats import choose_format
from zipcli.reports.table import Document
from zipcli.settings import rules
from zipcli.settings.options import Settings
from zipcli.system.progress import progress

_FROM_BLOCKS = {
    *("summary", "coefficients", "rates", "equations", "hypotheses", "covariance", "iterations")
}


@np.errstate(all="ignore")
def analyse(settings: Settings, data: Any = None, is_kept: bool = True) -> Analysis:
    """One that `is_kept` may be asked for more than its settings name, and outlive its file."""
    rules.check(settings)
    left_out: tuple[Notice, ...] = ()
    if settings.scheduler:
        from zipcli.procedure.offered import check_offered, omissions

        check_offered(settings, data)
        left_out = omissions(settings)
    lets_go = not (is_kept or _returns_to_rows(settings))
    with opened(settings, data, lets_go) as source, progress("Fitting"):
        for name in settings.variable_labels or ():
            source.table.resolve(name, "variable_labels")
        draft = source.draft(settings)
        check_options_apply(settings, [draft])
        source.table.notices += left_out
        estimate = fit_samples(settings, draft, source.samples(settings, draft))
        return Analysis.of(estimate, source.table)


def _returns_to_rows(settings: Settings) -> bool:
    """A wrong guess costs only memory, or a second reading."""
    draws = settings.plots or choose_format(settings.format, settings.output) in ("html", "docx")
    refits = settings.select or settings.ci == "bootstrap"
    averages = settings.at or settings.quantity != "mean"
    return bool(draws or refits or averages or settings.store or {*settings.report} - _FROM_BLOCKS)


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
