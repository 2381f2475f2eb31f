"""A normal distribution's covariance over a patch's coordinates, in pieces that stay small.

Given the rest, the lead factor's groups are independent. So they are eliminated first, and only
the rest needs a dense matrix.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.solver.mixed.patches import Patch
from zipcli.solver.mixed.softening import SOFT_BELOW, softened

_DENSE_NUMBERS = 2**22
_SPARSE_FROM = 50_000


@dataclass(frozen=True)
class Spread:
    lead_root: Floats  # of each group's covariance given the rest: groups by effects by effects
    regression: Any = None  # of the lead on the rest; None if there is no rest
    rest_root: Any = None
    log_volume: float = 0.0  # half the log of the determinant

    @staticmethod
    def of(
        patch: Patch, curvatures: Sequence[Floats], prior: Floats, floor: float | None
    ) -> "Spread":
        """The inverse of a curvature: each block's, as slots by slots by rows, and a diagonal.
        Weak curvatures are raised to the floor or, with none, softened."""
        (groups, width), own, size = patch.lead_shape, patch.lead_effects, patch.lead_size
        lead = np.zeros((width, width, groups))
        for grouping, curvature in zip(patch.by_lead, curvatures, strict=True):
            grouping.add(lead, curvature[own, own])
        lead = lead.transpose(2, 0, 1) + prior[:size].reshape(groups, width, 1) * np.eye(width)
        root, log_volume = _inverse_root(lead, floor)
        if patch.size == size:
            return Spread(root, None, None, log_volume)
        cross, rest = _with_the_rest(patch, curvatures)
        regression = _times_blocks(-(root @ root.mT), cross)
        schur = rest + np.diag(prior[size:]) + _dense(cross.T @ regression)
        rest_root, rest_volume = _dense_inverse_root(schur, floor)
        return Spread(root, regression, rest_root, log_volume + rest_volume)

    @property
    def has_weak_curvature(self) -> bool:
        if np.linalg.eigvalsh(self.lead_root).max() ** -2 < SOFT_BELOW:
            return True
        if self.regression is None:
            return False
        from scipy.linalg.lapack import dpotrf

        return bool(dpotrf(np.eye(len(self.rest_root)) / SOFT_BELOW - self._rest_covariance)[1])

    @property
    def _lead_size(self) -> int:
        return int(self.lead_root[..., 0].size)

    def times(self, vectors: Floats) -> Floats:
        return self.from_standard(self.to_standard(vectors))

    def to_standard(self, gradients: Floats) -> Floats:
        """The root's transpose times a vector, or times columns."""
        lead, rest = gradients[: self._lead_size], gradients[self._lead_size :]
        own = (self.lead_root.mT @ lead.reshape(*self.lead_root.shape[:2], -1)).reshape(lead.shape)
        if self.regression is None:
            return own
        return np.concatenate([own, self.rest_root.T @ (rest + self.regression.T @ lead)])

    def from_standard(self, noise: Floats) -> Floats:
        """The root times a vector, or times columns."""
        lead, rest = noise[: self._lead_size], noise[self._lead_size :]
        own = (self.lead_root @ lead.reshape(*self.lead_root.shape[:2], -1)).reshape(lead.shape)
        if self.regression is None:
            return own
        rest = self.rest_root @ rest
        return np.concatenate([own + self.regression @ rest, rest])

    @cached_property
    def _rest_covariance(self) -> Floats:
        return np.asarray(self.rest_root @ self.rest_root.T)

    def among(self, patch: Patch, slots: Indices) -> Floats:
        """The covariances among each row's coordinates: slots by slots by rows. The rows must be
        in order of the lead factor."""
        own, size, width = patch.lead_effects, self._lead_size, self.lead_root.shape[1]
        groups = slots[own.start] // width
        lead = (self.lead_root @ self.lead_root.mT).transpose(1, 2, 0)
        if self.regression is None:
            return np.asarray(lead.take(groups, axis=-1))
        others = np.delete(np.arange(len(slots)), own)
        rest, covariance = slots[others] - size, self._rest_covariance
        found = np.empty((len(slots), *slots.shape))
        found[others[:, None], others] = covariance[rest[:, None], rest]
        length = max(_DENSE_NUMBERS // (len(covariance) * width), 1)
        for first in range(0, len(self.lead_root), length):
            rows = slice(*np.searchsorted(groups, [first, first + length]))
            regression = self.regression[first * width : (first + length) * width]
            cross = (regression @ covariance).reshape(-1, width, len(covariance))
            through = cross @ _dense(regression).reshape(cross.shape).mT
            near = groups[rows] - first
            found[own, own, rows] = lead[..., groups[rows]] + through[near].transpose(1, 2, 0)
            found[others, own, rows] = mixed = cross[near, :, rest[:, rows]].transpose(0, 2, 1)
            found[own, others, rows] = mixed.transpose(1, 0, 2)
        return found


def _dense(matrix: Any) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def _times_blocks(blocks: Floats, matrix: Any) -> Any:
    """The block-diagonal matrix times this one."""
    if isinstance(matrix, np.ndarray):
        return (blocks @ matrix.reshape(*blocks.shape[:2], -1)).reshape(matrix.shape)
    from scipy import sparse

    places = np.arange(len(blocks) + 1)
    return sparse.bsr_array((blocks, places[:-1], places)).tocsr() @ matrix


def _with_the_rest(patch: Patch, curvatures: Sequence[Floats]) -> tuple[Any, Floats]:
    """The lead by the rest, which is sparse if that pays, and the rest by the rest."""
    own, size, width = patch.lead_effects, patch.lead_size, patch.size - patch.lead_size
    others = np.delete(np.arange(patch.structure.size), own)
    pairs, places = patch.crossings
    cross, rest = np.zeros(len(pairs)), np.zeros(width * width)
    for slots, place, curvature in zip(patch.slots, places, curvatures, strict=True):
        cross += np.bincount(place, curvature[own, others].ravel(), len(cross))
        within = (slots[others, None] - size) * width + slots[others] - size
        rest += np.bincount(within.ravel(), curvature[others[:, None], others].ravel(), len(rest))
    if size * width < _SPARSE_FROM + 8 * len(pairs):
        return np.bincount(pairs, cross, size * width).reshape(size, width), rest.reshape(width, -1)
    from scipy import sparse

    starts = np.searchsorted(pairs, width * np.arange(size + 1))
    return sparse.csr_array((cross, pairs % width, starts), (size, width)), rest.reshape(width, -1)


def _inverse_root(curvatures: Floats, floor: float | None) -> tuple[Floats, float]:
    """Symmetric, so that it depends on no choice of axes."""
    curvatures = np.nan_to_num(curvatures, posinf=1e300, neginf=-1e300)
    is_single = curvatures.shape[-1] == 1
    values, axes = (curvatures[..., 0], None) if is_single else np.linalg.eigh(curvatures)
    lengths = (softened(values) if floor is None else np.maximum(np.abs(values), floor)) ** -0.5
    root = lengths[..., None] if axes is None else (axes * lengths[..., None, :]) @ axes.mT
    return root, float(np.log(lengths).sum())


def _dense_inverse_root(curvature: Floats, floor: float | None) -> tuple[Floats, float]:
    from scipy.linalg.lapack import dpotrf, dtrtri

    upper, failure = dpotrf(curvature, clean=True)
    if failure or floor is None or not upper.diagonal().min() ** 2 >= floor:
        return _inverse_root(curvature, floor)
    return dtrtri(upper)[0], -float(np.log(upper.diagonal()).sum())
