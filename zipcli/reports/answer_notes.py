"""The notes under the reports of averaged predictions."""

from collections.abc import Iterator, Sequence

import numpy as np

from zipcli.arrays import Mask
from zipcli.inference.analysis import Analysis
from zipcli.inference.comparisons import Comparisons, most_refits
from zipcli.inference.contrasts import MOST_LEVELS
from zipcli.inference.dependence import is_curved
from zipcli.inference.effects import Change
from zipcli.inference.estimates import Inferred
from zipcli.inference.margins import Margin, has_margins
from zipcli.inference.population_mean import given_groups, is_affected
from zipcli.inference.restricted import has_likelihood_ratios
from zipcli.messages import Remedy, advice, listed
from zipcli.models.jet import COUNT
from zipcli.reports import cautions
from zipcli.reports.table import Caution

UNDETERMINED_MEAN = "A mean is left out if it needs a combination that the data do not determine."


def balanced(analysis: Analysis, found: Sequence[Margin]) -> str:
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


def of_exposure(analysis: Analysis) -> Iterator[str]:
    recipe = analysis.estimate.recipe
    if recipe.exposure_column not in analysis.at.values:
        yield from cautions.of_exposure(analysis.model, recipe, analysis.settings)


def of_missing_ratios(found: Comparisons) -> Iterator[str]:
    logs = found.log_ratios.estimate
    if np.isnan(logs).any():
        yield "A ratio is left out if the fit does not determine both sides, or neither is above 0."
    if (np.isinf(logs) & ~found.is_at_limit).any():
        yield "A ratio with 0 on one side has no limits."


def of_method(analysis: Analysis, found: Inferred, explained: Mask | bool = False) -> list[str]:
    """`explained` marks the lines whose lack of an error another note explains."""
    settings, answers, notes = analysis.settings, analysis.answers, list[str]()
    if answers.refits:
        notes.append(
            f"Limits are percentiles of {settings.resamples:,} bootstrap resamples. Standard "
            "errors and p-values are by the delta method."
        )
        notes += cautions.of_resamples(settings)
        if (np.isnan(found.lower) & np.isfinite(found.std_error)).any():
            notes.append(
                "Limits are left out where most resamples do not determine the value, or nine in "
                "ten fall on one side of it."
            )
    else:
        notes.append(
            f"Limits are by the delta method{', from robust errors' * settings.is_robust}."
        )
        if settings.ci == "bootstrap":
            why = answers.why_no_resamples
            notes.append(Caution(f"Limits of averages are not the bootstrap's: {why}."))
        elif settings.ci == "profile":
            notes.append(cautions.NOT_PROFILED)
    notes += cautions.of_weights(settings, analysis.estimate)
    has_no_error = (
        np.isnan(found.std_error) & np.isfinite(found.estimate) & np.logical_not(explained)
    )
    has_blind_spots = analysis.estimate.covariance.blind_spots is not None
    if has_blind_spots and (has_no_error & (found.estimate != 0)).any():
        notes.append(cautions.BLIND_SPOT)
    elif has_no_error.any():
        notes.append("A value has no error if the model fixes it, or it is at a limit.")
    return notes


def of_comparisons(analysis: Analysis, found: Comparisons, shown: Inferred) -> Iterator[str]:
    yield from of_method(analysis, shown, found.has_no_effect | found.is_at_limit)
    if (found.has_no_effect & np.isfinite(shown.estimate)).any():
        yield (
            "A ratio of exactly 1, or a difference of 0, has no test where the variable is in no "
            f"part of the model on which {analysis.answers.comparer.target.symbol} depends."
        )
    if found.is_at_limit.any():
        yield Caution(
            "A comparison has no standard error or confidence limits where one side rests on an "
            "estimate at its boundary, such as a mean of 0, which the delta method would take as "
            "known exactly." + "".join(_tests_at_limits(analysis, found))
        )


def _tests_at_limits(analysis: Analysis, found: Comparisons) -> Iterator[str]:
    if np.isfinite(found.lr_p_value).any():
        yield (
            " Its p-value, if it has one, is from the likelihood-ratio test that the two sides "
            f"differ in no part of the model on which {analysis.answers.comparer.target.symbol} "
            "depends."
        )
    elif not has_likelihood_ratios(analysis.estimate):
        yield " It has no p-value, since a likelihood ratio would not be robust."
    elif found.nulls:
        yield (
            f" It has no p-value, as the likelihood-ratio tests would take {len(found.nulls):,} "
            f"fits, and the limit for these data is {most_refits(analysis.estimate)}."
        )


