"""Reports of averaged predictions: margins, contrasts, effects, overall ratios and curves."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.recipe import term_name
from zipcli.fitting.quantities import QUANTITIES, Target
from zipcli.inference.analysis import Analysis
from zipcli.inference.at import Setting, check_lines
from zipcli.inference.contrasts import MOST_LEVELS, contrasts_of, holm_adjusted, pairs_of
from zipcli.inference.effects import Change
from zipcli.inference.estimates import Inferred
from zipcli.inference.margins import categorical_terms, labels_of, level_count
from zipcli.models.jet import ZERO
from zipcli.reports import answer_notes
from zipcli.reports.fields import limit_fields, term_field
from zipcli.reports.groups import saying_given
from zipcli.reports.table import Field, Report, Style

_RATIO_FIRST = (
    *("term", "level", "at"),
    *("ratio", "ratio_lower", "ratio_upper", "ratio_p_value", "ratio_p_adjusted"),
)


def margins(analysis: Analysis) -> Report:
    model, estimate, answers = analysis.model, analysis.estimate, analysis.answers
    found = answers.margins
    rows = [margin for margin in found for _ in margin.levels]
    fields = [
        term_field(analysis, "Term", [margin.term for margin in rows]),
        Field("level", "Level", "text", [label for margin in found for label in margin.levels]),
        *[_at_field(analysis, [margin.at for margin in rows])] * bool(analysis.settings.at),
    ]
    means = {}
    for name, heading in (("mean", "Mean E(Y)"), ("mu", "mu"), ("pi", "pi")):
        means[name] = own = Inferred.joined([answers.inferred(margin, name) for margin in found])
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
        f"Each is {answer_notes.balanced(analysis, found)}. pi is {model.pi_meaning}.",
        *answer_notes.of_exposure(analysis),
        *answer_notes.of_method(analysis, means["mean"]),
        *answer_notes.of_limits_within(analysis, [labels_of(margin.term) for margin in found]),
        *[answer_notes.UNDETERMINED_MEAN] * bool(np.isnan(means["mean"].estimate).any()),
    ]
    notes = notes if found else [answer_notes.of_no_factors(analysis)]
    return _report(analysis, "margins", "Marginal Means", fields, notes)


def contrasts(analysis: Analysis) -> Report:
    settings, answers, target = analysis.settings, analysis.answers, _target(analysis)
    recipe = analysis.estimate.recipe
    sizes = {term: level_count(recipe, term) for term in categorical_terms(recipe)}
    terms = [term for term, size in sizes.items() if size <= MOST_LEVELS]
    check_lines(sum(math.comb(sizes[t], 2) * analysis.at.count(labels_of(t)) for t in terms))
    means = [margin for margin in answers.margins_of(settings.quantity) if margin.term in terms]
    found = answers.tested([contrasts_of(answers.comparer, margin) for margin in means])
    families = [pairs_of(margin) for margin in means]
    rows = [margin for margin, family in zip(means, families, strict=True) for _ in family]
    pairs = [pair for family in families for pair in family]

    def adjusted(p_values: Floats) -> Floats:
        spans = pairwise(accumulate(map(len, families), initial=0))
        return np.concatenate([[], *(holm_adjusted(p_values[start:end]) for start, end in spans)])

    differences, p_values, ratio_p_values = found.differences, found.p_value, found.ratio_p_value
    fields = [
        term_field(analysis, "Term", [margin.term for margin in rows]),
        Field("level", "Levels", "text", [a for a, _ in pairs], [f"{a} vs {b}" for a, b in pairs]),
        Field("reference", None, "text", [b for _, b in pairs]),
        _at_field(analysis, [margin.at for margin in rows]),
        Field("difference", "Difference", "value", differences.estimate),
        Field("std_error", None, "value", differences.std_error),
        *limit_fields(settings, "value", differences.lower, differences.upper),
        Field("p_value", "P-Value of Difference", "p", p_values),
        Field("p_adjusted", "Holm's for Difference", "p", adjusted(p_values)),
        *_ratio_fields(analysis, found.log_ratios, "ratio_"),
        Field("ratio_p_value", "P-Value of Ratio", "p", ratio_p_values),
        Field("ratio_p_adjusted", "Holm's for Ratio", "p", adjusted(ratio_p_values)),
    ]
    too_long = [term_name(term, analysis.label) for term in sizes if term not in terms]
    notes = [
        f"Each level's {target.symbol} is {answer_notes.balanced(analysis, means)}.",
        "To test whether two levels differ, prefer the ratio, which is tested on the log scale: a "
        "difference also carries the uncertainty of the overall level. Holm's p-values allow for "
        f"all pairs of a term{' at the same values' * bool(settings.at)}; the limits do not.",
        *answer_notes.of_exposure(analysis),
        *answer_notes.of_comparisons(analysis, found, differences),
        *answer_notes.of_limits_within(analysis, list(map(labels_of, terms))),
        *[answer_notes.UNDETERMINED_MEAN] * bool(np.isnan(differences.estimate).any()),
        *answer_notes.of_missing_ratios(found),
        *answer_notes.of_many_levels(too_long),
    ]
    notes = notes if sizes else [answer_notes.of_no_factors(analysis)]
    report = _report(analysis, "contrasts", f"Contrasts of {target.symbol}", fields, notes)
    return replace(report, leading=_RATIO_FIRST)


def effects(analysis: Analysis) -> Report:
    changes, symbol = list(analysis.answers.over_rows.effects()), _target(analysis).symbol
    compared = analysis.answers.tested([change.found for change in changes])
    found = compared.differences
    fields = [
        *_change_fields(analysis, changes, "-", ""),
        *[_change_at(analysis, changes)] * bool(analysis.settings.at),
        Field("estimate", "Effect", "coefficient", found.estimate),
        Field("std_error", "Standard Error", "coefficient", found.std_error),
        Field("z", "Z", "statistic", found.z),
        Field("p_value", "P-Value", "p", compared.p_value),
        *limit_fields(analysis.settings, "coefficient", found.lower, found.upper),
    ]
    notes = [
        f"Averaged over the rows{_through(analysis)}: the slope of {symbol} for a numeric "
        "variable, even a 0/1 one, and the difference between levels for a categorical one.",
        *answer_notes.of_comparisons(analysis, compared, found),
        *answer_notes.of_limits_within(analysis, [[change.variable] for change in changes]),
        *answer_notes.of_curves(analysis, changes, "slope"),
        *answer_notes.of_weak_differences(analysis),
    ]
    if np.isnan(found.estimate).any():
        notes.append(
            "An effect is left out if the fit does not determine it, or there is no finite slope."
        )
    return _report(analysis, "effects", f"Average Marginal Effects on {symbol}", fields, notes)


def overall(analysis: Analysis) -> Report:
    changes, target = list(analysis.answers.over_rows.ratios()), _target(analysis)
    compared = analysis.answers.tested([change.found for change in changes])
    logs = compared.log_ratios
    fields = [
        *_change_fields(analysis, changes, "vs", ": each 1 more"),
        _change_at(analysis, changes),
        *_ratio_fields(analysis, logs, ""),
        Field("log_std_error", None, "coefficient", logs.std_error),
        Field("p_value", "P-Value", "p", compared.ratio_p_value),
    ]
    notes = [
        f"Each is a ratio of {target.meaning(analysis.model)}, averaged over the "
        f"rows{_through(analysis)}: with all rows at a level against all at the reference, or with "
        "1 added to a numeric variable.",
        *answer_notes.of_comparisons(analysis, compared, logs),
        *answer_notes.of_limits_within(analysis, [[change.variable] for change in changes]),
        *answer_notes.of_missing_ratios(compared),
        *answer_notes.of_curves(analysis, changes, "ratio for each 1 more"),
        *answer_notes.of_long_steps(analysis, changes),
    ]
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
        *answer_notes.of_method(analysis, found),
    ]
    if np.isnan(found.estimate).any():
        notes.append("A value is left out if the fit does not determine it for some row.")
    if not lines:
        notes = [answer_notes.of_no_numbers(analysis)]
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
    if len(fields[0].values):
        notes = [*notes, *answer_notes.of_population(analysis, name)]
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


def _own_exposures(analysis: Analysis) -> str:
    name = analysis.estimate.recipe.exposure_column
    return (
        f", at each row's own {analysis.label(name)}"
        if name and name not in analysis.at.values
        else ""
    )
