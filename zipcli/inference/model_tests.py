"""Tests of the model as a whole, against its simpler and richer neighbours on the same rows."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

from zipcli.design.effects import MULTIPLIER, Effect
from zipcli.design.recipe import Part, Recipe, term_name
from zipcli.fitting.estimate import Estimate
from zipcli.inference.p_values import boundary_p, chi_square_p, upper_p
from zipcli.inference.score import is_swamped, score_z
from zipcli.inference.term_tests import likelihood_ratio, maximised, testable_terms, twice_the_gain
from zipcli.messages import ZipfitError, capitalised
from zipcli.models.jet import COUNT, DISPERSION, ZERO

_CLEAR_INFLATION_P = 0.01
_DECISIVE_P = 1e-4  # far beyond what a wrong null distribution could explain


@dataclass(frozen=True)
class ModelTest:
    test: str
    description: str
    statistic: float
    df: int | None
    distribution: str
    p_value: float
    credit: str = ""  # completes "The score test ..."
    is_swamped: bool = False
    term: str | None = None  # the random effect that is tested


def chi_square_test(test: str, description: str, statistic: float, df: int) -> ModelTest:
    return ModelTest(test, description, statistic, df, "chi-square", chi_square_p(statistic, df))


def boundary_test(test: str, description: str, statistic: float, df: int = 1) -> ModelTest:
    return ModelTest(test, description, statistic, df, "chi-bar", boundary_p(statistic, df))


def model_tests(neighbours: "Neighbours") -> list[ModelTest]:
    found: list[ModelTest] = []
    for tests in (
        neighbours.intercepts_only,
        neighbours.inflation,
        neighbours.modification,
        neighbours.shape,
        neighbours.tau,
        neighbours.random,
    ):
        with suppress(ZipfitError):  # a richer neighbour may have more parameters than rows
            found += tests()
    return found


def is_inflation_doubtful(neighbours: "Neighbours") -> bool:
    """With no inflation a zero part's terms have no meaning, and so no chi-square distribution."""
    estimate = neighbours.fit
    if not estimate.model.is_mixture:
        return False
    # Inflation in one subgroup can leave a constant nothing to explain.
    gain = twice_the_gain(estimate.solution, neighbours.plain.solution)
    if chi_square_p(gain, estimate.parameters - neighbours.plain.parameters) < _DECISIVE_P:
        return False
    return not neighbours.constant_inflation.p_value < _CLEAR_INFLATION_P


def has_offsets(recipe: Recipe) -> bool:
    return bool(recipe.exposure or any(part.offsets for part in recipe.parts.values()))


