"""The reports that say whether the model fits, and which rows it leans on."""

import math

import numpy as np

from zipcli.design.recipe import PART_NAMES
from zipcli.inference.analysis import Analysis
from zipcli.inference.checks.verdicts import Check, checks_of
from zipcli.inference.rows import FittedRows
from zipcli.messages import counted, listed
from zipcli.models.jet import COUNT, ZERO
from zipcli.reports.fields import attribute_fields
from zipcli.reports.table import Caution, Field, Report

_LISTED = 10


def checks(analysis: Analysis) -> Report:
    settings, estimate = analysis.settings, analysis.estimate
    found = []
    if analysis.status != "not_converged" and not estimate.is_at_corner:
        found = checks_of(estimate, FittedRows(analysis.with_drawn_effects, analysis.sample))
    advice = [_advice(analysis, c) if c.p_value < settings.alpha else None for c in found]
    shown = [c.check + (f": {analysis.label(c.variable)}" if c.variable else "") for c in found]
    fields = [
        Field("check", "Check", "text", [check.check for check in found], shown),
        *attribute_fields(
            found,
            ("variable", None, "text"),
            ("observed", "Observed", "statistic"),
            ("expected", "Expected", "statistic"),
            ("statistic", "Statistic", "statistic"),
            ("df", "DF", "integer"),
            ("p_value", "P-Value", "p"),
        ),
        Field("advice", None, "text", advice),
    ]
    if not found:
        return Report("checks", "Checks of the Fit", fields, ["They need a smooth maximum."])
    notes = list(filter(None, advice)) or [
        f"No check fails at the {100 * settings.alpha:g}% level."
    ]
    if len(notes) > 1:
        notes.append("One fault can fail several checks, so mend the first and check again.")
    notes.append(
        "Dispersion is the squared residuals over their variances. Outliers sums how far rows lie "
        "in the far tails. Uniformity tests the whole shape, and a pattern whether a part lacks a "
        "term or curve. A statistic is z, or chi-square if it has DF, and allows for the fitting."
    )
    if any(math.isnan(check.p_value) for check in found):
        notes.append("A check has no p-value if the model meets it by construction, or nearly.")
    if estimate.recipe.random_terms:
        notes.append(
            "Rows are checked given one draw of the groups' effects, so the figures depend on "
            "--seed."
        )
    if estimate.survey.cluster:
        message = "The checks take rows as independent, so clustering alone can make them fail."
        notes.append(Caution(message))
    if any(notice.code == "small_groups" for notice in analysis.notices):
        notes.append(Caution("With so many small absorbed groups, the checks' p-values are rough."))
    return Report("checks", "Checks of the Fit", fields, notes)


def _advice(analysis: Analysis, check: Check) -> str:
    model, is_high = analysis.model, check.statistic > 0
    richer = model.family.richer and f"--family {model.family.richer}"
    if check.check == "dispersion" and is_high:
        remedy = richer or "more terms, a random effect"
        return f"The counts vary more than the model allows: try {remedy}, or --se robust."
    if check.check == "dispersion":
        return (
            "The counts vary less than the model expects, so its errors may be too large: try "
            "--se robust."
        )
    if check.check == "zeros":
        remedy = "--zeros inflated or hurdle" if is_high and model.is_plain else "--zeros hurdle"
        if model.pi_is_all_zeros:
            remedy = "an intercept, or the logit link, in the zero part"
        way = "more" if is_high else "fewer"
        return f"There are {way} zeros than the model expects: try {remedy}."
    if check.check == "uniformity":
        return (
            "The counts do not have the distribution's shape: see where in the rootogram, and try "
            "zipfit compare."
        )
    if check.check == "outliers":
        return (
            "Some counts are too extreme for the model, above all in "
            f"row{'s' * (len(check.rows) > 1)} {listed(check.rows)}: check them, and see --report "
            "influence."
        )
    return _pattern_advice(analysis, check)


def _pattern_advice(analysis: Analysis, check: Check) -> str:
    recipe, name, channel = analysis.estimate.recipe, str(check.variable), check.channel or COUNT
    label, part = analysis.label(name), recipe.parts[channel]
    is_in = any(name in getattr(f, "names", [f.label]) for f in part.features)
    typed = name if name.isidentifier() else f"`{name}`"
    remedy = f"adding {label} to it"
    if channel == ZERO and not analysis.model.has_zero_terms:
        remedy = "--zeros inflated or hurdle, whose zero part has terms"
    elif is_in and name not in recipe.factors:
        remedy = f"a curve, such as ns({typed}, 3) in --formula"
    return f"The {PART_NAMES[channel]} part misses a pattern in {label}: try {remedy}."


def influence(analysis: Analysis) -> Report:
    if analysis.status == "not_converged":
        return Report("influence", "Influence", [Field("row", "Row", "integer", [])])
    found, sample = analysis.influence, analysis.sample
    distances, first = found.distances, np.unique(found.units, return_index=True)[1]
    numbers = sample.table.numbering.of(sample.rows[first])
    order = np.argsort(-distances.astype(np.float32), kind="stable")[:_LISTED]
    units = [int(unit) for unit in order if not found.is_vital[unit]]
    moves = [found.most_moved(unit, analysis.coefficients) for unit in units]
    names, labels = analysis.coefficient_names(), analysis.coefficient_names(labelled=True)
    factor = found.factor and analysis.label(found.factor)
    groups = [found.names[unit] if factor else None for unit in units]
    fields = [
        Field("row", None if factor else "Row", "integer", numbers[units]),
        Field("group", factor, "text", groups),
        Field("distance", "Cook's Distance", "value", distances[units]),
        Field(
            "name",
            "Moves Most",
            "text",
            *([m and of[m[0]] for m in moves] for of in (names, labels)),
        ),
        Field("change", "Change", "coefficient", [move and move[1] for move in moves]),
        Field("change_in_errors", "in Standard Errors", "statistic", [m and m[2] for m in moves]),
    ]
    kind = "group" if factor else "observation" if analysis.settings.freq else "row"
    notes = [
        f"These are the {kind}s whose removal would move the coefficients most, by one Newton "
        "step. The change is the coefficient without one less that with it; from about one "
        "standard error, confirm it with --filter."
    ]
    if not found.allows_for_leverage:
        notes.append("With so many parameters or groups, the step ignores each group's leverage.")
    if len(vital := np.flatnonzero(found.is_vital).tolist()):
        which = [found.names[unit] if factor else numbers[unit] for unit in vital]
        message = (
            f"There is no distance for {counted(len(vital), kind)} ({listed(which, most=5)}). "
            "Without one of those, some parameter is undetermined or the maximum is far away."
        )
        notes.append(Caution(message))
    return Report("influence", "Influence", fields, notes)
