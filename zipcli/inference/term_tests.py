"""Wald and likelihood-ratio tests of whole terms."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.recipe import PART_NAMES, Recipe, Term
from zipcli.fitting.coefficients import Coefficient, Infinities, coefficients_of
from zipcli.fitting.estimate import Estimate, control_of
from zipcli.inference.p_values import chi_square_p
from zipcli.messages import ZipfitError
from zipcli.models.jet import COUNT, ZERO, Channel
from zipcli.solver.climb import Solution
from zipcli.solver.covariance import Covariance
from zipcli.solver.search import maximise
from zipcli.system.progress import progress

Member = tuple[Channel, Term]


@dataclass(frozen=True)
class Statistics:
    df: int
    wald: float
    likelihood_ratio: float

    @property
    def wald_p(self) -> float:
        return chi_square_p(self.wald, self.df)

    @property
    def likelihood_ratio_p(self) -> float:
        return chi_square_p(self.likelihood_ratio, self.df)


@dataclass(frozen=True)
class TermTest:
    part: str
    term: Term
    in_model: Statistics  # with every other term in the model
    type_two: Statistics  # without the terms that contain this one
    is_contained: bool = False


def testable_terms(estimate: Estimate) -> list[Member]:
    """Not the intercepts, nor the cells of a zero-modified model's p."""
    return [
        (channel, term)
        for channel, part in estimate.recipe.parts.items()
        if not (channel == ZERO and estimate.model.has_cells)
        for term in part.terms
        if term
    ]


def term_tests(estimate: Estimate, coefficients: Sequence[Coefficient]) -> list[TermTest]:
    members = testable_terms(estimate)
    by_variables: dict[tuple[str, ...], list[Member]] = {}
    for member in members:
        by_variables.setdefault(tuple(sorted(f.label for f in member[1])), []).append(member)
    groups = [[member] for member in members]
    groups += [group for group in by_variables.values() if len({c for c, _ in group}) > 1]
    tests, without = [], cache(partial(_fit_without, estimate))
    with progress("Testing terms", len(groups)) as advance:
        for group in groups:
            in_model = type_two = _statistics(estimate, coefficients, group)
            if higher := frozenset(m for m in members if any(_contains(m, own) for own in group)):
                reduced = without(higher)
                unknown = Statistics(in_model.df, math.nan, math.nan)
                type_two = _statistics(*reduced, group) if reduced else unknown
            tests.append(TermTest(_part_name(group), group[0][1], in_model, type_two, bool(higher)))
            advance()
    return tests + _equal_p(estimate, coefficients)


def _fit_without(
    estimate: Estimate, members: frozenset[Member]
) -> tuple[Estimate, list[Coefficient]] | None:
    try:
        fit = estimate.refitted(_without(estimate.recipe, members))
    except ZipfitError:  # as when the counts then vary more than the family can
        return None
    is_fitted = fit.solution.status != "not_converged"
    return (fit, coefficients_of(fit, Infinities(fit))) if is_fitted else None


def _contains(higher: Member, lower: Member) -> bool:
    """Say whether a term is the product of another in the same part with further variables."""
    above, below = (Counter(feature.label for feature in term) for _, term in (higher, lower))
    return higher[0] == lower[0] and below < above


def _part_name(group: Sequence[Member]) -> str:
    channels = [channel for channel, _ in group]
    if channels == [COUNT, ZERO]:
        return "both"
    return "all" if group[1:] else PART_NAMES[channels[0]]


def _statistics(
    estimate: Estimate, coefficients: Sequence[Coefficient], members: Sequence[Member]
) -> Statistics:
    df, wald = wald_test(estimate, coefficients, members)
    if not any(item.flag == "aliased" for item in coefficients):
        return Statistics(df, wald, likelihood_ratio(estimate, members))
    true_df, ratio = _with_aliased_columns_back(estimate, members)
    return Statistics(true_df, wald if true_df == df else math.nan, ratio)


def _without(recipe: Recipe, members: Iterable[Member]) -> Recipe:
    for channel, term in members:
        recipe = recipe.with_part(channel, recipe.parts[channel].without(term))
    return recipe


