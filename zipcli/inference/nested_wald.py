"""Wald's test of a model against a larger one that differs from it only in its terms.

Unlike the likelihood ratio, it can use a robust covariance matrix.
"""

import math

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.coefficients import Infinities, coefficients_of
from zipcli.inference.fitted_rows import Rival
from zipcli.models.jet import Channel


def nested_wald(small: Rival, large: Rival) -> float:
    """Return the chi-square statistic for a nested pair, or NaN if there is none.

    The hypothesis is that each linear predictor of `large` lies in the span of the columns of
    `small`, so the two models need not call their terms by the same names.
    """
    if not _differ_only_in_terms(small, large):
        return math.nan
    fit, layout = large.estimate, large.layout
    tested = [c for c in large.recipe.parts if layout.width(c) > small.layout.width(c)]
    if any(
        item.channel in tested and item.flag not in (None, "aliased") and not item.lacks_only_error
        for item in coefficients_of(fit, Infinities(fit))
    ):
        return math.nan
    contrasts, departures = [], []
    for channel in tested:
        directions, hypothesised = _restriction(small, large, channel)
        contrasts.append(np.zeros((layout.core_size, directions.shape[1])))
        contrasts[-1][layout.dense[channel]] = directions
        estimates = fit.solution.point.theta[layout.dense[channel]]
        departures.append((estimates - hypothesised) @ directions)
    axes = np.hstack(contrasts)
    variances, rotation = np.linalg.eigh(axes.T @ fit.covariance.core @ axes)
    is_singular = fit.covariance.is_singular(axes @ rotation, variances).any()
    if is_singular or variances[0] <= 1e-13 * variances[-1]:
        return math.nan
    return float(((np.concatenate(departures) @ rotation) ** 2 / variances).sum())


def _differ_only_in_terms(small: Rival, large: Rival) -> bool:
    def structure(rival: Rival) -> tuple[object, ...]:
        model, parts = rival.model, rival.recipe.parts
        absorbed = {channel: part.absorb.label for channel, part in parts.items() if part.absorb}
        kind = rival.settings.family, type(model), model.link.name, model.models_zero, model.form
        return kind, absorbed, rival.layout.own_count

    return structure(small) == structure(large)


def _restriction(small: Rival, large: Rival, channel: Channel) -> tuple[Floats, Floats]:
    """Return the directions that `small` lacks, as columns, and a point that it has.

    Both are in the working coefficients of this part of `large`.
    """
    if channel in small.recipe.parts:
        width, gap = small.layout.width(channel), small.offset(channel) - large.offset(channel)
        columns = (small.predictor(channel, unit) for unit in np.eye(width))
    else:  # a dispersion that is one constant
        width, gap = 1, -large.offset(channel)
        columns = (np.ones_like(gap) for _ in range(width))
    kept = np.array([large.coordinates(channel, column[None])[0] for column in columns])
    basis = np.linalg.qr(kept.reshape(width, large.layout.width(channel)).T, mode="complete")[0]
    return basis[:, width:], large.coordinates(channel, gap[None])[0]
