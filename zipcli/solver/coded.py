"""Columns that are never written out: factors stay codes, and constants one number.

Each piece has *raw* rows, which are its cells' indicators times its values. Sums over the data's
rows are taken of those, and turned into sums of the columns afterwards.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices

_STRETCH, _NARROW = 2_048, 30  # rows; columns


@dataclass(frozen=True)
class Piece:
    """Some of the user's columns: `coding` times the raw rows."""

    span: slice | Indices
    coding: Floats  # columns by cells by values
    codes: Indices | None = None  # each row's cell, if there are several
    values: Floats | None = None  # by rows; None is one row of ones

    @staticmethod
    def plain(span: slice | Indices, values: Floats) -> "Piece":
        return Piece(span, np.eye(len(values))[:, None], None, values)

    @property
    def flat(self) -> Floats:
        width, cells, depth = self.coding.shape
        return self.coding.reshape(width, cells * depth)

    def combined(self, coefficients: Floats) -> Any:
        own, depth = coefficients[..., self.span] @ self.flat, self.coding.shape[2]
        if self.codes is None:
            return own if self.values is None else np.dot(own, self.values)
        if self.values is None:
            return own.take(self.codes, axis=-1)
        rows = enumerate(self.values)
        return sum(own[..., place::depth].take(self.codes, axis=-1) * row for place, row in rows)

    def raw_sums(self, weights: Floats, sets: Indices | None, count: int) -> Floats:
        """Sets by raw rows."""
        cells = self.coding.shape[1]
        if not self.coding.shape[2]:
            return np.zeros((count, 0))
        if self.codes is None and sets is None:
            sums = weights.sum() if self.values is None else np.dot(self.values, weights)
            return np.reshape(sums, (1, -1))
        places: Any = self.codes if sets is None else sets * cells
        if sets is not None and self.codes is not None:
            places = places + self.codes
        rows = [weights] if self.values is None else (row * weights for row in self.values)
        sums = np.stack([np.bincount(places, row, count * cells) for row in rows], axis=-1)
        return np.reshape(sums, (count, -1))

    def raw_products(self, other: "Piece", weights: Floats) -> Floats:
        if not all(shape := (self.flat.shape[1], other.flat.shape[1])):
            return np.zeros(shape)
        if (
            self.codes is None
            and other.codes is None
            and not (self.values is None or other.values is None)
        ):
            return weighted_products(self.values, other.values, weights)
        cells, rows = (
            self.coding.shape[1],
            [weights] if self.values is None else self.values * weights,
        )
        if self.codes is not None and self.codes is other.codes:  # a row is in one cell only
            own = np.array([other.raw_sums(row, None, 1).reshape(cells, -1) for row in rows])
            found = np.zeros((cells, len(own), cells, own.shape[2]))
            found[np.arange(cells), :, np.arange(cells)] = own.transpose(1, 0, 2)
        else:
            found = np.stack([other.raw_sums(row, self.codes, cells) for row in rows], axis=1)
        return found.reshape(cells * len(rows), -1)


