"""What a sandwich cannot see: the effects that lie within one cluster.

Such an effect sets its own cluster's score to zero, so its error is missing from the sandwich.
To find them all at once, each cluster gets a label between 0 and 1, and the information is summed
again with the labels, and their squares, as weights. Along a direction that moves just one
cluster the labels have no variance, and it is an eigenvector with that label as its value.
Without clusters, every distinct row is its own.

In a mixture, zeros seldom say much of the count part, so an effect is suspect when its positive
counts lie within one cluster. It is cleared if the zeros hold most of its information.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.jet import COUNT, DISPERSION, Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.information import Freedom, invert
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Point
from zipcli.solver.objective import RowTerm
from zipcli.solver.problem import Problem
from zipcli.solver.sums import Sums

_GOLDEN = (5**0.5 - 1) / 2  # its multiples' fractions keep as far apart as any can
_NO_VARIANCE = 1e-11
_INFORMATIVE = 1e-12
_LEAST_TOLD = 0.4  # of a suspect effect's information, from its one cluster
_MOST_ALIKE = 4  # more observations that are alike do show that there is no variation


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


def find_blind_spots(problem: Problem, point: Point, sums: Sums) -> BlindSpots | None:
    layout = problem.layout
    term = partial(_telling, problem.model, problem.objective.term)
    told = problem.row_sums(term, point.theta)
    nested, suspects = _within_one_cluster(problem, point, term, told)
    if suspects.size or nested.any():
        count = partial(_observations_moved, term, layout, point.theta, suspects)
        of_suspects, of_groups = (
            sum(part) for part in zip(*each_block(problem.store, count), strict=True)
        )
        suspects = suspects[:, of_suspects <= _MOST_ALIKE]
        own_told, own_known = (np.einsum("aag->ag", s.tail) for s in (told, sums))
        nested &= (of_groups <= _MOST_ALIKE) & (own_told > _LEAST_TOLD * own_known)
    own = _own_inverse(sums, nested, problem.totals.unit)
    suspects = _whitened(_apart_from_groups(suspects, own, sums), sums, 1e-8)
    shares, rotation = np.linalg.eigh(suspects.T @ told.times(suspects))
    blind = suspects @ rotation[:, shares > _LEAST_TOLD]
    return BlindSpots(blind, own) if blind.size or nested.any() else None


def _within_one_cluster(
    problem: Problem, point: Point, term: RowTerm, whole: Sums
) -> tuple[Mask, Floats]:
    """Which absorbed groups are, as parts by groups; and the other directions, as columns."""
    layout, unit = problem.layout, problem.totals.unit
    first, second = (
        problem.row_sums(partial(_labelled, term, power), point.theta) for power in (1, 2)
    )
    nested = np.zeros((0, 0), dtype=bool)
    if layout.tail:
        ranges = problem.store.map(partial(_label_ranges, term, layout, point.theta))
        nested = np.abs(np.max(ranges, axis=0).sum(axis=0)) < 1e-9
    axes = _other_directions(problem, point.freedom, nested)
    axes = _apart_from_groups(axes, _own_inverse(whole, nested, unit), whole)
    axes = _whitened(axes, whole, 1e-8 * unit)
    labels, rotation = np.linalg.eigh(axes.T @ first.times(axes))
    axes = axes @ rotation
    variances = (axes * second.times(axes)).sum(axis=0) - labels**2
    # A long axis is a weak one, along which large sums have cancelled.
    rounding = 1e-14 * whole.core.diagonal() @ axes[: layout.core_size] ** 2
    return nested, axes[:, np.abs(variances) < _NO_VARIANCE + rounding]


def _own_inverse(sums: Sums, nested: Mask, unit: float) -> Floats:
    return invert(sums, Freedom(None, ~nested), unit).tail if nested.size else sums.tail


def _apart_from_groups(axes: Floats, own: Floats, sums: Sums) -> Floats:
    """Less their regression on the groups whose own inverse is given."""
    size, (parts, _, groups) = len(sums.core), own.shape
    overlap = sums.times(axes)[size:].reshape(parts, groups, axes.shape[1])
    tail = axes[size:].reshape(overlap.shape) - np.einsum("abg,bgr->agr", own, overlap)
    return np.vstack([axes[:size], *tail])


def _whitened(axes: Floats, sums: Sums, least: float) -> Floats:
    sizes, rotation = np.linalg.eigh(axes.T @ sums.times(axes))
    is_real = sizes > max(1e-13 * sizes.max(initial=0), least)
    return np.asarray(axes @ (rotation[:, is_real] / np.sqrt(sizes[is_real])))


def _other_directions(problem: Problem, freedom: Freedom, nested: Mask) -> Floats:
    """The core's directions.

    A factor that crosses absorbed groups can still have a level within one cluster. So for the
    groups that are not nested the centring is undone, and their common effect is an intercept.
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
    return np.vstack([np.pad(core, ((0, 0), (0, parts))), *tail])


