"""What to say when a check fails: what is wrong, whether it matters, and what to try.

Only a model that can fit better is advised. So another family is named only if it contains the
fitted distribution.
"""

import math
from dataclasses import replace
from typing import Any

from zipcli.data.declaring import in_formula
from zipcli.design import revisions, transforms
from zipcli.design.features import Numeric
from zipcli.design.plan import draft_recipe
from zipcli.design.recipe import PART_NAMES
from zipcli.fitting.remedies import offer
from zipcli.fitting.zero_formula import as_formula
from zipcli.fitting.zero_models import variables_in, with_zero_model
from zipcli.inference.analysis import Analysis
from zipcli.inference.checks.variables import Variable
from zipcli.inference.checks.verdicts import Check
from zipcli.inference.influence import why_no_influence
from zipcli.messages import Remedy, ZipfitError, advice, listed
from zipcli.models import family_named
from zipcli.models.jet import COUNT, DISPERSION, ZERO
from zipcli.reports.table import Caution
from zipcli.solver.blocks import Block, each_block

# A failure is too small to matter below these: relative errors in the variance and in the number of
# zeros, and Cohen's w for the shape. A w of 0.05 moves at most 2.5% of the probability.
_SMALL_DISPERSION, _SMALL_ZEROS, _SMALL_SHAPE = 0.1, 0.05, 0.05
_FEW_VALUES = 6  # a variable with no more is better as a factor than as a curve
_LEAST_DISPERSION = 0.01  # counts that vary less are beyond the reach of any family
_COMPARE = "another family or zero model (see zipfit compare)"


def advice_on(analysis: Analysis, check: Check) -> str:
    """Return a `Caution` with its remedies, or plain text if the failure does not matter."""
    if check.check in ("dispersion", "uniformity", "outliers") and _is_binary(analysis):
        return Caution(
            f"The {check.check} check fails. With one trial in each row, no other distribution is "
            "possible, so it is the fitted probabilities that are wrong. Look for a missing curve, "
            "interaction or variable."
        )
    return _if_small(analysis, check) or _BY_CHECK[check.check](analysis, check)


def _is_binary(analysis: Analysis) -> bool:
    estimate = analysis.estimate
    has_trials = estimate.recipe.trials is not None
    return has_trials and all(each_block(estimate.problem.store, _has_single_trials))


def _has_single_trials(block: Block) -> bool:
    return block.counts.trials is not None and bool((block.counts.trials <= 1).all())


def _caution(cause: str, *options: Remedy | str | None) -> Caution:
    remedies = [option for option in options if isinstance(option, Remedy)]
    return Caution(cause + advice("Try", *options), remedies)


def _if_small(analysis: Analysis, check: Check) -> str | None:
    size, gap = analysis.estimate.problem.totals.observations, abs(check.observed - check.expected)
    if check.check == "dispersion" and gap < _SMALL_DISPERSION * check.expected:
        return (
            f"The dispersion check fails, but the variance is off by only "
            f"{gap / check.expected:.1%}, which is too small to matter for the standard errors."
        )
    if check.check == "zeros" and gap < _SMALL_ZEROS * min(check.expected, size - check.expected):
        return (
            f"The zeros check fails, but the difference is too small to matter for most purposes: "
            f"{check.observed / size:.1%} of the counts are zeros, and the model expects "
            f"{check.expected / size:.1%}."
        )
    if check.check == "uniformity" and math.sqrt(gap / size) < _SMALL_SHAPE:
        return (
            "The uniformity check fails, but the departure is too small to matter for most "
            f"purposes: Cohen's w is {math.sqrt(gap / size):.3f}."
        )
    return None


def _of_dispersion(analysis: Analysis, check: Check) -> Caution:
    estimate, family = analysis.estimate, analysis.model.family
    other = _containing_family(analysis, check)
    options: list[Remedy | str | None] = [(other and offer(estimate, family=other)) or _COMPARE]
    if not other and family.shape and DISPERSION not in estimate.recipe.parts:
        options.insert(0, "a dispersion part (--d)")
    if not analysis.settings.is_robust:
        options.append(offer(estimate, se="robust"))
    way = "more" if check.is_high else "less"
    return _caution(f"The counts vary {way} than the model allows.", *options)


def _containing_family(analysis: Analysis, check: Check) -> str | None:
    """Return a family that has the fitted distribution as a special case, and can vary the way that
    the counts do. A family whose shape is at 0 is its simpler one."""
    family = analysis.model.family
    if family.shape:
        is_at_zero = any(n.code == family.shape.warning_at_zero for n in analysis.notices)
        if not (is_at_zero and family.simpler):
            return None
        family = family_named(family.simpler)
    other = family.richer if check.is_high else family.tighter
    is_of_use = other != analysis.settings.family and check.observed > _LEAST_DISPERSION
    return other if is_of_use else None


