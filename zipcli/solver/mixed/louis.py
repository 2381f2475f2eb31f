"""The score and information of an integral, from those at its nodes (Louis, 1982).

The score is the mean of the nodes' scores. The Hessian is the mean of their Hessians plus the
covariance of their scores. With large counts those two all but cancel, so the nodes are made to
follow the peak as the parameters move: that changes no integral, and leaves both terms small.
"""

from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.solver.coded import weighted_products
from zipcli.solver.mixed.grid import Grid
from zipcli.solver.mixed.priors import GammaPrior


@dataclass(frozen=True)
class _Means:
    """Posterior means of the joint log-density's second derivatives."""

    total: Floats  # parameters by parameters, summed over the groups
    mixed: Floats  # coordinates by parameters by groups
    own: Floats  # coordinates by coordinates by groups


def derivatives(grid: Grid, counted: Mask) -> tuple[Floats, Floats]:
    """Each unit's score, as parameters by units; and the information of those that are counted."""
    weights = grid.weights * counted[grid.units]
    scores, means = _node_scores(grid), _mean_curvatures(grid, weights)
    follows = _following(grid, means.mixed)
    for slopes, amounts in zip(grid.slopes, follows, strict=True):
        scores += amounts[:, None, None] * slopes
    through = means.mixed + np.einsum("abg,bpg->apg", means.own, follows) / 2
    half = (follows @ through.mT).sum(axis=0)
    given_outer = grid.inner_mean(scores)
    scores -= given_outer[:, :, None]
    scores *= np.sqrt(weights)
    by_outer = grid.by_unit(given_outer)
    of_units = (by_outer * grid.outer_weights).sum(axis=1)
    between = (by_outer - of_units[:, None]) * np.sqrt(grid.outer_weights * counted)
    return of_units, -(means.total + half + half.T + _squares(scores) + _squares(between))


def _squares(values: Floats) -> Floats:
    flat = values.reshape(len(values), -1)
    return np.asarray(np.dot(flat, flat.T))


def _following(grid: Grid, mixed: Floats) -> Floats:
    """How the peak moves with the parameters: coordinates by parameters by groups."""
    inner, outer = grid.frame.inner, grid.frame.outer
    moves = np.einsum("adg,dpg->apg", inner, np.einsum("bdg,bpg->dpg", inner, mixed))
    if grid.outer is not None:
        shared = grid.by_unit(np.einsum("bg,bpg->pg", outer, mixed))
        moves += outer[:, None] * shared[:, grid.units]
    return np.asarray(moves)


def _node_scores(grid: Grid) -> Floats:
    layout, prior = grid.joint.layout, grid.joint.prior
    scores = np.zeros((layout.size, *grid.u.shape[1:]))
    for block, rows, jet in grid.pieces():
        for channel, slope in jet.first.items():
            rows.add_products(scores[layout.dense[channel]], block.matrix(channel), slope)
    effects, coordinates = grid.joint.patch.structure.entries
    scores[layout.own] = grid.effect_slopes[effects] * grid.u[coordinates]
    if isinstance(prior, GammaPrior):
        scores[layout.own] += prior.in_sd(grid.u)[0]
    return scores


def _mean_curvatures(grid: Grid, weights: Floats) -> _Means:
    joint, u = grid.joint, grid.u
    layout, loadings, prior = joint.layout, joint.loadings, joint.prior
    effects, coordinates = joint.patch.structure.entries
    total, by_effect = _of_coefficients(grid, weights)

    def mean(values: Floats) -> Floats:
        return np.asarray(np.einsum("...jkg,jkg->...g", values, weights))

    curvatures, weighted = grid.effect_curvatures, u * weights
    once = np.einsum("efjkg,ajkg->efag", curvatures, weighted)
    twice = np.tensordot(curvatures, weighted[:, None] * u, ((2, 3, 4), (2, 3, 4)))
    total[layout.own, layout.own] = twice[
        effects[:, None], effects, coordinates[:, None], coordinates
    ]
    by_effect[:, layout.own] = once[:, effects, coordinates]
    mixed = np.tensordot(loadings.T, by_effect, 1)
    # The joint slopes average to 0. With huge counts rounding upsets that, and a shift restores it.
    shift, bends = _following(grid, mean(grid.slopes)[:, None])[:, 0], mean(curvatures)
    slopes = mean(grid.effect_slopes) + np.einsum("efg,fg->eg", bends, loadings @ shift)
    mixed[coordinates, np.arange(layout.own.start, layout.own.stop)] += slopes[effects]
    own = np.einsum("ea,efg,fb->abg", loadings, bends, loadings)
    own[np.diag_indices(len(own))] += mean(grid.prior[2])
    if isinstance(prior, GammaPrior):
        _, curvature, both = prior.in_sd(u)
        total[layout.own, layout.own] += mean(curvature).sum()
        mixed[:, layout.own] += mean(both)
    return _Means(total, mixed, own)


def _of_coefficients(grid: Grid, weights: Floats) -> tuple[Floats, Floats]:
    """The curvatures that involve a coefficient: with every parameter, in total; and with each
    effect, by group."""
    layout, structure = grid.joint.layout, grid.joint.patch.structure
    effects, coordinates = structure.entries
    total = np.zeros((layout.size, layout.size))
    by_effect = np.zeros((structure.size, layout.size, weights.shape[-1]))
    moments = np.concatenate([weights[None], grid.u * weights])
    sums = moments.sum(axis=(1, 2))
    for block, rows, jet in grid.pieces():
        near, means = moments.take(rows.codes, axis=-1), {}
        for (a, b), curvature in jet.second.items():
            if np.ndim(curvature) < 3:  # the same at every node
                means[a, b] = sums.take(rows.codes, axis=-1) * curvature
            else:
                wanted = len(near) if {a, b} & {*structure.channels} else 1
                means[a, b] = np.einsum("mjkn,jkn->mn", near[:wanted], curvature)
            product = weighted_products(block.matrix(a), block.matrix(b), means[a, b][0])
            total[layout.dense[a], layout.dense[b]] += product
            if a != b:
                total[layout.dense[b], layout.dense[a]] += product.T
        for effect, (channel, column) in enumerate(
            zip(structure.channels, block.effects, strict=True)
        ):
            places = np.flatnonzero(effects == effect)
            for other, place in layout.dense.items():
                if (pair := (min(channel, other), max(channel, other))) in means:
                    matrix, weighted = block.matrix(other), means[pair] * column
                    rows.add(by_effect[effect, place], matrix * weighted[0])
                    total[place, layout.own.start + places] += np.dot(
                        matrix, weighted[1 + coordinates[places]].T
                    )
    total[layout.own] = total[:, layout.own].T
    return total, by_effect
