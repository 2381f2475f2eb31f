"""The chain rule, from derivatives in the predictors to sums in the parameters."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.models.jet import Channel, Jet
from zipcli.solver.blocks import Block
from zipcli.solver.coded import raw_products, summed, unmixed
from zipcli.solver.layout import Layout


@dataclass
class Sums:
    """An objective's value, gradient, and minus its Hessian in the pieces that Layout describes."""

    value: float
    score: Floats
    core: Floats  # core by core
    cross: Floats  # tail parts by core by groups
    tail: Floats  # tail parts by tail parts by groups
    error: float = 0.0  # how far off the value may be, if it is an integral
    is_jagged: bool = False  # the objective has small cliffs hereabouts, so no exact top

    @staticmethod
    def zeros(layout: Layout) -> "Sums":
        size, (parts, groups) = layout.core_size, layout.tail_shape
        cross, tail = np.zeros((parts, size, groups)), np.zeros((parts, parts, groups))
        return Sums(0.0, np.zeros(layout.size), np.zeros((size, size)), cross, tail)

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


def add_gradient(total: Floats, layout: Layout, block: Block, jet: Jet) -> None:
    """Add the gradient of the jet's weighted sum over the block's rows."""
    for channel, derivative in jet.first.items():
        slope = block.weighted(derivative)
        total[layout.dense[channel]] += summed(block.columns(channel), slope)
        if channel in layout.groups:
            block.groups[channel].add(total[layout.groups[channel]], slope)


def add_jet(sums: Sums, layout: Layout, block: Block, jet: Jet) -> None:
    add_jets(sums, layout, [block], lambda _: jet)


def add_jets(
    sums: Sums, layout: Layout, blocks: Sequence[Block], jets: Callable[[Block], Jet]
) -> None:
    """Add each jet's weighted sum over its block's rows, with its derivatives."""
    products: dict[tuple[Channel, Channel], Any] = {}
    for block in blocks:
        jet = jets(block)
        sums.value += float(block.weighted(jet.value).sum())
        add_gradient(sums.score, layout, block, jet)
        for (a, b), derivative in jet.second.items():
            curvature = -block.weighted(derivative)
            raw = raw_products(block.columns(a), block.columns(b), curvature)
            products[a, b] = products[a, b] + raw if (a, b) in products else raw
            if layout.groups:
                _add_groups(sums, layout, block, a, b, curvature)
    for (a, b), raw in products.items():
        product = unmixed(blocks[0].columns(a), blocks[0].columns(b), raw)
        sums.core[layout.dense[a], layout.dense[b]] += product
        if a != b:
            sums.core[layout.dense[b], layout.dense[a]] += product.T


def _add_groups(
    sums: Sums, layout: Layout, block: Block, a: Channel, b: Channel, curvature: Floats
) -> None:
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


def core_gradients(layout: Layout, block: Block, jet: Jet) -> Floats:
    gradient = np.zeros((layout.core_size, len(block)))
    for channel, slope in jet.first.items():
        gradient[layout.dense[channel]] = block.matrix(channel) * slope
        if channel in layout.groups and channel not in layout.tail:
            places = layout.groups[channel].start + block.groups[channel].codes
            gradient[places, np.arange(len(block))] = slope
    return gradient


def summed_gradients(layout: Layout, block: Block, jet: Jet, sets: Indices, count: int) -> Any:
    """A sparse matrix: for each of `count` sets of rows, the gradient of the jet's sum over it."""
    from scipy import sparse

    members = np.ones(len(block)), (sets, np.arange(len(block)))
    summing = sparse.csr_array(members, shape=(count, len(block)))
    pieces = [summing @ sparse.csr_array(core_gradients(layout, block, jet).T)]
    for channel in layout.tail:
        slope = np.broadcast_to(jet.first.get(channel, 0.0), len(block))
        entries = slope, (sets, block.groups[channel].codes)
        pieces.append(sparse.csr_array(entries, shape=(count, layout.tail_shape[1])))
    return sparse.hstack(pieces, "csr")
