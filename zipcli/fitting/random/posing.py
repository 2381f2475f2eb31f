"""A problem with its random effects added, or the reason that the data cannot support them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.effects import Effect, correlated_sets, effects_of
from zipcli.design.groups import combined
from zipcli.design.recipe import Recipe
from zipcli.fitting.random.distinct import check_distinct, check_not_fixed
from zipcli.messages import Remedy, ZipfitError, advice, listed
from zipcli.settings.options import Settings
from zipcli.settings.remedies import switch
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.mixed.integral import Integral
from zipcli.solver.mixed.patches import find_units, unit_sizes
from zipcli.solver.mixed.store import Patched, PatchedStore, patched, units_by_block
from zipcli.solver.mixed.structure import Structure
from zipcli.solver.problem import Problem
from zipcli.system.limits import MAX_CROSSED_EFFECTS, MAX_QUADRATURE_EFFECTS

# Variances in the user's units depend on the square of this share. Below it, they and the
# standard errors of predictions lose too many digits.
_LEAST_INDEPENDENT_SHARE = 1e-6
_ROUNDING = 1e-14


def structure_of(recipe: Recipe, transform: Floats) -> Structure:
    effects = effects_of(recipe)
    owners = tuple(recipe.random_factors.index(effect.factor) for effect in effects)
    channels = tuple(effect.channel for effect in effects)
    return Structure(channels, owners, correlated_sets(recipe), transform, recipe.is_gamma)


def with_effects(problem: Problem, recipe: Recipe, settings: Settings) -> Problem:
    effects = effects_of(recipe)
    columns = np.vstack(each_block(problem.store, _triangle)).T / np.sqrt(problem.totals.weight)
    structure = structure_of(recipe, _transform(recipe, effects, columns))
    check_not_fixed(problem, structure, effects)
    store = _patched(problem, structure, recipe, settings)
    check_distinct(store, effects, settings)
    sizes = np.hstack(store.map_whole(partial(_unit_sizes, structure)))
    is_laplace = _needs_laplace(structure, sizes, recipe, settings)
    _check_clusters(store, problem.totals.rows, recipe, settings)
    return replace(
        problem, store=store, objective=Integral.of(problem.model, structure, is_laplace)
    )


def _patched(problem: Problem, structure: Structure, recipe: Recipe, settings: Settings) -> Patched:
    if not settings.scheduler:
        blocks = each_block(problem.store, lambda block: block)
        return PatchedStore(clustered_by_units(blocks), structure)
    from zipcli.fitting.partitioned.regrouped import RemotePatches
    from zipcli.fitting.partitioned.remote import RemoteStore

    assert isinstance(problem.store, RemoteStore)
    (label,) = recipe.random_factors
    return RemotePatches.of(problem.store, structure, len(recipe.groups[label]))


def clustered_by_units(blocks: Sequence[Block]) -> Sequence[Block]:
    """Where no clusters were named, they are the sets of rows that share no group."""
    if blocks[0].clusters is not None:
        return blocks
    pairs = zip(blocks, units_by_block(blocks), strict=True)
    return [replace(block, clusters=units) for block, units in pairs]


def _triangle(block: Block) -> Floats:
    """A few rows with the same cross-products as the block's weighted effect columns."""
    return np.asarray(np.linalg.qr((block.effects * np.sqrt(block.weighted(1.0))).T, mode="r"))


def _unit_sizes(structure: Structure, blocks: Sequence[Block]) -> Indices:
    members = np.hstack([block.members for block in blocks])
    return unit_sizes(structure, members, find_units(members))


def _transform(recipe: Recipe, effects: list[Effect], columns: Floats) -> Floats:
    """Makes the columns of correlated effects orthonormal within each part."""
    transform = np.zeros((len(effects),) * 2)
    for members in correlated_sets(recipe):
        for channel in recipe.parts:
            if not (places := [place for place in members if effects[place].channel == channel]):
                continue
            scaled = columns[places]
            padded = np.vstack([scaled.T, np.zeros((len(places),) * 2)])  # rows may be few
            triangle = np.asarray(np.linalg.qr(padded, mode="r"))
            for place, left, size in zip(
                places, triangle.diagonal(), np.hypot.reduce(scaled, axis=1), strict=True
            ):
                if not abs(left) > _LEAST_INDEPENDENT_SHARE * size:
                    raise _dependent_column(effects[place], abs(left) / (size or 1))
            transform[np.ix_(places, places)] = np.linalg.inv(
                triangle * np.sign(triangle.diagonal())[:, None]
            )
    return transform