def _labels(block: Block) -> Floats:
    if block.clusters is not None:
        return block.clusters * _GOLDEN % 1
    trials = [] if block.counts.trials is None else [block.counts.trials]
    codes = [groups.codes for groups in block.groups.values()]
    rows = np.vstack(
        [block.counts.y, *trials, *block.matrices.values(), *block.offsets.values(), *codes]
    )
    # Any tangled function of a row's content will do.
    return np.asarray(np.sin(997 * np.sqrt(np.arange(2, len(rows) + 2) + np.pi) @ rows) / 2 + 0.5)


def _telling(model: Model, term: RowTerm, block: Block, at: Predictors) -> Jet:
    """How much each row tells of each predictor."""
    is_mute = model.is_mixture and block.counts.are_zero
    curvatures = {
        (a, b): -np.abs(curvature)
        for (a, b), curvature in term(block, at).second.items()
        if a == b and not (is_mute and a in (COUNT, DISPERSION))
    }
    return Jet(0.0, {}, curvatures)


def _labelled(term: RowTerm, power: int, block: Block, at: Predictors) -> Jet:
    return term(block, at).scaled(_labels(block) ** power)


def _label_ranges(term: RowTerm, layout: Layout, theta: Floats, blocks: Sequence[Block]) -> Floats:
    """For each group's effect, the highest label that tells of it, and minus the lowest."""
    ranges = np.full((2, *layout.tail_shape), -np.inf)
    for block in blocks:
        labels = _labels(block)
        with np.errstate(all="ignore"):
            jet = term(block, layout.predictors(theta, block))
        for part, channel in enumerate(layout.tail):
            curvature = np.broadcast_to(jet.second.get((channel, channel), 0.0), len(block))
            live = curvature < -_INFORMATIVE
            for ends, values in zip(ranges[:, part], (labels, -labels), strict=True):
                np.maximum.at(ends, block.groups[channel].codes[live], values[live])
    return ranges


def _observations_moved(
    term: RowTerm, layout: Layout, theta: Floats, directions: Floats, block: Block
) -> tuple[Floats, Floats]:
    """How many independent observations tell of each direction, and of each group's effect."""
    of_directions, of_groups = np.zeros(directions.shape[1]), np.zeros(layout.tail_shape)
    if block.clusters is not None:  # a cluster counts as one, however many rows it has
        return of_directions, of_groups
    told = {
        a: -weight for (a, _), weight in term(block, layout.predictors(theta, block)).second.items()
    }
    each = np.ones(len(block)) if block.frequencies is None else block.frequencies
    for place, direction in enumerate(directions.T):
        moves = layout.predictors(direction, replace(block, offsets={}))
        shares = block.weighted(sum(weight * moves[a] ** 2 for a, weight in told.items()))
        of_directions[place] = each @ (shares > 1e-8)
    for part, channel in enumerate(layout.tail):
        block.groups[channel].add(of_groups[part], each * (told.get(channel, 0) > _INFORMATIVE))
    return of_directions, of_groups
