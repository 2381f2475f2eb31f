"""What to say of random effects: SDs at an edge, few groups, and an integral that is not exact."""

from collections.abc import Iterator, Sequence

import numpy as np

from zipcli.design.effects import correlated_sets, effects_of
from zipcli.fitting.coefficients import Coefficient, listed_names
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.random.variances import widening_effects
from zipcli.messages import Notice, listed
from zipcli.models.jet import ZERO
from zipcli.solver.mixed.integral import EXACT_TO
from zipcli.solver.objective import WIDEST_SPREAD

FEW_GROUPS = 10
_LAPLACE_MATTERS_FROM = 1.0  # in the log-likelihood, which is 2 in AIC


def random_notices(estimate: Estimate, coefficients: Sequence[Coefficient]) -> Iterator[Notice]:
    if estimate.solution.status != "not_converged":
        yield from _widenings(estimate, coefficients)
        yield from _edges(estimate, [item for item in coefficients if item.effects])
        yield from _integration(estimate)
    for label in estimate.recipe.random_factors:
        if (count := len(estimate.recipe.groups[label])) < FEW_GROUPS:
            yield Notice(
                "few_groups",
                f"{label} has only {count} groups. Its SD is then poorly determined and tends to "
                "come out too small, as do the standard errors of terms that vary between groups. "
                "Prefer --ci profile or, if only these groups matter, make it a fixed factor.",
            )


def _edges(estimate: Estimate, items: Sequence[Coefficient]) -> Iterator[Notice]:
    at_edge = [item for item in items if item.flag == "boundary"]
    if vanished := [item for item in at_edge if len(item.effects) == 1]:
        yield Notice(
            "no_variance",
            f"{listed_names(estimate, vanished)} {'is' if len(vanished) == 1 else 'are'} 0: the "
            "groups differ no more than chance allows. The other estimates and their errors are "
            "those of the model without that effect. The true SD need not be 0: --ci profile gives "
            "its upper limit.",
        )
    effects, own = (
        effects_of(estimate.recipe),
        estimate.solution.point.theta[estimate.problem.layout.own],
    )
    loadings = estimate.posterior.structure.loadings(own)
    for members in map(list, correlated_sets(estimate.recipe)):
        rank, varying = (loadings[np.ix_(members, members)].any(axis=axis).sum() for axis in (0, 1))
        if rank < varying:
            perfect = [
                item for item in at_edge if len(item.effects) == 2 and item.effects[0] in members
            ]
            finding = listed(f"{item.term} is {item.estimate:.0f}" for item in perfect)
            yield Notice(
                "perfect_correlation",
                f"{finding or 'The correlations are at the edge of their range'}: one effect of "
                f"{effects[members[0]].factor} is fixed by the others, so the data do not show "
                "that they vary separately. The standard errors take that as known. Use fewer "
                "random effects, or uncorrelated ones; --ci profile shows the range that fits.",
            )


def _widenings(estimate: Estimate, coefficients: Sequence[Coefficient]) -> Iterator[Notice]:
    if not estimate.solution.widenings:
        return
    is_wide = widening_effects(estimate.problem, estimate.solution)
    effects = [
        effect for effect, wide in zip(effects_of(estimate.recipe), is_wide, strict=True) if wide
    ]
    channels = {effect.channel for effect in effects}
    following = [
        item for item in coefficients if item.channel in channels and item.flag != "aliased"
    ]
    shortfall = sum(widening.shortfall for widening in estimate.solution.widenings)
    cause = "the groups' counts lie at opposite extremes"
    if ZERO in channels:
        cause = "some groups have only zeros and the others next to none"
    yield Notice(
        "infinite_variance",
        f"There is no finite estimate of {listed(effect.sd_name for effect in effects)}, or of "
        f"{listed_names(estimate, following) or 'that part'}: the likelihood keeps rising with the "
        f"SD, as it does when {cause}. The log-likelihood, the other estimates and the predictions "
        f"are those at an SD of {WIDEST_SPREAD:.0f}. In the limit the log-likelihood is about "
        f"{shortfall:.1f} higher, so AIC and likelihood ratios understate this model. Remove that "
        "effect, or model the groups' state with one row for each.",
        {"shortfall": shortfall},
    )


def _integration(estimate: Estimate) -> Iterator[Notice]:
    error = estimate.integration_error
    is_jagged = estimate.solution.point.sums.is_jagged
    if estimate.integration == "laplace" and (is_jagged or not abs(error) < _LAPLACE_MATTERS_FROM):
        cause = ", as it does when groups have few rows or small counts"
        if is_jagged:
            cause = (
                ", and is unreliable here: some groups' zeros fit two quite different effects "
                "about equally well, so the estimates and their errors are only rough"
            )
        remedy = "A model with one factor, or two nested intercepts, is integrated exactly."
        if estimate.settings.integration == "laplace":
            remedy = "Without --integration laplace, the integral is exact wherever it can be."
        yield Notice(
            "laplace_error",
            f"Laplace's approximation makes the log-likelihood about {abs(error):.1f} too "
            f"{'high' if error > 0 else 'low'}{cause}. The SDs and intercepts may be biased, "
            f"and AIC and likelihood ratios misleading. {remedy}",
            {"error": error},
        )
    if (
        estimate.integration == "quadrature"
        and error > EXACT_TO
        and not estimate.solution.widenings
    ):
        yield Notice(
            "quadrature_error",
            f"Even the finest rule may leave the log-likelihood off by {error:.1g}, where it is "
            f"usually right to {EXACT_TO:g}. Large SDs with groups of only zeros cause this. Fewer "
            "random effects would be integrated more exactly.",
            {"error": error},
        )
