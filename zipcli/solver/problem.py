"""The log-likelihood, score and information: the chain rule, summed over blocks of rows."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.jet import Channel, Jet, Predictors
from zipcli.models.zeros import Model
from zipcli.solver.basis import Basis
from zipcli.solver.blocks import Block, Store, each_block, weighted_products
from zipcli.solver.layout import Layout

Objective = Callable[[Block, Predictors], Jet]


@dataclass
class Sums:
    """An objective's value, gradient, and minus its Hessian in the pieces that Layout describes."""

    value: float
    score: Floats
    core: Floats  # core by core
    cross: Floats  # tail parts by core by groups
    tail: Floats  # tail parts by tail parts by groups

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.value + other.value,
            self.score + other.score,
            self.core + other.core,
            self.cross + other.cross,
            self.tail + other.tail,
        )

    def times(self, vectors: Floats) -> Floats:
        """Minus the Hessian, times these columns."""
        size, (parts, _, groups) = len(self.core), self.tail.shape
        core, tail = vectors[:size], vectors[size:].reshape(parts, groups, vectors.shape[1])
        upper = self.core @ core + (self.cross @ tail).sum(axis=0)
        lower = self.cross.mT @ core + np.einsum("abg,bgr->agr", self.tail, tail)
        return np.vstack([upper, lower.reshape(parts * groups, vectors.shape[1])])

    @cached_property
    def is_finite(self) -> bool:
        return math.isfinite(self.value + self.core.sum() + self.score.sum() + self.tail.sum())


@dataclass(frozen=True)
class Totals:
    rows: int
    observations: float  # the sum of frequencies
    weight: float
    zero_observations: float
    zero_weight: float
    magnitude: float  # of the terms that cancel within the log-likelihood

    @staticmethod
    def of(store: Store) -> "Totals":
        rows, *others = np.sum(each_block(store, _block_totals), axis=0).tolist()
        return Totals(int(rows), *others)

    @property
    def unit(self) -> float:
        """One observation's weight. Tolerances are in this unit, so weights' scale is moot."""
        return self.weight / self.observations

    @property
    def rounding(self) -> float:
        """A change in the log-likelihood that may be nothing but rounding."""
        return 1e-14 * self.magnitude


def _block_totals(block: Block) -> list[float]:
    weights, counts = block.weighted(1.0), block.counts
    weight = weights.sum()
    largest = counts.y if counts.trials is None else counts.trials
    observations = len(block) if block.frequencies is None else block.frequencies.sum()
    return [
        len(block),
        observations,
        weight,
        observations if counts.are_zero else 0.0,
        weight if counts.are_zero else 0.0,
        weight + np.dot(weights, largest) * np.log1p(largest.max()),
    ]


@dataclass(frozen=True)
class Problem:
    model: Model
    store: Store
    layout: Layout
    bases: dict[Channel, Basis]
    totals: Totals
    stand_in: Objective | None = None  # maximised in place of the log-likelihood

    @property
    def objective(self) -> Objective:
        return self.stand_in or partial(log_density, self.model)

    def maximising(self, objective: Objective) -> "Problem":
        return replace(self, stand_in=objective)

    def on(self, store: Store) -> "Problem":
        return replace(self, store=store, totals=Totals.of(store))

    def value(self, theta: Floats) -> float:
        return sum(each_block(self.store, partial(_value, self.objective, self.layout, theta)))

    def sums(self, theta: Floats) -> Sums:
        shares = self.store.map(partial(_accumulate, self.objective, self.layout, theta))
        return reduce(Sums.__add__, shares)

    def without_columns(self, channel: Channel, dropped: Mask) -> "Problem":
        """The problem with these design columns' coefficients fixed at zero."""
        basis = self.bases[channel]
        rotation, triangle = np.linalg.qr(basis.columns[:, ~dropped[basis.kept]])
        rotation = rotation * np.sign(triangle.diagonal())
        transform = np.where((basis.kept & ~dropped)[:, None], basis.transform @ rotation, 0)
        layout = self.layout
        widths = {c: layout.width(c) for c in layout.dense} | {channel: rotation.shape[1]}
        groups = {c: layout.group_count(c) for c in layout.groups}
        return replace(
            self,
            store=self.store.rewritten(partial(_rotated, channel, rotation)),
            layout=Layout.of(widths, groups, len(layout.tail) > 1),
            bases={**self.bases, channel: replace(basis, transform=transform)},
        )

    def natural(self, channel: Channel) -> Floats:
        """A row for each of the channel's design columns: its coefficient from the core."""
        matrix = self.bases[channel].to_natural
        rows = np.zeros((len(matrix), self.layout.core_size))
        rows[:, self.layout.dense[channel]] = matrix
        return rows


