"""The reports that say whether the model fits, and which rows it leans on."""

import math

import numpy as np

from zipcli.inference.analysis import Analysis
from zipcli.inference.checks.verdicts import checks_of
from zipcli.messages import counted, listed, percent
from zipcli.reports import cautions
from zipcli.reports.advice import advice_on
from zipcli.reports.fields import attribute_fields
from zipcli.reports.table import Caution, Field, Report

_LISTED = 10
_FEW_ROWS = 40  # the fewest at which the checks are known to hold their levels
_NO_MAXIMUM = "This needs a fit that has converged, to a maximum with no corner."


def checks(analysis: Analysis) -> Report:
    settings, estimate = analysis.settings, analysis.estimate
    found = []
    if analysis.status != "not_converged" and not estimate.is_at_corner:
        found = checks_of(estimate, analysis.with_drawn_effects)
    advice = [advice_on(analysis, c) if c.p_value < settings.alpha else None for c in found]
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
        *attribute_fields(
            found,
            ("expected_lower", "Range From", "statistic"),
            ("expected_upper", "Range To", "statistic"),
        ),
    ]
    if not found:
        return Report("checks", "Checks of the Fit", fields, [_NO_MAXIMUM])
    tested = [place for place, check in enumerate(found) if not math.isnan(check.p_value)]
    notes = list(filter(None, advice))
    if sum(isinstance(note, Caution) for note in notes) > 1:
        notes.append("One fault can fail several checks, so mend the first and check again.")
    if tested and not notes:
        notes.append(f"No check fails at the {100 * settings.alpha:g}% level.")
    notes.append(
        f"If the model is right, the observed figure is within its range {percent(settings.alpha)} "
        "of the time. The range allows for the fitting, which makes it narrow where the model has "
        "a parameter for the same thing. Dispersion is the squared residuals over their variances. "
        "Outliers sums how far rows lie in the far tails. Uniformity tests the whole shape, and a "
        "pattern whether a part lacks a term or curve. A statistic is a chi-square if it has DF, "
        "or else a z. Its p-value allows for skewness and long tails."
    )
    if untested := [name for place, name in enumerate(shown) if place not in tested]:
        names = listed(name.replace("pattern:", "the pattern in", 1) for name in untested)
        notes.append(f"The model fits {names} by construction, or nearly, so there is no test.")
    if estimate.recipe.random_terms:
        notes.append(
            "Rows are checked given one draw of the groups' effects, so the figures depend on "
            "--seed."
        )
    if estimate.problem.totals.observations < _FEW_ROWS:
        notes.append(f"With fewer than {_FEW_ROWS} observations, the checks' p-values are rough.")
    if settings.weights:
        notes.append("Sums are weighted, with the weights scaled to a mean of 1.")
    if estimate.survey.cluster:
        message = "The checks take rows as independent, so clustering alone can make them fail."
        notes.append(Caution(message))
    if any(notice.code == "small_groups" for notice in analysis.notices):
        notes.append(Caution("With so many small absorbed groups, the checks' p-values are rough."))
    return Report(
        "checks",
        "Checks of the Fit",
        fields,
        notes,
        leading=("check", "observed", "expected", "expected_lower", "expected_upper"),
        shown_rows=tested or None,
    )


def influence(analysis: Analysis) -> Report:
    if analysis.status == "not_converged":
        return Report("influence", "Influence", [Field("row", "Row", "integer", [])], [_NO_MAXIMUM])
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
        "standard error, confirm it by a refit.",
        *cautions.of_weights(analysis.settings, analysis.estimate),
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
