"""Lambert's (1992, 5.1) marginal means: predictions averaged over the balanced factorial."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import cast

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.features import Factor, Inputs
from zipcli.design.groups import groups_key
from zipcli.design.recipe import Recipe, Term
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.exposure import reported_exposure
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.prediction import normal_quantile
from zipcli.fitting.sieve import covariate_numbers
from zipcli.inference.averages import QUANTITIES, weighted_sums
from zipcli.messages import ZipfitError

_MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class Margin:
    term: Term
    levels: list[str]
    numbers: dict[str, Floats]  # pi, mu and mean, each also with _std_error, _lower and _upper


def categorical_terms(recipe: Recipe) -> list[Term]:
    found: dict[frozenset[str], Term] = {}
    for part in recipe.parts.values():
        for term in part.terms:
            if term and all(isinstance(feature, Factor) for feature in term):
                found.setdefault(frozenset(feature.label for feature in term), term)
    return sorted(found.values(), key=len)


def _group_terms(fitted: FittedModel) -> list[Term]:
    """With --given groups, each random factor has margins as a fixed one does."""
    if fitted.given is None or fitted.given.mode != "groups":
        return []
    recipe = fitted.recipe
    return [(Factor(f, levels=tuple(recipe.groups[f].names)),) for f in recipe.random_factors]


def _grid_shape(fitted: FittedModel) -> list[int]:
    """The last is the number of combinations of groups."""
    cells = (
        fitted.given.effects.cells.members.shape[1] if fitted.given and _group_terms(fitted) else 1
    )
    return [*(len(factor.levels) for factor in fitted.recipe.factors.values()), cells]


def _also_fixed(fitted: FittedModel) -> list[str]:
    return [
        term[0].label for term in _group_terms(fitted) if term[0].label in fitted.recipe.factors
    ]


def has_margins(fitted: FittedModel) -> bool:
    has_terms = categorical_terms(fitted.recipe) or _group_terms(fitted)
    return (
        bool(has_terms)
        and math.prod(_grid_shape(fitted)) <= _MOST_CELLS
        and not _also_fixed(fitted)
    )


def marginal_means(estimate: Estimate, fitted: FittedModel) -> Iterator[Margin]:
    recipe, settings = estimate.recipe, estimate.settings
    exposure = reported_exposure(recipe, settings)
    if not (terms := [*categorical_terms(recipe), *_group_terms(fitted)]):
        return
    grid, z = _balanced_grid(estimate, fitted), normal_quantile(settings.alpha)
    for term in terms:
        keys = [f.label if f.label in recipe.factors else groups_key(f.label) for f in term]
        levels = [cast(Factor, recipe.factors.get(f.label, f)).levels for f in term]
        sets = np.ravel_multi_index([grid.codes[key] for key in keys], list(map(len, levels)))
        weights = 1 / np.bincount(sets)[sets]
        numbers: dict[str, Floats] = {}
        for name in QUANTITIES:
            found = weighted_sums(fitted, grid, name, weights, sets, exposure)
            errors = found.std_errors(estimate)
            scale = name if not (name == "pi" and fitted.model.has_cells) else ""
            lower, upper = _limits(scale, found.values, z * errors)
            numbers |= {name: found.values, f"{name}_std_error": errors}
            numbers |= {f"{name}_lower": lower, f"{name}_upper": upper}
        yield Margin(term, [", ".join(cell) for cell in product(*levels)], numbers)


def _balanced_grid(estimate: Estimate, fitted: FittedModel) -> Inputs:
    """Every combination of levels once, with each numeric variable at its mean."""
    recipe, sample = estimate.recipe, estimate.samples.whole("--report margins")
    shape = _grid_shape(fitted)
    if both := _also_fixed(fitted):
        raise ZipfitError(
            f"{both[0]} is both a fixed and a random factor, so its groups cannot be crossed with "
            "its levels for marginal means. Use --given population, or --report predicted."
        )
    if (size := math.prod(shape)) > _MOST_CELLS:
        raise ZipfitError(
            f"Marginal means average over every combination of levels, and this model has {size:,}"
            f" (the limit is {_MOST_CELLS:,}). Use --report effects, which averages over the rows."
        )
    *of_factors, cells = np.unravel_index(np.arange(size), shape)
    codes: dict[str, Indices] = dict(zip(recipe.factors, of_factors, strict=True))
    if _group_terms(fitted):
        members = estimate.posterior.cells.members[:, cells]
        codes |= dict(zip(map(groups_key, recipe.random_factors), members, strict=True))
    numbers = {}
    for name in recipe.numeric_columns:
        values = covariate_numbers(sample.table, name)[sample.rows]
        numbers[name] = np.full(size, np.average(values, weights=sample.used_weights))
        if name in codes:  # categorical in one part and numeric in the other
            numbers[name] = level_values(recipe.factors[name])[codes[name]]
    return Inputs(size, numbers, codes)


def level_values(factor: Factor) -> Floats:
    try:
        return np.array([float(level) for level in factor.levels])
    except ValueError:
        return np.full(len(factor.levels), np.nan)


def _limits(quantity: str, values: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """On the logit scale for a probability and the log scale for a mean, to stay in range."""
    with np.errstate(all="ignore"):
        if quantity == "pi":
            odds, factor = values / (1 - values), np.exp(reach / (values * (1 - values)))
            return 1 / (1 + factor / odds), 1 / (1 + 1 / (odds * factor))
        if quantity:
            return values / np.exp(reach / values), values * np.exp(reach / values)
    return values - reach, values + reach
