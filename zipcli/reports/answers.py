"""Reports of averaged predictions: margins, contrasts, effects, overall ratios and curves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.quantities import QUANTITIES, Target
from zipcli.inference.analysis import Analysis
from zipcli.inference.at import Setting
from zipcli.inference.contrasts import MOST_LEVELS, contrasts_of
from zipcli.inference.effects import Change
from zipcli.inference.estimates import Inferred
from zipcli.inference.margins import Margin
from zipcli.messages import listed
from zipcli.models.jet import ZERO
from zipcli.reports import cautions
from zipcli.reports.fields import limit_fields, term_field
from zipcli.reports.groups import saying_given
from zipcli.reports.table import Caution, Field, Report, Style

_NO_TERMS = "The model has no term that is only of factors. Use --report effects or overall."
_UNDETERMINED_MEAN = "A mean is left out if it needs a combination that the data do not determine."


def margins(analysis: Analysis) -> Report:
    model, estimate, found = analysis.model, analysis.estimate, analysis.answers.margins
    rows = [margin for margin in found for _ in margin.levels]
    fields = [
        term_field(analysis, "Term", [margin.term for margin in rows]),
        Field("level", "Level", "text", [label for margin in found for label in margin.levels]),
        *[_at_field(analysis, [margin.at for margin in rows])] * bool(analysis.settings.at),
    ]
    means = {}
    for name, heading in (("mean", "Mean E(Y)"), ("mu", "mu"), ("pi", "pi")):
        means[name] = own = Inferred.joined([margin.inferred(estimate, name) for margin in found])
        style: Style = "fixed" if name == "pi" else "mean"
        numbers = [
            Field(name, heading, style, own.estimate),
            Field(f"{name}_std_error", None, style, own.std_error),
            *limit_fields(analysis.settings, style, own.lower, own.upper, f"{name}_"),
        ]
        shown = (
            name == "mean" or (name == "mu" and not model.is_plain) or ZERO in estimate.recipe.parts
        )
        fields += numbers if shown else [replace(item, heading=None) for item in numbers]
    notes = [
        f"Each is {_balanced(analysis, found)}. pi is {model.pi_meaning}.",
        *_exposure_cautions(analysis),
        *_method_notes(analysis, means["mean"]),
        *[_UNDETERMINED_MEAN] * bool(np.isnan(means["mean"].estimate).any()),
    ]
    return _report(analysis, "margins", "Marginal Means", fields, notes if found else [_NO_TERMS])


def contrasts(analysis: Analysis) -> Report:
    settings, estimate, target = analysis.settings, analysis.estimate, _target(analysis)
    means = analysis.answers.margins_of(settings.quantity)
    fixed = [margin for margin in means if margin.term[0].label in estimate.recipe.factors]
    found = [contrasts_of(estimate, m) for m in fixed if len(m.levels) <= MOST_LEVELS]
    rows = [own.margin for own in found for _ in own.levels]
    differences = Inferred.joined([own.differences for own in found])
    logs = Inferred.joined([own.log_ratios for own in found])
    levels, references = (
        [x for own in found for x in getattr(own, k)] for k in ("levels", "references")
    )
    shown = [f"{a} vs {b}" for a, b in zip(levels, references, strict=True)]
    fields = [
        term_field(analysis, "Term", [margin.term for margin in rows]),
        Field("level", "Levels", "text", levels, shown),
        Field("reference", None, "text", references),
        _at_field(analysis, [margin.at for margin in rows]),
        Field("difference", "Difference", "value", differences.estimate),
        Field("std_error", None, "value", differences.std_error),
        *limit_fields(settings, "value", differences.lower, differences.upper),
        Field("p_value", "P-Value", "p", differences.p_value),
        Field("p_adjusted", "Holm's P-Value", "p", [p for own in found for p in own.adjusted]),
        *_ratio_fields(analysis, logs, "ratio_"),
    ]
    notes = [
        f"Each level's {target.symbol} is {_balanced(analysis, means)}. P-values are the "
        "differences'. Holm's allow for all pairs of a "
        f"term{' at the same values' * bool(settings.at)}; the limits do not.",
        *_exposure_cautions(analysis),
        *_method_notes(analysis, differences),
        *[_UNDETERMINED_MEAN] * bool(np.isnan(differences.estimate).any()),
        *_ratio_gaps(logs.estimate[np.isfinite(differences.estimate)]),
        *_too_many(analysis, fixed),
    ]
    title = f"Contrasts of {target.symbol}"
    return _report(analysis, "contrasts", title, fields, notes if fixed else [_NO_TERMS])


def effects(analysis: Analysis) -> Report:
    changes, symbol = list(analysis.answers.over_rows.effects()), _target(analysis).symbol
    found = Inferred.joined([change.found for change in changes])
    fields = [
        *_change_fields(analysis, changes, "-", ""),
        *[_change_at(analysis, changes)] * bool(analysis.settings.at),
        Field("estimate", "Effect", "coefficient", found.estimate),
        Field("std_error", "Standard Error", "coefficient", found.std_error),
        Field("z", "Z", "statistic", found.z),
        Field("p_value", "P-Value", "p", found.p_value),
        *limit_fields(analysis.settings, "coefficient", found.lower, found.upper),
    ]
    notes = [
        f"Averaged over the rows{_through(analysis)}: the slope of {symbol} for a numeric "
        "variable, even a 0/1 one, and the difference between levels for a categorical one.",
        *_method_notes(analysis, found),
    ]
    if np.isnan(found.estimate).any():
        notes.append(
            "An effect is left out if the fit does not determine it, or there is no slope."
        )
    return _report(analysis, "effects", f"Average Marginal Effects on {symbol}", fields, notes)


def overall(analysis: Analysis) -> Report:
    changes, target = list(analysis.answers.over_rows.log_ratios()), _target(analysis)
    logs = Inferred.joined([change.found for change in changes])
    fields = [
        *_change_fields(analysis, changes, "vs", ": each 1 more"),
        _change_at(analysis, changes),
        *_ratio_fields(analysis, logs, ""),
        Field("log_std_error", None, "coefficient", logs.std_error),
        Field("p_value", "P-Value", "p", logs.p_value),
    ]
    notes = [
        f"Each is a ratio of {target.meaning(analysis.model)}, averaged over the "
        f"rows{_through(analysis)}: with all rows at a level against all at the reference, or with "
        "1 added to a numeric variable.",
        *_method_notes(analysis, logs),
        *_ratio_gaps(logs.estimate),
    ]
    ranges, numeric = (
        analysis.estimate.survey.domain.ranges,
        (c.variable for c in changes if not c.reference),
    )
    if narrow := [name for name in dict.fromkeys(numeric) if np.ptp(ranges[name]) < 1]:
        message = (
            f"A step of 1 is more than the whole range of {listed(map(analysis.label, narrow))}, "
            "so that ratio is an extrapolation. Use smaller units, or --report curves."
        )
        notes.append(Caution(message))
    return _report(analysis, "overall", f"Overall Ratios of {target.symbol}", fields, notes)


def curves(analysis: Analysis) -> Report:
    lines, target = analysis.answers.curves, _target(analysis)
    rows, found = [c for c in lines for _ in c.values], Inferred.joined([c.found for c in lines])
    names = [curve.variable for curve in rows]
    fields = [
        Field("variable", "Variable", "text", names, list(map(analysis.label, names))),
        _at_field(analysis, [curve.at for curve in rows]),
        Field("value", "Value", "value", [value for curve in lines for value in curve.values]),
        Field("estimate", target.symbol.replace(" ", "\u00a0"), "value", found.estimate),
        Field("std_error", "Standard Error", "value", found.std_error),
        *limit_fields(analysis.settings, "value", found.lower, found.upper),
    ]
    notes = [
        f"Each is {target.meaning(analysis.model)}, averaged over the rows with the variable set "
        f"to that value{_own_exposures(analysis)}.",
        *_method_notes(analysis, found),
    ]
    if np.isnan(found.estimate).any():
        notes.append("A value is left out if the fit does not determine it for some row.")
    if not lines:
        notes = ["The model has no numeric variable. For categorical ones, use --report margins."]
    return _report(analysis, "curves", f"Curves of {target.symbol}", fields, notes)


def _through(analysis: Analysis) -> str:
    is_of_both = (
        analysis.settings.quantity in ("mean", "prob_zero") and analysis.model.has_zero_part
    )
    return ", through both parts" * is_of_both


def _target(analysis: Analysis) -> Target:
    return QUANTITIES[analysis.settings.quantity]


def _report(
    analysis: Analysis, name: str, title: str, fields: list[Field], notes: list[str]
) -> Report:
    if (quantity := analysis.settings.quantity) != "mean" and name != "margins":
        fields = [*fields, Field("quantity", None, "text", [quantity] * len(fields[0].values))]
    return saying_given(Report(name, title, fields, notes), analysis.averaged)


def _at_field(analysis: Analysis, settings: Sequence[Setting]) -> Field:
    texts, labels = ([at.text(show) for at in settings] for show in (str, analysis.label))
    return Field("at", "At" if any(texts) else None, "text", texts, labels)


def _change_at(analysis: Analysis, changes: Sequence[Change]) -> Field:
    return _at_field(analysis, [change.at for change in changes for _ in change.levels])


def _change_fields(
    analysis: Analysis, changes: Sequence[Change], joint: str, step: str
) -> list[Field]:
    rows = [(c.variable, level, c.reference) for c in changes for level in c.levels]
    names = [name + (f"[{level}]" if level else "") for name, level, _ in rows]
    shown = [
        analysis.label(name) + (f": {level} {joint} {reference}" if level else step)
        for name, level, reference in rows
    ]
    keys = enumerate(("variable", "level", "reference"))
    hidden = [Field(key, None, "text", [row[place] for row in rows]) for place, key in keys]
    return [Field("term", "Variable", "text", names, shown), *hidden]


def _ratio_fields(analysis: Analysis, logs: Inferred, start: str) -> list[Field]:
    ratio, lower, upper = np.exp([logs.estimate, logs.lower, logs.upper])
    limits = limit_fields(analysis.settings, "ratio", lower, upper, start)
    return [Field("ratio", "Ratio", "ratio", ratio), *limits]


def _ratio_gaps(logs: Floats) -> Iterator[str]:
    if np.isnan(logs).any():
        yield "A ratio is left out if the fit does not determine both sides, or neither is above 0."
    if np.isinf(logs).any():
        yield "A ratio with 0 on one side has no limits."


def _balanced(analysis: Analysis, found: Sequence[Margin]) -> str:
    settings, recipe = analysis.settings, analysis.estimate.recipe
    offsets = " and offsets" if any(map(recipe.other_offsets, recipe.parts)) else ""
    has_exposure = recipe.exposure_column and recipe.exposure_column not in analysis.at.values
    exposure = f" and exposure {settings.exposure_value:g}" if has_exposure else ""
    if found and found[0].trials and recipe.trials not in analysis.at.values:
        exposure = f" and {found[0].trials:.4g} trials"
    groups = " and of the fitted groups" * (settings.given == "groups")
    return (
        f"the average over every combination of the other factors' levels{groups}, with numeric "
        f"variables{offsets} at their "
        f"means{exposure}{', unless --at holds them' * bool(settings.at)}"
    )


def _own_exposures(analysis: Analysis) -> str:
    name = analysis.estimate.recipe.exposure_column
    return (
        f", at each row's own {analysis.label(name)}"
        if name and name not in analysis.at.values
        else ""
    )


def _exposure_cautions(analysis: Analysis) -> Iterator[str]:
    recipe = analysis.estimate.recipe
    if recipe.exposure_column not in analysis.at.values:
        yield from cautions.of_exposure(analysis.model, recipe, analysis.settings)


def _too_many(analysis: Analysis, found: Sequence[Margin]) -> Iterator[str]:
    terms: Any = dict.fromkeys(m.term for m in found if len(m.levels) > MOST_LEVELS)
    if terms:
        names = listed(term_field(analysis, "", list(terms)).values)
        yield Caution(
            f"Left out for having more than {MOST_LEVELS} levels: {names}. Use --report effects."
        )


def _method_notes(analysis: Analysis, found: Inferred) -> Iterator[str]:
    settings, answers = analysis.settings, analysis.answers
    has_no_error = np.isnan(found.std_error) & np.isfinite(found.estimate)
    if answers.refits:
        yield (
            f"Limits are percentiles of {settings.resamples:,} bootstrap resamples. Standard "
            "errors and p-values are by the delta method."
        )
        yield from cautions.of_resamples(settings)
        if (np.isnan(found.lower) & np.isfinite(found.std_error)).any():
            yield (
                "Limits are left out where most resamples do not determine the value, or nine in "
                "ten fall on one side of it."
            )
    else:
        yield f"Limits are by the delta method{', from robust errors' * settings.is_robust}."
        if settings.ci == "bootstrap":
            yield Caution(
                f"Limits of averages are not the bootstrap's: {answers.why_no_resamples}."
            )
        elif settings.ci == "profile":
            yield cautions.NOT_PROFILED
    yield from cautions.of_weights(settings)
    if (
        analysis.estimate.covariance.blind_spots is not None
        and (has_no_error & (found.estimate != 0)).any()
    ):
        yield cautions.BLIND_SPOT
    elif has_no_error.any():
        yield "A value has no error if the model fixes it, or it is at a limit."
