"""Every report by name, and the document that gathers those asked for."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from zipcli.data.table import Table
from zipcli.inference.analysis import Analysis
from zipcli.inference.margins import has_margins
from zipcli.messages import capitalised
from zipcli.reports import estimates, expectations, groups, ratios, rowwise, summary, tests
from zipcli.reports.table import Document, Report, with_cautions_once
from zipcli.settings.options import OPTIONS, REPORTS, Settings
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
    "fit": expectations.fit,
    "margins": expectations.margins,
    "effects": expectations.effects,
    "groups": groups.groups,
    "selection": tests.selection,
}
OF_ROWS: dict[str, Callable[[rowwise.Rows], Report]] = {
    "residuals": rowwise.residuals,
    "predicted": rowwise.predicted,
    "intervals": rowwise.intervals,
    "incidence": rowwise.incidence,
}
NEED_ALL_ROWS = (*OF_ROWS, "margins", "effects")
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
    return replace(rows, for_quantiles=lambda: analysis.for_quantile_residuals)


def build_report(analysis: Analysis, name: str) -> Report:
    if name in OF_ROWS:
        return OF_ROWS[name](rows_of(analysis, only_used=name == "residuals"))
    return _OF_THE_FIT[name](analysis)


def chosen_reports(analysis: Analysis) -> list[str]:
    """`all` means all that this fit has."""
    settings = analysis.settings
    if "all" not in settings.report:
        is_default = settings.report == OPTIONS["report"].default
        wanted = {*settings.report, *(["selection"] if settings.select and is_default else [])}
        return [name for name in REPORTS if name in wanted]
    absent = set() if analysis.estimate.samples.local else set(NEED_ALL_ROWS)
    absent |= set() if settings.select else {"selection"}
    absent |= set() if has_margins(analysis.averaged) else {"margins"}
    absent |= set() if analysis.estimate.recipe.random_terms else {"groups"}
    return [name for name in REPORTS if name not in absent]


def run_record(settings: Settings, table: Table) -> dict[str, Any]:
    given = {key: v for key, v in settings.chosen().items() if key not in DESTINATION_KEYS}
    return {
        "zipfit_version": __version__,
        "data": settings.data,
        "data_sha256": table.checksum(),
        "settings": given,
    }


def build_document(analysis: Analysis, names: Sequence[str] | None = None) -> Document:
    settings, reports = analysis.settings, []
    for name in chosen_reports(analysis) if names is None else names:
        with progress(f"Report: {name}"):
            reports.append(build_report(analysis, name))
    y = analysis.label(analysis.estimate.recipe.y)
    return Document(
        f"{capitalised(analysis.model.title)} regression of {y}",
        analysis.status,
        analysis.notices,
        with_cautions_once(reports),
        run_record(settings, analysis.table),
        settings.decimals,
        settings.precision,
    )
