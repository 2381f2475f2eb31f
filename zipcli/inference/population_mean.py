"""Which of a fit's results rest on an implausible mean over the population of groups."""

from collections.abc import Collection, Iterator
from functools import partial
from pathlib import Path

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.population_mean import averaged_columns, excess_over_groups
from zipcli.fitting.portable import portable
from zipcli.fitting.remedies import offer
from zipcli.fitting.sample import Sample, read_inputs
from zipcli.inference.margins import has_margins
from zipcli.messages import Remedy
from zipcli.models.jet import COUNT
from zipcli.settings.options import OF_A_QUANTITY, OPTIONS, Settings

REPORTS_OF_ROWS_MEANS = ("predicted", "intervals", "incidence", "residuals")
_STORED_MEANS = ("all", "mu", "mean", "sd", "raw", "pearson", "lower", "upper")


def excess_in_fitted_rows(estimate: Estimate, fitted: FittedModel) -> float | None:
    if not estimate.recipe.parts[COUNT].random:
        return None
    sent = fitted if estimate.samples.local else portable(fitted, has_errors=False)
    return excess_over_groups(fitted, np.hstack(estimate.samples.map(partial(_columns, sent))))


def _columns(fitted: FittedModel, sample: Sample) -> Floats:
    return averaged_columns(fitted, read_inputs(fitted.recipe, sample.table).take(sample.rows))


def is_affected(estimate: Estimate, report: str) -> bool:
    """Say whether a report of averages, or its plot, depends on the population's mean."""
    quantity = estimate.settings.quantity
    if report == "margins":
        return True
    if quantity in ("pi", "prob_zero"):
        return False
    if report != "overall":
        return report in OF_A_QUANTITY
    # A random intercept that multiplies every row's quantity alike cancels from a ratio.
    recipe = estimate.recipe
    has_slopes = any(term.design.features for term in recipe.parts[COUNT].random)
    is_scaled = quantity == "mu" or (quantity == "mean" and not estimate.model.why_not_proportional)
    return has_slopes or recipe.correlates_parts or not is_scaled


def asks_for_affected_averages(estimate: Estimate) -> bool:
    return any(is_affected(estimate, name) for name in _averages_asked_for(estimate.settings))


def _averages_asked_for(settings: Settings) -> Iterator[str]:
    yield from _among(settings.report, ("margins", *OF_A_QUANTITY))
    is_default = settings.report == OPTIONS["report"].default
    if is_default and (settings.at or settings.quantity != "mean"):
        yield "overall"
    if _has_plots(settings):
        yield from _among(settings.plot_kinds, ("margins", "curves"))


def asks_for_means_of_rows(settings: Settings) -> bool:
    return bool(
        _among(settings.report, REPORTS_OF_ROWS_MEANS)
        or (settings.store and _among(settings.store_items, _STORED_MEANS))
        or (_has_plots(settings) and _among(settings.plot_kinds, ["residuals"]))
    )


def _among(asked: Collection[str], names: Collection[str]) -> list[str]:
    return [name for name in names if name in asked or "all" in asked]


def _has_plots(settings: Settings) -> bool:
    kind = settings.format or Path(settings.output or "").suffix[1:].lower()
    return bool(settings.plots) or kind in ("html", "htm", "docx")


def given_groups(estimate: Estimate, fitted: FittedModel) -> Remedy | None:
    """Return the remedy --given groups, unless the reports that were asked for would refuse it."""
    needs_margins = {"margins", "contrasts"} & {*estimate.settings.report}
    if needs_margins and not has_margins(fitted.taking("groups")):
        return None
    return offer(estimate, given="groups")