@dataclass(frozen=True)
class Coded:
    """Stands for `transform.T @` the sum of its pieces, which is columns by rows. NumPy takes it
    for that matrix, and so whatever has no quicker way still works."""

    pieces: tuple[Piece, ...]
    width: int  # of the user's columns
    size: int
    transform: Floats | None = None

    def __len__(self) -> int:
        return self.width if self.transform is None else self.transform.shape[1]

    def __array__(self, dtype: Any = None, copy: Any = None) -> Floats:
        return self.combined(np.eye(len(self)))

    @property
    def nbytes(self) -> int:
        return sum(a.nbytes for p in self.pieces for a in (p.codes, p.values) if a is not None)

    def natural(self, coefficients: Floats) -> Floats:
        """Each row's combination of the columns before the transform. Leading axes are kept."""
        shares = [piece.combined(coefficients) for piece in self.pieces]
        total = np.zeros((*coefficients.shape[:-1], 1))
        for share in sorted(shares, key=np.size):  # the constants first
            total = total + share
        is_whole = total.shape[-1] == self.size
        return total if is_whole else np.repeat(total, self.size, axis=-1)

    def combined(self, coefficients: Floats) -> Floats:
        return self.natural(
            coefficients if self.transform is None else coefficients @ self.transform.T
        )

    def summed(self, weights: Floats, sets: Indices | None = None, count: int = 1) -> Floats:
        sums = np.zeros((count, self.width))
        for piece in self.pieces:
            sums[:, piece.span] += piece.raw_sums(weights, sets, count) @ piece.flat.T
        return sums if self.transform is None else sums @ self.transform

    @cached_property
    def mix(self) -> Floats:
        """Columns by raw rows."""
        found = []
        for piece in self.pieces:
            found.append(np.zeros((self.width, piece.flat.shape[1])))
            found[-1][piece.span] = piece.flat
        return np.hstack(found) if self.transform is None else self.transform.T @ np.hstack(found)

    def then(self, transform: Floats) -> "Coded":
        return replace(
            self, transform=transform if self.transform is None else self.transform @ transform
        )

    def less(self, centre: Floats) -> "Coded":
        """The first piece is plain columns, from which a large offset must go before any sum."""
        (plain, *others), rest = self.pieces, -centre
        assert plain.values is not None
        plain = replace(plain, values=plain.values - centre[plain.span, None])
        rest[plain.span] = 0
        return replace(self, pieces=(plain, *others, Piece(slice(None), rest[:, None, None])))

    def changing_rows(self, change: Any, size: int, others: Sequence["Coded"] = ()) -> "Coded":
        """`change` gets each array of rows, and its like in the others."""
        pieces = []
        for piece, *likes in zip(self.pieces, *(other.pieces for other in others), strict=True):
            arrays = {k: [getattr(p, k) for p in (piece, *likes)] for k in ("codes", "values")}
            changed = {key: change(*own) for key, own in arrays.items() if own[0] is not None}
            pieces.append(replace(piece, **changed))
        return replace(self, pieces=tuple(pieces), size=size)


def combined(coefficients: Floats, columns: Any) -> Floats:
    if isinstance(columns, Coded):
        return columns.combined(coefficients)
    return np.dot(coefficients, columns)  # type: ignore[no-any-return]


def summed(columns: Any, weights: Floats) -> Floats:
    if isinstance(columns, Coded):
        return columns.summed(weights)[0]  # type: ignore[no-any-return]
    return np.dot(columns, weights)  # type: ignore[no-any-return]


def raw_products(a: Any, b: Any, weights: Floats) -> Floats:
    """Of columns that may be coded. Those of many blocks add up, for one call of `unmixed`."""
    if not (isinstance(a, Coded) or isinstance(b, Coded)):
        return weighted_products(a, b, weights)
    first, second = (
        m.pieces if isinstance(m, Coded) else [Piece.plain(slice(None), m)] for m in (a, b)
    )
    found: list[list[Floats]] = []
    for i, mine in enumerate(first):
        found.append([])
        for j, theirs in enumerate(second):
            is_known = a is b and j < i
            found[i].append(found[j][i].T if is_known else mine.raw_products(theirs, weights))
    return np.block(found)


def unmixed(a: Any, b: Any, raw: Floats) -> Floats:
    raw = a.mix @ raw if isinstance(a, Coded) else raw
    return raw @ b.mix.T if isinstance(b, Coded) else raw


def weighted_products(a: Floats, b: Floats, weights: Floats) -> Floats:
    """a @ (b * weights).T. Narrow matrices go as a stack of short stretches, which BLAS multiplies
    where they lie. Unlike a single @, both that and np.dot let other threads run meanwhile."""
    if len(b) == 1:
        return np.asarray(np.dot(a, b[0] * weights))[:, None]
    weighted, count = b * weights, len(weights) // _STRETCH
    if count < 2 or max(len(a), len(b)) > _NARROW:
        return np.dot(a, weighted.T)  # type: ignore[no-any-return]
    whole = count * _STRETCH
    left, right = (m[:, :whole].reshape(len(m), count, _STRETCH) for m in (a, weighted))
    stack = left.transpose(1, 0, 2) @ right.transpose(1, 2, 0)
    return np.asarray(stack.sum(axis=0) + a[:, whole:] @ weighted[:, whole:].T)
