"""Noticing that the data reject the way in which an exposure or an offset enters the zero part.

A zero part either ignores ln T, or takes it with a coefficient of 1. If neither is true and the
exposure differs between the groups compared, the difference is put down to the groups.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.expression import Expression, column
from zipcli.design.features import Numeric
from zipcli.design.recipe import trial_columns
from zipcli.fitting.diagnosis.exposure_score import AddedColumn, Column
from zipcli.fitting.diagnosis.small_groups import SMALL_GROUP
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.fitting.zero_formula import quoted, with_zero_terms
from zipcli.messages import Notice, Remedy
from zipcli.models.jet import COUNT, ZERO, Channel
from zipcli.models.links import LINKS
from zipcli.solver.blocks import Block, each_block

# Critical values of |z|. The 1% level keeps false alarms rare. Two forms that are seldom right are
# tested at the 5% level, which in small studies catches many more of the false conclusions.
_REJECTED_FROM, _IMPLAUSIBLE_REJECTED_FROM = 2.576, 1.96
_ACCEPTED_BELOW = 1.645  # the 10% level, so that another form is advised only if it clearly fits


@dataclass(frozen=True)
class _Summand:
    """One summand of a part's offset."""

    term: str  # as a term of a formula
    setting: str  # the one that gives it: exposure, offset, z_offset, formula or trials
    expression: Expression


@dataclass(frozen=True)
class _Offset:
    """A sum that the zero part takes with a coefficient of 1, or else leaves out."""

    summands: tuple[_Summand, ...]
    values: Column
    is_in_zero: bool

    @property
    def terms(self) -> list[str]:
        return [summand.term for summand in self.summands]

    def __str__(self) -> str:
        return " + ".join(self.terms)


def exposure_notices(estimate: Estimate) -> Iterator[Notice]:
    """Test each offset. Only a zero part with a link has a predictor that one could enter."""
    if not estimate.model.has_link or estimate.solution.status == "not_converged":
        return
    if estimate.is_at_corner or _is_zero_part_biased(estimate):
        return
    for found in _offsets(estimate):
        if (offset := _centred(estimate, found)) is None:
            continue
        added = AddedColumn.at_zero(estimate, offset.values)
        least = _IMPLAUSIBLE_REJECTED_FROM if _is_implausible(estimate, offset) else _REJECTED_FROM
        if z := added.z(least, offset.is_in_zero):
            yield _notice(estimate, offset, z, _fixed_forms(added, offset, z))
            return


def _is_implausible(estimate: Estimate, offset: _Offset) -> bool:
    """Say whether more exposure means more zeros, or leaves a hurdle's zeros as they are."""
    model = estimate.model
    return model.models_zero if offset.is_in_zero else model.pi_is_all_zeros


def _is_zero_part_biased(estimate: Estimate) -> bool:
    """Say whether a mixture absorbs groups so small that the test would reject a correct model."""
    groups = max(map(estimate.problem.layout.group_count, (COUNT, ZERO)))
    return estimate.model.is_mixture and estimate.problem.totals.observations < SMALL_GROUP * groups


def _offsets(estimate: Estimate) -> Iterator[_Offset]:
    """Yield the zero part's offset, and then what the zero part leaves out."""
    zero, count = _summands(estimate, ZERO), _summands(estimate, COUNT)
    if zero:
        yield _Offset(zero, partial(_sum_of_offsets, {ZERO: 1}), True)
    taken = [summand.expression for summand in zero]
    left_out = tuple(summand for summand in count if summand.expression not in taken)
    shared = len(count) - len(left_out)
    # A summand that is a term of the zero part adds nothing to the test, and needs no advice.
    alone = (term[0] for term in estimate.recipe.parts[ZERO].terms if len(term) == 1)
    terms = [
        feature.expression
        for feature in alone
        if isinstance(feature, Numeric) and not feature.curve
    ]
    left_out = tuple(summand for summand in left_out if summand.expression not in terms)
    if left_out and shared in (0, len(zero)):
        signs = {COUNT: 1, ZERO: -1} if shared else {COUNT: 1}
        yield _Offset(left_out, partial(_sum_of_offsets, signs), False)
    # The number of trials is to a binomial hurdle what the exposure is to any other.
    names = trial_columns(estimate.recipe.trials)
    if names and estimate.model.pi_is_all_zeros and not zero:
        term = f"log({' + '.join(map(quoted, names))})"
        yield _Offset((_Summand(term, "trials", column(names[0])),), _log_trials, False)


