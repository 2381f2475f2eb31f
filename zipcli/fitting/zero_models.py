"""Advice to fit another zero model, with a zero part that gives it a fair chance.

A hurdle takes the zeros away from the count part. Unless its zero part gets the count part's
variables, exposure and groups, it loses the way in which zeros grow rarer as the mean rises, and
it can fit worse than the model that it was meant to improve.
"""

from typing import Any

from zipcli.design import revisions
from zipcli.design.features import Numeric
from zipcli.design.recipe import Part, Recipe
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.fitting.zero_formula import with_zero_terms
from zipcli.messages import Remedy
from zipcli.models.jet import COUNT, ZERO, Channel
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings
from zipcli.settings.remedies import formula_parts


def with_zero_model(estimate: Estimate, zeros: str, *wanted: str) -> Remedy | None:
    """Return the remedy that changes to a hurdle or an inflated model, whose zero part has the
    wanted variables and those of the count part."""
    settings, recipe = estimate.settings, estimate.recipe
    present = variables_in(recipe, COUNT if _has_no_bar(settings) else ZERO)
    names = [n for n in dict.fromkeys([*variables_in(recipe, COUNT), *wanted]) if n not in present]
    changes: dict[str, Any] = {"zeros": zeros}
    if model_of(settings.changed(changes)).pi_is_all_zeros:
        changes |= _offsets_in_both_parts(settings, recipe) | _groups_in_both_parts(estimate)
    else:
        changes |= offsets_in_count_part(estimate)
    terms = revisions.with_variables(settings.changed(changes), recipe, ZERO, names)
    return offer(estimate, **changes | terms)


def variables_in(recipe: Recipe, channel: Channel) -> list[str]:
    features = recipe.parts.get(channel, Part()).features
    return [n for f in features for n in (f.names if isinstance(f, Numeric) else [f.label])]


def _has_no_bar(settings: Settings) -> bool:
    """Such a formula gives both parts the same fixed terms and offsets."""
    return bool(settings.formula) and len(formula_parts(str(settings.formula))) == 1


def _offsets_in_formula(settings: Settings, part: Part) -> list[str]:
    """Those that --offset and --z-offset give are labelled with a column's name instead."""
    labels = (offset.label for offset in part.offsets if settings.formula)
    return [label for label in labels if label.casefold().startswith("offset(")]


def offsets_in_count_part(estimate: Estimate) -> dict[str, Any]:
    """Return the changes that keep the exposure and offsets out of an inflated model's zero part,
    where by default more exposure would mean more zeros."""
    settings = estimate.settings
    changes = {"exposure_in": "count"} if settings.exposure and not settings.exposure_in else {}
    if _has_no_bar(settings) and _offsets_in_formula(settings, estimate.recipe.parts[COUNT]):
        return changes | (with_zero_terms(estimate, [], keeps_offsets=False) or {})
    return changes


def _offsets_in_both_parts(settings: Settings, recipe: Recipe) -> dict[str, Any]:
    changes: dict[str, Any] = {}
    if settings.exposure and settings.exposure_in != "both":
        changes["exposure_in"] = "both"
    if settings.offset and not settings.z_offset:
        changes["z_offset"] = settings.offset
    offsets = _offsets_in_formula(settings, recipe.parts[COUNT])
    if offsets and not _has_no_bar(settings) and not recipe.parts.get(ZERO, Part()).offsets:
        count, zero, *rest = formula_parts(str(settings.formula))
        changes["formula"] = " | ".join(
            [count, " + ".join([zero] * (zero != "1") + offsets), *rest]
        )
    if settings.zero_param == "zero" and (settings.exposure or recipe.parts[COUNT].offsets):
        changes["zero_param"] = "nonzero"  # the offsets must raise the chance of a positive count
    return changes


def _groups_in_both_parts(estimate: Estimate) -> dict[str, Any]:
    """Only a single normal random intercept is repeated. With more effects, Laplace's
    approximation might be needed, and it is poor for the zeros."""
    settings, recipe = estimate.settings, estimate.recipe
    if settings.x_absorb and not settings.z_absorb:
        return {"z_absorb": settings.x_absorb}
    terms = [term for part in recipe.parts.values() for term in part.random]
    if len(terms) != 1 or not recipe.parts[COUNT].random or recipe.is_gamma:
        return {}
    is_simple = len(terms[0].columns) == 1 and terms[0].design.terms == ((),)
    return {"z_random": terms[0].columns, "correlate_parts": True} if is_simple else {}
