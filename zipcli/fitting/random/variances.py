"""The SDs and correlations of the random effects, from the solver's loadings."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.design.effects import correlated_sets, correlation_name, effects_of
from zipcli.design.recipe import Recipe
from zipcli.solver.climb import Solution
from zipcli.solver.mixed.finish import idle_effects, integral_of
from zipcli.solver.problem import Problem


@dataclass(frozen=True)
class Variation:
    effects: tuple[int, ...]  # one for an SD, two for a correlation
    estimate: float
    gradient: Floats  # in the core
    flag: str | None


def _in_order(recipe: Recipe) -> Iterator[tuple[int, ...]]:
    for members in correlated_sets(recipe):
        yield from combinations(members, 1)
        yield from combinations(members, 2)


def variation_names(recipe: Recipe, show: Callable[[str], str] = str) -> list[str]:
    effects = effects_of(recipe, show)
    return [
        effects[places[0]].sd_name
        if len(places) == 1
        else correlation_name(*(effects[p] for p in places))
        for places in _in_order(recipe)
    ]


def variations(recipe: Recipe, problem: Problem, solution: Solution) -> Iterator[Variation]:
    structure, layout, theta = integral_of(problem).structure, problem.layout, solution.point.theta
    loadings = structure.natural_loadings(theta[layout.own])
    sds = np.hypot.reduce(loadings, axis=1, initial=0)
    units = loadings / np.where(sds > 0, sds, 1)[:, None]
    is_idle = np.zeros(len(sds), dtype=bool)
    if solution.status == "boundary":
        is_idle = idle_effects(problem, theta)
    is_wide = widening_effects(problem, solution)
    wide_flag = "undetermined" if integral_of(problem).is_laplace else "+inf"
    for places in _in_order(recipe):
        a, b, slopes = places[0], places[-1], np.zeros_like(loadings)
        if a == b:
            estimate, slopes[a] = float(sds[a]), units[a]
            flag = wide_flag if is_wide[a] else None if estimate else "boundary"
        elif sds[a] and sds[b]:
            estimate = float(units[a] @ units[b])
            slopes[a] = (units[b] - estimate * units[a]) / sds[a]
            slopes[b] = (units[a] - estimate * units[b]) / sds[b]
            flag = "undetermined" if is_wide[a] or is_wide[b] else None
            if not flag and 1 - abs(estimate) < 1e-13:
                estimate, flag = math.copysign(1, estimate), "boundary"
        else:
            estimate, flag = math.nan, "undetermined"
        gradient = np.zeros(layout.core_size)
        gradient[layout.own] = (structure.transform.T @ slopes)[structure.entries]
        along = 0.0 if solution.ridges is None else np.abs(solution.ridges @ gradient).max()
        if is_idle[a] or is_idle[b] or along > 1e-2 * np.linalg.norm(gradient):
            flag = "undetermined"
        yield Variation(places, estimate, gradient, flag)


def widening_names(recipe: Recipe, problem: Problem, solution: Solution) -> list[str]:
    return [e.sd_name for e in compress(effects_of(recipe), widening_effects(problem, solution))]


def widening_effects(problem: Problem, solution: Solution) -> Mask:
    """Those whose SD has no finite estimate."""
    structure, own = integral_of(problem).structure, problem.layout.own
    found = np.zeros(structure.size, dtype=bool)
    for widening in solution.widenings:
        far = solution.point.theta[own]
        now, before = (
            np.hypot.reduce(structure.natural_loadings(values), axis=1, initial=0)
            for values in (far, far - widening.trend[own])
        )
        found |= (now > 1.1 * before) & (
            now > np.hypot.reduce(structure.transform, axis=1, initial=0)
        )
    return found
