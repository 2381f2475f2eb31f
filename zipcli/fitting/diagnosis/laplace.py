"""The warnings that Laplace's approximation is inexact or has failed, and what to fit instead."""

from collections.abc import Iterator

from zipcli.fitting.diagnosis.alternatives import Advice
from zipcli.fitting.diagnosis.random_remedies import terms_of, without_terms
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.random.posing import has_quadrature
from zipcli.fitting.random.variances import widening_names
from zipcli.fitting.remedies import offer
from zipcli.messages import Notice, advice, listed
from zipcli.solver.mixed.laplace_error import gain_from_shrinking
from zipcli.solver.objective import WIDEST_SPREAD
from zipcli.system.limits import MAX_QUADRATURE_EFFECTS

_MATTERS_FROM = 1.0  # in the log-likelihood, which is 2 in AIC
_DECISIVE_GAIN = 2.0  # it puts the estimates outside a 95% likelihood interval
_ROWS_FOR_A_FIXED_EFFECT = 10  # with fewer in a group, fixed effects bias the other estimates


def laplace_notices(estimate: Estimate) -> Iterator[Notice]:
    if estimate.has_laplace_failed:
        advised, remedies = _exact_model(estimate)
        names = listed(widening_names(estimate.recipe, estimate.problem, estimate.solution))
        yield Notice(
            "not_converged",
            f"Laplace's approximation has failed: it keeps rising with {names or 'an SD'}, which "
            "it can do even when the true likelihood has a finite maximum. These numbers are those "
            f"at an SD of {WIDEST_SPREAD:.0f}, and not the maximum likelihood estimates: do not "
            f"use them.{advised}",
            {"error": estimate.integration_error},
            remedies,
        )
    if estimate.solution.status == "not_converged":
        return
    error, is_jagged = estimate.integration_error, estimate.solution.point.sums.is_jagged
    if abs(error) < _MATTERS_FROM and not is_jagged:
        return
    cause = ", as it does when groups have few rows or small counts"
    if is_jagged:
        cause = (
            ", and is unreliable here: some groups' zeros fit two quite different effects about "
            "equally well, so the estimates and their errors are only rough"
        )
    harm = "The SDs and intercepts may be biased, and AIC and likelihood ratios misleading."
    if error > _DECISIVE_GAIN:
        gain = gain_from_shrinking(estimate.problem, estimate.solution.point.theta, error)
        if gain > _DECISIVE_GAIN:
            harm = (
                f"It has failed here, since the true log-likelihood is at least {gain:.1f} higher "
                "with smaller SDs and coefficients: do not use these estimates."
            )
    advised, remedies = _exact_model(estimate)
    yield Notice(
        "laplace_error",
        f"Laplace's approximation makes the log-likelihood about {abs(error):.1f} too "
        f"{'high' if error > 0 else 'low'}{cause}. {harm}{advised}",
        {"error": error},
        remedies,
    )


def _exact_model(estimate: Estimate) -> Advice:
    """Advise the nearest model that quadrature can integrate."""
    if has_quadrature(estimate.problem) and (remedy := offer(estimate, integration=None)):
        return f" The integral is exact {remedy}.", [remedy]
    recipe, rows = estimate.recipe, estimate.problem.totals.observations
    *others, largest = sorted(recipe.random_factors, key=lambda name: len(recipe.groups[name]))
    rule = (
        f" A model with up to {MAX_QUADRATURE_EFFECTS} effects of one factor, or with two nested "
        "intercepts, is integrated exactly."
    )
    if sum(t.design.width for _, t in terms_of(estimate, [largest])) > MAX_QUADRATURE_EFFECTS:
        return rule, []
    terms = terms_of(estimate, others)
    has_rows = all(rows >= _ROWS_FOR_A_FIXED_EFFECT * len(recipe.groups[name]) for name in others)
    fixed = without_terms(estimate, terms, as_fixed=True) if has_rows else None
    left_out = without_terms(estimate, terms)
    advised = advice(f"To treat {listed(others)} as fixed, use", fixed)
    advised += advice(f"To leave out {listed(others)}, use", left_out)
    return rule + advised, [fixed, left_out]
