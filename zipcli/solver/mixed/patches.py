"""Rows arranged so that those which share an effect are together.

A *unit* is a set of rows that shares no group with any other, and so is independent of them. A
*patch* holds whole units. Its coordinates are one vector: first those of the *lead* factor, which
has the most, group by group; and then the *rest*.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.solver.blocks import Block, Grouping, joined
from zipcli.solver.mixed.structure import Structure

_PATCH_ROWS = 12_000
_PATCH_REST = 150  # the rest is a dense matrix


def find_units(members: Indices) -> Indices:
    """Each row's unit, from its group in each factor."""
    if len(members) == 1:
        return np.asarray(_renumbered(members[0])[1])
    from scipy import sparse
    from scipy.sparse.csgraph import connected_components

    starts = np.cumsum([0, *(members.max(axis=1) + 1)])
    nodes = members + starts[:-1, None]
    ends = np.tile(nodes[0], len(nodes) - 1), nodes[1:].ravel()
    links = sparse.coo_array((np.ones(len(ends[0])), ends), shape=(starts[-1],) * 2)
    return _renumbered(connected_components(links, directed=False)[1][nodes[0]])[1]


def _renumbered(codes: Indices) -> tuple[Indices, Indices]:
    """The codes that occur, and each one's place among them."""
    is_present = np.bincount(codes) > 0
    return np.flatnonzero(is_present), (np.cumsum(is_present) - 1)[codes]


@dataclass(frozen=True)
class Patch:
    """Its blocks are in order of the lead factor, with groups and units numbered from 0."""

    structure: Structure
    lead: int
    blocks: list[Block]  # with working effect columns, and units as their clusters
    groups: list[Indices]  # each factor's, as the whole data number them
    units: list[Indices]  # of those groups
    unit_ids: Indices

    def __sizeof__(self) -> int:
        """Roughly, so that a cluster's workers know when to spill it."""
        return (
            sum(block.__sizeof__() for block in self.blocks) + 24 * self.rows * self.structure.size
        )

    @property
    def rows(self) -> int:
        return sum(map(len, self.blocks))

    @property
    def unit_count(self) -> int:
        return len(self.unit_ids)

    @property
    def lead_effects(self) -> slice:
        return self.structure.effects_of(self.lead)

    @property
    def lead_shape(self) -> tuple[int, int]:
        return self.places[self.lead].T.shape

    @property
    def lead_size(self) -> int:
        return self.places[self.lead].size

    @property
    def size(self) -> int:
        return sum(places.size for places in self.places)

    @cached_property
    def places(self) -> list[Indices]:
        """Of each factor's coordinates in the vector: effects by groups."""
        found, start = {}, 0
        for factor in sorted(range(len(self.groups)), key=lambda factor: factor != self.lead):
            width = self.structure.owners.count(factor)
            end = start + width * len(self.groups[factor])
            found[factor], start = np.arange(start, end).reshape(-1, width).T, end
        return [found[factor] for factor in range(len(found))]

    @cached_property
    def coordinate_units(self) -> Indices:
        found = np.empty(self.size, dtype=np.intp)
        for places, units in zip(self.places, self.units, strict=True):
            found[places] = units
        return found

    @cached_property
    def slots(self) -> list[Indices]:
        """For each block, the coordinates that reach its rows: effects by rows."""
        return [self.structure.of_rows(self.places, block.members) for block in self.blocks]

    @cached_property
    def lead_slots(self) -> Indices:
        """The same for each lead group, if it lies within one group of every other factor."""
        found = np.empty((self.structure.size, self.lead_shape[0]), dtype=np.intp)
        for block, slots in zip(self.blocks, self.slots, strict=True):
            found[:, block.members[self.lead]] = slots
        return found

    @cached_property
    def by_lead(self) -> list[Grouping]:
        return [Grouping(block.members[self.lead]) for block in self.blocks]

    @cached_property
    def crossings(self) -> tuple[Indices, list[Indices]]:
        """The pairs of a lead coordinate and one of the rest that share a row, as places in their
        matrix; and each block's places among those pairs."""
        own, size, width = self.lead_effects, self.lead_size, self.size - self.lead_size
        keys = [(s[own, None] * width + np.delete(s, own, 0) - size).ravel() for s in self.slots]
        pairs, places = np.unique(np.concatenate(keys), return_inverse=True)
        return pairs, np.split(places, np.cumsum([len(key) for key in keys])[:-1])

    def by_unit(self, values: Floats) -> Floats:
        """Sums over each unit's coordinates."""
        return np.bincount(self.coordinate_units, values, self.unit_count)

    @cached_property
    def unit_rows(self) -> Indices:
        return np.bincount(np.concatenate([units_of(block) for block in self.blocks]))

    def with_structure(self, structure: Structure) -> "Patch":
        patch = copy(self)  # with all that it has worked out
        vars(patch)["structure"] = structure
        return patch

    def keeping(self, units: Mask) -> "Patch":
        """Its coordinates stay in their order."""
        if units.all():
            return self
        kept = [units[of_groups] for of_groups in self.units]
        numbers, unit_numbers = [np.cumsum(mask) - 1 for mask in kept], np.cumsum(units) - 1
        blocks = []
        for block in self.blocks:
            if len(rows := np.flatnonzero(units[block.clusters])):
                part = block.take(rows)
                part.members = np.array([n[c] for n, c in zip(numbers, part.members, strict=True)])
                part.clusters = unit_numbers[part.clusters]
                blocks.append(part)
        return replace(
            self,
            blocks=blocks,
            groups=[groups[mask] for groups, mask in zip(self.groups, kept, strict=True)],
            units=[unit_numbers[u[mask]] for u, mask in zip(self.units, kept, strict=True)],
            unit_ids=self.unit_ids[units],
        )


