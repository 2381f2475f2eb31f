"""Stores that keep rows as patches, here or elsewhere, and what they remember of each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Protocol, TypeVar, cast

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.solver.blocks import Block, LocalStore, Store
from zipcli.solver.mixed.patches import Patch, arrange, find_units
from zipcli.solver.mixed.quadrature import FIRST_LEVEL
from zipcli.solver.mixed.structure import Structure
from zipcli.system.threads import in_threads

Result = TypeVar("Result")


@dataclass(frozen=True)
class Memory:
    """What the last evaluation found of a patch, so that the next starts near its end."""

    u: Floats
    levels: Indices
    least_levels: Indices
    searched_at: Floats | None = None

    @staticmethod
    def blank(patch: Patch) -> "Memory":
        levels = np.zeros((2, patch.unit_count), dtype=np.intp)
        return Memory(np.zeros(patch.size), levels + FIRST_LEVEL, levels)


@dataclass
class Visit:
    """A patch while it is worked on. The work leaves in `memory` what the next should know."""

    patch: Patch
    place: int
    memory: Memory
    units_in_all: int


def visited(
    function: Callable[[Visit], Result],
    patches: Sequence[Patch],
    first: int,
    memories: dict[int, Memory],
    units_in_all: int,
) -> list[tuple[Result, Memory]]:
    """Each patch's result and new memory. Their places run from `first`."""
    visits = [
        Visit(patch, place, memories.get(place) or Memory.blank(patch), units_in_all)
        for place, patch in enumerate(patches, first)
    ]
    results = in_threads(function, visits)
    return [(result, visit.memory) for result, visit in zip(results, visits, strict=True)]


class Patched(Store, Protocol):
    @property
    def structure(self) -> Structure: ...

    @property
    def memories(self) -> dict[int, Memory]:
        """By patch."""

    @property
    def unit_count(self) -> int: ...

    @property
    def outlines(self) -> list[Patch]:
        """The patches with their groups and units, but perhaps without their rows."""

    @property
    def plain(self) -> Store:
        """The same rows, as independent ones."""

    def each_patch(self, function: Callable[[Visit], Result]) -> list[Result]: ...

    def map_whole(self, function: Callable[[Sequence[Block]], Result]) -> list[Result]:
        """As `map`, over shares that hold whole units."""

    def copied(self) -> "Patched":
        """For work after the fit, so that no result depends on which was asked for first."""

    def with_units_every(self, every: int) -> "Patched": ...


def patched(store: Store) -> Patched:
    assert hasattr(store, "each_patch")
    return cast(Patched, store)


@dataclass(frozen=True)
class PatchedStore(LocalStore):
    structure: Structure
    memories: dict[int, Memory] = field(default_factory=dict)

    @cached_property
    def outlines(self) -> list[Patch]:
        return arrange(self.structure, self.blocks)

    @cached_property
    def unit_count(self) -> int:
        return sum(patch.unit_count for patch in self.outlines)

    @property
    def plain(self) -> LocalStore:
        return LocalStore(self.blocks)

    def each_patch(self, function: Callable[[Visit], Result]) -> list[Result]:
        found = visited(function, self.outlines, 0, self.memories, self.unit_count)
        self.memories.update(enumerate(memory for _, memory in found))
        return [result for result, _ in found]

    def map_whole(self, function: Callable[[Sequence[Block]], Result]) -> list[Result]:
        return [function(self.blocks)]

    def rewritten(self, function: Callable[[Block], Block]) -> "PatchedStore":
        return PatchedStore(super().rewritten(function).blocks, self.structure)

    def copied(self) -> "PatchedStore":
        store = PatchedStore(self.blocks, self.structure, dict(self.memories))
        vars(store)["outlines"] = self.outlines
        return store

    def with_units_every(self, every: int) -> "PatchedStore":
        pairs = zip(self.blocks, units_by_block(self.blocks), strict=True)
        kept = ((block, np.flatnonzero(units % every == 0)) for block, units in pairs)
        return PatchedStore([block.take(rows) for block, rows in kept if len(rows)], self.structure)


def units_by_block(blocks: Sequence[Block]) -> list[Indices]:
    units = find_units(np.hstack([block.members for block in blocks]))
    return np.split(units, np.cumsum([len(block) for block in blocks])[:-1])


def _group_count(store: Patched, factor: int) -> int:
    return int(max(patch.groups[factor][-1] for patch in store.outlines)) + 1


def natural_effects(store: Patched, own: Floats, coordinates: Sequence[Floats]) -> list[Floats]:
    """Each factor's effects by groups, in the user's units, from each patch's coordinates."""
    structure, found = store.structure, []
    loadings = structure.natural_loadings(own)
    for factor in range(structure.factor_count):
        place = structure.effects_of(factor)
        values = np.zeros((place.stop - place.start, _group_count(store, factor)))
        for patch, u in zip(store.outlines, coordinates, strict=True):
            values[:, patch.groups[factor]] = loadings[place, place] @ u[patch.places[factor]]
        found.append(values)
    return found


def unit_clusters(store: Patched) -> list[Indices]:
    """For each patch, the cluster that each of its units lies in."""
    of_groups = np.empty(_group_count(store, 0), dtype=np.intp)
    for groups, clusters in store.map_whole(_group_clusters):
        of_groups[groups] = clusters
    found = [np.empty(patch.unit_count, dtype=np.intp) for patch in store.outlines]
    for own, patch in zip(found, store.outlines, strict=True):
        own[patch.units[0]] = of_groups[patch.groups[0]]
    return found


def _group_clusters(blocks: Sequence[Block]) -> tuple[Indices, Indices]:
    groups, rows = np.unique(np.hstack([block.members[0] for block in blocks]), return_index=True)
    return groups, np.hstack([np.asarray(block.clusters) for block in blocks])[rows]


def group_weights(store: Patched, factor: int) -> Floats:
    """The weight of each group's zeros, and of its positive counts."""
    found = np.zeros((2, _group_count(store, factor)))
    for groups, weights in store.map_whole(partial(_weights, factor)):
        found[:, groups] += weights
    return found


def _weights(factor: int, blocks: Sequence[Block]) -> tuple[Indices, Floats]:
    found = np.zeros((2, max(block.members[factor].max() for block in blocks) + 1))
    for block in blocks:
        own = found[int(not block.counts.are_zero)]
        own += np.bincount(block.members[factor], block.weighted(1.0), len(own))
    groups = np.flatnonzero(found.any(axis=0))
    return groups, found[:, groups]
