"""Posing the solver's problem from a recipe and rows, and solving it."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from zipcli.arrays import Mask
from zipcli.design import columns
from zipcli.design.effects import correlated_sets
from zipcli.design.recipe import Recipe
from zipcli.fitting.precision import check_aliases
from zipcli.fitting.random.known import GroupEffects, StoredEffects
from zipcli.fitting.random.posing import with_effects
from zipcli.fitting.sample import Sample, Samples, Survey
from zipcli.fitting.sieve import describe_dropped
from zipcli.messages import Remedy, ZipfitError, advice, counted
from zipcli.models.jet import COUNT, ZERO, Channel
from zipcli.models.model import Model
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings
from zipcli.settings.remedies import switch
from zipcli.solver.basis import INTERCEPT_ALONE, Basis, cell_basis, find_basis, in_working_columns
from zipcli.solver.blocks import Block, Store, each_block
from zipcli.solver.climb import Solution
from zipcli.solver.covariance import Covariance, estimate_covariance
from zipcli.solver.em import maximise_by_em
from zipcli.solver.layout import Layout
from zipcli.solver.mixed.finish import integral_of
from zipcli.solver.mixed.laplace_error import laplace_error
from zipcli.solver.mixed.posterior import Posterior
from zipcli.solver.mixed.store import patched
from zipcli.solver.modified import UnknownMeanError, fit_in_two_steps
from zipcli.solver.newton import Control
from zipcli.solver.objective import RowSum, log_density
from zipcli.solver.problem import Problem, Totals
from zipcli.solver.search import maximise
from zipcli.system.limits import MAX_SECOND_ABSORBED_LEVELS


@dataclass(frozen=True)
class Estimate:
    settings: Settings
    recipe: Recipe
    samples: Samples
    survey: Survey
    problem: Problem
    solution: Solution
    p_at_bound: Mask | None = None  # for each cell of a zero-modified model

    @property
    def model(self) -> Model:
        return self.problem.model

    @property
    def log_likelihood(self) -> float:
        return self.solution.value

    @property
    def parameters(self) -> int:
        return self.problem.layout.size

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        penalty = float(np.log(self.problem.totals.observations))
        return penalty * self.parameters - 2 * self.log_likelihood

    @cached_property
    def covariance(self) -> Covariance:
        point, is_robust = self.solution.point, self.settings.is_robust
        covariance = estimate_covariance(self.problem, point, is_robust, self.cluster_count)
        return covariance.voided() if self.is_at_corner else covariance

    @property
    def cluster_count(self) -> int:
        """With random effects and no --cluster, the sets of rows that share no group."""
        if self.recipe.random_terms and not self.survey.cluster:
            return patched(self.problem.store).unit_count
        return len(cluster_levels(self.survey))

    @property
    def integration(self) -> str | None:
        if not self.recipe.random_terms:
            return None
        return "laplace" if integral_of(self.problem).is_laplace else "quadrature"

    @property
    def has_laplace_failed(self) -> bool:
        """Whether the approximation rose without limit as an SD grew."""
        return self.integration == "laplace" and bool(self.solution.widenings)

    @cached_property
    def integration_error(self) -> float:
        """Laplace's log-likelihood less the true one; or how far off quadrature's may be."""
        problem, theta = self.problem, self.solution.point.theta
        if self.integration == "laplace":
            return laplace_error(problem, theta)
        return self.solution.point.sums.error

    @cached_property
    def posterior(self) -> Posterior:
        return Posterior(self.problem, self.solution.point.theta)

    @property
    def effects(self) -> GroupEffects:
        """For predictions without errors, in a form that can go to wherever the rows are."""
        if self.settings.scheduler:
            return StoredEffects.of(self.posterior, has_slopes=False)
        return self.posterior

    @property
    def is_at_corner(self) -> bool:
        """Of the likelihood, where its curvature gives no errors."""
        runaway = self.solution.runaway
        growth = runaway and self.model.shapes[runaway.channel].runaway
        return bool(growth and growth.has_corners)

    def refitted(self, recipe: Recipe, **changes: object) -> "Estimate":
        """Another model of the same rows, with those of the recipe's parts that it has."""
        # Likelihoods are comparable only if they are approximated alike.
        same = {"integration": "laplace"} if self.integration == "laplace" else {}
        settings = self.settings.changed({"method": "newton", **same, **changes})
        recipe = recipe.keeping(model_of(settings).channels)
        return estimate(settings, recipe, self.samples, self.survey)


def control_of(settings: Settings) -> Control:
    # A looser target would leave the boundary unexamined, and saves next to nothing.
    return Control(settings.max_iter, min(settings.tol, 1e-6))


def cluster_levels(survey: Survey) -> list[str]:
    return list(survey.levels_used[survey.cluster]) if survey.cluster else []


