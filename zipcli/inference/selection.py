"""NCSS's strategy of backward elimination, on whole terms and always on the same rows."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import permutations, product

from zipcli.design.expression import multiplicands
from zipcli.design.features import Numeric
from zipcli.design.recipe import PART_NAMES, Part, Term, term_name
from zipcli.fitting.coefficients import Coefficient, Infinities, coefficients_of, prefix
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
from zipcli.messages import ZipfitError, nearest
from zipcli.system.progress import progress

Removal = tuple[Member, tuple[int, float], Estimate]  # a term, its test, and the fit without it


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
    bic: float


def select_backward(estimate: Estimate) -> tuple[Estimate, list[Step]]:
    def step(part: str | None, term: Term | None, df: int | None, p_value: float) -> Step:
        figures = estimate.parameters, estimate.log_likelihood, estimate.aic, estimate.bic
        return Step(part, term, df, p_value, *figures)

    steps, kept = [step(None, None, None, math.nan)], _kept(estimate)
    next_removal = _by_wald if estimate.settings.select_by == "p" else _by_refitting
    with progress("Selecting terms"):
        while estimate.solution.status != "not_converged":
            if (removal := next_removal(estimate, kept)) is None:
                break
            (channel, term), (df, p_value), estimate = removal
            steps.append(step(PART_NAMES[channel], term, df, p_value))
    return estimate, steps


def _kept(estimate: Estimate) -> set[Member]:
    """Those of --select-keep. A product may be written in any order, with * or a colon."""
    spellings: dict[str, set[Member]] = {}
    for channel, term in testable_terms(estimate):
        orders = permutations(term) if len(term) < 6 else [term]
        for order, joint, start in product(orders, "*:", ("", prefix(estimate.model, channel))):
            name = start + joint.join(feature.label for feature in order)
            spellings.setdefault(_folded(name), set()).add((channel, term))
    kept: set[Member] = set()
    for item in estimate.settings.select_keep:
        pieces = item.split(",")
        while pieces:  # a real name wins over splitting at its commas
            ends = range(len(pieces), 0, -1)
            end = next((n for n in ends if _folded(",".join(pieces[:n])) in spellings), None)
            if end is None and (text := pieces[0].strip()):
                names = list(dict.fromkeys(term_name(t) for _, t in testable_terms(estimate)))
                hint = nearest(text, names) if names else "It has none."
                raise ZipfitError(
                    f"--select-keep names {text!r}, which is no term of the model. {hint}"
                )
            kept |= spellings.get(_folded(",".join(pieces[:end])), set())
            del pieces[: end or 1]
    return kept


def _folded(name: str) -> str:
    return re.sub(r"[\s`]", "", name).casefold()


def _without(
    estimate: Estimate, coefficients: Sequence[Coefficient], member: Member
) -> tuple[Estimate, int, float]:
    """The fit without a term, and the degrees of freedom and p-value of its likelihood ratio."""
    (channel, term), recipe = member, estimate.recipe
    recipe = recipe.with_part(channel, recipe.parts[channel].without(term))
    smaller = estimate.refitted(recipe, method=estimate.settings.method)
    df = estimate.parameters - smaller.parameters
    loss = 2 * (maximised(estimate).value - maximised(smaller).value)
    statistic = max(loss, 0) / design_effect(estimate, coefficients, [member])
    return smaller, df, chi_square_p(statistic, df) if df > 0 else 1.0


def _by_refitting(estimate: Estimate, kept: set[Member]) -> Removal | None:
    settings, coefficients = estimate.settings, coefficients_of(estimate, Infinities(estimate))
    best, most = None, 0.0
    for member in _candidates(estimate, kept):
        smaller, df, p_value = _without(estimate, coefficients, member)
        if settings.select_by == "lr":
            gain = p_value - settings.select_p
        else:
            gain = getattr(estimate, settings.select_by) - getattr(smaller, settings.select_by)
            gain = gain if df > 0 else math.inf  # an aliased term adds nothing
        if gain > most + 1e-9 and smaller.solution.status != "not_converged":
            best, most = (member, (df, p_value), smaller), gain
    return best


def _by_wald(estimate: Estimate, kept: set[Member]) -> Removal | None:
    """Near separation Wald's statistic falls as the effect grows (Hauck and Donner, 1977), so the
    likelihood ratio must agree."""
    coefficients, most = coefficients_of(estimate, Infinities(estimate)), estimate.settings.select_p
    tested = _wald_tests(estimate, coefficients, kept)
    for member in sorted(tested, key=lambda member: -tested[member][1]):
        if tested[member][1] <= most:
            break
        smaller, _, p_value = _without(estimate, coefficients, member)
        if smaller.solution.status != "not_converged" and p_value > most:
            return member, tested[member], smaller
    return None


def _candidates(estimate: Estimate, kept: set[Member]) -> list[Member]:
    free = (member for member in testable_terms(estimate) if member not in kept)
    return [(c, term) for c, term in free if not _is_needed(estimate.recipe.parts[c], term)]


def _wald_tests(
    estimate: Estimate, coefficients: Sequence[Coefficient], kept: set[Member]
) -> dict[Member, tuple[int, float]]:
    """Each candidate's degrees of freedom and p-value: Wald's, where there is one."""
    found = {}
    for member in _candidates(estimate, kept):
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