def _dependent_column(effect: Effect, share: float) -> ZipfitError:
    """`share` is how much of the column's size is left by the columns before it."""
    cause = "constant or a combination of the others. Remove it."
    if share > _ROUNDING:
        cause = (
            f"too nearly constant, or a combination of the others, to be fitted: only {share:.0e} "
            "of its size is its own. If its values are far from zero for their spread, subtract a "
            "constant from them. Otherwise remove it."
        )
    return ZipfitError(
        f"In the random effects of {effect.factor}, the column {effect.column} is {cause}"
    )


def has_quadrature(problem: Problem) -> bool:
    """Whether quadrature can integrate this problem's random effects."""
    store = patched(problem.store)
    sizes = np.hstack(store.map_whole(partial(_unit_sizes, store.structure)))
    return _is_quadrature_offered(store.structure, sizes)


def _tied_effects(sizes: Indices) -> int:
    """Return the most effects in one connected component, apart from the largest factor's."""
    return int(np.delete(sizes, np.argmax(sizes.sum(axis=1)), axis=0).sum(axis=0).max(initial=0))


def _is_quadrature_offered(structure: Structure, sizes: Indices) -> bool:
    if len(sizes) == 1:
        return structure.size <= MAX_QUADRATURE_EFFECTS
    return structure.size == 2 and _tied_effects(sizes) == 1


def _needs_laplace(
    structure: Structure, sizes: Indices, recipe: Recipe, settings: Settings
) -> bool:
    """`sizes` are each factor's coordinates in each unit."""
    if (rest := _tied_effects(sizes)) > MAX_CROSSED_EFFECTS:
        raise ZipfitError(
            f"Apart from the largest, the random factors have {rest:,} group effects that are tied "
            f"together, and the limit is {MAX_CROSSED_EFFECTS:,}. Use fewer factors or slopes."
        )
    is_offered = _is_quadrature_offered(structure, sizes)
    if settings.integration == "quadrature" and not is_offered:
        why = f"it has {structure.size} effects"
        if len(sizes) > 1:
            how = "are crossed" if structure.size == 2 else f"have {structure.size} effects"
            why = f"{listed(recipe.random_factors)} {how}"
        remedy = Remedy({"integration": None}, wording="Remove --integration")
        raise ZipfitError(
            f"Quadrature takes one factor with up to {MAX_QUADRATURE_EFFECTS} effects, or two "
            f"nested intercepts, and here {why}. {remedy} to use Laplace's approximation, whose "
            "error is then estimated.",
            remedies=[remedy],
        )
    return settings.integration == "laplace" or not is_offered


def has_independent_sets(store: Patched, rows: int, recipe: Recipe) -> bool:
    """Whether the rows fall into sets that share no group, as robust errors and resamples need."""
    if len(recipe.random_factors) == 1:
        return True
    return max(largest for largest, _ in store.map_whole(_units_and_clusters)) <= 0.8 * rows


def _check_clusters(store: Patched, rows: int, recipe: Recipe, settings: Settings) -> None:
    if not (settings.is_robust or settings.ci == "bootstrap"):
        return
    factors = listed(recipe.random_factors)
    if not has_independent_sets(store, rows, recipe):
        asked = "robust errors" if settings.is_robust else "the bootstrap"
        plain = {"se": None, "cluster": None, "resamples": None}
        wald, profile = (switch(settings, **plain, ci=ci) for ci in (None, "profile"))
        raise ZipfitError(
            f"The groups of {factors} tie most rows together, as crossed factors do, which leaves "
            f"no independent sets of rows for {asked}."
            + advice("For the model's standard errors, run it", wald)
            + advice("For likelihood intervals, use", profile),
            remedies=[wald, profile],
        )
    if any(is_cut for _, is_cut in store.map_whole(_units_and_clusters)):
        by_groups = switch(settings, se="robust", cluster=None)
        raise ZipfitError(
            f"--cluster {settings.cluster} cuts across the groups of {factors}, whose rows are "
            "not independent. Name a column whose clusters hold whole groups."
            + advice("To take the groups themselves as clusters, use", by_groups),
            remedies=[by_groups],
        )


def _units_and_clusters(blocks: Sequence[Block]) -> tuple[int, bool]:
    """The rows of the largest unit, and whether any lies in several clusters."""
    units = np.concatenate(units_by_block(blocks))
    clusters = np.concatenate([np.asarray(block.clusters) for block in blocks])
    pairs = np.unique(combined(np.array([units, clusters])))
    return int(np.bincount(units).max()), bool(len(pairs) > units.max() + 1)
