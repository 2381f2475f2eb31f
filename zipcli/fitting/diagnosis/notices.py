"""All of a fit's warnings in order, and those that need no more than a few lines."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.plan import coding_notes
from zipcli.design.recipe import PART_NAMES, Part, Recipe
from zipcli.fitting.coefficients import Coefficient, Infinities, listed_names
from zipcli.fitting.diagnosis.overdispersion import overdispersion_notices
from zipcli.fitting.diagnosis.random_effects import random_notices
from zipcli.fitting.diagnosis.separation import other_family_advice, separation_notices
from zipcli.fitting.diagnosis.small_groups import FEW_CLUSTERS, small_group_notices
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.frequencies import expected_zeros
from zipcli.fitting.remedies import offer
from zipcli.fitting.sample import Sample, read_inputs
from zipcli.fitting.sieve import FILTERED, describe_dropped
from zipcli.messages import Notice, counted, listed
from zipcli.models import family_named
from zipcli.models.jet import COUNT, DISPERSION, ZERO, Jet, Predictors
from zipcli.settings.chosen import model_of
from zipcli.solver.blocks import Block

_COLLINEAR_FROM = 1_000  # variance inflation factor
_LARGEST_PLAUSIBLE_LOG = 30


def diagnose(
    estimate: Estimate, infinities: Infinities, coefficients: Sequence[Coefficient]
) -> list[Notice]:
    """The gravest first."""
    return [
        *_convergence(estimate),
        *_vanishing(estimate, infinities, coefficients),
        *separation_notices(estimate, infinities, coefficients),
        *_ridges(estimate, coefficients),
        *(random_notices(estimate, coefficients) if estimate.recipe.random_terms else ()),
        *overdispersion_notices(estimate),
        *small_group_notices(estimate),
        *_columns(estimate, coefficients),
        *_offsets(estimate),
        *_rows(estimate),
    ]


def _convergence(estimate: Estimate) -> Iterator[Notice]:
    solution, most = estimate.solution, estimate.settings.max_iter
    if solution.status == "not_converged":
        ran_out = solution.point.iterations >= most
        why = f"within {counted(most, 'iteration')}" if ran_out else "because no step improved it"
        remedy = "Raise --max-iter" if ran_out else "Check the offsets and extreme values"
        yield Notice(
            "not_converged",
            f"The fit did not converge {why}. These numbers are not the maximum likelihood "
            f"estimates: do not use them. {remedy}, or simplify the model.",
        )
    if (higher := solution.higher_at_boundary) is not None:
        part, remedy = "zero", "zero-part terms or --zeros hurdle"
        if DISPERSION in estimate.recipe.parts:
            part = "zero or the dispersion" if estimate.model.is_mixture else "dispersion"
            remedy = "terms there"
        yield Notice(
            "higher_at_boundary",
            f"This is the best maximum found, but the log-likelihood rises to {higher:.4f}"
            f" ({higher - solution.value:.4f} more) as some coefficients go to infinity. The "
            f"{part} part is weakly determined: treat its Wald intervals with caution, and "
            f"consider fewer {remedy}.",
            {"log_likelihood": higher},
        )


def _vanishing(
    estimate: Estimate, infinities: Infinities, coefficients: Sequence[Coefficient]
) -> Iterator[Notice]:
    problem, title = estimate.problem, estimate.model.family.title
    if infinities.no_inflation:
        observed = problem.totals.zero_weight / problem.totals.unit
        expected = expected_zeros(estimate)
        finding = (
            f"There are no excess zeros: the data have {counted(observed, 'zero')}, and the "
            f"{title} distribution alone expects {expected:,.1f}."
        )
        remedy = "Use --zeros none."
        if not observed:
            finding = "The data have no zeros."
            remedy = "If zeros could not be observed use --zeros truncated, and else --zeros none."
        elif observed < expected - 2 * np.sqrt(
            expected * (1 - expected / problem.totals.observations)
        ):
            modified = " or --zeros modified" * (not estimate.recipe.random_terms)
            remedy = f"That is too few zeros: use --zeros hurdle{modified}."
        mixed = " with its random effects" * bool(estimate.recipe.parts[COUNT].random)
        simpler = model_of(estimate.settings.changed({"zeros": estimate.model.simpler}))
        yield Notice(
            "no_inflation",
            f"{finding} So the zero state's probability is 0, the zero part has no estimates, and "
            f"the count part is the {'plain ' * simpler.is_plain}{simpler.title} fit{mixed}. "
            f"{remedy}",
        )
    is_zero = (
        c.channel == DISPERSION and (c.flag, c.estimate) == ("boundary", 0)
        for c in coefficients
        if c.shape
    )
    family = estimate.model.family
    if (
        (shape := family.shape)
        and family.simpler
        and (any(is_zero) or infinities.has_vanished(DISPERSION))
    ):
        simpler_family = offer(estimate, family=family.simpler)
        yield Notice(
            shape.warning_at_zero,
            f"{shape.at_zero}, so {shape.name} is 0 and this is the "
            f"{family_named(family.simpler).title} model's fit. Use "
            f"{simpler_family}{other_family_advice(family)}.",
            remedies=[simpler_family],
        )
    if at_bound := [
        c
        for c in coefficients
        if c.channel == ZERO and c.flag == "boundary" and estimate.model.has_cells
    ]:
        yield Notice(
            "p_at_bound",
            f"{listed_names(estimate, at_bound)} reached a bound: 0 where every count is zero, or "
            "else the value at which some row's probability of a zero is 0. It has no standard "
            "error, and other intervals take it as known. --zeros hurdle has no such bound.",
        )


def _ridges(estimate: Estimate, coefficients: Sequence[Coefficient]) -> Iterator[Notice]:
    solution = estimate.solution
    flagged = [
        c for c in coefficients if c.flag not in (None, "aliased") and not c.lacks_only_error
    ]
    if unrepeated := [c for c in coefficients if c.lacks_only_error and c.flag == "undetermined"]:
        yield Notice(
            "singular_sandwich",
            f"There is no robust standard error for {listed_names(estimate, unrepeated)}: each "
            f"rests on {blind_spot_cause(estimate)}",
        )
    # In some rows only, a runaway ends as a ridge.
    is_partial = solution.ridges is not None and _has_huge_shape(estimate)
    if solution.runaway is not None or is_partial:
        channel = solution.runaway.channel if solution.runaway else DISPERSION
        meaning = (
            "some or all of " * (channel in estimate.recipe.parts)
            + estimate.model.shapes[channel].at_infinity
        )
        yield Notice(
            "infinite_shape",
            f"There is no finite estimate of {listed_names(estimate, flagged)}: the likelihood is "
            f"highest in the limit where {meaning}.",
        )
    if solution.ridges is not None and not is_partial:
        undetermined = [item for item in flagged if item.flag == "undetermined"]
        names = listed_names(estimate, undetermined) or "some effects"
        finding = f"determine {names}" if len(undetermined) == 1 else f"tell {names} apart"
        is_of_zeros = not undetermined or any(item.channel == ZERO for item in undetermined)
        example = ", such as --zeros none" * (is_of_zeros or not estimate.recipe.random_terms)
        yield Notice(
            "not_identified",
            f"The data cannot {finding}: many values fit equally well. Use a model with fewer "
            f"parameters{example}.",
        )


def _has_huge_shape(estimate: Estimate) -> bool:
    shape = estimate.model.family.shape
    if DISPERSION not in estimate.recipe.parts or not (shape and shape.runaway):
        return False
    is_huge = partial(_shape_above, shape.runaway.checked_from)
    return bool(estimate.problem.row_total(is_huge, estimate.solution.point.theta))


def _shape_above(least: float, block: Block, at: Predictors) -> Jet:
    return Jet(1.0 * (at[DISPERSION] > least) * (not block.counts.are_zero))


def blind_spot_cause(estimate: Estimate) -> str:
    if cluster := estimate.survey.cluster:
        return (
            f"an effect that lies within one cluster of {cluster}, whose error no comparison of "
            "clusters can show. Use the model's standard errors, or take that effect out."
        )
    if factors := estimate.recipe.random_factors:
        return (
            f"an effect that lies within one group of {listed(factors, last='or')}, whose error no "
            "comparison of groups can show. Use the model's standard errors, or take that effect "
            "out."
        )
    return (
        "a single row, or on rows that are alike, so that no variation can be seen. Use the "
        "model's standard errors, or merge levels."
    )


def _columns(estimate: Estimate, coefficients: Sequence[Coefficient]) -> Iterator[Notice]:
    if aliased := [item for item in coefficients if item.flag == "aliased"]:
        absorbing = any(part.absorb for part in estimate.recipe.parts.values())
        yield Notice(
            "aliased",
            f"Left out, and not counted as parameters: {listed_names(estimate, aliased, 40)}. "
            "Each is constant or a combination of earlier columns"
            f"{' and the absorbed groups' if absorbing else ''}, as when a combination of levels "
            "has no rows. The fit is unaffected; to avoid this, drop terms or merge levels.",
        )
    known: dict[tuple[int, ...], Floats] = {}  # parts often share their columns
    for channel, basis in estimate.problem.bases.items():
        kept = [c for c in coefficients if c.channel == channel and c.flag != "aliased"]
        # A product is close to its own variables in most units, and that harms nothing.
        simple = [place for place, item in enumerate(kept) if len(item.source or ()) == 1]
        if len(simple) < 2 or len(kept) != basis.transform.shape[1]:
            continue
        if (key := (id(basis), *simple)) not in known:
            known[key] = _variance_inflation(basis.columns[:, simple])
        inflation = known[key]
        if close := [
            kept[p] for p, v in zip(simple, inflation, strict=True) if v > _COLLINEAR_FROM
        ]:
            yield Notice(
                "collinear",
                f"In the {PART_NAMES[channel]} part, {listed((c.term for c in close), 50)} are "
                f"nearly collinear (variance inflation up to {inflation.max():.2g}). The fit is "
                "accurate, but their separate effects are poorly determined. Consider fewer.",
            )


def _variance_inflation(columns: Floats) -> Floats:
    triangle = np.linalg.qr(columns / np.hypot.reduce(columns, axis=0), mode="r")
    return np.asarray((np.linalg.inv(triangle) ** 2).sum(axis=1))


def _largest_offsets(recipe: Recipe, sample: Sample) -> dict[str, float]:
    # Of the offsets alone, as the other columns may have been let go.
    parts = {channel: Part(offsets=part.offsets) for channel, part in recipe.parts.items()}
    inputs = read_inputs(replace(recipe, parts=parts), sample.table)
    return {
        offset.label: float(np.abs(offset.columns(inputs)[0][sample.used]).max(initial=0))
        for part in recipe.parts.values()
        for offset in part.offsets
    }


def _offsets(estimate: Estimate) -> Iterator[Notice]:
    if not any(part.offsets for part in estimate.recipe.parts.values()):
        return
    found = estimate.samples.map(partial(_largest_offsets, estimate.recipe))
    for label in found[0]:
        if (largest := max(sizes[label] for sizes in found)) > _LARGEST_PLAUSIBLE_LOG:
            yield Notice(
                "offset_scale",
                f"The offset {label} reaches {largest:.4g}, but an offset is on the log scale. If "
                "it holds exposures, give it as --exposure, which takes the logarithm.",
            )


def _rows(estimate: Estimate) -> Iterator[Notice]:
    survey = estimate.survey
    if dropped := {reason: rows for reason, rows in survey.dropped.items() if reason != FILTERED}:
        total = sum(rows.count for rows in dropped.values())
        yield Notice(
            "rows_dropped",
            f"{total:,} of {counted(survey.rows_read, 'row')} left out of the fit: "
            f"{describe_dropped(dropped)}.",
        )
    if estimate.settings.is_robust and 0 < (count := estimate.cluster_count) < FEW_CLUSTERS:
        yield Notice(
            "few_clusters",
            f"With only {count} clusters, cluster-robust standard errors tend to be too small.",
        )
    yield from {notice.message: notice for notice in survey.notices}.values()
    yield from {notice.message: notice for notice in coding_notes(estimate.recipe)}.values()
