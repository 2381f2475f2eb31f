"""Solving with the information matrix: absorbed groups by Schur complement, within a subspace."""

from dataclasses import dataclass, replace

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.solver.sums import Sums

_LONGEST_GROUP_STEP = 2.0
_FLAT = 1e-13


@dataclass(frozen=True)
class Freedom:
    """The directions in which the parameters may move. None means all of them."""

    core: Floats | None = None  # orthonormal columns
    frozen: Mask | None = None  # tail parts by groups

    def holding(self, directions: Floats) -> "Freedom":
        """Without these core directions, which are rows."""
        basis = np.eye(directions.shape[1]) if self.core is None else self.core
        if not len(directions) or not basis.shape[1]:
            return self
        units = directions / np.hypot.reduce(directions, axis=1, keepdims=True)
        # The other axes stay as they are: a mix of sharp and vague ones would look like a ridge.
        touched = (overlaps := units @ basis).any(axis=0)
        _, sizes, rotation = np.linalg.svd(overlaps[:, touched])
        left = basis[:, touched] @ rotation[int((sizes > 1e-9).sum()) :].T
        return replace(self, core=np.hstack([basis[:, ~touched], left]))


@dataclass(frozen=True)
class Inverse:
    """The inverse of an information matrix, kept in pieces that stay small."""

    root: Floats  # the core's inverse is root @ root.T
    regression: Floats  # of the tail on the core: parts by core by groups
    tail: Floats  # the inverse of each group's own block: parts by parts by groups
    curvatures: Floats  # the scaled eigenvalues of the core's Schur complement, ascending
    axes: Floats  # their directions in the core, as columns

    def solve(self, vectors: Floats) -> Floats:
        """The inverse times one vector, or times the columns of a matrix."""
        size = len(self.root)
        if not len(self.tail):
            return np.asarray(self.root @ (self.root.T @ vectors))
        columns = vectors if vectors.ndim == 2 else vectors[:, None]
        tail = columns[size:].reshape(len(self.tail), self.tail.shape[2], columns.shape[1])
        core = self.root @ (self.root.T @ (columns[:size] - (self.regression @ tail).sum(axis=0)))
        tail = np.einsum("abg,bgr->agr", self.tail, tail) - self.regression.mT @ core
        return np.vstack([core, tail.reshape(len(columns) - size, columns.shape[1])]).reshape(
            vectors.shape
        )


def invert(sums: Sums, freedom: Freedom, unit: float, radius: float = np.inf) -> Inverse:
    """Invert the information, with every curvature made positive.

    With a finite radius, weak curvatures are raised until the Newton step along each axis is no
    longer than that. At a maximum, and with no radius, this is the plain inverse.
    """
    size = len(sums.core)
    schur, score = sums.core, sums.score[:size]
    tail, regression = sums.tail, sums.cross
    if len(tail):
        tail_score = sums.score[size:].reshape(len(tail), -1)
        longest = _LONGEST_GROUP_STEP if np.isfinite(radius) else np.inf
        tail = _invert_groups(tail, tail_score, freedom.frozen, unit, longest)
        regression = np.einsum("abg,bmg->amg", tail, sums.cross)
        schur = schur - (regression @ sums.cross.mT).sum(axis=0)
        score = score - np.einsum("amg,ag->m", regression, tail_score)
    if freedom.core is not None:
        schur = freedom.core.T @ schur @ freedom.core
    scale = np.sqrt(np.maximum(np.abs(schur.diagonal()), unit))
    curvatures, axes = np.linalg.eigh(schur / scale / scale[:, None])
    axes = axes / scale[:, None]
    if freedom.core is not None:
        axes = freedom.core @ axes
    slopes = np.abs(score @ axes)
    reach = slopes * np.sqrt((axes * axes).sum(axis=0)) / radius
    positive = np.maximum(np.maximum(np.abs(curvatures), reach), 1e-15)
    if np.isfinite(radius) and np.abs(curvatures).min(initial=1) < _FLAT:
        # Along a flat axis, the step would be one rounding error divided by another.
        is_level = slopes < _FLAT * (np.hypot.reduce(slopes) + 10 * np.sqrt(unit))
        positive[is_level & (np.abs(curvatures) < _FLAT)] = 1.0
    return Inverse(axes / np.sqrt(positive), regression, tail, curvatures, axes)


def _invert_groups(
    blocks: Floats, score: Floats, frozen: Mask | None, unit: float, longest: float
) -> Floats:
    free = np.ones_like(score) if frozen is None else (~frozen).astype(float)
    both_free = free * free[:, None]
    if len(blocks) == 1:
        curvatures, axes = blocks[0], np.ones_like(blocks)
    else:
        values, vectors = np.linalg.eigh((blocks * both_free).transpose(2, 0, 1))
        curvatures, axes = values.T, vectors.transpose(1, 2, 0)
    reach = np.abs(np.einsum("akg,ag->kg", axes, score * free)) / longest
    positive = np.maximum(np.maximum(np.abs(curvatures), reach), 1e-13 * unit)
    return np.asarray(np.einsum("akg,bkg->abg", axes / positive, axes) * both_free)
