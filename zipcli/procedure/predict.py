"""Applying a fitted model to new rows."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from zipcli.data.read import load_table
from zipcli.data.table import Table
from zipcli.fitting.diagnosis.new_rows import carried_warnings, extrapolation
from zipcli.fitting.exposure import reported_exposure
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.matching import matched_codes
from zipcli.fitting.prediction import Prediction
from zipcli.fitting.sample import read_codes
from zipcli.fitting.sieve import Sieve, describe_dropped
from zipcli.inference.analysis import Analysis
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, advice, counted, listed, nearest
from zipcli.procedure.outputs import Outputs
from zipcli.procedure.saved import SavedModel
from zipcli.reports.catalogue import OF_ROWS, run_record
from zipcli.reports.rowwise import Rows
from zipcli.reports.table import Document, with_cautions_once
from zipcli.settings.options import Settings

PREDICTION_REPORTS = ("predicted", "intervals", "incidence")
# Of a fit's settings, those that still hold for another file's rows.
_CARRIED = (
    *("na", "not_na", "family", "zeros", "zero_link", "zero_param", "tau_form", "exposure_in"),
    *("alpha", "counts", "exposure_value", "seed", "given", "as_text", "date_order"),
)


def prediction_settings(fitted: Settings) -> Settings:
    return replace(Settings(report=PREDICTION_REPORTS), **{k: getattr(fitted, k) for k in _CARRIED})


def new_rows(
    fit: Analysis | SavedModel, table: Table, settings: Settings, has_exposure_value: bool = False
) -> tuple[Rows, list[Notice]]:
    """Every row is listed, so that the results line up with the table."""
    fitted, recipe, of_fit = fit.fitted, fit.fitted.recipe, fit.notices
    _check_applicable(fitted, settings)
    if settings.exposure_value != 1 and not recipe.exposure_column:
        message = (
            f"--exposure-value {settings.exposure_value:.10g} is not applied, as the model has no "
            "exposure."
        )
        table.notices.append(Notice(NOTE, message))
        settings = replace(settings, exposure_value=1.0)
    if isinstance(recipe.trials, tuple) and not all(map(table.find, recipe.trials)):
        raise ZipfitError(
            f"The model's trials are {recipe.trials_label}, so {table.source} needs both columns. "
            "To predict from totals alone, fit with cbind(k, n - k) or --trials."
        )
    if (name := recipe.exposure_column) and not table.find(name) and name not in recipe.factors:
        if not has_exposure_value and settings.exposure_value == 1:
            remedy = Remedy({"exposure_value": 1})
            raise ZipfitError(
                f"The model's exposure is {name!r}, which is no column of {table.source}. Add it, "
                f"or give one for all rows, as in {remedy}. {nearest(name, table.names)}",
                remedies=[remedy],
            )
        table.assume(name, settings.exposure_value)
        message = (
            f"{table.source} has no {name!r}, so every row has {settings.exposure_value:.10g}."
        )
        table.notices.append(Notice(NOTE, message))
    sieve = Sieve(table, np.ones(table.size, dtype=bool))
    sieve.drop_unpredictable(recipe)
    fitted = _as_given(fitted, table, settings)
    codes = read_codes(recipe, table, partial(matched_codes, domain=fitted.domain))
    prediction = Prediction(fitted, table, sieve.kept, codes=codes)
    notices = [*prediction.notices(), *extrapolation(prediction)]
    if sieve.dropped:
        total = counted(table.size - sieve.kept.sum(), "row")
        message = f"No prediction for {total}: {describe_dropped(sieve.dropped)}."
        notices.insert(0, Notice("rows_dropped", message))
    y = np.full(table.size, np.nan)
    if table.find(recipe.y):
        y = replace(sieve, dropped={}).whole_numbers(
            recipe.y, "the counts", "Correct or empty them."
        )
    rows = Rows(settings, prediction, np.arange(table.size), y, f"{recipe.y} (Y)", fit.settings)
    warned = [notice.code for notice in of_fit]
    if fitted.covariance and fitted.covariance.blind:  # a fit says so only beside its means
        warned.append("singular_sandwich")
    unconverged = [notice for notice in of_fit if notice.code == "not_converged"]
    return rows, [*unconverged, *notices, *table.notices, *carried_warnings(warned)]


def _check_applicable(fitted: FittedModel, settings: Settings) -> None:
    """Refuse the settings that mean nothing for new rows, or for this model."""

    def refusal(cause: str, wording: str, **changes: Any) -> ZipfitError:
        remedy = Remedy(changes, wording=wording)
        return ZipfitError(cause + advice("Remove", remedy), remedies=[remedy])

    if "influence" in settings.store_items:
        others = tuple(item for item in settings.store_items if item != "influence")
        cause = "New rows have no influence on a fit."
        raise refusal(cause, "it from --store-items", store_items=others or None)
    if (family := fitted.model.family).has_trials and settings.exposure_value != 1:
        cause = f"--exposure-value has no meaning for a {family.title} model."
        raise refusal(cause, "it", exposure_value=None)
    if settings.given and not fitted.recipe.group_columns:
        raise refusal("--given has no meaning for a model with no random effect.", "it", given=None)
    if settings.store_at and not settings.store:
        raise refusal("--store-at has no effect without --store.", "it", store_at=None)


def _as_given(fitted: FittedModel, table: Table, settings: Settings) -> FittedModel:
    mode, columns = settings.given or "groups", fitted.recipe.group_columns
    if mode == "groups" and (absent := [name for name in columns if not table.find(name)]):
        population, typical = (Remedy({"given": other}) for other in ("population", "typical"))
        raise ZipfitError(
            f"To predict with each group's own effects, {table.source} needs "
            f"{listed(map(repr, absent))}. Add that, with empty cells for new groups, or use "
            f"{population} or {typical}.",
            remedies=[population, typical],
        )
    return fitted.taking(mode)


@np.errstate(all="ignore")
def predict_table(
    saved: SavedModel, model_path: str, outputs: Outputs, given: Collection[str] = ()
) -> Document:
    """The work of zipfit predict. `given` names the settings that were given as flags."""
    settings, model, recipe = outputs.settings, saved.fitted.model, saved.fitted.recipe
    is_new = "exposure_value" in given or settings.exposure_value != saved.settings.exposure_value
    if (
        is_new
        and not model.family.has_trials
        and {"incidence", "probabilities", "all"} & {*settings.report}
    ):
        reported_exposure(recipe, settings)  # refuses a value that has no exposure to set
    table = load_table(None, settings)
    rows, notices = new_rows(saved, table, settings, "exposure_value" in given)
    has_counts = not np.isnan(rows.y).all()
    if "residuals" in settings.report and not has_counts:
        raise ZipfitError(f"Residuals need the counts, and {table.source} has no {recipe.y!r}.")
    wanted = OF_ROWS.keys() - ({"residuals"} if not has_counts else set())
    names = [
        name
        for name in OF_ROWS
        if name in (wanted if "all" in settings.report else settings.report)
    ]
    if settings.store:
        outputs.add_rows(rows)
        if not {"report", "format", "output"} & {*given}:
            names = []
            message = (
                f"The predictions for {counted(table.size, 'row')} are in {settings.store}. To "
                "print them too, name the reports with --report."
            )
            notices.append(Notice(NOTE, message))
    document = Document(
        f"Predictions from a {model.title} regression of {recipe.y}",
        saved.status,
        notices,
        with_cautions_once([OF_ROWS[name](rows) for name in names]),
        run_record(rows.settings, table) | {"model": model_path},
        settings.decimals,
        settings.precision,
    )
    document = outputs.finish(document)
    outputs.write()
    return document
