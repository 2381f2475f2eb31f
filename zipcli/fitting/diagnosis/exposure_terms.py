"""The exposures and offsets whose place in the zero part can be tested."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.data.declaring import in_formula
from zipcli.design.expression import Expression, column
from zipcli.design.features import Numeric
from zipcli.design.recipe import trial_columns
from zipcli.fitting.diagnosis.exposure_score import Column
from zipcli.fitting.estimate import Estimate
from zipcli.models.jet import COUNT, ZERO, Channel
from zipcli.solver.blocks import Block, each_block


@dataclass(frozen=True)
class Summand:
    """One summand of a part's offset."""

    term: str  # as a term of a formula
    setting: str  # the one that gives it: exposure, offset, z_offset, formula or trials
    expression: Expression


@dataclass(frozen=True)
class OffsetSum:
    """A sum that the zero part takes with a coefficient of 1, or else leaves out."""

    summands: tuple[Summand, ...]
    values: Column
    is_in_zero: bool

    @property
    def terms(self) -> list[str]:
        return [summand.term for summand in self.summands]

    def __str__(self) -> str:
        return " + ".join(self.terms)


def offsets_to_test(estimate: Estimate) -> Iterator[OffsetSum]:
    """Yield the zero part's offset, and then what the zero part leaves out, if they vary."""
    return filter(None, (_centred(estimate, offset) for offset in _offsets(estimate)))


def _offsets(estimate: Estimate) -> Iterator[OffsetSum]:
    zero, count = _summands(estimate, ZERO), _summands(estimate, COUNT)
    if zero:
        yield OffsetSum(zero, partial(_sum_of_offsets, {ZERO: 1}), True)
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
        yield OffsetSum(left_out, partial(_sum_of_offsets, signs), False)
    # The number of trials is to a binomial hurdle what the exposure is to any other.
    names = trial_columns(estimate.recipe.trials)
    if names and estimate.model.pi_is_all_zeros and not zero:
        term = f"log({' + '.join(map(in_formula, names))})"
        yield OffsetSum((Summand(term, "trials", column(names[0])),), _log_trials, False)


def _summands(estimate: Estimate, channel: Channel) -> tuple[Summand, ...]:
    part, found = estimate.recipe.parts[channel], []
    if part.has_exposure and (name := estimate.recipe.exposure):
        found.append(Summand(f"log({in_formula(name)})", "exposure", ("log", column(name))))
    for offset in part.offsets:
        if offset.expression == column(offset.label):
            setting = "z_offset" if channel == ZERO else "offset"
            found.append(Summand(in_formula(offset.label), setting, offset.expression))
        elif offset.names or offset.categories:
            inside = offset.label[offset.label.index("(") + 1 : -1].strip()
            term = inside if offset.expression[0] in ("column", "log") else f"I({inside})"
            found.append(Summand(term, "formula", offset.expression))
    return tuple(found)


def _sum_of_offsets(signs: dict[Channel, int], block: Block) -> Floats:
    return np.asarray(sum(sign * block.offsets[channel] for channel, sign in signs.items()))


def _log_trials(block: Block) -> Floats:
    assert block.counts.trials is not None
    return np.asarray(np.log(block.counts.trials))


def _centred(estimate: Estimate, offset: OffsetSum) -> OffsetSum | None:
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