def of_limits_within(analysis: Analysis, compared: Sequence[Sequence[str]]) -> Iterator[Caution]:
    """`compared` holds the variables that each of a report's terms sets."""
    comparer, held = analysis.answers.comparer, analysis.at.values
    if names := [n for own in compared if comparer.averages_over_limits(own, held) for n in own]:
        yield Caution(
            f"The averages for {listed(map(analysis.label, dict.fromkeys(names)))} include "
            "combinations of levels whose estimates are at a boundary, such as a mean of 0. Their "
            "errors take those as known exactly, and are too small if such a combination has few "
            "rows."
        )


def of_population(analysis: Analysis, report: str) -> Iterator[Caution]:
    if is_affected(analysis.estimate, report) and (excess := analysis.population_excess):
        remedy = given_groups(analysis.estimate, analysis.averaged)
        yield Caution(cautions.far_above_groups(excess) + advice("Use", remedy), [remedy])


def of_curves(analysis: Analysis, changes: Sequence[Change], noun: str) -> Iterator[Caution]:
    """For numeric variables whose effect is not the same at all their values."""
    comparer = analysis.answers.comparer
    numeric = dict.fromkeys(change.variable for change in changes if change.reference is None)
    free = (name for name in numeric if name not in analysis.at.values)
    if names := [name for name in free if is_curved(comparer.fitted, comparer.target, name)]:
        remedy = Remedy(additions={"report": ["curves"]})
        yield Caution(
            f"The model fits a curve in {listed(map(analysis.label, names))}. The {noun} is an "
            "average over that curve, in which any rises and falls cancel, so its p-value does "
            f"not test the variable as a whole. To see the curve, use {remedy}.",
            [remedy],
        )


def of_weak_differences(analysis: Analysis) -> Iterator[Caution]:
    """With few groups the mean over groups is poorly known, and each effect is a multiple of it."""
    given = analysis.averaged.given
    is_of_a_mean = analysis.settings.quantity not in ("pi", "prob_zero")
    if given and given.mode != "groups" and is_of_a_mean and COUNT in given.structure.channels:
        remedy = Remedy(additions={"report": ["overall"]})
        yield Caution(
            "These effects also carry the uncertainty of the mean over groups, which can hide a "
            f"clear effect. To test whether a variable has one, use the ratios of {remedy}.",
            [remedy],
        )


def of_long_steps(analysis: Analysis, changes: Sequence[Change]) -> Iterator[Caution]:
    ranges = analysis.estimate.survey.domain.ranges
    numeric = dict.fromkeys(change.variable for change in changes if change.reference is None)
    if narrow := [name for name in numeric if np.ptp(ranges[name]) < 1]:
        remedy = Remedy(additions={"report": ["curves"]})
        yield Caution(
            f"A step of 1 is more than the whole range of {listed(map(analysis.label, narrow))}, "
            f"so that ratio is an extrapolation. Use smaller units, or {remedy}.",
            [remedy],
        )


def of_no_factors(analysis: Analysis) -> Caution:
    has_variables = any(part.all_features for part in analysis.estimate.recipe.parts.values())
    remedies = [Remedy(additions={"report": [n]}) for n in ("effects", "overall") if has_variables]
    message = "The model has no term that is only of factors."
    return Caution(message + advice("Use", *remedies), remedies)


def of_no_numbers(analysis: Analysis) -> Caution:
    remedy = Remedy(additions={"report": ["margins"]}) if has_margins(analysis.averaged) else None
    message = "The model has no numeric variable."
    return Caution(message + advice("For categorical ones, use", remedy), [remedy])


def of_many_levels(names: Sequence[str]) -> Iterator[Caution]:
    if names:
        remedy = Remedy(additions={"report": ["effects"]})
        yield Caution(
            f"Left out for having more than {MOST_LEVELS} levels: {listed(names)}. Use {remedy}.",
            [remedy],
        )
