"""NCSS's strategy of backward elimination, on whole terms and always on the same rows."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from zipcli.design.expression import multiplicands
from zipcli.design.features import Numeric
from zipcli.design.recipe import PART_NAMES, Part, Term
from zipcli.fitting.coefficients import Coefficient, Infinities, coefficients_of
from zipcli.fitting.estimate import Estimate
from zipcli.inference.p_values import chi_square_p
from zipcli.inference.term_tests import (
    Member,
    design_effect,
    likelihood_ratio,
    maximised,
    testable_terms,
    wald_test,
)
from zipcli.system.progress import progress


@dataclass(frozen=True)
class Step:
    """A term's removal and the fit after it; the first step is the full model."""

    part: str | None
    term: Term | None
    df: int | None
    p_value: float
    parameters: int
    log_likelihood: float
    aic: float


def select_backward(estimate: Estimate) -> tuple[Estimate, list[Step]]:
    def step(part: str | None, term: Term | None, df: int | None, p_value: float) -> Step:
        return Step(
            part, term, df, p_value, estimate.parameters, estimate.log_likelihood, estimate.aic
        )

    steps = [step(None, None, None, math.nan)]
    with progress("Selecting terms"):
        while estimate.solution.status != "not_converged":
            if (removal := _next_removal(estimate)) is None:
                break
            (channel, term), (df, p_value), estimate = removal
            steps.append(step(PART_NAMES[channel], term, df, p_value))
    return estimate, steps


def _next_removal(estimate: Estimate) -> tuple[Member, tuple[int, float], Estimate] | None:
    """The weakest term, its test, and the fit without it. Near separation Wald's statistic falls
    as the effect grows (Hauck and Donner, 1977), so the likelihood ratio must agree."""
    coefficients, most = coefficients_of(estimate, Infinities(estimate)), estimate.settings.select_p
    tested = _removable(estimate, coefficients)
    for member in sorted(tested, key=lambda member: -tested[member][1]):
        if tested[member][1] <= most:
            break
        (channel, term), recipe = member, estimate.recipe
        recipe = recipe.with_part(channel, recipe.parts[channel].without(term))
        smaller = estimate.refitted(recipe, method=estimate.settings.method)
        df = estimate.parameters - smaller.parameters
        loss = 2 * (maximised(estimate).value - maximised(smaller).value)
        statistic = max(loss, 0) / design_effect(estimate, coefficients, [member])
        has_converged = smaller.solution.status != "not_converged"
        if has_converged and (df <= 0 or chi_square_p(statistic, df) > most):
            return member, tested[member], smaller
    return None


def _removable(
    estimate: Estimate, coefficients: Sequence[Coefficient]
) -> dict[Member, tuple[int, float]]:
    """Each candidate's degrees of freedom and p-value: Wald's, where there is one."""
    found = {}
    for member in testable_terms(estimate):
        if _is_needed(estimate.recipe.parts[member[0]], member[1]):
            continue
        df, statistic = wald_test(estimate, coefficients, [member])
        if df and math.isnan(statistic):
            statistic = likelihood_ratio(estimate, [member])
        p_value = chi_square_p(statistic, df) if df else 1.0  # an aliased term adds nothing
        if not math.isnan(p_value):
            found[member] = df, p_value
    return found


def _is_needed(part: Part, term: Term) -> bool:
    """Because a higher term contains it, it has a random slope, or it is all that the part has."""
    contained = any(_powers(term) < _powers(other) for other in part.terms)
    slopes = (other for random in part.random for other in random.design.terms)
    contained |= any(_powers(term) <= _powers(other) for other in slopes)
    return contained or (len(part.terms) == 1 and not part.absorb)


def _powers(term: Term) -> Counter[object]:
    """How often each variable multiplies into the term: I(a^2) holds a twice."""
    return Counter(
        piece
        for feature in term
        for piece in (
            multiplicands(feature.expression)
            if isinstance(feature, Numeric) and (feature.curve is None or feature.is_logical)
            else [feature.label]
        )
    )
