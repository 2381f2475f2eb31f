"""Adaptive quadrature, refined unit by unit until each is as exact as was asked."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.solver.mixed.grid import CACHED_NUMBERS, Frame, Grid
from zipcli.solver.mixed.modes import Site
from zipcli.solver.mixed.patches import Patch
from zipcli.solver.mixed.rules import level_count, rule

FIRST_LEVEL = 1
_NEGLIGIBLE_PEAK = 18.0  # this far below the highest, in log-density
_ONE_LEVEL_BELOW = (
    20_000  # rows times nodes: to sort so few units by level costs more than it saves
)
_MOST_NUMBERS = 6 * 10**7  # in one unit's scores at its nodes


@dataclass(frozen=True)
class Piece:
    """Some of a patch's units on one grid. Those not `counted` come again on a finer one."""

    grid: Grid
    units: Indices
    counted: Mask


@dataclass
class Refinement:
    """Levels are those of the inner and the outer rule, by units."""

    peak: Site
    levels: Indices
    tolerance: float  # of each unit's log-likelihood

    def pieces(self) -> Iterator[Piece]:
        """Raises `levels` to what the units turn out to need."""
        joint, patch, levels = self.peak.joint, self.peak.joint.patch, self.levels
        frame, waiting = Frame.at(self.peak), np.ones(patch.unit_count, dtype=bool)
        tolerances = self.tolerance + _rounding(patch)
        while waiting.any():
            chosen, pair = self._next(waiting)
            levels[:, chosen] = pair[:, None]
            for units in _in_cache(patch, chosen, _node_count(patch, pair)):
                part = replace(joint, patch=patch.keeping(units))
                outer = rule(1, int(pair[1])) if _is_nested(patch) else None
                inner = rule(patch.lead_shape[1], int(pair[0]))
                grid = Grid(part, frame.keeping(units[patch.units[patch.lead]]), inner, outer)
                is_short = grid.errors > tolerances[units] / (1 + _is_nested(patch))
                # An inexact inner rule makes the outer one look inexact too.
                is_short[1] &= grid.errors[1] > grid.errors[0] / 2
                is_short &= self._can_refine(part.patch, pair)
                levels[:, units] += is_short
                waiting[units] = is_short.any(axis=0)
                if not waiting[units].all():
                    yield Piece(grid, np.flatnonzero(units), ~waiting[units])

    def _next(self, waiting: Mask) -> tuple[Mask, Indices]:
        patch, levels = self.peak.joint.patch, self.levels
        finest = levels[:, waiting].max(axis=1)
        if patch.unit_rows[waiting].sum() * _node_count(patch, finest) < _ONE_LEVEL_BELOW:
            return waiting.copy(), finest
        keys = np.where(waiting, levels.sum(axis=0) * 100 + levels[0], np.inf)
        return keys == keys.min(), levels[:, np.argmin(keys)].copy()

    def _can_refine(self, patch: Patch, pair: Indices) -> Mask:
        groups = np.bincount(patch.units[patch.lead])
        found = np.zeros((2, len(groups)), dtype=bool)
        for axis, dimensions in enumerate((patch.lead_shape[1], 1)):
            if pair[axis] + 1 < level_count(dimensions):
                nodes = _node_count(patch, pair + np.eye(2, dtype=int)[axis])
                found[axis] = groups * nodes * (self.peak.joint.layout.size + 10) < _MOST_NUMBERS
        return found


def _is_nested(patch: Patch) -> bool:
    return patch.structure.factor_count > 1


def _node_count(patch: Patch, pair: Indices) -> int:
    outer = len(rule(1, int(pair[1]))) if _is_nested(patch) else 1
    return outer * len(rule(patch.lead_shape[1], int(pair[0])))


def _rounding(patch: Patch) -> Floats:
    """No rule can be told from a better one beyond the rounding in a unit's log-density."""
    total = np.zeros(patch.unit_count)
    for block in patch.blocks:
        sizes = block.counts.y if block.counts.trials is None else block.counts.trials
        total += np.bincount(np.asarray(block.clusters), block.weighted(sizes), len(total))
    return 1e-14 * total


def _in_cache(patch: Patch, chosen: Mask, nodes: int) -> Iterator[Mask]:
    loads = patch.unit_rows * chosen * nodes / (2 * CACHED_NUMBERS)
    batches = (np.cumsum(loads) - loads).astype(int)
    return (chosen & (batches == batch) for batch in np.unique(batches[chosen]))


def levels_to_reach(peaks: Sequence[Site]) -> Indices:
    """The coarsest rules whose nodes reach from the first peak to any other that matters."""
    best, patch = peaks[0], peaks[0].joint.patch
    levels = np.zeros((2, patch.unit_count), dtype=np.intp)
    if len(peaks) == 1:
        return levels
    frame, own, units = Frame.at(best), patch.lead_effects, patch.units[patch.lead]
    for other in peaks[1:]:
        gaps = (other.u - best.u)[patch.lead_slots]
        standard = np.linalg.solve(frame.inner[own].transpose(2, 0, 1), gaps[own].T[..., None])
        distances = np.hypot.reduce(standard[..., 0], axis=1, initial=0)
        matters = (other.lead_values > best.lead_values - _NEGLIGIBLE_PEAK) & (distances > 1)
        dimensions = patch.lead_shape[1]
        needed = np.zeros(len(units), dtype=np.intp)
        for level in range(level_count(dimensions) - 1):
            if not (is_beyond := matters & (distances + 1 > rule(dimensions, level).reach)).any():
                break
            needed += is_beyond
        np.maximum.at(levels[0], units, needed)
    return levels
