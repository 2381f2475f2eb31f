"""Whether the data can tell each random effect from the fixed terms, and from the others."""

from collections.abc import Sequence
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.effects import Effect, correlation_name
from zipcli.design.groups import combined
from zipcli.design.recipe import PART_NAMES
from zipcli.messages import ZipfitError, listed
from zipcli.models.jet import Channel
from zipcli.solver.blocks import Block
from zipcli.solver.mixed.store import Patched
from zipcli.solver.mixed.structure import Structure
from zipcli.solver.problem import Problem
from zipcli.solver.span import coefficients_giving


def check_not_fixed(problem: Problem, structure: Structure, effects: list[Effect]) -> None:
    """Whether the fixed columns can make any values of an effect, as tangled ones will show."""
    for place, effect in enumerate(effects):
        values = partial(_tangled, structure, place)
        if coefficients_giving(problem, structure.channels[place], values, 1e-9) is not None:
            raise ZipfitError(
                f"The fixed terms of the {PART_NAMES[effect.channel]} part already give each group "
                f"of {effect.factor} its own {effect.column}, so {effect.sd_name} has nothing to "
                "explain. Remove the random effect, or those terms."
            )


def _tangled(structure: Structure, place: int, block: Block) -> Floats:
    groups = block.members[structure.owners[place]]
    return np.asarray(block.effects[place] * np.sin(1.7 * groups**1.5 + 1))


def check_distinct(store: Patched, effects: list[Effect]) -> None:
    """Each variance and covariance makes a pattern of covariances among the rows. They can be told
    apart only if those patterns are linearly independent."""
    structure = store.structure
    if structure.size == 1:
        return
    shares = store.map_whole(partial(_patterns, structure))
    for channel in set(structure.channels):
        pairs = _pairs(structure, channel)
        gram, squares = (np.sum([s[channel][part] for s in shares], axis=0) for part in (0, 1))
        sizes = np.array([(squares[a] * squares[b]) ** 0.25 for a, b in pairs])
        values, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
        if values[0] < 1e-10:
            tangled = {
                place
                for pair, x in zip(pairs, axes[:, 0], strict=True)
                if abs(x) > 1e-4
                for place in pair
            }
            raise ZipfitError(_confounded([effects[place] for place in sorted(tangled)]))


def _pairs(structure: Structure, channel: Channel) -> list[tuple[int, int]]:
    return [
        (a, b)
        for a, b in zip(*structure.entries, strict=True)
        if structure.channels[a] == structure.channels[b] == channel
    ]


def _patterns(
    structure: Structure, blocks: Sequence[Block]
) -> dict[Channel, tuple[Floats, Floats]]:
    """For each part, the patterns' cross-products; and for each effect, its own pattern's."""
    members, owners = np.hstack([b.members for b in blocks]), structure.owners
    columns = structure.transform.T @ np.hstack(
        [b.effects * b.weighted(1.0) ** 0.5 for b in blocks]
    )
    cells = {
        (a, b): np.unique(combined(members[[a, b]]), return_inverse=True)[1]
        for a, b in combinations_with_replacement(range(len(members)), 2)
    }
    found: dict[Channel, tuple[Floats, Floats]] = {}
    for channel in set(structure.channels):
        places = [place for place, own in enumerate(structure.channels) if own == channel]
        sums = {
            (a, b): np.bincount(
                cells[owners[min(a, b)], owners[max(a, b)]], columns[a] * columns[b]
            )
            for a in places
            for b in places
        }
        pairs, squares = _pairs(structure, channel), np.zeros(structure.size)
        gram = [
            [sums[a, c] @ sums[b, d] + sums[a, d] @ sums[b, c] for c, d in pairs] for a, b in pairs
        ]
        squares[places] = [sums[a, a] @ sums[a, a] for a in places]
        found[channel] = np.array(gram), squares
    return found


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
