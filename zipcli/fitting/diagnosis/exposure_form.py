"""Noticing that the data reject the way in which an exposure or an offset enters the zero part.

A zero part either ignores ln T, or takes it with a coefficient of 1. If neither is true and the
exposure differs between the groups compared, the difference is put down to the groups.
"""

import math
from collections.abc import Iterator
from typing import Any

from zipcli.design.recipe import Part
from zipcli.fitting.diagnosis.exposure_score import AddedColumn
from zipcli.fitting.diagnosis.exposure_terms import OffsetSum, offsets_to_test
from zipcli.fitting.diagnosis.small_groups import SMALL_GROUP
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.fitting.zero_formula import with_zero_terms
from zipcli.messages import Notice, Remedy, ZipfitError
from zipcli.models.jet import COUNT, ZERO
from zipcli.models.links import LINKS

# Critical values of |z|. The 1% level keeps false alarms rare. Two forms that are seldom right are
# tested at the 5% level, which in small studies catches many more of the false conclusions.
_REJECTED_FROM, _IMPLAUSIBLE_REJECTED_FROM = 2.576, 1.96
_ACCEPTED_BELOW = 1.645  # the 10% level, so that another form is advised only if it clearly fits
# A refit is spared where the score does not point to removal, or where its test has ample power:
# this much information puts coefficients of 0 and 1 about ten standard errors apart.
_SUGGESTIVE_FROM, _AMPLE_INFORMATION = 0.5, 100.0
_INFLATED_FROM = 2.706  # the 5% point of the likelihood ratio for a probability at its bound of 0


def exposure_notices(estimate: Estimate) -> Iterator[Notice]:
    """Test each offset. Only a zero part with a link has a predictor that one could enter."""
    if not estimate.model.has_link or estimate.solution.status == "not_converged":
        return
    if estimate.is_at_corner or _is_zero_part_biased(estimate):
        return
    for offset in offsets_to_test(estimate):
        added = AddedColumn.at_zero(estimate, offset.values)
        least = _IMPLAUSIBLE_REJECTED_FROM if _is_implausible(estimate, offset) else _REJECTED_FROM
        if z := added.z(least, offset.is_in_zero):
            yield _notice(estimate, offset, "score test", z, _fixed_forms(added, offset, z))
            return
        if z := _z_of_removal(added, offset):
            test = "likelihood ratio against a coefficient of 0"
            yield _notice(estimate, offset, test, z, _fixed_forms(added, offset, z))
            return


def _z_of_removal(added: AddedColumn, offset: OffsetSum) -> float:
    """Return the signed root of the likelihood ratio for removing the offset, if it is significant.

    An offset of the wrong sign can drive the zero state's probability so near 0 that the score test
    has little power. A free coefficient would gain at least as much as one of 0, so this test is
    conservative.
    """
    estimate = added.estimate
    if not (offset.is_in_zero and estimate.model.is_mixture and _is_implausible(estimate, offset)):
        return 0.0
    if estimate.settings.is_robust or estimate.settings.weights:
        return 0.0
    if added.information > _AMPLE_INFORMATION or added.z(_SUGGESTIVE_FROM, True) >= 0:
        return 0.0
    gain = added.refitted(estimate.model.link, -1).point.value - added.point.value
    return -math.sqrt(2 * gain) if 2 * gain > _REJECTED_FROM**2 else 0.0


def hidden_inflation(estimate: Estimate) -> tuple[OffsetSum, Remedy | None] | None:
    """For a fit with no zero state, return the zero part's offset if that is what rules one out,
    and the remedy that removes it.

    The score test says nothing where the zero state's probability is 0. So a constant probability
    is fitted, and tested by its likelihood ratio.
    """
    offset = next(offsets_to_test(estimate), None)
    if not (offset and offset.is_in_zero):
        return None
    try:
        constant = estimate.refitted(estimate.recipe.with_part(ZERO, Part(((),))))
    except ZipfitError:  # as when its intercept is one parameter too many
        return None
    gain = (constant.log_likelihood - estimate.log_likelihood) / estimate.problem.totals.unit
    if not 2 * gain > _INFLATED_FROM:
        return None
    return offset, _as_remedy(estimate, offset, estimate.settings.zero_link, -1)


def _is_implausible(estimate: Estimate, offset: OffsetSum) -> bool:
    """Say whether more exposure means more zeros, or leaves a hurdle's zeros as they are."""
    model = estimate.model
    return model.models_zero if offset.is_in_zero else model.pi_is_all_zeros


def _is_zero_part_biased(estimate: Estimate) -> bool:
    """Say whether a mixture absorbs groups so small that the test would reject a correct model."""
    groups = max(map(estimate.problem.layout.group_count, (COUNT, ZERO)))
    return estimate.model.is_mixture and estimate.problem.totals.observations < SMALL_GROUP * groups


