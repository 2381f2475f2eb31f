"""Keeps Laplace's approximation finite where a peak is all but flat.

In a mixture, a group of zeros can have two peaks. Where they merge the curvature is 0, and the
approximation infinite, which would draw the search. So weak curvatures level off smoothly.
"""

from typing import Any

import numpy as np

from zipcli.arrays import Floats

SOFT_BELOW = 0.45  # the prior alone gives 1
_DEPTH = 0.15  # how much further a softened curvature can fall


def softened(curvatures: Floats) -> Floats:
    gaps = np.minimum(curvatures - SOFT_BELOW, 0)
    return np.asarray(curvatures - gaps + _DEPTH * np.tanh(gaps / _DEPTH))


def _undone(root: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """From a symmetric inverse root: the curvatures as softened, as they were, the slopes of the
    one in the other, and their axes."""
    lengths, axes = np.linalg.eigh(root)
    soft = lengths**-2
    depths = np.clip((soft - SOFT_BELOW) / _DEPTH, 1e-9 - 1, 0)
    return soft, soft + _DEPTH * (np.arctanh(depths) - depths), 1 - depths**2, axes


def root_of_slope(root: Floats) -> Floats:
    """Of the log-determinant's slope in the matrix before it was softened."""
    soft, _, slopes, axes = _undone(root)
    return np.asarray(axes * np.sqrt(slopes / soft))


def before_softening(slopes: Floats, roots: Floats, groups: Any) -> Floats:
    """Slopes in each row's softened matrix, as effects by effects by rows, taken back."""
    soft, hard, own, axes = _undone(roots)
    rises, runs = (values[:, None] - values[..., None] for values in (soft, hard))
    is_apart = np.abs(runs) > 1e-6
    ratios = np.where(is_apart, rises / np.where(is_apart, runs, 1), own[:, None])
    axes = axes[groups]
    turned = axes.mT @ slopes.transpose(2, 0, 1) @ axes
    return np.asarray((axes @ (ratios[groups] * turned) @ axes.mT).transpose(1, 2, 0))
