"""Lambert's (1992, 5.1) marginal means: predictions averaged over the balanced factorial."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.features import Factor, Inputs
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


def factorial_cells(recipe: Recipe) -> int:
    return math.prod(len(factor.levels) for factor in recipe.factors.values())


def has_margins(recipe: Recipe) -> bool:
    return bool(categorical_terms(recipe)) and factorial_cells(recipe) <= _MOST_CELLS


def marginal_means(estimate: Estimate, fitted: FittedModel) -> Iterator[Margin]:
    recipe, settings = estimate.recipe, estimate.settings
    exposure = reported_exposure(recipe, settings)
    if not (terms := categorical_terms(recipe)):
        return
    grid, z = _balanced_grid(estimate), normal_quantile(settings.alpha)
    for term in terms:
        levels = [recipe.factors[feature.label].levels for feature in term]
        shape = [len(labels) for labels in levels]
        sets = np.ravel_multi_index([grid.codes[feature.label] for feature in term], shape)
        weights = np.full(grid.size, math.prod(shape) / grid.size)
        numbers: dict[str, Floats] = {}
        for name in QUANTITIES:
            found = weighted_sums(fitted, grid, name, weights, sets, exposure)
            errors = found.std_errors(estimate.covariance)
            scale = name if not (name == "pi" and fitted.model.has_cells) else ""
            lower, upper = _limits(scale, found.values, z * errors)
            numbers |= {name: found.values, f"{name}_std_error": errors}
            numbers |= {f"{name}_lower": lower, f"{name}_upper": upper}
        yield Margin(term, [", ".join(cell) for cell in product(*levels)], numbers)


def _balanced_grid(estimate: Estimate) -> Inputs:
    """Every combination of levels once, with each numeric variable at its mean."""
    recipe, sample = estimate.recipe, estimate.samples.whole("--report margins")
    if (size := factorial_cells(recipe)) > _MOST_CELLS:
        raise ZipfitError(
            f"Marginal means average over every combination of levels, and this model has {size:,}"
            f" (the limit is {_MOST_CELLS:,}). Use --report effects, which averages over the rows."
        )
    shape = [len(factor.levels) for factor in recipe.factors.values()]
    codes = dict(zip(recipe.factors, np.unravel_index(np.arange(size), shape), strict=True))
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