@dataclass(frozen=True)
class Neighbours:
    """Keeps the refits that several tests and reports share."""

    fit: Estimate

    @property
    def has_independent_rows(self) -> bool:
        """As the score tests need."""
        return not self.fit.recipe.random_terms

    @cached_property
    def plain(self) -> Estimate:
        fit = self.fit
        return fit if fit.model.is_plain else fit.refitted(fit.recipe, zeros="none")

    def intercepts_only(self) -> Iterator[ModelTest]:
        fit, members = self.fit, testable_terms(self.fit)
        kept = (fit.problem.bases[c].kept[fit.recipe.parts[c].spans[term]] for c, term in members)
        df = sum(int(columns.sum()) for columns in kept)
        parts = [part for part in fit.recipe.parts.values() if any(part.terms)]
        if df and all(part.has_intercept or part.absorb for part in parts):
            description = "Model against intercepts only (LR)"
            if not math.isnan(statistic := likelihood_ratio(fit, members)):
                yield chi_square_test("intercepts_only", description, statistic, df)

    def inflation(self) -> Iterator[ModelTest]:
        model = self.fit.model
        if model.has_zeros and (score := model.family.zeros_score) and self.has_independent_rows:
            z = score_z(score, self.plain)
            description = f"Too {'few' if z < 0 else 'many'} zeros for {model.family.title} (score)"
            test = chi_square_test("score_inflation", description, z * z, 1)
            is_idle = test.p_value > 1e-3 and is_swamped(score, self.plain)
            yield replace(test, credit=f"of zeros is {score.authors}'s", is_swamped=is_idle)
        if model.is_mixture or model.is_plain:
            yield self.constant_inflation

    @cached_property
    def constant_inflation(self) -> ModelTest:
        """The slopes of a zero part vanish from the null model, and no standard distribution then
        applies. So the alternative has one constant, whatever was fitted."""
        recipe = self.fit.recipe.with_part(ZERO, Part(((),)))
        inflated = self.fit.refitted(recipe, zeros="inflated")
        statistic = twice_the_gain(inflated.solution, self.plain.solution)
        return boundary_test("lr_inflation", "Constant inflation against none (LR)", statistic)

    @property
    def two_step_shortfall(self) -> float:
        """Return how far a zero-modified fit's log-likelihood lies below that of its special case
        p = 1, or 0 if chance could explain the gap. Such a fit is nowhere near the maximum."""
        fit = self.fit
        gap = self.plain.log_likelihood - fit.log_likelihood if fit.model.has_cells else 0.0
        statistic = 2 * gap / fit.problem.totals.unit
        return gap if gap > 0 and chi_square_p(statistic, fit.parameters) < _DECISIVE_P else 0.0

    def modification(self) -> Iterator[ModelTest]:
        fit = self.fit
        if fit.model.has_cells:
            # Two steps fall a little short of the maximum, so the gain can be below zero.
            statistic = max(2 * (fit.log_likelihood - self.plain.log_likelihood), 0)
            if self.two_step_shortfall:
                statistic = math.nan
            description = "Zero modification against none (LR)"
            df = fit.problem.layout.width(ZERO)
            yield chi_square_test("lr_zero_modification", description, statistic, df)

    def shape(self) -> Iterator[ModelTest]:
        """The family against a special case of it, or else a richer one against it. A shape's
        slopes vanish at 0, so it is then one constant, whatever was fitted."""
        fit, model, own = self.fit, self.fit.model, self.fit.model.family
        if (name := own.tested_against or own.simpler or own.richer) is None:
            return
        other = fit.refitted(fit.recipe, family=name)
        small, large = (other, fit) if own.shape else (fit, other)
        family, titles = large.model.family, f" against {small.model.family.title} (LR)"
        description = capitalised(family.title) + titles
        if small.settings.family == family.within:
            if (part := large.recipe.parts.get(DISPERSION)) and part.offsets:  # so it is never 1
                return
            statistic = twice_the_gain(maximised(large), maximised(small))
            yield chi_square_test(
                "lr_dispersion", description, statistic, large.parameters - small.parameters
            )
            return
        departure = family.shape.departure if family.shape else ""
        has_own_mu = (model.is_mixture and not model.is_marginal) or model.is_plain
        if family.shape_score and has_own_mu and self.has_independent_rows:
            z, what = score_z(family.shape_score, small), f"{capitalised(departure)} (score)"
            credit = f"of {departure} is {family.shape_score.authors}'s, and is one-sided"
            yield ModelTest(f"score_{departure}", what, z, None, "normal", upper_p(z), credit)
        if DISPERSION in large.recipe.parts:
            large = large.refitted(large.recipe.keeping((COUNT, ZERO)))
            description = f"Constant {departure}{titles}"
        statistic = twice_the_gain(maximised(large), maximised(small))
        yield boundary_test(f"lr_{departure}", description, statistic)

    def tau(self) -> Iterator[ModelTest]:
        fit, count = self.fit, self.fit.recipe.parts[COUNT]
        # Tau multiplies an offset or a random effect too, which no free zero part can imitate.
        if has_offsets(fit.recipe) or not count.has_intercept or fit.recipe.random_terms:
            return
        if fit.model.is_marginal:
            return
        if fit.model.is_tied:
            tied, free = fit, fit.refitted(fit.recipe.with_part(ZERO, count), zeros="inflated")
        elif fit.model.is_mixture and {*fit.recipe.parts[ZERO].terms} >= {*count.terms}:
            tied, free = fit.refitted(fit.recipe.with_part(ZERO, Part()), zeros="tau"), fit
        else:
            return
        if (df := free.parameters - tied.parameters) > 0:
            statistic = twice_the_gain(free.solution, tied.solution)
            description = "Free zero part against tau (LR)"
            yield chi_square_test("lr_tau", description, statistic, df)

    def random(self) -> Iterator[ModelTest]:
        """Each random effect, with its correlations, against an SD of 0."""
        fit, recipe = self.fit, self.fit.recipe
        for channel, term in recipe.random_terms:
            part = recipe.parts[channel]
            for dropped in term.design.terms:
                less = replace(term, design=term.design.without(dropped))
                kept = (less if other is term else other for other in part.random)
                random = tuple(other for other in kept if other.design.terms)
                smaller = fit.refitted(recipe.with_part(channel, replace(part, random=random)))
                names = term.design.column_names()[term.design.spans[dropped]]
                column = (
                    MULTIPLIER
                    if recipe.is_gamma
                    else names[0]
                    if len(names) == 1
                    else term_name(dropped)
                )
                name = Effect(channel, term.label, column, None).sd_name
                statistic = twice_the_gain(fit.solution, smaller.solution)
                df = fit.parameters - smaller.parameters
                yield replace(
                    boundary_test("lr_random", f"{name} against 0 (LR)", statistic, df), term=name
                )