def _summands(estimate: Estimate, channel: Channel) -> tuple[_Summand, ...]:
    part, found = estimate.recipe.parts[channel], []
    if part.has_exposure and (name := estimate.recipe.exposure):
        found.append(_Summand(f"log({quoted(name)})", "exposure", ("log", column(name))))
    for offset in part.offsets:
        if offset.expression == column(offset.label):
            setting = "z_offset" if channel == ZERO else "offset"
            found.append(_Summand(quoted(offset.label), setting, offset.expression))
        elif offset.names or offset.categories:
            inside = offset.label[offset.label.index("(") + 1 : -1].strip()
            term = inside if offset.expression[0] in ("column", "log") else f"I({inside})"
            found.append(_Summand(term, "formula", offset.expression))
    return tuple(found)


def _sum_of_offsets(signs: dict[Channel, int], block: Block) -> Floats:
    return np.asarray(sum(sign * block.offsets[channel] for channel, sign in signs.items()))


def _log_trials(block: Block) -> Floats:
    assert block.counts.trials is not None
    return np.asarray(np.log(block.counts.trials))


def _centred(estimate: Estimate, offset: _Offset) -> _Offset | None:
    """Return the offset less its mean, so that its units do not matter; or None if it is constant.

    A zero part that could have an intercept, and has none, keeps the offset as it is.
    """
    problem, part = estimate.problem, estimate.recipe.parts[ZERO]
    totals, lows, highs = np.array(each_block(problem.store, partial(_summary, offset.values))).T
    if highs.max() - lows.min() < 1e-9:
        return None
    if not (part.has_intercept or part.absorb or estimate.model.is_tied):
        return offset
    return replace(offset, values=partial(_less, totals.sum() / problem.totals.rows, offset.values))


def _summary(values: Column, block: Block) -> tuple[float, float, float]:
    found = values(block)
    return found.sum(), found.min(), found.max()


def _less(mean: float, values: Column, block: Block) -> Floats:
    return values(block) - mean


def _notice(estimate: Estimate, offset: _Offset, z: float, fixed: list[Remedy]) -> Notice:
    model, p = estimate.model, math.erfc(abs(z) / math.sqrt(2))
    test = f"score test: z = {z:.2f}, p {'< 0.0001' if p < 1e-4 else f'= {p:.4f}'}"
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


def _fixed_forms(added: AddedColumn, offset: _Offset, z: float) -> list[Remedy]:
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


def _as_remedy(estimate: Estimate, offset: _Offset, link: str, change: int) -> Remedy | None:
    if _uses_the_counts(estimate, offset):
        return None
    changes = (_adding if change > 0 else _removing)(estimate, offset) if change else {}
    if changes is not None and link != estimate.settings.zero_link:
        changes["zero_link"] = link
    return offer(estimate, **changes) if changes else None


def _uses_the_counts(estimate: Estimate, offset: _Offset) -> bool:
    """The trials of cbind(successes, failures) do, so no term of a formula may hold them."""
    return offset.summands[0].setting == "trials" and isinstance(estimate.recipe.trials, tuple)


def _adding(estimate: Estimate, offset: _Offset) -> dict[str, Any] | None:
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


def _removing(estimate: Estimate, offset: _Offset) -> dict[str, Any] | None:
    """Return the changes of settings that take the offset out of the zero part."""
    is_in_formula = any(summand.setting == "formula" for summand in offset.summands)
    formula = with_zero_terms(estimate, [], keeps_offsets=False) if is_in_formula else {}
    return None if formula is None else formula | _flags_that_remove(offset)


def _flags_that_remove(offset: _Offset) -> dict[str, Any]:
    given = {summand.setting for summand in offset.summands if offset.is_in_zero}
    changes: dict[str, Any] = {"exposure_in": "count"} if "exposure" in given else {}
    return changes | {"z_offset": None} if "z_offset" in given else changes


def _with_free_coefficient(estimate: Estimate, offset: _Offset) -> Remedy | None:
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
