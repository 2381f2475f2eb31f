"""Reports on what the model expects: frequencies, marginal means and effects."""

from typing import Any

import numpy as np

from zipcli.fitting.frequencies import Frequencies, frequencies
from zipcli.fitting.prediction import normal_quantile
from zipcli.inference.analysis import Analysis
from zipcli.inference.effects import average_effects
from zipcli.inference.margins import marginal_means
from zipcli.inference.p_values import two_sided_p
from zipcli.messages import percent
from zipcli.models.jet import ZERO
from zipcli.reports import cautions
from zipcli.reports.fields import attribute_fields, term_field
from zipcli.reports.groups import saying_given
from zipcli.reports.table import Field, Report, Style


def _delta_method_notes(analysis: Analysis, values: Any, errors: Any) -> list[str]:
    is_blind = analysis.estimate.covariance.blind_spots is not None
    withheld = is_blind and bool((np.isnan(errors) & (np.abs(values) > 0)).any())
    return [*cautions.of_delta_method(analysis.settings), *[cautions.BLIND_SPOT] * withheld]


def count_fields(found: Frequencies) -> list[Field]:
    shown = [
        f"{start:.0f}" + ("" if end == start else " or more" if end != end else f" to {end:.0f}")
        for start, end in zip(found.starts, found.ends, strict=True)
    ]
    return [
        Field("count", "Count", "integer", found.starts, shown),
        Field("count_to", None, "integer", found.ends),
        Field("observed", "Observed", "free", found.observed),
    ]


def fit(analysis: Analysis) -> Report:
    found = frequencies(analysis.estimate)
    fields = [
        *count_fields(found),
        Field("expected", "Expected", "statistic", found.expected),
        Field("difference", "Difference", "statistic", found.observed - found.expected),
    ]
    return saying_given(
        Report("fit", "Observed and Expected Frequencies", fields), analysis.averaged
    )


def margins(analysis: Analysis) -> Report:
    settings, model, recipe = analysis.settings, analysis.model, analysis.estimate.recipe
    found = list(marginal_means(analysis.estimate, analysis.averaged))
    level = percent(settings.alpha)
    fields = [
        term_field(analysis, "Term", [margin.term for margin in found for _ in margin.levels]),
        Field("level", "Level", "text", [label for margin in found for label in margin.levels]),
    ]
    for name, heading in (("mean", "Mean E(Y)"), ("mu", "mu"), ("pi", "pi")):
        shown = name == "mean" or (name == "mu" and not model.is_plain) or ZERO in recipe.parts
        headings = {"": heading, "_std_error": None}
        headings |= {"_lower": f"Lower {level}", "_upper": f"Upper {level}"}
        for suffix, text in headings.items():
            values = [value for margin in found for value in margin.numbers[name + suffix]]
            style: Style = "fixed" if name == "pi" else "mean"
            fields.append(Field(name + suffix, text if shown else None, style, values))
    offsets = " and offsets" if any(map(recipe.other_offsets, recipe.parts)) else ""
    exposure = f" and exposure {settings.exposure_value:g}" if recipe.exposure_column else ""
    groups = " and of the fitted groups" * (settings.given == "groups")
    notes = [
        f"Each is the average over every combination of the other factors' levels{groups}, with "
        f"numeric variables{offsets} at their means{exposure}. pi is {model.pi_meaning}. "
        "Limits are by the delta method.",
        *cautions.of_exposure(model, recipe, settings),
    ]
    columns = {item.key: np.array(item.values) for item in fields}
    notes += _delta_method_notes(analysis, columns["mean"], columns["mean_std_error"])
    if any(np.isnan(margin.numbers["mean"]).any() for margin in found):
        notes.append("A mean is left out if it needs a combination that the data do not determine.")
    if not found:
        notes = ["The model has no categorical term. For numeric variables, use --report effects."]
    return saying_given(Report("margins", "Marginal Means", fields, notes), analysis.averaged)


def effects(analysis: Analysis) -> Report:
    found = list(average_effects(analysis.estimate, analysis.averaged))
    estimate, error = (
        np.array([getattr(e, key) for e in found]) for key in ("estimate", "std_error")
    )
    alpha = analysis.settings.alpha
    reach, level = normal_quantile(alpha) * error, percent(alpha)
    names = [e.variable + (f"[{e.level}]" if e.level else "") for e in found]
    shown = [
        analysis.label(e.variable) + (f": {e.level} - {e.reference}" if e.level else "")
        for e in found
    ]
    fields = [
        Field("term", "Variable", "text", names, shown),
        *attribute_fields(
            found, *((key, None, "text") for key in ("variable", "level", "reference"))
        ),
        Field("estimate", "Effect", "coefficient", estimate),
        Field("std_error", "Standard Error", "coefficient", error),
        Field("z", "Z", "statistic", estimate / error),
        Field("p_value", "P-Value", "p", [two_sided_p(z) for z in estimate / error]),
        Field("lower", f"Lower {level}", "coefficient", estimate - reach),
        Field("upper", f"Upper {level}", "coefficient", estimate + reach),
    ]
    notes = [
        "Averaged over the rows, through both parts: the slope of E(Y) for a numeric variable, "
        "even a 0/1 one, and the difference between levels for a categorical one. Errors are by "
        "the delta method.",
        *_delta_method_notes(analysis, estimate, error),
    ]
    if np.isnan(estimate).any():
        notes.append(
            "An effect is left out if the fit does not determine it, or there is no slope."
        )
    report = Report("effects", "Average Marginal Effects on E(Y)", fields, notes)
    return saying_given(report, analysis.averaged)
