"""Rows in cache-sized blocks, and the one seam through which every sum over rows passes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.models.family import Counts
from zipcli.models.jet import Channel, Jet
from zipcli.solver.coded import Coded
from zipcli.system.threads import apply_to_each, in_shares

Result = TypeVar("Result")

# Long enough that threads spend their time in NumPy and not waiting for the interpreter.
BLOCK_ROWS = 32_768


@dataclass(frozen=True)
class Grouping:
    """Which group each row belongs to. Sums by group never build indicator columns."""

    codes: Indices

    @cached_property
    def _runs(self) -> tuple[Indices | None, Indices, Indices]:
        in_order = bool((self.codes[1:] >= self.codes[:-1]).all())
        order = None if in_order else np.argsort(self.codes, kind="stable")
        codes = self.codes if order is None else self.codes[order]
        starts = np.flatnonzero(np.diff(codes, prepend=-1))
        return order, starts, codes[starts]

    def add(self, totals: Floats, values: Floats) -> None:
        """Add values (the last axis is rows) to totals (the last axis is groups)."""
        order, starts, present = self._runs
        ordered = values if order is None else values.take(order, axis=-1)
        sums = np.add.reduceat(ordered, starts, axis=-1)
        totals[..., present if len(present) < totals.shape[-1] else slice(None)] += sums

    def add_products(self, totals: Floats, columns: Floats, values: Any) -> None:
        """The same for each column times the values, into one of `totals` for each."""
        for total, column in zip(totals, columns, strict=True):
            self.add(total, column * values)


@dataclass
class Block:
    """Rows whose counts are all zero or all positive. Matrices are columns by rows."""

    counts: Counts
    matrices: dict[Channel, Any]  # arrays, or `Coded`
    offsets: dict[Channel, Floats] = field(default_factory=dict)
    groups: dict[Channel, Grouping] = field(default_factory=dict)
    weights: Floats | None = None  # frequencies times likelihood weights
    frequencies: Floats | None = None
    clusters: Indices | None = None
    latent: Floats | None = None  # what EM's E step expects of each row
    effects: Any = None  # the random effects' columns, by rows
    members: Any = None  # each row's group, as random factors by rows

    def __len__(self) -> int:
        return len(self.counts.y)

    def __sizeof__(self) -> int:
        """Roughly, so that a cluster's workers know when to spill blocks to disk."""
        matrices = {id(matrix): matrix.nbytes for matrix in self.matrices.values()}
        return sum(matrices.values()) + 8 * len(self) * (4 + len(self.offsets) + len(self.groups))

    @property
    def observations(self) -> float:
        return len(self) if self.frequencies is None else float(self.frequencies.sum())

    def matrix(self, channel: Channel) -> Floats:
        return np.asarray(self.columns(channel))

    def columns(self, channel: Channel) -> Any:
        """A channel's design. One that is an intercept alone need not be stored."""
        return self.matrices[channel] if channel in self.matrices else np.ones((1, len(self)))

    def weighted(self, values: Any) -> Floats:
        if self.weights is not None:
            return np.asarray(values * self.weights)
        return values if getattr(values, "ndim", 0) else np.full(len(self), values)

    def weighted_jet(self, jet: Jet) -> Jet:
        return jet if self.weights is None else jet.scaled(self.weights)

    def take(self, rows: Indices | slice) -> "Block":
        def part(values: Any) -> Any:
            if isinstance(values, Coded):
                return values.changing_rows(part, len(self.counts.y[rows]))
            if values is None or isinstance(rows, slice):
                return None if values is None else np.ascontiguousarray(values[..., rows])
            return values.take(rows, axis=-1)

        distinct = {id(matrix): matrix for matrix in self.matrices.values()}
        copies = {key: part(matrix) for key, matrix in distinct.items()}
        return Block(
            self.counts.take(rows),
            {channel: copies[id(matrix)] for channel, matrix in self.matrices.items()},
            {channel: offset[rows] for channel, offset in self.offsets.items()},
            {channel: Grouping(groups.codes[rows]) for channel, groups in self.groups.items()},
            part(self.weights),
            part(self.frequencies),
            part(self.clusters),
            effects=part(self.effects),
            members=part(self.members),
        )


def joined(blocks: Sequence[Block]) -> list[Block]:
    """Many small blocks as at most two: the zeros and the positive counts."""

    def join(parts: list[Any]) -> Any:
        if isinstance(parts[0], Coded):
            size = sum(part.size for part in parts)
            return parts[0].changing_rows(lambda *own: join(list(own)), size, parts[1:])
        return None if parts[0] is None else np.concatenate(parts, axis=-1)

    kinds = [[b for b in blocks if b.counts.are_zero == zero] for zero in (True, False)]
    return [
        Block(
            Counts(join([b.counts.y for b in kind]), join([b.counts.trials for b in kind])),
            {c: join([b.matrices[c] for b in kind]) for c in kind[0].matrices},
            {c: join([b.offsets[c] for b in kind]) for c in kind[0].offsets},
            {c: Grouping(join([b.groups[c].codes for b in kind])) for c in kind[0].groups},
            join([b.weights for b in kind]),
            join([b.frequencies for b in kind]),
            join([b.clusters for b in kind]),
            effects=join([b.effects for b in kind]),
            members=join([b.members for b in kind]),
        )
        for kind in kinds
        if kind
    ]


class Store(Protocol):
    """Holds blocks, here or elsewhere, in shares that can be worked on side by side."""

    def map(self, function: Callable[[Sequence[Block]], Result]) -> list[Result]:
        """The function's result for each share of the blocks."""

    def rewritten(self, function: Callable[[Block], Block]) -> "Store":
        """A store of the changed blocks."""

    def compacted(self) -> "Store":
        """The same rows in fewer blocks."""


def each_block(store: Store, function: Callable[[Block], Result]) -> list[Result]:
    return [result for share in store.map(partial(apply_to_each, function)) for result in share]


@dataclass(frozen=True)
class LocalStore:
    blocks: Sequence[Block]

    def map(self, function: Callable[[Sequence[Block]], Result]) -> list[Result]:
        return in_shares(function, self.blocks)

    def rewritten(self, function: Callable[[Block], Block]) -> "LocalStore":
        return LocalStore(each_block(self, function))

    def compacted(self) -> "LocalStore":
        return LocalStore(joined(self.blocks))
