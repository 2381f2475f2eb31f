"""All of a fit's warnings in order, and those that need no more than a few lines."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.plan import coding_notes
from zipcli.design.recipe import PART_NAMES
from zipcli.fitting.coefficients import Coefficient, Infinities, listed_names
from zipcli.fitting.diagnosis.alternatives import for_infinite_shape, for_vanished_shape
from zipcli.fitting.diagnosis.em import em_notices
from zipcli.fitting.diagnosis.excess_zeros import no_inflation_notice
from zipcli.fitting.diagnosis.exposure_form import exposure_notices
from zipcli.fitting.diagnosis.offsets import offset_notices
from zipcli.fitting.diagnosis.overdispersion import overdispersion_notices
from zipcli.fitting.diagnosis.random_effects import random_notices
from zipcli.fitting.diagnosis.separation import separation_notices
from zipcli.fitting.diagnosis.small_groups import FEW_CLUSTERS, small_group_notices
from zipcli.fitting.diagnosis.weights import weight_notices
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.fitting.sieve import FILTERED, describe_dropped
from zipcli.fitting.zero_models import with_zero_model
from zipcli.messages import Notice, advice, counted, listed
from zipcli.models import family_named
from zipcli.models.jet import DISPERSION, ZERO, Jet, Predictors
from zipcli.solver.blocks import Block
from zipcli.solver.newton import Control

_COLLINEAR_FROM = 1_000  # variance inflation factor


def diagnose(
    estimate: Estimate, infinities: Infinities, coefficients: Sequence[Coefficient]
) -> list[Notice]:
    """The gravest first."""
    return [
        *_convergence(estimate),
        *em_notices(estimate),
        *weight_notices(estimate),
        *([no_inflation_notice(estimate)] if infinities.no_inflation else ()),
        *_vanishing(estimate, infinities, coefficients),
        *separation_notices(estimate, infinities, coefficients),
        *_ridges(estimate, coefficients),
        *(random_notices(estimate, coefficients) if estimate.recipe.random_terms else ()),
        *overdispersion_notices(estimate),
        *exposure_notices(estimate),
        *small_group_notices(estimate),
        *_columns(estimate, coefficients),
        *offset_notices(estimate),
        *_rows(estimate),
    ]


def _convergence(estimate: Estimate) -> Iterator[Notice]:
    solution, most = estimate.solution, estimate.settings.max_iter
    if solution.status == "not_converged" and not estimate.has_laplace_failed:
        ran_out = solution.point.iterations >= most
        why = f"within {counted(most, 'iteration')}" if ran_out else "because no step improved it"
        longer = offer(estimate, max_iter=max(10 * most, 2 * Control().max_iterations))
        longer = longer if ran_out else None
        advised = f"Use {longer}" if longer else "Check the offsets and extreme values"
        yield Notice(
            "not_converged",
            f"The fit did not converge {why}. These numbers are not the maximum likelihood "
            f"estimates: do not use them. {advised}, or simplify the model.",
            remedies=[longer],
        )
    if (higher := solution.higher_at_boundary) is not None:
        part, fewer, hurdle = "zero", "fewer zero-part terms", offer(estimate, zeros="hurdle")
        if DISPERSION in estimate.recipe.parts:
            part = "zero or the dispersion" if estimate.model.is_mixture else "dispersion"
            fewer, hurdle = "fewer terms there", None
        yield Notice(
            "higher_at_boundary",
            f"This is the best maximum found, but the log-likelihood rises to {higher:.4f}"
            f" ({higher - solution.value:.4f} more) as some coefficients go to infinity. The "
            f"{part} part is weakly determined: treat its Wald intervals with caution, "
            f"and{advice('consider', fewer, hurdle)}",
            {"log_likelihood": higher},
            [hurdle],
        )


def _vanishing(
    estimate: Estimate, infinities: Infinities, coefficients: Sequence[Coefficient]
) -> Iterator[Notice]:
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
        beyond, other_families = for_vanished_shape(estimate)
        yield Notice(
            shape.warning_at_zero,
            f"{shape.at_zero}, so {shape.name} is 0 and this is the "
            f"{family_named(family.simpler).title} model's fit.{advice('Use', simpler_family)}"
            f"{beyond}",
            remedies=[simpler_family, *other_families],
        )
    if at_bound := [
        c
        for c in coefficients
        if c.channel == ZERO and c.flag == "boundary" and estimate.model.has_cells
    ]:
        hurdle = with_zero_model(estimate, "hurdle")
        yield Notice(
            "p_at_bound",
            f"{listed_names(estimate, at_bound)} reached a bound: 0 where every count is zero, or "
            "else the value at which some row's probability of a zero is 0. It has no standard "
            "error, and other intervals take it as known."
            + advice("For a model with no such bound, use", hurdle),
            remedies=[hurdle],
        )


def _ridges(estimate: Estimate, coefficients: Sequence[Coefficient]) -> Iterator[Notice]:
    solution = estimate.solution
    flagged = [
        c for c in coefficients if c.flag not in (None, "aliased") and not c.lacks_only_error
    ]
    if unrepeated := [c for c in coefficients if c.lacks_only_error and c.flag == "undetermined"]:
        names = listed_names(estimate, unrepeated)
        yield singular_sandwich(estimate, f"There is no robust standard error for {names}: each")
    # In some rows only, a runaway ends as a ridge.
    is_partial = solution.ridges is not None and _has_huge_shape(estimate)
    if solution.runaway is not None or is_partial:
        channel = solution.runaway.channel if solution.runaway else DISPERSION
        shape = estimate.model.shapes[channel]
        meaning = "some or all of " * (channel in estimate.recipe.parts) + shape.at_infinity
        advised, remedies = for_infinite_shape(estimate, shape)
        yield Notice(
            "infinite_shape",
            f"There is no finite estimate of {listed_names(estimate, flagged)}: the likelihood is "
            f"highest in the limit where {meaning}.{advised}",
            remedies=remedies,
        )
    if solution.ridges is not None and not is_partial:
        undetermined = [item for item in flagged if item.flag == "undetermined"]
        names = listed_names(estimate, undetermined) or "some effects"
        finding = f"determine {names}" if len(undetermined) == 1 else f"tell {names} apart"
        is_of_zeros = not undetermined or any(item.channel == ZERO for item in undetermined)
        may_help = estimate.model.has_zero_part and (
            is_of_zeros or not estimate.recipe.random_terms
        )
        plain = offer(estimate, zeros="none") if may_help else None
        yield Notice(
            "not_identified",
            f"The data cannot {finding}: many values fit equally well. Use a model with fewer "
            f"parameters{f', such as {plain}' if plain else ''}.",
            remedies=[plain],
        )


def _has_huge_shape(estimate: Estimate) -> bool:
    shape = estimate.model.family.shape
    if DISPERSION not in estimate.recipe.parts or not (shape and shape.runaway):
        return False
    is_huge = partial(_shape_above, shape.runaway.checked_from)
    return bool(estimate.problem.row_total(is_huge, estimate.solution.point.theta))


def _shape_above(least: float, block: Block, at: Predictors) -> Jet:
    return Jet(1.0 * (at[DISPERSION] > least) * (not block.counts.are_zero))


def singular_sandwich(estimate: Estimate, subject: str) -> Notice:
    """Say why a quantity has no robust standard error. "rests on" follows the subject."""
    by_model = offer(estimate, se=None, cluster=None)
    cause, other_way = _blind_spot(estimate)
    errors = f"the model's standard errors ({by_model})" if by_model else "the model's errors"
    message = f"{subject} rests on {cause}. Use {errors}, or {other_way}."
    return Notice("singular_sandwich", message, remedies=[by_model])


def _blind_spot(estimate: Estimate) -> tuple[str, str]:
    """Return what the sandwich cannot see, and the change of terms that would avoid it."""
    if cluster := estimate.survey.cluster:
        unit, label = "cluster", cluster
    elif factors := estimate.recipe.random_factors:
        unit, label = "group", listed(factors, last="or")
    else:
        alike = "a single row, or on rows that are alike, so that no variation can be seen"
        return alike, "merge levels"
    within = f"an effect that lies within one {unit} of {label}"
    return f"{within}, whose error no comparison of {unit}s can show", "take that effect out"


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


def _rows(estimate: Estimate) -> Iterator[Notice]:
    survey = estimate.survey
    if dropped := {reason: rows for reason, rows in survey.dropped.items() if reason != FILTERED}:
        total = sum(rows.count for rows in dropped.values())
        rows = counted(survey.rows_eligible, "row")
        if FILTERED in survey.dropped:
            rows = f"the {rows} passing the filter"
        yield Notice(
            "rows_dropped",
            f"{total:,} of {rows} left out of the fit: {describe_dropped(dropped)}.",
        )
    if estimate.settings.is_robust and 0 < (count := estimate.cluster_count) < FEW_CLUSTERS:
        yield Notice(
            "few_clusters",
            f"With only {count} clusters, cluster-robust standard errors tend to be too small.",
        )
    yield from {notice.message: notice for notice in survey.notices}.values()
    yield from {notice.message: notice for notice in coding_notes(estimate.recipe)}.values()
