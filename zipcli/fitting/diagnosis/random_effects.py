"""What to say of random effects: SDs at an edge, few groups, and an integral that is not exact."""

from collections.abc import Iterator, Sequence
from itertools import compress

import numpy as np

from zipcli.design.effects import correlated_sets, effects_of
from zipcli.fitting.coefficients import Coefficient, listed_names
from zipcli.fitting.diagnosis.laplace import laplace_notices
from zipcli.fitting.diagnosis.random_remedies import terms_of, uncorrelated, without_terms
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.random.variances import widening_effects
from zipcli.fitting.remedies import offer
from zipcli.messages import Notice, Remedy, advice, listed
from zipcli.models.jet import ZERO
from zipcli.solver.mixed.integral import EXACT_TO
from zipcli.solver.objective import WIDEST_SPREAD

FEW_GROUPS = 10


def random_notices(estimate: Estimate, coefficients: Sequence[Coefficient]) -> Iterator[Notice]:
    if estimate.solution.status != "not_converged":
        at_edge = [item for item in coefficients if item.effects and item.flag == "boundary"]
        yield from _widenings(estimate, coefficients)
        yield from _vanished(estimate, at_edge)
        yield from _perfect_correlations(estimate, at_edge)
        yield from _quadrature(estimate)
    if estimate.integration == "laplace":
        yield from laplace_notices(estimate)
    yield from _few_groups(estimate)


def _profile(estimate: Estimate) -> Remedy | None:
    """Return --ci profile, if this fit has profile intervals and they were not asked for."""
    solution = estimate.solution
    if solution.status == "not_converged" or solution.ridges is not None or solution.widenings:
        return None
    return offer(estimate, ci="profile")


def _few_groups(estimate: Estimate) -> Iterator[Notice]:
    counts = {label: len(estimate.recipe.groups[label]) for label in estimate.recipe.random_factors}
    for label, count in counts.items():
        if count >= FEW_GROUPS:
            continue
        profile, fixed = _profile(estimate), None
        # A fixed factor would leave nothing to a random one whose groups it divides.
        if sum(other <= count for other in counts.values()) == 1:
            fixed = without_terms(estimate, terms_of(estimate, [label]), as_fixed=True)
        yield Notice(
            "few_groups",
            f"{label} has only {count} groups. Its SD is then poorly determined and tends to come "
            "out too small, as do the standard errors of terms that vary between groups."
            + advice("Prefer", profile)
            + advice("If only these groups matter, make it a fixed factor with", fixed),
            remedies=[profile, fixed],
        )


def _vanished(estimate: Estimate, at_edge: Sequence[Coefficient]) -> Iterator[Notice]:
    if not (vanished := [item for item in at_edge if len(item.effects) == 1]):
        return
    same = "The other estimates and their errors are those of the model without that effect"
    stays_clustered = estimate.settings.is_robust and not estimate.survey.cluster
    if stays_clustered:
        same = "The other estimates are those of the model without that effect"
    if estimate.integration == "laplace" and len(vanished) < len(effects_of(estimate.recipe)):
        same += ", under Laplace's approximation"
    if stays_clustered:
        factors = listed(estimate.recipe.random_factors)
        same += f", but their robust errors are still clustered by the groups of {factors}"
    profile = _profile(estimate)
    yield Notice(
        "no_variance",
        f"{listed_names(estimate, vanished)} {'is' if len(vanished) == 1 else 'are'} 0: the groups "
        f"differ no more than chance allows. {same}. The true SD need not be 0."
        + advice("For its upper limit, use", profile),
        remedies=[profile],
    )


def _perfect_correlations(estimate: Estimate, at_edge: Sequence[Coefficient]) -> Iterator[Notice]:
    own = estimate.solution.point.theta[estimate.problem.layout.own]
    loadings = estimate.posterior.structure.loadings(own)
    for members in map(list, correlated_sets(estimate.recipe)):
        rank, varying = (loadings[np.ix_(members, members)].any(axis=axis).sum() for axis in (0, 1))
        if rank >= varying:
            continue
        perfect = [c for c in at_edge if len(c.effects) == 2 and c.effects[0] in members]
        finding = listed(f"{item.term} is {item.estimate:.0f}" for item in perfect)
        factor = effects_of(estimate.recipe)[members[0]].factor
        apart, profile = uncorrelated(estimate, factor), _profile(estimate)
        yield Notice(
            "perfect_correlation",
            f"{finding or 'The correlations are at the edge of their range'}: one effect of "
            f"{factor} is fixed by the others, so the data do not show that they vary separately. "
            "The standard errors take that as known. Use fewer random effects, or uncorrelated "
            f"ones{f' ({apart})' if apart else ''}."
            + advice("To see the range that fits, use", profile),
            remedies=[apart, profile],
        )


def _widenings(estimate: Estimate, coefficients: Sequence[Coefficient]) -> Iterator[Notice]:
    if not estimate.solution.widenings:
        return
    is_wide = widening_effects(estimate.problem, estimate.solution)
    effects = list(compress(effects_of(estimate.recipe), is_wide))
    channels, places = {e.channel for e in effects}, {(e.channel, e.factor) for e in effects}
    following = [
        item for item in coefficients if item.channel in channels and item.flag != "aliased"
    ]
    shortfall = sum(widening.shortfall for widening in estimate.solution.widenings)
    cause = "the groups' counts lie at opposite extremes"
    if ZERO in channels:
        cause = "some groups have only zeros and the others next to none"
    terms = [(c, term) for c, term in estimate.recipe.random_terms if (c, term.label) in places]
    removal = without_terms(estimate, terms)
    yield Notice(
        "infinite_variance",
        f"There is no finite estimate of {listed(effect.sd_name for effect in effects)}, or of "
        f"{listed_names(estimate, following) or 'that part'}: the likelihood keeps rising with the "
        f"SD, as it does when {cause}. The log-likelihood, the other estimates and the predictions "
        f"are those at an SD of {WIDEST_SPREAD:.0f}. In the limit the log-likelihood is about "
        f"{shortfall:.1f} higher, so AIC and likelihood ratios understate this model. Remove that "
        f"effect{f' ({removal})' if removal else ''}, or model the groups' state with one row for "
        "each.",
        {"shortfall": shortfall},
        [removal],
    )


def _quadrature(estimate: Estimate) -> Iterator[Notice]:
    if estimate.integration != "quadrature" or estimate.solution.widenings:
        return
    if (error := estimate.integration_error) > EXACT_TO:
        fewer = " Fewer random effects would be integrated more exactly."
        yield Notice(
            "quadrature_error",
            f"Even the finest rule may leave the log-likelihood off by {error:.1g}, where it is "
            f"usually right to {EXACT_TO:g}. The usual cause is a large SD with groups of only "
            f"zeros.{fewer * (len(effects_of(estimate.recipe)) > 1)}",
            {"error": error},
        )
