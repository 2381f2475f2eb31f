"""Rows with one random factor, which the workers exchange so that each group lies in one place.

The patches are those that one process would make, so the fit does not depend on the partitions.
What is remembered of them stays here and goes out with each task, which is thus still pure.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from zipcli.arrays import Indices
from zipcli.fitting.partitioned import partitions
from zipcli.fitting.partitioned.remote import RemoteStore
from zipcli.solver.blocks import BLOCK_ROWS, Block, joined
from zipcli.solver.mixed.patches import Patch, arrange, patch_of_units
from zipcli.solver.mixed.store import Memory, Visit, visited
from zipcli.solver.mixed.structure import Structure
from zipcli.system.progress import progress

Result = TypeVar("Result")


@dataclass(frozen=True)
class RemotePatches:
    plain: RemoteStore  # each share holds whole patches
    structure: Structure
    sizes: Indices  # each group's rows
    plans: list[Indices]  # for each share, the patch of each of its groups
    memories: dict[int, Memory] = field(default_factory=dict)

    @staticmethod
    def of(store: RemoteStore, structure: Structure, groups: int) -> "RemotePatches":
        with progress("Gathering each group's rows"):
            sizes = store.cluster.total(partial(_sizes, groups), store.shares)
            return _regrouped(store, structure, sizes)

    def map(self, function: Callable[[Sequence[Block]], Result]) -> list[Result]:
        return self.plain.map(function)

    def map_whole(self, function: Callable[[Sequence[Block]], Result]) -> list[Result]:
        return self.plain.map(function)

    def rewritten(self, function: Callable[[Block], Block]) -> "RemotePatches":
        return replace(self, plain=self.plain.rewritten(function), memories={})

    def compacted(self) -> RemoteStore:
        return self.plain.compacted()

    @cached_property
    def _patches(self) -> list[Any]:
        """Futures of each share's."""
        pairs = zip(self.plain.shares, self.plans, strict=True)
        return self.plain.cluster.submit(partial(_arranged, self.structure), map(list, pairs))

    @cached_property
    def outlines(self) -> list[Patch]:
        return [p for share in self.plain.cluster.compute(_outlines, self._patches) for p in share]

    @cached_property
    def unit_count(self) -> int:
        return sum(map(len, self.plans))

    def each_patch(self, function: Callable[[Visit], Result]) -> list[Result]:
        tasks = []
        for patches, plan in zip(self._patches, self.plans, strict=True):
            own = {n: self.memories[n] for n in range(plan[0], plan[-1] + 1) if n in self.memories}
            tasks.append([patches, partial(_visit, int(plan[0]), own, self.unit_count)])
        shares = self.plain.cluster.compute(partial(_work_on, function), tasks)
        found = [pair for share in shares for pair in share]
        self.memories.update(enumerate(memory for _, memory in found))
        return [result for result, _ in found]

    def copied(self) -> "RemotePatches":
        store = replace(self, memories=dict(self.memories))
        vars(store).update(_patches=self._patches, outlines=self.outlines)
        return store

    def with_units_every(self, every: int) -> "RemotePatches":
        kept, sizes = np.flatnonzero(self.sizes)[::every], np.zeros_like(self.sizes)
        sizes[kept] = self.sizes[kept]
        return _regrouped(self.plain, self.structure, sizes)


def _regrouped(store: RemoteStore, structure: Structure, sizes: Indices) -> RemotePatches:
    """Groups whose size is 0 are left behind."""
    cluster, groups = store.cluster, np.flatnonzero(sizes)
    patch_of = patch_of_units(sizes[groups])
    # As many shares for every thread, and none much larger than a partition.
    threads, rows = cluster.connection.thread_count(), np.bincount(patch_of, sizes[groups])
    count = threads * np.ceil(rows.sum() / partitions.PARTITION_ROWS / threads)
    middles = (np.cumsum(rows) - rows / 2) / rows.sum()
    share_of = np.unique((middles * count).astype(np.intp), return_inverse=True)[1][patch_of]
    firsts = np.flatnonzero(np.diff(share_of, prepend=-1))
    split = cluster.submit(partial(_split, groups[firsts], np.packbits(sizes > 0)), store.shares)
    routes = [(a, b) for a, ends in enumerate(cluster.compute(list, split)) for b in ends]
    parcels = cluster.submit(_parcel, [[split[origin], end] for origin, end in routes])
    arriving: list[list[Any]] = [[] for _ in firsts]
    for (_, end), parcel in zip(routes, parcels, strict=True):
        arriving[end].append(parcel)
    whole = replace(store, shares=cluster.submit(_merged, arriving))
    return RemotePatches(whole, structure, sizes, np.split(patch_of, firsts[1:]))


def _sizes(groups: int, blocks: Sequence[Block]) -> Indices:
    codes = np.hstack([np.zeros(0, np.intp), *(block.members[0] for block in blocks)])
    return np.bincount(codes, minlength=groups)


def _split(firsts: Indices, packed: Any, blocks: Sequence[Block]) -> dict[int, list[Block]]:
    """By the share that they go to, given each share's first group and the groups wanted."""
    found: dict[int, list[Block]] = {}
    is_wanted = np.unpackbits(packed).astype(bool)
    for block in joined(blocks):
        groups = block.members[0]
        if block.clusters is None:  # robust errors then take the groups
            block.clusters = groups
        ends = np.where(is_wanted[groups], np.searchsorted(firsts, groups, "right") - 1, -1)
        order = np.argsort(ends, kind="stable")
        edges = np.searchsorted(ends[order], np.arange(len(firsts) + 1))
        for end, (start, stop) in enumerate(pairwise(edges)):
            if stop > start:
                found.setdefault(end, []).append(block.take(order[start:stop]))
    return found


def _parcel(task: list[Any]) -> Any:
    """A task of its own, so that only this part of the split moves."""
    split, end = task
    return split[end]


def _merged(parcels: list[list[Block]]) -> list[Block]:
    return [
        block.take(slice(start, start + BLOCK_ROWS))
        for block in joined([block for parcel in parcels for block in parcel])
        for start in range(0, len(block), BLOCK_ROWS)
    ]


def _arranged(structure: Structure, task: list[Any]) -> list[Patch]:
    blocks, plan = task
    return arrange(structure, blocks, plan - plan[0])


def _outlines(patches: list[Patch]) -> list[Patch]:
    return [replace(patch, blocks=[]) for patch in patches]


def _visit(
    first: int, memories: dict[int, Memory], units: int, function: Any, patches: list[Patch]
) -> list[tuple[Any, Memory]]:
    return visited(function, patches, first, memories, units)


def _work_on(function: Callable[[Visit], Result], task: list[Any]) -> Any:
    patches, visit = task
    return visit(function, patches)