def _rotated(channel: Channel, rotation: Floats, block: Block) -> Block:
    return replace(
        block, matrices={**block.matrices, channel: rotation.T @ block.matrices[channel]}
    )


def log_density(model: Model, block: Block, at: Predictors) -> Jet:
    return model.log_density(block.counts, at)


def _value(objective: Objective, layout: Layout, theta: Floats, block: Block) -> float:
    return float(block.weighted(objective(block, layout.predictors(theta, block)).value).sum())


def add_gradient(total: Floats, layout: Layout, block: Block, jet: Jet) -> None:
    """Add the gradient of the jet's weighted sum over the block's rows."""
    for channel, derivative in jet.first.items():
        slope = block.weighted(derivative)
        total[layout.dense[channel]] += np.dot(block.matrix(channel), slope)
        if channel in layout.groups:
            block.groups[channel].add(total[layout.groups[channel]], slope)


def _accumulate(
    objective: Objective, layout: Layout, theta: Floats, blocks: Sequence[Block]
) -> Sums:
    size, (parts, groups) = layout.core_size, layout.tail_shape
    sums = Sums(
        0.0,
        np.zeros(layout.size),
        np.zeros((size, size)),
        np.zeros((parts, size, groups)),
        np.zeros((parts, parts, groups)),
    )
    # Trial points can be absurd; the caller rejects any sums that are not finite.
    with np.errstate(all="ignore"):
        for block in blocks:
            jet = objective(block, layout.predictors(theta, block))
            sums.value += float(block.weighted(jet.value).sum())
            add_gradient(sums.score, layout, block, jet)
            for (a, b), derivative in jet.second.items():
                _add_information(sums, layout, block, a, b, -block.weighted(derivative))
    return sums


def _add_information(
    sums: Sums, layout: Layout, block: Block, a: Channel, b: Channel, curvature: Floats
) -> None:
    product = weighted_products(block.matrix(a), block.matrix(b), curvature)
    sums.core[layout.dense[a], layout.dense[b]] += product
    if a != b:
        sums.core[layout.dense[b], layout.dense[a]] += product.T
    if a in layout.groups:
        _add_group_by_dense(sums, layout, block, a, b, block.matrix(b) * curvature)
    if b in layout.groups and a != b:
        _add_group_by_dense(sums, layout, block, b, a, block.matrix(a) * curvature)
    if a in layout.groups and b in layout.groups:
        _add_group_by_group(sums, layout, block, a, b, curvature)


def _add_group_by_dense(
    sums: Sums, layout: Layout, block: Block, grouped: Channel, other: Channel, weighted: Floats
) -> None:
    grouping, dense = block.groups[grouped], layout.dense[other]
    if grouped in layout.tail:
        grouping.add(sums.cross[layout.tail.index(grouped), dense], weighted)
    else:
        grouping.add(sums.core[dense, layout.groups[grouped]], weighted)
        grouping.add(sums.core[layout.groups[grouped], dense].T, weighted)


def _add_group_by_group(
    sums: Sums, layout: Layout, block: Block, a: Channel, b: Channel, curvature: Floats
) -> None:
    if a in layout.tail and b in layout.tail:
        for row, column in {(a, b), (b, a)}:
            pair = sums.tail[layout.tail.index(row), layout.tail.index(column)]
            block.groups[a].add(pair, curvature)
        return
    inner, outer = (b, a) if a in layout.tail else (a, b)
    places = layout.groups[inner].start + block.groups[inner].codes
    if a == b:
        np.add.at(sums.core, (places, places), curvature)
    else:
        np.add.at(sums.cross[0], (places, block.groups[outer].codes), curvature)
