"""Noticing a mean over the population of groups that lies far above the fitted groups' own.

With a log link, a normal effect multiplies the population's mean by exp(SD^2 / 2). If the SD is
large, most of that factor comes from an upper tail in which no group was observed. It then rests on
the assumption of normality alone.
"""

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.effects import effect_columns, members
from zipcli.design.features import Inputs
from zipcli.design.groups import UNKNOWN
from zipcli.fitting.fitted_model import FittedModel
from zipcli.messages import Notice, Remedy, advice
from zipcli.models.jet import COUNT

# A correct model with an SD of 1.5 or less seldom passes this (benchmarks/answers.py).
_LARGEST_PLAUSIBLE_EXCESS = 3.0
_MOST_ROWS = 32  # only random slopes make rows differ, so a few stand for all


def averaged_columns(fitted: FittedModel, inputs: Inputs) -> Floats:
    """Return the columns of the count part's effects, as effects by rows, for some of the rows
    whose predictions are averaged over those effects. An effect that is known has zeros."""
    given, recipe = fitted.given, fitted.recipe
    if given is None or given.mode == "typical" or recipe.is_gamma or recipe.trials is not None:
        return np.zeros((0, 0))  # a gamma multiplier's mean is 1, and trials bound the count
    is_averaged = np.equal(given.structure.channels, COUNT)[:, None] & (
        (members(recipe, inputs)[list(given.structure.owners)] == UNKNOWN)
        | (given.mode == "population")
    )
    rows = _evenly(np.flatnonzero(is_averaged.any(axis=0)))
    with np.errstate(all="ignore"):
        columns = effect_columns(recipe, inputs.take(rows)) * is_averaged[:, rows]
    return np.asarray(columns[:, np.isfinite(columns).all(axis=0)])


def _evenly(places: Indices) -> Indices:
    count = min(len(places), _MOST_ROWS)
    return np.asarray(places[np.linspace(0, len(places) - 1, count).astype(int)])


def excess_over_groups(fitted: FittedModel, columns: Floats) -> float | None:
    """Return how many times larger the mean of exp(z'b) is over normal effects b than over the
    fitted groups' effects, or None if that is not implausibly many.

    `columns` holds the rows z, from `averaged_columns`. Each group's effect is taken as normal,
    with its posterior mean and variance, since the predicted effects alone are shrunk.
    """
    if fitted.given is None or not columns.size:
        return None
    given, columns = fitted.given, columns[:, _evenly(np.arange(columns.shape[1]))]
    structure = given.structure
    loadings = structure.natural_loadings(fitted.theta[fitted.layout.own])
    columns, repeats = np.unique(columns, axis=1, return_counts=True)
    of_population = ((loadings.T @ columns) ** 2).sum(axis=0) / 2
    if of_population.max() < np.log(_LARGEST_PLAUSIBLE_EXCESS) / 2:
        return None  # the groups' effects need not be worked out
    of_groups = np.zeros(len(repeats))
    for factor, effects in enumerate(given.effects.predicted):
        for row, z in enumerate(columns[structure.effects_of(factor)].T):
            logs = z @ effects + np.einsum("a,abg,b->g", z, given.own_covariances[factor], z) / 2
            of_groups[row] += np.logaddexp.reduce(logs) - np.log(len(logs))
    above, below = (
        np.logaddexp.reduce(own + np.log(repeats)) for own in (of_population, of_groups)
    )
    excess = float(np.exp(min(above - below, 700)))
    return excess if excess > _LARGEST_PLAUSIBLE_EXCESS else None


def times(excess: float) -> str:
    """Return a phrase such as "about 130 times"."""
    rounded = float(f"{excess:.2g}")
    return (
        f"about {rounded:,.{int(rounded < 10)}f} times" if rounded < 1e9 else f"{rounded:g} times"
    )


def population_mean_notice(subject: str, excess: float, remedy: Remedy | None) -> Notice:
    message = (
        f"{subject} averaged over a normal population of groups, whose mean is {times(excess)} "
        "that of the fitted groups. The difference comes from the upper tail of the normal "
        "distribution, where no group was observed, so the data do not support it."
    )
    remedy_text = advice("For the fitted groups themselves, use", remedy)
    return Notice("population_mean", message + remedy_text, {"excess": excess}, [remedy])
