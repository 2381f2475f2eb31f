"""Two figures for the summary: Pearson's dispersion and McFadden's pseudo R-squared."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.recipe import Part, Recipe
from zipcli.fitting.estimate import Estimate, layout_of, pose, solve
from zipcli.fitting.fitted_model import FittedModel
from zipcli.messages import ZipfitError
from zipcli.models.family import Counts
from zipcli.models.jet import ZERO, Channel
from zipcli.solver.blocks import BLOCK_ROWS, Block, LocalStore, Store, each_block, joined
from zipcli.solver.information import Freedom, invert

_MOST_STEPS = 8
_SHARP_WITHIN = 0.5  # the intercepts' standard errors, taken together
_LAST_DECREMENT = 1e-6  # the gain that it promises is then right to 1e-10


def pearson_dispersion(estimate: Estimate) -> float:
    """With random effects, given the predicted ones."""
    totals, squares = (
        estimate.problem.totals,
        partial(_squares, FittedModel.bare(estimate, "groups")),
    )
    if totals.observations <= estimate.parameters:
        return math.nan
    total = sum(each_block(estimate.problem.store, squares)) / totals.unit
    return total / (totals.observations - estimate.parameters)


def _squares(fitted: FittedModel, block: Block) -> float:
    distribution, y = fitted.distribution(block), block.counts.y
    gaps = y - distribution.mean
    squares = np.where(np.abs(gaps) <= 1e-9 * y + 1e-40, 0, gaps * gaps / distribution.variance)
    return float(block.weighted(squares).sum())


def pseudo_r2(estimate: Estimate) -> float:
    """Against intercepts and offsets alone: no terms, absorbed factor or random effect."""
    model, recipe = estimate.model, estimate.recipe
    has_constant = {
        channel: channel != ZERO or model.has_zero_terms or model.has_zero_constant
        for channel in recipe.parts
    }
    parts = {channel: Part(((),) * has) for channel, has in has_constant.items()}
    recipe, store = replace(recipe, parts=parts), estimate.problem.store
    store = store.rewritten(partial(_bare, has_constant))
    if isinstance(store, LocalStore):
        is_small = sum(map(len, store.blocks)) < BLOCK_ROWS
        store = LocalStore(joined(store.blocks) if is_small else store.blocks)
    if (nearby := _nearby_null(estimate, recipe, store)) < -1e-6:
        return 1 - estimate.log_likelihood / nearby
    with suppress(ZipfitError):
        settings = replace(estimate.settings, method="newton", max_iter=100)
        problem = pose(model, recipe, store, estimate.survey)
        null = solve(settings, recipe, estimate.samples, estimate.survey, problem)
        if null.solution.status != "not_converged" and null.log_likelihood < -1e-6:
            return 1 - estimate.log_likelihood / null.log_likelihood
    return math.nan


def _nearby_null(estimate: Estimate, recipe: Recipe, store: Store) -> float:
    """The null model's log-likelihood, if it has a sharp top that a few steps reach from the fit's
    own intercepts. NaN leaves it to the whole search, which takes three times as long."""
    model, problem, parts = estimate.model, estimate.problem, estimate.recipe.parts.values()
    has_offsets = estimate.recipe.exposure or any(part.offsets for part in parts)
    is_special = model.is_tied or model.is_two_step or model.family.has_limited_reach
    if has_offsets or recipe.trials or is_special or estimate.recipe.random_terms:
        return math.nan
    if estimate.solution.status != "converged" or not all(part.has_intercept for part in parts):
        return math.nan
    # Working columns are centred, so each intercept is its predictor's mean.
    theta = estimate.solution.point.theta[[place.start for place in problem.layout.dense.values()]]
    null = replace(problem, store=store, layout=layout_of(model, recipe, {}), bases={})
    unit = problem.totals.unit
    for _ in range(_MOST_STEPS):
        if not (sums := null.sums(theta)).is_finite:
            break
        inverse = invert(sums, Freedom(), unit)
        if inverse.curvatures[0] <= 0 or (inverse.root**2).sum() * unit > _SHARP_WITHIN**2:
            break
        step = inverse.solve(sums.score)
        if (decrement := float(step @ sums.score)) < _LAST_DECREMENT * unit:
            return sums.value + decrement / 2
        theta = theta + step
    return math.nan


def _bare(has_constant: dict[Channel, bool], block: Block) -> Block:
    """Without offsets or trials, rows with the same count are one."""
    counts, weights, frequencies = block.counts, block.weights, block.frequencies
    if not block.offsets and counts.trials is None:
        y, places = _distinct(counts.y)
        weights, frequencies = (np.bincount(places, own) * 1.0 for own in (weights, frequencies))
        counts = Counts(y)
    ones = {channel: np.ones((int(has), len(counts.y))) for channel, has in has_constant.items()}
    return Block(counts, ones, block.offsets, weights=weights, frequencies=frequencies)


def _distinct(y: Floats) -> tuple[Floats, Indices]:
    """As `Counts.distinct`, which would keep the places; and small counts need no sorting."""
    if y.max() > len(y):
        return np.unique(y, return_inverse=True)
    whole = y.astype(np.intp)
    is_present = np.bincount(whole) > 0
    return np.flatnonzero(is_present) * 1.0, (is_present.cumsum() - 1)[whole]
