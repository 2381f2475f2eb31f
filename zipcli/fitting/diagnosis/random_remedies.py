"""Changes to a model's random terms, as remedies. Each is None where it cannot be stated."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from zipcli.design import revisions
from zipcli.design.recipe import RandomTerm
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.messages import Remedy
from zipcli.models.jet import COUNT, ZERO, Channel
from zipcli.settings.options import RANDOM_OPTIONS

Terms = Sequence[tuple[Channel, RandomTerm]]
_SIDES = {COUNT: "x", ZERO: "z"}


def terms_of(estimate: Estimate, factors: Sequence[str]) -> Terms:
    return [pair for pair in estimate.recipe.random_terms if pair[1].label in factors]


def without_terms(estimate: Estimate, terms: Terms, as_fixed: bool = False) -> Remedy | None:
    """Return the remedy that removes these random intercepts, or makes them fixed factors."""
    settings = estimate.settings
    if not terms or settings.chosen().keys() & set(RANDOM_OPTIONS) - {"integration"}:
        return None
    changes: dict[str, Any] = {"integration": None}
    for channel, term in terms:
        name, side, current = term.label, _SIDES[channel], settings.changed(changes)
        if term.design.terms != ((),) or (as_fixed and not _can_be_fixed(estimate, side, term)):
            return None
        edit = partial(revisions.random_intercept_replaced, factor=name, as_fixed=as_fixed)
        listed = getattr(current, f"{side}_random")
        if name in listed:
            changes[f"{side}_random"] = [item for item in listed if item != name] or None
            if as_fixed and not settings.formula:
                changes[f"{side}_cat"] = [*getattr(current, f"{side}_cat"), name]
            elif as_fixed:
                return None
        elif formula := revisions.with_part_edited(current.formula, channel, edit):
            changes["formula"] = formula
        else:
            return None
    return offer(estimate, **changes)


def _can_be_fixed(estimate: Estimate, side: str, term: RandomTerm) -> bool:
    """Whether listing the factor would add its main effect and change nothing else."""
    has_own_terms = estimate.settings.chosen().keys() & {f"{side}_terms", f"{side}_model"}
    is_covariate = term.label in estimate.recipe.numeric_columns
    return len(term.columns) == 1 and not has_own_terms and not is_covariate


def uncorrelated(estimate: Estimate, factor: str) -> Remedy | None:
    """Return the remedy that leaves none of a factor's effects correlated."""
    changes: dict[str, Any] = {"correlate_parts": None} if estimate.recipe.correlates_parts else {}
    if any(t.is_correlated and t.design.width > 1 for _, t in terms_of(estimate, [factor])):
        formula = estimate.settings.formula or ""
        changes["formula"] = revisions.random_effects_uncorrelated(formula, factor)
        if changes["formula"] == formula:
            return None
    return offer(estimate, **changes)