def units_of(block: Block) -> Indices:
    assert block.clusters is not None
    return block.clusters


def patch_of_units(rows: Indices, rest: Indices | int = 0) -> Indices:
    """From each unit's rows, and its coordinates besides the lead factor's."""
    loads = rows / _PATCH_ROWS + rest / _PATCH_REST
    return _renumbered((np.cumsum(loads) - loads).astype(np.intp))[1]


def arrange(
    structure: Structure, blocks: Sequence[Block], patch_of_unit: Indices | None = None
) -> list[Patch]:
    whole = joined(blocks)
    members = np.hstack([block.members for block in whole])
    units = find_units(members)
    sizes = unit_sizes(structure, members, units)
    lead = int(np.argmax(sizes.sum(axis=1)))
    if patch_of_unit is None:
        patch_of_unit = patch_of_units(np.bincount(units), sizes.sum(axis=0) - sizes[lead])
    pieces: list[list[Block]] = [[] for _ in range(patch_of_unit[-1] + 1)]
    for block, own in zip(whole, np.split(units, [len(whole[0])]), strict=False):
        block.clusters, block.effects = own, structure.transform.T @ block.effects
        order = np.lexsort([block.members[lead], patch_of_unit[own]])
        edges = np.searchsorted(patch_of_unit[own[order]], np.arange(len(pieces) + 1))
        for piece, (start, end) in zip(pieces, pairwise(edges), strict=True):
            piece += [block.take(order[start:end])] if end > start else []
    return [_numbered(structure, lead, piece) for piece in pieces]


def unit_sizes(structure: Structure, members: Indices, units: Indices) -> Indices:
    """How many coordinates each factor has in each unit."""
    sizes = []
    for factor, codes in enumerate(members):
        of_groups = np.full(codes.max() + 1, -1)
        of_groups[codes] = units
        sizes.append(np.bincount(of_groups[of_groups >= 0]) * structure.owners.count(factor))
    return np.array(sizes)


def _numbered(structure: Structure, lead: int, blocks: list[Block]) -> Patch:
    unit_ids, units = _renumbered(np.concatenate([units_of(block) for block in blocks]))
    groups, codes = zip(*map(_renumbered, np.hstack([b.members for b in blocks])), strict=True)
    of_groups = [np.empty(len(present), dtype=np.intp) for present in groups]
    for found, own in zip(of_groups, codes, strict=True):
        found[own] = units
    for block, rows in zip(blocks, _runs(blocks), strict=True):
        block.members, block.clusters = np.array([own[rows] for own in codes]), units[rows]
    return Patch(structure, lead, blocks, list(groups), of_groups, unit_ids)


def _runs(blocks: Sequence[Block]) -> Iterator[slice]:
    return (slice(*ends) for ends in pairwise(np.cumsum([0, *map(len, blocks)])))
