"""A problem with its random effects added, or the reason that the data cannot support them."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.effects import Effect, correlated_sets, correlation_name, effects_of
from zipcli.design.groups import combined
from zipcli.design.recipe import PART_NAMES, Recipe
from zipcli.messages import ZipfitError, listed
from zipcli.settings.options import Settings
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.mixed.integral import Integral, PatchedStore
from zipcli.solver.mixed.patches import find_units, unit_sizes
from zipcli.solver.mixed.structure import Structure
from zipcli.solver.problem import Problem
from zipcli.system.limits import MAX_CROSSED_EFFECTS, MAX_QUADRATURE_EFFECTS


def structure_of(recipe: Recipe, transform: Floats) -> Structure:
    effects = effects_of(recipe)
    owners = tuple(recipe.random_factors.index(effect.factor) for effect in effects)
    channels = tuple(effect.channel for effect in effects)
    return Structure(channels, owners, correlated_sets(recipe), transform, recipe.is_gamma)


def with_effects(problem: Problem, recipe: Recipe, settings: Settings) -> Problem:
    blocks, effects = each_block(problem.store, lambda block: block), effects_of(recipe)
    members, columns = (
        np.hstack([getattr(b, key) for b in blocks]) for key in ("members", "effects")
    )
    weights = np.concatenate([block.weighted(1.0) for block in blocks])
    structure = structure_of(recipe, _transform(recipe, effects, columns, weights))
    working, units = structure.transform.T @ columns, find_units(members)
    _check_not_fixed(problem, structure, effects, blocks)
    _check_distinct(structure, effects, members, working * np.sqrt(weights))
    is_laplace = _needs_laplace(structure, unit_sizes(structure, members, units), recipe, settings)
    _check_clusters(blocks, units, recipe, settings)
    return replace(
        problem,
        store=PatchedStore(clustered_by_units(blocks), structure),
        objective=Integral.of(problem.model, structure, is_laplace),
    )


def clustered_by_units(blocks: Sequence[Block]) -> Sequence[Block]:
    """Where no clusters were named, they are the sets of rows that share no group."""
    if blocks[0].clusters is not None:
        return blocks
    units = find_units(np.hstack([block.members for block in blocks]))
    pieces = np.split(units, np.cumsum([len(block) for block in blocks])[:-1])
    return [replace(block, clusters=own) for block, own in zip(blocks, pieces, strict=True)]


def _transform(recipe: Recipe, effects: list[Effect], columns: Floats, weights: Floats) -> Floats:
    """Makes the columns of correlated effects orthonormal within each part."""
    transform, root = np.zeros((len(effects),) * 2), np.sqrt(weights / weights.sum())
    for members in correlated_sets(recipe):
        for channel in recipe.parts:
            if not (places := [place for place in members if effects[place].channel == channel]):
                continue
            scaled = columns[places] * root
            padded = np.vstack([scaled.T, np.zeros((len(places),) * 2)])  # rows may be few
            triangle = np.asarray(np.linalg.qr(padded, mode="r"))
            for place, left, size in zip(
                places, triangle.diagonal(), np.hypot.reduce(scaled, axis=1), strict=True
            ):
                if not abs(left) > 1e-9 * size:
                    effect = effects[place]
                    raise ZipfitError(
                        f"In the random effects of {effect.factor}, the column {effect.column} is "
                        "constant or a combination of the others. Remove it."
                    )
            transform[np.ix_(places, places)] = np.linalg.inv(
                triangle * np.sign(triangle.diagonal())[:, None]
            )
    return transform


def _check_not_fixed(
    problem: Problem, structure: Structure, effects: list[Effect], blocks: Sequence[Block]
) -> None:
    """Whether the fixed columns can make any values of an effect, as tangled ones will show."""
    for place, effect in enumerate(effects):
        overlap, squares = np.zeros(problem.layout.width(effect.channel)), 0.0
        for block in blocks:
            values = block.effects[place] * np.sin(
                1.7 * block.members[structure.owners[place]] ** 1.5 + 1
            )
            overlap += block.matrix(effect.channel) @ block.weighted(values)
            squares += values @ block.weighted(values)
        if overlap @ overlap / problem.totals.weight > (1 - 1e-9) * squares:
            raise ZipfitError(
                f"The fixed terms of the {PART_NAMES[effect.channel]} part already give each group "
                f"of {effect.factor} its own {effect.column}, so {effect.sd_name} has nothing to "
                "explain. Remove the random effect, or those terms."
            )


def _check_distinct(
    structure: Structure, effects: list[Effect], members: Indices, columns: Floats
) -> None:
    """Each variance and covariance makes a pattern of covariances among the rows. They can be told
    apart only if those patterns are linearly independent."""
    if structure.size == 1:
        return
    channels, owners = structure.channels, structure.owners
    cells = {
        (a, b): np.unique(combined(members[[a, b]]), return_inverse=True)[1]
        for a, b in combinations_with_replacement(range(len(members)), 2)
    }
    for channel in set(channels):
        places = [place for place in range(structure.size) if channels[place] == channel]
        sums = {
            (a, b): np.bincount(
                cells[owners[min(a, b)], owners[max(a, b)]], columns[a] * columns[b]
            )
            for a in places
            for b in places
        }
        pairs = [(a, b) for a, b in zip(*structure.entries, strict=True) if {a, b} <= {*places}]
        gram = np.array(
            [
                [sums[a, c] @ sums[b, d] + sums[a, d] @ sums[b, c] for c, d in pairs]
                for a, b in pairs
            ]
        )
        sizes = np.array(
            [(sums[a, a] @ sums[a, a] * (sums[b, b] @ sums[b, b])) ** 0.25 for a, b in pairs]
        )
        values, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
        if values[0] < 1e-10:
            tangled = {
                place
                for pair, x in zip(pairs, axes[:, 0], strict=True)
                if abs(x) > 1e-4
                for place in pair
            }
            raise ZipfitError(_confounded([effects[place] for place in sorted(tangled)]))


def _confounded(effects: list[Effect]) -> str:
    names = list(dict.fromkeys(effect.sd_name for effect in effects))
    factors = list(dict.fromkeys(effect.factor for effect in effects))
    if len(names) < len(effects):
        return f"The random effect behind {listed(names, last='or')} is given twice. Keep one."
    if len(factors) > 1:
        return (
            f"{listed(factors)} divide the rows into the same groups, so {listed(names)} cannot be "
            "told apart. Keep one."
        )
    related = [correlation_name(*effects)] if len(effects) == 2 else []
    return (
        f"The data cannot tell {listed([*names, *related])} apart: a variable with a random slope "
        f"must vary within the groups of {factors[0]}. Remove that slope, or write || for effects "
        "that are not correlated."
    )


def _needs_laplace(
    structure: Structure, sizes: Indices, recipe: Recipe, settings: Settings
) -> bool:
    """`sizes` are each factor's coordinates in each unit."""
    rest = np.delete(sizes, np.argmax(sizes.sum(axis=1)), axis=0).sum(axis=0).max(initial=0)
    if rest > MAX_CROSSED_EFFECTS:
        raise ZipfitError(
            f"Apart from the largest, the random factors have {rest:,} group effects that are tied "
            f"together, and the limit is {MAX_CROSSED_EFFECTS:,}. Use fewer factors or slopes."
        )
    if len(sizes) == 1:
        is_offered, why = (
            structure.size <= MAX_QUADRATURE_EFFECTS,
            f"it has {structure.size} effects",
        )
    else:
        is_offered = structure.size == 2 and rest == 1
        how = "are crossed" if structure.size == 2 else f"have {structure.size} effects"
        why = f"{listed(recipe.random_factors)} {how}"
    if settings.integration == "quadrature" and not is_offered:
        raise ZipfitError(
            f"Quadrature takes one factor with up to {MAX_QUADRATURE_EFFECTS} effects, or two "
            f"nested intercepts, and here {why}. Remove --integration to use Laplace's "
            "approximation, whose error is then estimated."
        )
    return settings.integration == "laplace" or not is_offered


def _check_clusters(
    blocks: Sequence[Block], units: Indices, recipe: Recipe, settings: Settings
) -> None:
    if not (settings.is_robust or settings.ci == "bootstrap"):
        return
    factors = listed(recipe.random_factors)
    if len(recipe.random_factors) > 1 and (np.bincount(units) > 0.8 * len(units)).any():
        asked = "robust errors" if settings.is_robust else "the bootstrap"
        raise ZipfitError(
            f"The groups of {factors} tie most rows together, as crossed factors do, which leaves "
            f"no independent sets of rows for {asked}. Use the model's standard errors, or --ci "
            "profile."
        )
    if settings.cluster:
        clusters = np.concatenate([np.asarray(block.clusters) for block in blocks])
        if len(np.unique(combined(np.array([units, clusters])))) > units.max() + 1:
            raise ZipfitError(
                f"--cluster {settings.cluster} cuts across the groups of {factors}, whose rows are "
                "not independent. Name a column whose clusters hold whole groups, or use --se "
                "robust, which takes the groups themselves."
            )