def _of_zeros(analysis: Analysis, check: Check) -> Caution:
    estimate, model = analysis.estimate, analysis.model
    options = [_without_exposure_in_zero(analysis)]
    if model.pi_is_all_zeros:  # a logit with an intercept fits the number of zeros exactly
        options.append(offer(estimate, zero_link="logit", no_z_intercept=None))
    else:
        kinds = ["inflated"] * (check.is_high and model.is_plain) + ["hurdle"]
        options += [with_zero_model(estimate, kind) for kind in kinds]
    way = "more" if check.is_high else "fewer"
    return _caution(f"There are {way} zeros than the model expects.", *options)


def _without_exposure_in_zero(analysis: Analysis) -> Remedy | None:
    recipe = analysis.estimate.recipe
    is_in_zero = recipe.exposure and ZERO in recipe.parts and recipe.parts[ZERO].has_exposure
    return offer(analysis.estimate, exposure_in="count") if is_in_zero else None


def _of_uniformity(analysis: Analysis, check: Check) -> Caution:
    cause = "The counts do not have the distribution's shape, and the rootogram shows where."
    return _caution(cause, _COMPARE)


def _of_outliers(analysis: Analysis, check: Check) -> Caution:
    estimate, rows = analysis.estimate, f"row{'s' * (len(check.rows) > 1)} {listed(check.rows)}"
    where = f", above all in {rows}" * bool(check.rows)
    message = f"Some counts are too extreme for the model{where}. Check that they are right."
    is_shown = {"all", "influence"} & {*analysis.settings.report}
    if is_shown or not estimate.samples.local or why_no_influence(estimate):
        return Caution(message)
    remedy = Remedy(additions={"report": ["influence"]})
    return Caution(f"{message} Add {remedy} to see how far they move the estimates.", [remedy])


def _of_pattern(analysis: Analysis, check: Check) -> Caution:
    assert check.along
    settings, recipe, model = analysis.settings, analysis.estimate.recipe, analysis.model
    name, channel = check.along.name, check.channel or COUNT
    label, is_numeric = analysis.label(name), name not in recipe.factors
    cause = f"The {PART_NAMES[channel]} part misses a pattern in {label}."
    if name not in (*recipe.factors, *recipe.numeric_columns):  # the sum of successes and failures
        return _caution(cause, "adding that sum to the part, as a column of its own")
    if (
        channel == ZERO
        and name == recipe.exposure
        and (found := _without_exposure_in_zero(analysis))
    ):
        return _caution(cause, found)
    if channel == ZERO and (not model.has_zero_terms or (model.has_cells and is_numeric)):
        inflated = with_zero_model(analysis.estimate, "inflated", name)
        return _caution(cause, inflated, with_zero_model(analysis.estimate, "hurdle", name))
    if not is_numeric or name not in variables_in(recipe, channel):
        changes = revisions.with_variables(settings, recipe, channel, [name])
        return _caution(cause, _explained(analysis, f"adding {label} to it", changes))
    features = (f for f in recipe.parts[channel].features if isinstance(f, Numeric))
    if any(name in f.names and f.curve in ("ns", "bs", "poly") for f in features):
        return Caution(
            f"{cause} It has a curve there already, so look for a missing interaction or variable, "
            "or give that curve more degrees of freedom."
        )
    if len(check.along.values) <= _FEW_VALUES:
        idea, changes = f"{label} as a factor", revisions.as_factor(settings, channel, name)
    elif settings.scheduler:  # which takes no splines
        idea, changes = f"adding the square of {label} to it", {}
    else:
        curve = _curve(check.along)
        idea = f"a curve such as {curve}"
        rewritten = {} if settings.formula else as_formula(analysis.estimate) or {}
        changes = revisions.with_curve(settings.changed(rewritten), channel, name, curve)
        changes = changes and rewritten | changes
    # A hypothesis may name the slope that these remove.
    return _caution(cause, _explained(analysis, idea, {} if settings.hypothesis else changes))


def _curve(variable: Variable) -> str:
    """Return a natural spline, or a cubic where ties leave no room for the spline's knots."""
    try:
        transforms.learn("ns", {"df": 3, "knots": None}, variable.values, variable.frequencies)
    except ValueError:
        return f"poly({in_formula(variable.name)}, 3)"
    return f"ns({in_formula(variable.name)}, 3)"


def _explained(analysis: Analysis, idea: str, changes: dict[str, Any]) -> Remedy | str:
    """Return the remedy with the idea behind it, or the idea alone if there is no remedy."""
    if (remedy := offer(analysis.estimate, **changes)) is None:
        return idea
    try:
        draft_recipe(analysis.settings.changed(remedy.changes), replace(analysis.table, notices=[]))
    except ZipfitError:
        return idea
    return replace(remedy, wording=f"{idea}, with {remedy}")


_BY_CHECK = {
    "dispersion": _of_dispersion,
    "zeros": _of_zeros,
    "uniformity": _of_uniformity,
    "outliers": _of_outliers,
    "pattern": _of_pattern,
}
