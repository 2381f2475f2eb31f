"""Putting separation into words: which terms, which rows, and why."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from zipcli.arrays import Mask
from zipcli.design.features import Factor, Inputs
from zipcli.design.recipe import PART_NAMES, Part
from zipcli.fitting.coefficients import Coefficient, Infinities
from zipcli.fitting.diagnosis.alternatives import for_infinite_shape, for_vanished_shape
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import predictors_of
from zipcli.fitting.sample import read_inputs
from zipcli.messages import Notice, Remedy, counted, listed
from zipcli.models.jet import COUNT, FAR, TAU, ZERO, Channel, Jet, Predictors
from zipcli.models.model import Model
from zipcli.models.shape import Shape
from zipcli.solver.blocks import Block
from zipcli.solver.boundary import Movable

_LOST_MEAN = (
    ". Unless the count part takes their mean to 0 too, they say nothing of the mean, and get no "
    "prediction"
)


def separation_notices(
    estimate: Estimate, infinities: Infinities, coefficients: Sequence[Coefficient]
) -> Iterator[Notice]:
    for channel, slack in infinities.slack.items():
        flagged = [
            c
            for c in coefficients
            if c.channel == channel and c.flag not in (None, "aliased") and not c.lacks_only_error
        ]
        if infinities.has_vanished(channel) or (channel in (ZERO, TAU) and infinities.no_inflation):
            continue
        if channel not in estimate.recipe.parts:
            if flagged and flagged[0].flag != "boundary":
                yield _shape_notice(estimate, flagged[0], estimate.model.shapes[channel])
            continue
        rows, part = infinities.rows[channel], estimate.recipe.parts[channel]
        if part.absorb and slack.free_groups.any():
            yield Notice("separation", _groups_message(estimate, channel, rows, slack.free_groups))
        if flagged:
            shape = estimate.model.shapes.get(channel)
            is_simpler = (
                shape and shape.at_zero and (rows.sign < 0).any() and (rows.sign <= 0).all()
            )
            code = shape.warning_at_zero if shape and is_simpler else "separation"
            yield _terms_notice(estimate, code, channel, rows, flagged)


def _shape_notice(estimate: Estimate, item: Coefficient, shape: Shape) -> Notice:
    if item.flag == "undetermined":
        finding = f"No row's probability depends on {item.term} at this fit, so it has no estimate."
        return Notice("separation", finding)
    finding = f"{item.term} goes to {item.flag}: {shape.when_separated or shape.at_infinity}."
    advised, remedies = for_infinite_shape(estimate, shape)
    return Notice("separation", finding + advised, remedies=remedies)


def _meaning(estimate: Estimate, channel: Channel, sign: int, is_zero: Mask) -> str:
    """What is true of the rows whose predictor went this way."""
    if channel == ZERO:
        if (sign > 0) == estimate.model.models_zero:
            lost = _LOST_MEAN * estimate.model.is_marginal
            return f"every count is zero, so the zero state's probability goes to 1{lost}"
        zeros = "no more zeros than the count part explains" if is_zero.any() else "no zeros"
        return f"there are {zeros}, so the zero state's probability goes to 0"
    if shape := estimate.model.shapes.get(channel):
        if sign > 0 and shape.empties and is_zero.all():
            return f"every count is zero, which an infinite {shape.name} makes certain{_LOST_MEAN}"
        if sign > 0:
            return f"{shape.name} goes to infinity: {shape.at_infinity.partition('. ')[0]}"
        return f"{shape.at_zero[:1].lower()}{shape.at_zero[1:]}, so {shape.name} is 0"
    if sign > 0:
        return estimate.model.family.at_infinite_predictor
    if is_zero.all():
        return "every count is zero, so mu goes to 0"
    return f"{estimate.model.family.at_vanishing_mean}, so mu goes to 0"


def _terms_notice(
    estimate: Estimate, code: str, channel: Channel, rows: Movable, flagged: Sequence[Coefficient]
) -> Notice:
    by_flag = {flag: [c.term for c in flagged if c.flag == flag] for flag in ("+inf", "-inf")}
    fates = [f"{listed(terms)} to {flag}" for flag, terms in by_flag.items() if terms]
    if undetermined := [item.term for item in flagged if item.flag == "undetermined"]:
        fates.append(f"{listed(undetermined)} undetermined")
    causes = []
    for sign in (1, -1):
        if (side := rows.sign == sign).any():
            where = _where(estimate, channel, sign)
            how_many = counted(rows.frequency[side].sum(), "row")
            meaning = _meaning(estimate, channel, sign, rows.is_zero[side])
            causes.append(
                f"In {f'the {how_many} where {where}' if where else how_many}, {meaning}."
            )
    if channel == ZERO and estimate.problem.row_total(
        partial(_doubly_zero, estimate.model), estimate.solution.point.theta
    ):
        causes.append(
            "Where mu goes to 0 too, either limit would do, so neither mu nor pi is known."
        )
    if not causes:
        informative = "have only zero counts" if channel == COUNT else "are certain to be zero"
        if channel in estimate.model.shapes:
            informative = "fit equally well whatever the shape is"
        causes.append(
            f"The {counted(rows.frequency.sum(), 'row')} that could determine them {informative}, "
            f"and so say nothing about the {PART_NAMES[channel]} part."
        )
    opening = "At an edge" if channel in estimate.model.shapes else "Separation"
    has_vanished = channel in estimate.model.shapes and (rows.sign < 0).any()
    beyond, families = for_vanished_shape(estimate) if has_vanished else ("", [])
    tests = _term_tests(estimate)
    return Notice(
        code,
        f"{opening} in the {PART_NAMES[channel]} part: {'; '.join(fates)}. {' '.join(causes)}"
        f"{beyond} The other estimates and the predictions are those of that limit. For finite "
        "estimates, merge the levels or remove the terms concerned"
        + (f"; to test them, use the likelihood ratios of {tests}." if tests else "."),
        remedies=[*families, tests],
    )


def _term_tests(estimate: Estimate) -> Remedy | None:
    """Return --report terms, unless it is there already or robust errors distrust its ratios."""
    settings = estimate.settings
    if settings.is_robust or {"terms", "all"} & set(settings.report):
        return None
    return Remedy(additions={"report": ["terms"]})


def _doubly_zero(model: Model, block: Block, at: Predictors) -> Jet:
    return Jet(1.0 * model.is_doubly_zero(at))


def _groups_message(estimate: Estimate, channel: Channel, rows: Movable, free: Mask) -> str:
    absorb = estimate.recipe.parts[channel].absorb
    assert absorb is not None
    zeros = np.bincount(rows.groups[rows.is_zero], minlength=len(free)) > 0
    positives = np.bincount(rows.groups[~rows.is_zero], minlength=len(free)) > 0
    if channel == ZERO:
        kinds = {"no zeros": positives & ~zeros, "no excess zeros": positives & zeros}
    else:
        top = " or only full counts" if estimate.model.family.has_trials else ""
        kinds = {f"no count above 1{top}": positives}
    tallies = {
        kind: int((groups & free).sum())
        for kind, groups in {"only zeros": zeros & ~positives, **kinds}.items()
    }
    found = listed(f"{count:,} with {kind}" for kind, count in tallies.items() if count)
    return (
        f"In the {PART_NAMES[channel]} part, {free.sum():,} of the {len(free):,} absorbed groups "
        f"of {absorb.label} have no finite effect: {found}. They are fitted at their limits, and "
        "the listed coefficients rest on the other groups."
    )


def _where(estimate: Estimate, channel: Channel, sign: int) -> str | None:
    """The levels, or the range of one variable, that pick out the rows at this limit."""
    if (sample := estimate.samples.local) is None:
        return None
    inputs = read_inputs(estimate.recipe, sample.table).take(sample.rows)
    chosen = sign * predictors_of(estimate, inputs)[channel] > FAR / 2
    return _describe(estimate.recipe.parts[channel], inputs, chosen)


def _describe(part: Part, inputs: Inputs, chosen: Mask) -> str | None:
    clauses, covered = [], np.zeros_like(chosen)
    for feature in part.features:
        if isinstance(feature, Factor):
            codes = inputs.codes[feature.label]
            inside = np.bincount(codes[~chosen], minlength=len(feature.levels)) == 0
            rows = inside[codes]
            levels = [level for level, whole in zip(feature.levels, inside, strict=True) if whole]
            found = [(rows, f"{feature.label} is {listed(levels, last='or')}")]
        elif feature.curve is None and not chosen.all():
            (values,) = feature.columns(inputs)
            others = values[~chosen]
            above, below = values > others.max(), values < others.min()
            found = [
                (above, f"{feature.label} is {values[above].min(initial=np.inf):.6g} or more"),
                (below, f"{feature.label} is {values[below].max(initial=-np.inf):.6g} or less"),
            ]
        else:
            continue
        for rows, clause in found:
            if (rows == chosen).all():
                return clause
            if (rows & ~covered).any() and isinstance(feature, Factor):
                clauses.append(clause)
                covered |= rows
    return " or ".join(clauses) if clauses and (covered == chosen).all() else None
