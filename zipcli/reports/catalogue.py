"""Every report by name, and the document that gathers those asked for."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pkgutil import resolve_name
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.data.table import Table
from zipcli.inference.analysis import Analysis
from zipcli.messages import NOTE, Notice, Remedy, capitalised, flag, listed
from zipcli.reports import estimates, frequencies, groups, ratios, rowwise, summary, tests
from zipcli.reports.formats import choose_format
from zipcli.reports.table import Document, Report, with_cautions_once
from zipcli.settings.options import OF_A_QUANTITY, OPTIONS, REPORTS, Settings
from zipcli.system.progress import progress
from zipcli.version import __version__

_OF_THE_FIT: dict[str, Callable[[Analysis], Report]] = {
    "summary": summary.summary,
    "means": summary.means,
    "iterations": summary.iterations,
    "coefficients": estimates.coefficients,
    "rates": ratios.rates,
    "equations": estimates.equations,
    "covariance": estimates.covariance,
    "terms": tests.terms,
    "tests": tests.tests,
    "fit": frequencies.fit,
    "groups": groups.groups,
    "selection": tests.selection,
}
# Their modules are loaded only when they are asked for, to keep a small run quick.
_MODULES = dict.fromkeys(("margins", *OF_A_QUANTITY), "answers")
_MODULES |= {"checks": "checks", "influence": "checks", "hypotheses": "hypotheses"}
OF_ROWS: dict[str, Callable[[rowwise.Rows], Report]] = {
    "residuals": rowwise.residuals,
    "predicted": rowwise.predicted,
    "intervals": rowwise.intervals,
    "incidence": rowwise.incidence,
    "probabilities": rowwise.probabilities,
}
NEED_ALL_ROWS = (*OF_ROWS, "influence")
# Where results go has no bearing on what they are.
DESTINATION_KEYS = (
    "data",
    "output",
    "plots",
    "store",
    "store_covariance",
    "save_model",
    "jobs",
    "scheduler",
)


def rows_of(analysis: Analysis, only_used: bool = False) -> rowwise.Rows:
    sample = analysis.sample
    listed = sample.rows if only_used else sample.predicted.nonzero()[0]
    heading = f"{analysis.label(analysis.estimate.recipe.y)} (Y)"
    settings = analysis.settings
    rows = rowwise.Rows(settings, analysis.prediction, listed, sample.y, heading, settings)
    return replace(
        rows,
        for_quantiles=lambda: analysis.for_quantile_residuals,
        influence=partial(_stored_influence, analysis),
    )


def _stored_influence(analysis: Analysis) -> Floats:
    """A group's distance stands in each of its rows."""
    found, sample = analysis.influence, analysis.sample
    column = np.full(sample.table.size, np.nan)
    column[sample.rows] = found.distances[found.units]
    return column


def build_report(analysis: Analysis, name: str) -> Report:
    if name in OF_ROWS:
        return OF_ROWS[name](rows_of(analysis, only_used=name == "residuals"))
    if name in _MODULES:
        report: Report = resolve_name(f"zipcli.reports.{_MODULES[name]}:{name}")(analysis)
        return report
    return _OF_THE_FIT[name](analysis)


def chosen_reports(analysis: Analysis) -> list[str]:
    """`all` means all that this fit has."""
    settings = analysis.settings
    if "all" not in settings.report:
        is_default = settings.report == OPTIONS["report"].default
        implied = {
            "selection": settings.select,
            "hypotheses": settings.hypothesis,
            "overall": settings.at or settings.quantity != "mean",
        }
        return [n for n in REPORTS if n in settings.report or (is_default and implied.get(n))]
    absent = _absent_reports(analysis)
    return [name for name in REPORTS if name not in absent]


def _absent_reports(analysis: Analysis) -> set[str]:
    """Return the reports that this fit cannot give."""
    from zipcli.inference.influence import why_no_influence
    from zipcli.inference.margins import has_margins

    settings = analysis.settings
    absent = set() if analysis.estimate.samples.local else set(NEED_ALL_ROWS)
    absent |= set() if settings.select else {"selection"}
    absent |= set() if has_margins(analysis.averaged) else {"margins", "contrasts"}
    absent |= set() if settings.hypothesis else {"hypotheses"}
    if "influence" not in absent and why_no_influence(analysis.estimate):
        absent.add("influence")
    absent |= set() if analysis.estimate.recipe.random_terms else {"groups"}
    return absent


def run_record(settings: Settings, table: Table) -> dict[str, Any]:
    given = {key: v for key, v in settings.chosen().items() if key not in DESTINATION_KEYS}
    return {
        "zipfit_version": __version__,
        "data": settings.data,
        "data_sha256": table.checksum(),
        "settings": given,
    }


def _idle_options(analysis: Analysis, reports: Sequence[Report]) -> Iterator[Notice]:
    settings, shown = analysis.settings, {report.name for report in reports}
    if settings.plots or choose_format(settings.format, settings.output) in ("html", "docx"):
        shown |= {"curves", "margins"} if "all" in settings.plot_kinds else {*settings.plot_kinds}
    users = {
        "at": (*OF_A_QUANTITY, "margins"),
        "quantity": OF_A_QUANTITY,
        "hypothesis": ("hypotheses",),
    }
    for key, names in users.items():
        if key in settings.chosen() and not shown & {*names}:
            lacking = _absent_reports(analysis)
            usable = [name for name in names if name not in lacking]
            message = f"{flag(key)} is not used. Add --report {listed(usable, last='or')}."
            yield Notice(NOTE, message, remedies=[Remedy({}, {"report": [n]}) for n in usable])


def build_document(analysis: Analysis, names: Sequence[str] | None = None) -> Document:
    settings, reports = analysis.settings, []
    for name in chosen_reports(analysis) if names is None else names:
        with progress(f"Report: {name}"):
            reports.append(build_report(analysis, name))
    y = analysis.label(analysis.estimate.recipe.y)
    return Document(
        f"{capitalised(analysis.model.title)} regression of {y}",
        analysis.status,
        [*analysis.notices, *(_idle_options(analysis, reports) if names is None else ())],
        with_cautions_once(reports),
        run_record(settings, analysis.table),
        settings.decimals,
        settings.precision,
    )
