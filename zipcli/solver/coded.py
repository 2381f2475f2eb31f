"""Working columns that are never written out: factors stay codes, and constants one number."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices


@dataclass(frozen=True)
class Piece:
    """Some of the user's columns: `coding` times each cell's indicator times each of `values`."""

    span: slice
    coding: Floats  # columns by cells by values
    codes: Indices | None = None  # each row's cell, if there are several
    values: Floats | None = None  # by rows; None is one row of ones

    def combined(self, coefficients: Floats) -> Any:
        width, cells, depth = self.coding.shape
        own = coefficients[..., self.span] @ self.coding.reshape(width, cells * depth)
        if self.codes is None:
            return own if self.values is None else np.dot(own, self.values)
        if self.values is None:
            return own.take(self.codes, axis=-1)
        rows = enumerate(self.values)
        return sum(own[..., place::depth].take(self.codes, axis=-1) * row for place, row in rows)

    def summed(self, weights: Floats, sets: Indices | None, count: int) -> Floats:
        """The columns' weighted sums, as sets by columns."""
        width, cells, depth = self.coding.shape
        if self.codes is None and sets is None:
            sums = weights.sum() if self.values is None else np.dot(self.values, weights)
        else:
            places: Any = self.codes if sets is None else sets * cells
            if sets is not None and self.codes is not None:
                places = places + self.codes
            rows = [weights] if self.values is None else self.values * weights
            sums = np.stack([np.bincount(places, row, count * cells) for row in rows], axis=-1)
        return np.reshape(sums, (count, -1)) @ self.coding.reshape(width, cells * depth).T


@dataclass(frozen=True)
class Coded:
    """Stands for `transform.T @` the sum of its pieces, which is columns by rows."""

    pieces: tuple[Piece, ...]
    transform: Floats
    size: int

    def natural(self, coefficients: Floats) -> Floats:
        """Each row's combination of the centred columns of the user. Leading axes are kept."""
        total = np.zeros((*coefficients.shape[:-1], self.size))
        for piece in self.pieces:
            total += piece.combined(coefficients)
        return total

    def combined(self, coefficients: Floats) -> Floats:
        return self.natural(coefficients @ self.transform.T)

    def summed(self, weights: Floats, sets: Indices | None = None, count: int = 1) -> Floats:
        sums = np.zeros((count, len(self.transform)))
        for piece in self.pieces:
            sums[:, piece.span] += piece.summed(weights, sets, count)
        return sums @ self.transform


def combined(coefficients: Floats, columns: "Floats | Coded") -> Floats:
    if isinstance(columns, Coded):
        return columns.combined(coefficients)
    return np.dot(coefficients, columns)  # type: ignore[no-any-return]
