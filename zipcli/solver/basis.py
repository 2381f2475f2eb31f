"""Orthonormal working columns, so that nothing in the solver depends on the user's units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.models.jet import Channel
from zipcli.solver.blocks import Block, Store, each_block
from zipcli.solver.coded import Coded, combined, raw_products, summed, unmixed

# A column is aliased when what is left of it is no more than rounding: of its own spread, or of
# the numbers that cancelled to leave it (as in duration = end - start).
_ALIASED_SHARE_OF_SPREAD = 1e-9
_ALIASED_SHARE_OF_MAGNITUDE = 2e-13
# Cross-products lose half the digits, so doubtful designs go through QR instead.
_CROSS_PRODUCTS_SAFE_FROM = 1e-3


@dataclass(frozen=True)
class Basis:
    """Working columns are `transform.T @ (design - centre)`.

    `centre` has one column, or one for each absorbed group. `aliases` has a row for each aliased
    column: a combination of the centred design that vanishes, to within 1, on the fitted rows.
    """

    centre: Floats
    transform: Floats
    aliases: Floats
    has_intercept: bool
    is_well_conditioned: bool = True  # so that sums may be taken before the transform
    keeps_codes: bool = True

    @property
    def kept(self) -> Mask:
        return np.asarray(self.transform.any(axis=1))

    @property
    def to_natural(self) -> Floats:
        """The matrix that takes working coefficients to the user's."""
        natural = self.transform.copy()
        if self.has_intercept:
            natural[0] -= self.centre[:, 0] @ self.transform
        return natural

    @property
    def columns(self) -> Floats:
        """The user's kept columns, centred, each in terms of the working ones."""
        return np.asarray(np.linalg.inv(self.transform[self.kept]))

    def centred(self, design: Any, groups: Indices | None) -> Any:
        if isinstance(design, Coded):
            return design.less(self.centre[:, 0])
        return design - (self.centre if groups is None else self.centre.take(groups, axis=1))

    def working(self, design: Any, groups: Indices | None) -> Any:
        centred = self.centred(design, groups)
        if isinstance(centred, Coded) and self.is_well_conditioned and self.keeps_codes:
            return centred.then(self.transform)
        return self.transform.T @ np.asarray(centred)

    def estimable(self, design: Any, groups: Indices | None) -> Mask | bool:
        """Which rows obey the relations that made columns aliased."""
        if not len(self.aliases):
            return True
        gaps = combined(self.aliases, self.centred(design, groups))
        return np.asarray((np.abs(gaps) <= 1).all(axis=0))


INTERCEPT_ALONE = Basis(np.zeros((1, 1)), np.eye(1), np.zeros((0, 1)), True)


def find_basis(store: Store, channel: Channel, has_intercept: bool, group_count: int) -> Basis:
    totals = _column_totals(store, channel, max(group_count, 1))
    weight = totals[-1].sum()
    centre = totals[:-1] / np.maximum(totals[-1], np.finfo(float).tiny)
    if not group_count:
        centre[: 1 if has_intercept else None] = 0
    size = len(centre)
    basis = Basis(centre, np.eye(size), np.zeros((0, size)), has_intercept)
    if not size:
        return basis
    offset = np.hypot.reduce(centre * np.sqrt(totals[-1] / weight), axis=1, initial=0)
    products = sum(store.map(partial(_cross_products, basis, channel))) / weight
    transform = _transform_from_products(np.asarray(products), offset)
    if transform is not None:
        return replace(basis, transform=transform)
    triangles = each_block(store, partial(_triangle, basis, channel))
    triangle = np.linalg.qr(np.vstack(triangles), mode="r") / np.sqrt(weight)
    transform, aliases = _orthonormalise(triangle, offset)
    spread = np.hypot.reduce(triangle, axis=0, initial=0)
    is_safe = np.abs(transform * spread[:, None]).max(initial=0) < 1 / _CROSS_PRODUCTS_SAFE_FROM
    return replace(basis, transform=transform, aliases=aliases, is_well_conditioned=bool(is_safe))


def cell_basis(store: Store, channel: Channel) -> Basis:
    """Leaves indicator columns as they are, but for those of empty cells."""
    occupied = _column_totals(store, channel, 1)[:-1, 0] > 0
    cells = np.eye(len(occupied))
    return Basis(np.zeros((len(cells), 1)), cells[:, occupied], 2 * cells[~occupied], False)


