"""Ever finer rules for integrating something like a standard normal density."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from zipcli.arrays import Floats

_HERMITE_SIZES = (3, 5, 7, 9, 12, 16)
# What defeats those has a cliff, a long tail or two peaks. The trapezoid rule on a stretched axis
# takes them all. Each has a spacing and a reach, before stretching.
_TRAPEZOIDS = (
    *((0.65, 7.5), (0.47, 8.5), (0.33, 9.5), (0.23, 11), (0.16, 12), (0.11, 13)),
    *((0.07, 14.5), (0.04, 16), (0.02, 18), (0.01, 20)),
)
_STRETCH = 4.0
_MOST_NODES = 110_000
_NEGLIGIBLE_LOG_WEIGHT = -25.0


@dataclass(frozen=True)
class Rule:
    nodes: Floats  # dimensions by nodes
    log_weights: Floats  # of the integrand itself, with no density divided out
    frequency: float  # of the first ripple that the nodes take for a constant

    def __len__(self) -> int:
        return len(self.log_weights)

    @property
    def reach(self) -> float:
        return float(self.nodes.max())


@cache
def level_count(dimensions: int) -> int:
    ball = {1: 2, 2: np.pi, 3: 4.19}[dimensions]
    sizes = [ball * (reach / spacing) ** dimensions for spacing, reach in _TRAPEZOIDS]
    return len(_HERMITE_SIZES) + sum(size <= _MOST_NODES for size in sizes)


@cache
def rule(dimensions: int, level: int) -> Rule:
    if level < len(_HERMITE_SIZES):
        size = _HERMITE_SIZES[level]
        nodes, weights = np.polynomial.hermite_e.hermegauss(size)
        places = np.indices((size,) * dimensions).reshape(dimensions, -1)
        places = places[:, np.log(weights)[places].sum(axis=0) > _NEGLIGIBLE_LOG_WEIGHT]
        log_weights = np.log(weights) + nodes**2 / 2
        return Rule(nodes[places], log_weights[places].sum(axis=0), 2 * np.sqrt(size))
    spacing, reach = _TRAPEZOIDS[level - len(_HERMITE_SIZES)]
    half = int(reach / spacing)
    grid = (np.indices((2 * half + 1,) * dimensions).reshape(dimensions, -1) - half) * spacing
    grid = grid[:, (grid**2).sum(axis=0) <= reach**2 + 1e-9] / _STRETCH
    log_weights = np.log(spacing * np.cosh(grid)).sum(axis=0)
    return Rule(_STRETCH * np.sinh(grid), log_weights, 2 * np.pi / spacing)