def layout_of(model: Model, recipe: Recipe, bases: dict[Channel, Basis]) -> Layout:
    widths = {c: bases.get(c, INTERCEPT_ALONE).transform.shape[1] for c in model.channels}
    absorbed = {channel: part.absorb for channel, part in recipe.parts.items() if part.absorb}
    groups = {channel: len(factor.levels) for channel, factor in absorbed.items()}
    shared = len({factor.label for factor in absorbed.values()}) == 1
    if not shared and min(groups.values(), default=0) > MAX_SECOND_ABSORBED_LEVELS:
        same = Remedy({"z_absorb": absorbed[COUNT].label})
        only_one = Remedy({"z_absorb": None}, wording="remove --z-absorb")
        raise ZipfitError(
            "When the parts absorb different factors, the smaller may have at most "
            f"{MAX_SECOND_ABSORBED_LEVELS:,} levels, and here it has {min(groups.values()):,}. "
            f"Absorb the same factor in both parts ({same}), or {only_one}.",
            remedies=[same, only_one],
        )
    own = sum(len(members) * (len(members) + 1) // 2 for members in correlated_sets(recipe))
    return Layout.of(widths, groups, shared, own)


def estimate(settings: Settings, recipe: Recipe, samples: Samples, survey: Survey) -> Estimate:
    levels = cluster_levels(survey)
    store = samples.store(partial(Sample.blocks, recipe=recipe, cluster_levels=levels))
    problem = pose(model_of(settings), recipe, store, survey)
    for channel, basis in problem.bases.items():
        is_shared = channel != COUNT and basis is problem.bases[COUNT]
        if len(basis.aliases) and not is_shared:
            check_aliases(recipe, channel, basis, samples, survey)
    if not problem.layout.width(COUNT) + problem.layout.group_count(COUNT):
        intercept = switch(settings, no_x_intercept=None)
        raise ZipfitError(
            f"Every column of the count part is zero. Fit it {intercept or 'with an intercept'}.",
            remedies=[intercept],
        )
    if recipe.random_terms:
        problem = with_effects(problem, recipe, settings)
    return solve(settings, recipe, samples, survey, problem)


def solve(
    settings: Settings, recipe: Recipe, samples: Samples, survey: Survey, problem: Problem
) -> Estimate:
    solver = maximise_by_em if settings.method == "em" else maximise
    if problem.model.is_two_step:
        try:
            steps = fit_in_two_steps(problem, control_of(settings), solver)
        except UnknownMeanError as error:
            truncated = switch(settings, zeros="truncated")
            hurdle = switch(settings, zeros="hurdle")
            advised = advice("To see which, run", truncated) + advice("Or use", hurdle)
            raise ZipfitError(f"{error}{advised}", remedies=[truncated, hurdle]) from None
        return Estimate(settings, recipe, samples, survey, problem, steps.solution, steps.at_bound)
    solution = solver(problem, control_of(settings))
    if problem.model.family.has_limited_reach:
        reach = partial(_beyond_reach, problem.model, problem.layout, solution)
        if reason := next(filter(None, each_block(problem.store, reach)), None):
            raise ZipfitError(reason)
    if not solution.point.sums.is_finite:
        raise ZipfitError(
            "The likelihood cannot be computed for these data. An offset far from the log scale, "
            "or enormous weights, can cause this: check --offset and --weights."
        )
    return Estimate(settings, recipe, samples, survey, problem, solution)


def _beyond_reach(model: Model, layout: Layout, solution: Solution, block: Block) -> str | None:
    at = model.for_family(layout.predictors(solution.point.theta, block))
    return (
        None if block.counts.are_zero else model.family.beyond_reach(at, solution.point.converged)
    )


def pose(model: Model, recipe: Recipe, store: Store, survey: Survey) -> Problem:
    totals = Totals.of(store)
    if totals.zero_weight == totals.weight:
        raise ZipfitError(
            f"The counts of {recipe.y!r} are zero in all {counted(totals.rows, 'row')} used, so "
            "there is nothing to fit. Check --y and any --filter."
        )
    bases: dict[Channel, Basis] = {}
    for channel, part in recipe.parts.items():
        count = recipe.parts[COUNT]
        if channel == ZERO and model.has_cells:
            bases[channel] = cell_basis(store, channel)
        elif channel == ZERO and (part.terms, part.absorb) == (count.terms, count.absorb):
            bases[channel] = bases[COUNT]
        else:
            groups = len(part.absorb.levels) if part.absorb else 0
            basis = find_basis(store, channel, part.has_intercept, groups)
            is_large = totals.rows * part.width >= columns.WRITTEN_OUT_BELOW
            bases[channel] = replace(basis, keeps_codes=is_large)
    layout = layout_of(model, recipe, bases)
    wanted = layout.size + sum(len(basis.aliases) for basis in bases.values())
    exhausted = any(layout.width(channel) >= totals.observations for channel in bases)
    if layout.size > totals.observations or (exhausted and wanted > layout.size):
        raise ZipfitError(
            f"The model has {counted(wanted, 'parameter')} but only "
            f"{counted(totals.observations, 'row')} to estimate them from. Use fewer terms."
            + f" Left out: {describe_dropped(survey.dropped)}."
            * bool(survey.dropped)
        )
    working = store.rewritten(partial(in_working_columns, bases))
    return Problem(model, working, layout, bases, totals, RowSum(partial(log_density, model)))