def _with_aliased_columns_back(estimate: Estimate, members: Sequence[Member]) -> tuple[int, float]:
    """Without the term, columns that it made aliased count again, so the model is built anew."""
    try:
        smaller = estimate.refitted(_without(estimate.recipe, members))
    except ZipfitError:  # nothing is left to fit
        return 0, math.nan
    df = estimate.parameters - smaller.parameters
    return df, twice_the_gain(maximised(estimate), maximised(smaller)) if df else math.nan


def wald_test(
    estimate: Estimate,
    coefficients: Sequence[Coefficient],
    members: Sequence[Member],
    covariance: Covariance | None = None,
) -> tuple[int, float]:
    """The degrees of freedom, and the statistic: NaN if a coefficient has no standard error."""
    items = [c for c in coefficients if (c.channel, c.source) in members and c.flag != "aliased"]
    if not items or any(item.flag for item in items):
        return len(items), math.nan
    return len(items), _wald(estimate, np.array([item.functional for item in items]), covariance)


def design_effect(
    estimate: Estimate, coefficients: Sequence[Coefficient], members: Sequence[Member]
) -> float:
    """How many times too large robust errors show the terms' likelihood ratio to be."""
    plain = replace(estimate.covariance, scores=None, blind_spots=None)
    robust, by_model = (wald_test(estimate, coefficients, members, c)[1] for c in (None, plain))
    return by_model / robust if robust > 0 and by_model > 0 else 1.0


def _wald(estimate: Estimate, functionals: Floats, covariance: Covariance | None = None) -> float:
    covariance = covariance or estimate.covariance
    units = functionals / np.hypot.reduce(functionals, axis=1, keepdims=True)
    axes = np.linalg.qr(units.T)[0]  # the same hypothesis, well conditioned
    variances, rotation = np.linalg.eigh(axes.T @ covariance.core @ axes)
    is_singular = covariance.is_singular(axes @ rotation, variances).any()
    if is_singular or variances[0] <= 1e-13 * variances[-1]:
        return math.nan
    values = estimate.solution.point.theta[: len(axes)] @ axes @ rotation
    return float((values**2 / variances).sum())


def _equal_p(estimate: Estimate, coefficients: Sequence[Coefficient]) -> list[TermTest]:
    cells = [item for item in coefficients if item.channel == ZERO]
    if not estimate.model.has_cells or len(cells) < 2:
        return []
    differences = np.diff([item.functional for item in cells], axis=0)
    wald = math.nan if any(item.flag for item in cells) else _wald(estimate, differences)
    found = Statistics(len(cells) - 1, wald, math.nan)
    return [TermTest("zero", cells[0].source or (), found, found)]


def maximised(estimate: Estimate) -> Solution:
    """The fit whose likelihood is a true maximum: of a two-step model, the first step."""
    if estimate.model.is_two_step:
        return maximise(estimate.problem.first_step, control_of(estimate.settings))
    return estimate.solution


def likelihood_ratio(estimate: Estimate, members: Iterable[Member]) -> float:
    """Against the model without these terms' columns."""
    problem, members = estimate.problem.first_step, list(members)
    for channel, part in estimate.recipe.parts.items():
        dropped = np.zeros(part.width, dtype=bool)
        for term in (term for owner, term in members if owner == channel):
            dropped[part.spans[term]] = True
        if dropped.any():
            problem = problem.without_columns(channel, dropped)
    return twice_the_gain(maximised(estimate), maximise(problem, control_of(estimate.settings)))


def twice_the_gain(larger: Solution, smaller: Solution) -> float:
    if "not_converged" in (larger.status, smaller.status):
        return math.nan
    if smaller.ridges is not None and larger.ridges is None:
        return math.nan  # parameters merge under the null hypothesis, so its df is not known
    gain = larger.value - smaller.value
    if gain < -1e-6 and larger.higher_at_boundary is not None:
        gain = larger.higher_at_boundary - smaller.value
    error = larger.point.sums.error + smaller.point.sums.error
    if gain < -1e-4 - error:  # the larger model's maximum is only a local one
        return math.nan
    return 2 * gain if gain > 1e-8 + min(error, 1e-3) else 0.0
