"""Lambert's (1992, 5.1) marginal means: predictions averaged over the balanced factorial."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import cast

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.features import Factor, Inputs
from zipcli.design.groups import groups_key
from zipcli.design.held import level_values
from zipcli.design.recipe import Recipe, Term, trial_columns
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.exposure import reported_exposure
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.quantities import QUANTITIES
from zipcli.fitting.remedies import offer
from zipcli.fitting.sample import Sample
from zipcli.fitting.sieve import covariate_numbers
from zipcli.inference.at import At, Setting, check_lines
from zipcli.inference.averages import Averager
from zipcli.inference.estimates import Estimates
from zipcli.messages import Remedy, ZipfitError, advice

_MOST_CELLS = 1_000_000


@dataclass(frozen=True)
class Margin:
    term: Term
    levels: list[str]
    at: Setting
    means: dict[str, Estimates]  # by quantity
    trials: float | None


def categorical_terms(recipe: Recipe) -> list[Term]:
    found: dict[frozenset[str], Term] = {}
    for part in recipe.parts.values():
        for term in part.terms:
            if term and all(isinstance(feature, Factor) for feature in term):
                found.setdefault(frozenset(feature.label for feature in term), term)
    return sorted(found.values(), key=len)


def labels_of(term: Term) -> list[str]:
    return [feature.label for feature in term]


def level_count(recipe: Recipe, term: Term) -> int:
    return math.prod(len(cast(Factor, recipe.factors.get(f.label, f)).levels) for f in term)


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


def marginal_means(
    estimate: Estimate,
    fitted: FittedModel,
    at: At,
    refits: Sequence[FittedModel | None],
    quantities: Sequence[str],
) -> Iterator[Margin]:
    recipe = estimate.recipe
    exposure = reported_exposure(recipe, estimate.settings)
    if not (terms := [*categorical_terms(recipe), *_group_terms(fitted)]):
        return
    check_lines(sum(level_count(recipe, term) * at.count(labels_of(term)) for term in terms))
    grid = recipe.at_exposure(_balanced_grid(estimate, fitted), exposure)
    trials = None if (mean := recipe.trials_of(grid)) is None else float(mean[0])
    if trials and (estimate.model.family.shape or {"prob_zero", "mean_positive"} & {*quantities}):
        first, *others = trial_columns(recipe.trials) or [""]  # these need whole trials
        whole = {first: np.full(grid.size, trials := float(round(trials)))}
        grid = replace(
            grid, numbers={**grid.numbers, **whole, **dict.fromkeys(others, 0 * whole[first])}
        )
    averager = Averager(fitted, grid, refits)
    for term in terms:
        keys = [f.label if f.label in recipe.factors else groups_key(f.label) for f in term]
        levels = [cast(Factor, recipe.factors.get(f.label, f)).levels for f in term]
        sets = np.ravel_multi_index([grid.codes[key] for key in keys], list(map(len, levels)))
        weights, cells = 1 / np.bincount(sets)[sets], list(map(", ".join, product(*levels)))
        for setting in at.settings(keys):
            means = {
                name: averager.sums(QUANTITIES[name], setting.held, weights, sets)
                for name in quantities
            }
            yield Margin(term, cells, setting, means, trials)


def _balanced_grid(estimate: Estimate, fitted: FittedModel) -> Inputs:
    """Every combination of levels once, with each numeric variable at its mean."""
    recipe, shape = estimate.recipe, _grid_shape(fitted)
    if both := _also_fixed(fitted):
        remedies = offer(estimate, given="population"), _other_report(estimate, "predicted")
        raise ZipfitError(
            f"{both[0]} is both a fixed and a random factor, so its groups cannot be crossed with "
            f"its levels for marginal means.{advice('Use', *remedies)}",
            remedies=remedies,
        )
    if (size := math.prod(shape)) > _MOST_CELLS:
        remedy = _other_report(estimate, "effects")
        raise ZipfitError(
            f"Marginal means average over every combination of levels, and this model has {size:,}"
            f" (the limit is {_MOST_CELLS:,}). Use {remedy}, which averages over the rows.",
            remedies=[remedy],
        )
    *of_factors, cells = np.unravel_index(np.arange(size), shape)
    codes: dict[str, Indices] = dict(zip(recipe.factors, of_factors, strict=True))
    if _group_terms(fitted):
        members = estimate.posterior.cells.members[:, cells]
        codes |= dict(zip(map(groups_key, recipe.random_factors), members, strict=True))
    weight, *totals = np.sum(estimate.samples.map(partial(_totals, recipe.numeric_columns)), axis=0)
    numbers = {}
    for name, total in zip(recipe.numeric_columns, totals, strict=True):
        numbers[name] = np.full(size, total / weight)
        if name in codes:  # categorical in one part and numeric in the other
            numbers[name] = level_values(recipe.factors[name])[codes[name]]
    return Inputs(size, numbers, codes)


def _other_report(estimate: Estimate, name: str) -> Remedy | None:
    """Return the remedy that asks for this report in place of those of marginal means."""
    settings = estimate.settings
    if name == "predicted" and settings.scheduler:
        return None
    others = [own for own in settings.report if own not in ("margins", "contrasts", name)]
    return Remedy({"report": (*others, name)}, wording=f"--report {name}")


def _totals(names: Sequence[str], sample: Sample) -> Floats:
    """The rows' weight, and then each variable's weighted sum."""
    columns = (covariate_numbers(sample.table, name)[sample.rows] for name in names)
    return np.array([(sample.used_weights * values).sum() for values in (1, *columns)])
