"""What a sandwich cannot see: the effects that lie within one cluster.

Such an effect sets its own cluster's score to zero, so its error is missing from the sandwich.
To find them all at once, each cluster gets a label between 0 and 1, and the information is summed
again with the labels, and their squares, as weights. Along a direction that moves just one
cluster the labels have no variance, and it is an eigenvector with that label as its value.
Without clusters, every observation is its own.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.jet import Jet, Predictors
from zipcli.solver.blocks import Block
from zipcli.solver.information import Freedom, invert
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Point
from zipcli.solver.objective import RowTerm
from zipcli.solver.problem import Problem
from zipcli.solver.sums import Sums

_GOLDEN = (5**0.5 - 1) / 2  # its multiples' fractions keep as far apart as any can
_NO_VARIANCE = 1e-11
_INFORMATIVE = 1e-12


@dataclass(frozen=True)
class BlindSpots:
    """The share of the model's covariance that the sandwich misses."""

    directions: Floats  # as columns, each one standard error long
    groups: Floats  # that of the absorbed groups' own effects: parts by parts by groups

    def variances(self, columns: Floats) -> Floats:
        """Of the quantities that have these columns as gradients."""
        parts, _, groups = self.groups.shape
        tail = columns[len(columns) - parts * groups :].reshape(parts, groups, columns.shape[1])
        own = np.einsum("agr,abg,bgr->r", tail, self.groups, tail)
        return np.asarray(((self.directions.T @ columns) ** 2).sum(axis=0) + own)


def find_blind_spots(problem: Problem, point: Point) -> BlindSpots | None:
    layout, unit = problem.layout, problem.totals.unit
    term = problem.objective.term
    sums = problem.row_sums(term, point.theta)  # the point's own can be a negligible step behind
    nested = _nested_groups(problem, point)
    own = invert(sums, Freedom(None, ~nested), unit).tail if layout.tail else sums.tail
    axes = _other_directions(problem, point.freedom, nested, own, sums)
    sizes, rotation = np.linalg.eigh(axes.T @ sums.times(axes))
    is_real = sizes > max(1e-13 * sizes.max(initial=0), 1e-8 * unit)
    axes = axes @ (rotation[:, is_real] / np.sqrt(sizes[is_real]))
    first, second = (
        problem.row_sums(partial(_labelled, term, power), point.theta) for power in (1, 2)
    )
    labels, rotation = np.linalg.eigh(axes.T @ first.times(axes))
    axes = axes @ rotation
    variances = (axes * second.times(axes)).sum(axis=0) - labels**2
    # A long axis is a weak one, along which large sums have cancelled.
    rounding = 1e-14 * np.abs(sums.core.diagonal()) @ axes[: layout.core_size] ** 2
    blind = axes[:, np.abs(variances) < _NO_VARIANCE + rounding]
    return BlindSpots(blind, own) if blind.size or nested.any() else None


def _other_directions(
    problem: Problem, freedom: Freedom, nested: Mask, own: Floats, sums: Sums
) -> Floats:
    """The core's directions, with the nested groups' effects held out of them.

    A factor that crosses the other groups can still have a level within one cluster. So for those
    groups the centring is undone, and their common effect takes the place of an intercept.
    """
    layout = problem.layout
    core = np.eye(layout.core_size) if freedom.core is None else freedom.core
    if not layout.tail:
        return core
    (parts, groups), width = layout.tail_shape, core.shape[1]
    tail = np.zeros((parts, groups, width + parts))
    for part, channel in enumerate(layout.tail):
        basis = problem.bases[channel]
        tail[part, :, :width] = basis.centre.T @ basis.transform @ core[layout.dense[channel]]
        tail[part, :, width + part] = 1
    tail[nested] = 0
    axes = np.vstack([np.pad(core, ((0, 0), (0, parts))), *tail])
    overlap = sums.times(axes)[layout.core_size :].reshape(tail.shape)
    axes[layout.core_size :] -= np.vstack(list(np.einsum("abg,bgr->agr", own, overlap)))
    return axes


def _labels(block: Block) -> tuple[Floats, Floats | float]:
    """The mean and variance of the labels of each row's observations."""
    if block.clusters is not None:
        return block.clusters * _GOLDEN % 1, 0.0
    # A block does not know its place, so its content keeps its labels apart from another's.
    seed = [zlib.crc32(v.tobytes()) for v in (block.counts.y, *block.matrices.values())]
    labels = (np.random.default_rng(seed).random() + np.arange(len(block)) * _GOLDEN) % 1
    return labels, 0.0 if block.frequencies is None else (block.frequencies > 1) / 12


def _labelled(term: RowTerm, power: int, block: Block, at: Predictors) -> Jet:
    labels, variance = _labels(block)
    curvatures = Jet(0.0, {}, term(block, at).second)
    return curvatures.scaled(labels if power == 1 else labels**2 + variance)


def _nested_groups(problem: Problem, point: Point) -> Mask:
    """Parts by groups: whether all that is known of the effect comes from one cluster."""
    if not problem.layout.tail:
        return np.zeros((0, 0), dtype=bool)
    survey = partial(_label_ranges, problem.row_jets(point.theta), problem.layout)
    highest, minus_lowest = np.max(problem.store.map(survey), axis=0)
    return np.asarray(highest == -minus_lowest)


def _label_ranges(jets: Callable[[Block], Jet], layout: Layout, blocks: Sequence[Block]) -> Floats:
    ranges = np.full((2, *layout.tail_shape), -np.inf)
    for block in blocks:
        labels, variance = _labels(block)
        with np.errstate(all="ignore"):
            jet = jets(block)
        for part, channel in enumerate(layout.tail):
            curvature = np.broadcast_to(jet.second.get((channel, channel), 0.0), len(block))
            live = np.abs(curvature) > _INFORMATIVE
            for ends, values in zip(ranges[:, part], (labels + variance, -labels), strict=True):
                np.maximum.at(ends, block.groups[channel].codes[live], values[live])
    return ranges