def _column_totals(store: Store, channel: Channel, group_count: int) -> Floats:
    shares = store.map(partial(_totals, channel, group_count))
    return np.asarray(sum(totals for totals in shares if len(totals) > 1 or totals.any()))


def in_working_columns(bases: dict[Channel, Basis], block: Block) -> Block:
    """Changes the block itself, so that a large design is never held twice."""
    done: dict[int, Floats] = {}
    for channel, basis in bases.items():
        if id(basis) not in done:
            done[id(basis)] = basis.working(block.matrices[channel], _codes(block, channel))
        block.matrices[channel] = done[id(basis)]
    return block


def _codes(block: Block, channel: Channel) -> Indices | None:
    return block.groups[channel].codes if channel in block.groups else None


def _totals(channel: Channel, group_count: int, blocks: Sequence[Block]) -> Floats:
    """Weighted column sums by group, and below them the groups' weights."""
    totals = np.zeros((len(blocks[0].matrices[channel]) + 1 if blocks else 1, group_count))
    for block in blocks:
        matrix, weights = block.matrices[channel], block.weighted(1.0)
        if channel in block.groups:
            block.groups[channel].add(totals[:-1], block.weighted(matrix))
            block.groups[channel].add(totals[-1], weights)
        else:
            totals[:, 0] += [*summed(matrix, weights), weights.sum()]
    return totals


def _root_weighted(basis: Basis, channel: Channel, block: Block) -> Floats:
    centred = np.asarray(basis.centred(block.matrices[channel], _codes(block, channel)))
    return centred if block.weights is None else centred * np.sqrt(block.weights)


def _cross_products(basis: Basis, channel: Channel, blocks: Sequence[Block]) -> Any:
    total: Any = 0.0
    columns = None
    with np.errstate(all="ignore"):
        for block in blocks:
            if isinstance(block.matrices[channel], Coded):
                columns = basis.centred(block.matrices[channel], None)
                total += raw_products(columns, columns, block.weighted(1.0))
            else:
                columns = _root_weighted(basis, channel, block)
                total += np.dot(columns, columns.T)
    return unmixed(columns, columns, total)


def _triangle(basis: Basis, channel: Channel, block: Block) -> Floats:
    return np.asarray(np.linalg.qr(_root_weighted(basis, channel, block).T, mode="r"))


def _transform_from_products(products: Floats, offset: Floats) -> Floats | None:
    spread = np.sqrt(np.diag(products))
    if not (np.isfinite(products).all() and (spread > 1e-6 * offset + 1e-100).all()):
        return None
    try:
        lower = np.linalg.cholesky(products / np.outer(spread, spread))
    except np.linalg.LinAlgError:
        return None
    inverse = np.triu(np.linalg.inv(lower.T))
    if np.abs(inverse).max() > 1 / _CROSS_PRODUCTS_SAFE_FROM:
        return None
    return np.asarray(inverse / spread[:, None])


def _orthonormalise(columns: Floats, offset: Floats) -> tuple[Floats, Floats]:
    """Gram-Schmidt in the user's order, so that of aliased columns the later ones go."""
    size = columns.shape[1]
    spread = np.hypot.reduce(columns, axis=0, initial=0)
    magnitude = np.hypot(spread, offset)
    units, recipes = np.zeros((size, len(columns))), np.zeros((size, size))
    aliases, rank = [], 0
    for index in range(size):
        rest, recipe = columns[:, index].copy(), np.eye(1, size, index)[0]
        for _ in range(2):  # twice is enough for orthogonality to rounding
            overlap = units[:rank] @ rest
            rest -= overlap @ units[:rank]
            recipe -= overlap @ recipes[:rank]
        length = np.hypot.reduce(rest, initial=0)
        rounding = max(
            _ALIASED_SHARE_OF_SPREAD * spread[index],
            _ALIASED_SHARE_OF_MAGNITUDE * np.abs(recipe) @ magnitude,
        )
        if length > rounding:
            units[rank], recipes[rank] = rest / length, recipe / length
            rank += 1
        else:
            aliases.append(recipe / (1e4 * rounding or 1e-100))
    return recipes[:rank].T, np.reshape(aliases, (-1, size))