def _notice(
    estimate: Estimate, offset: OffsetSum, name: str, z: float, fixed: list[Remedy]
) -> Notice:
    model, p = estimate.model, math.erfc(abs(z) / math.sqrt(2))
    test = f"{name}: z = {z:.2f}, p {'< 0.0001' if p < 1e-4 else f'= {p:.4f}'}"
    if offset.is_in_zero:
        finding = (
            f"{offset} enters the zero part with a coefficient of 1, which makes "
            f"{model.modelled_probability} rise with it. The data reject that coefficient"
        )
    elif model.is_tied:
        finding = (
            f"The zero part follows {offset} only as it follows the rest of the count predictor, "
            "and the data reject that"
        )
    else:
        finding = (
            f"The zero part ignores {offset}, but the data show that {model.pi_meaning} depends "
            "on it"
        )
    free = _with_free_coefficient(estimate, offset)
    advised = f" The data agree with {', and also with '.join(map(str, fixed))}." * bool(fixed)
    advised += f" To estimate the coefficient{' instead' * bool(fixed)}, "
    if free:
        advised += f"use {free}."
    else:
        where = "an inflated model's" if model.is_tied else "the"
        advised += f"add a column that holds {offset} to the terms of {where} zero part."
    return Notice(
        "exposure_form",
        f"{finding} ({test}). Estimates may be biased, above all those of terms that vary with "
        f"{offset}.{advised}",
        {"z": z, "p_value": p},
        [*fixed, free],
    )


def _fixed_forms(added: AddedColumn, offset: OffsetSum, z: float) -> list[Remedy]:
    """Return the other forms with a fixed coefficient that the data accept, the best first."""
    estimate = added.estimate
    model, link = estimate.model, estimate.settings.zero_link
    if model.is_tied:
        return []
    # Each form is a link and the change in the offset's coefficient.
    change = -1 if offset.is_in_zero else 1
    forms = [(link, change)] if change * z > 0 else []
    # Events that come at a constant rate give a hurdle the cloglog link with a coefficient of 1.
    if model.pi_is_all_zeros and not model.models_zero and link != "cloglog":
        forms += [("cloglog", 0)] if offset.is_in_zero else [("cloglog", 1)] * (z > 0)
    found = []
    for link, change in forms:
        if remedy := _as_remedy(estimate, offset, link, change):
            other = added.refitted(LINKS[link], change)
            gain = other.point.value - added.point.value
            is_in_zero = bool(offset.is_in_zero + change)
            if other.point.converged and gain > 0 and not other.z(_ACCEPTED_BELOW, is_in_zero):
                found.append((gain, remedy))
    return [remedy for _, remedy in sorted(found, key=lambda pair: -pair[0])]


def _as_remedy(estimate: Estimate, offset: OffsetSum, link: str, change: int) -> Remedy | None:
    if _uses_the_counts(estimate, offset):
        return None
    changes = (_adding if change > 0 else _removing)(estimate, offset) if change else {}
    if changes is not None and link != estimate.settings.zero_link:
        changes["zero_link"] = link
    return offer(estimate, **changes) if changes else None


def _uses_the_counts(estimate: Estimate, offset: OffsetSum) -> bool:
    """The trials of cbind(successes, failures) do, so no term of a formula may hold them."""
    return offset.summands[0].setting == "trials" and isinstance(estimate.recipe.trials, tuple)


def _adding(estimate: Estimate, offset: OffsetSum) -> dict[str, Any] | None:
    """Return the changes of settings that add the offset to the zero part."""
    settings, changes, terms = estimate.settings, dict[str, Any](), []
    for summand in offset.summands:
        if summand.setting == "exposure":
            changes["exposure_in"] = "both"
        elif summand.setting == "offset" and not settings.z_offset:
            changes["z_offset"] = settings.offset
        else:
            terms.append(f"offset({summand.term})")
    formula = with_zero_terms(estimate, terms, keeps_offsets=True) if terms else {}
    return None if formula is None else formula | changes


def _removing(estimate: Estimate, offset: OffsetSum) -> dict[str, Any] | None:
    """Return the changes of settings that take the offset out of the zero part."""
    is_in_formula = any(summand.setting == "formula" for summand in offset.summands)
    formula = with_zero_terms(estimate, [], keeps_offsets=False) if is_in_formula else {}
    return None if formula is None else formula | _flags_that_remove(offset)


def _flags_that_remove(offset: OffsetSum) -> dict[str, Any]:
    given = {summand.setting for summand in offset.summands if offset.is_in_zero}
    changes: dict[str, Any] = {"exposure_in": "count"} if "exposure" in given else {}
    return changes | {"z_offset": None} if "z_offset" in given else changes


def _with_free_coefficient(estimate: Estimate, offset: OffsetSum) -> Remedy | None:
    """Return the remedy that makes the offset's summands terms of the zero part."""
    if _uses_the_counts(estimate, offset):
        return None
    settings, changes = estimate.settings, _flags_that_remove(offset)
    is_listable = not (settings.formula or settings.z_model or estimate.model.is_tied)
    if is_listable and all(s.setting in ("offset", "z_offset") for s in offset.summands):
        return offer(estimate, z=[*settings.z, *offset.terms], **changes)
    if estimate.model.is_tied:
        changes |= {"zeros": "inflated"}
        changes |= {"exposure_in": "count"} if settings.exposure else {}
    formula = with_zero_terms(estimate, offset.terms, keeps_offsets=not offset.is_in_zero)
    return None if formula is None else offer(estimate, **formula, **changes)
