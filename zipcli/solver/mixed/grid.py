"""One quadrature rule laid over a patch, centred and scaled on each group's own posterior.

With two nested intercepts, each *outer* node of a unit has *inner* nodes for each of its groups.
With one factor there is a single outer node. Arrays end in outer nodes by inner nodes by groups.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.models.jet import Jet
from zipcli.solver.blocks import Block, Grouping
from zipcli.solver.mixed.modes import Joint, Site, second
from zipcli.solver.mixed.rules import Rule

CACHED_NUMBERS = 2**16
_KEPT_NUMBERS = 2**21
_LONG_TAIL = 6  # what a log-gamma density has beyond the nodes makes no ripple


@dataclass(frozen=True)
class Frame:
    """Where each lead group's nodes go."""

    centre: Floats  # effects by groups
    inner: Floats  # the inner axes: effects by dimensions by groups
    outer: Floats  # the outer axis: effects by groups

    @staticmethod
    def at(peak: Site) -> "Frame":
        patch, spread = peak.joint.patch, peak.spread
        groups, width = patch.lead_shape
        inner = np.zeros((patch.structure.size, width, groups))
        inner[patch.lead_effects] = spread.lead_root.transpose(1, 2, 0)
        slots = patch.lead_slots
        outer = np.zeros(slots.shape)
        if spread.regression is not None:  # the units share nothing, so one vector serves all
            outer = spread.from_standard(1.0 * (np.arange(patch.size) >= patch.lead_size))[slots]
        return Frame(peak.u[slots], inner, outer)

    def keeping(self, groups: Mask) -> "Frame":
        return Frame(self.centre[:, groups], self.inner[..., groups], self.outer[:, groups])


@dataclass(frozen=True)
class Grid:
    joint: Joint
    frame: Frame
    inner: Rule
    outer: Rule | None

    @cached_property
    def units(self) -> Indices:
        patch = self.joint.patch
        return patch.units[patch.lead]

    def by_unit(self, values: Floats) -> Floats:
        """Sums over each unit's groups, which are the last axis."""
        if self.outer is None:
            return values
        total = np.zeros((*values.shape[:-1], self.joint.patch.unit_count))
        self._unit_grouping.add(total, values)
        return total

    @cached_property
    def _unit_grouping(self) -> Grouping:
        return Grouping(self.units)

    @cached_property
    def u(self) -> Floats:
        frame = self.frame
        u = (frame.centre[:, None] + np.einsum("edg,dk->ekg", frame.inner, self.inner.nodes))[
            :, None
        ]
        if self.outer is None:
            return np.asarray(u)
        return np.asarray(u + frame.outer[:, None, None] * self.outer.nodes[0, :, None, None])

    @cached_property
    def prior(self) -> tuple[Floats, ...]:
        """The log-density's curve. Each of a unit's groups takes a share of the outer one's."""
        curve = self.joint.prior.log_density(self.u)
        if self.outer is None:
            return curve
        shares = np.tile(1 / np.bincount(self.units)[self.units], (len(self.u), 1))
        shares[self.joint.patch.lead_effects] = 1
        return tuple(values * shares[:, None, None] for values in curve)

    def pieces(self) -> Iterator[tuple[Block, Grouping, Jet]]:
        """The rows' weighted jets at every node. Those of many rows are not kept."""
        is_small = self.joint.patch.rows * self.u[0, ..., 0].size <= _KEPT_NUMBERS
        return iter(self._kept_pieces) if is_small else self._pieces()

    @cached_property
    def _kept_pieces(self) -> list[tuple[Block, Grouping, Jet]]:
        return list(self._pieces())

    def _pieces(self) -> Iterator[tuple[Block, Grouping, Jet]]:
        joint, patch = self.joint, self.joint.patch
        values = np.tensordot(joint.loadings, self.u, 1)
        length = max(2 * CACHED_NUMBERS // self.u[0, ..., 0].size, 8)
        for whole, grouping in zip(patch.blocks, patch.by_lead, strict=True):
            for start in range(0, len(whole), length):
                block, rows = whole, grouping
                if len(whole) > length:
                    block = whole.take(slice(start, start + length))
                    rows = Grouping(block.members[patch.lead])
                shares = values.take(rows.codes, axis=-1) * block.effects[:, None, None]
                at = patch.structure.shifted(joint.layout.predictors(joint.theta, block), shares)
                yield block, rows, block.weighted_jet(joint.term(block, at))

    @cached_property
    def _group_sums(self) -> tuple[Floats, Floats, Floats]:
        """The rows' log-density, with its slopes and curvatures in the effects."""
        channels, shape = self.joint.patch.structure.channels, self.u.shape
        value, slopes, curvatures = (
            np.zeros(shape[1:]),
            np.zeros(shape),
            np.zeros((shape[0], *shape)),
        )
        for block, rows, jet in self.pieces():
            rows.add(value, jet.value)
            for a, (channel, column) in enumerate(zip(channels, block.effects, strict=True)):
                rows.add(slopes[a], column * jet.first.get(channel, 0.0))
                for b in range(a + 1):
                    curvature = second(jet, channel, channels[b])
                    rows.add(curvatures[a, b], column * block.effects[b] * curvature)
        for a, b in combinations(range(len(channels)), 2):
            curvatures[a, b] = curvatures[b, a]
        return value, slopes, curvatures

    @property
    def effect_slopes(self) -> Floats:
        return self._group_sums[1]

    @property
    def effect_curvatures(self) -> Floats:
        return self._group_sums[2]

    @cached_property
    def slopes(self) -> Floats:
        """Of the joint log-density in the coordinates."""
        return np.asarray(
            np.tensordot(self.joint.loadings.T, self.effect_slopes, 1) + self.prior[1]
        )

    @cached_property
    def _integrals(self) -> tuple[Floats, Floats, Floats]:
        frame, own = self.frame, self.joint.patch.lead_effects
        logs = self._group_sums[0] + self.prior[0].sum(axis=0) + self.inner.log_weights[:, None]
        values, inner = normalised(logs, 1)
        values = self.by_unit(values + np.linalg.slogdet(frame.inner[own].transpose(2, 0, 1))[1])
        if self.outer is None:
            return values[0], np.ones_like(values), inner
        lengths = np.empty(values.shape[1])
        lengths[self.units] = np.abs(np.delete(frame.outer, own, axis=0)[0])
        values, outer = normalised(values + self.outer.log_weights[:, None] + np.log(lengths), 0)
        return values, outer, inner

    @property
    def values(self) -> Floats:
        """Each unit's log-likelihood."""
        return self._integrals[0]

    @property
    def outer_weights(self) -> Floats:
        """Outer nodes by units."""
        return self._integrals[1]

    @property
    def inner_weights(self) -> Floats:
        return self._integrals[2]

    @cached_property
    def weights(self) -> Floats:
        """Each node's posterior probability."""
        if self.outer is None:
            return self.inner_weights
        return np.asarray(self.inner_weights * self.outer_weights[:, None, self.units])

    def mean(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("...jkg,jkg->...g", values, self.weights))

    def inner_mean(self, values: Floats) -> Floats:
        return np.asarray(np.einsum("...jkg,jkg->...jg", values, self.inner_weights))

    @cached_property
    def errors(self) -> Floats:
        """Of each unit's log-likelihood, from the inner rule and from the outer one.

        An integral does not change when its nodes are shifted, but a rule's error ripples. The
        first two derivatives in that shift give the ripple's height, whatever its phase.
        """
        slopes, bends = self._along(self.frame.inner)
        weighted = slopes * np.sqrt(self.inner_weights)
        bends = bends + np.einsum("ajkg,bjkg->abjg", weighted, weighted)
        inner = _ripple(self.inner_mean(slopes), bends, self.inner)
        errors = np.zeros((2, self.joint.patch.unit_count))
        errors[0] = (self.by_unit(inner) * self.outer_weights).sum(axis=0)
        if self.outer is not None:
            slopes, bends = self._along(self.frame.outer[:, None])
            means = self.inner_mean(slopes)
            variances = (((slopes - means[:, :, None]) * np.sqrt(self.inner_weights)) ** 2).sum(2)
            totals, weights = self.by_unit(means), self.outer_weights
            bends = self.by_unit(bends + variances) * weights + (totals * np.sqrt(weights)) ** 2
            errors[1] = _ripple((totals * weights).sum(axis=1), bends.sum(axis=2), self.outer)
        return errors * (_LONG_TAIL if self.joint.patch.structure.is_gamma else 1)

    def _along(self, axes: Floats) -> tuple[Floats, Floats]:
        """Each node's slopes along these axes, and the curvatures' mean over the inner nodes."""
        loadings = self.joint.loadings
        curvatures = np.einsum(
            "ea,efjg,fb->abjg", loadings, self.inner_mean(self.effect_curvatures), loadings
        )
        diagonal = np.arange(len(loadings))
        curvatures[diagonal, diagonal] += self.inner_mean(self.prior[2])
        bends = np.einsum("eag,efjg,fbg->abjg", axes, curvatures, axes)
        return np.einsum("eag,ejkg->ajkg", axes, self.slopes), bends


def normalised(logs: Floats, axis: int) -> tuple[Floats, Floats]:
    """The log of the sum of their exponentials, and each one's share of it."""
    top = logs.max(axis=axis, keepdims=True)
    shares = np.exp(logs - top)
    total = shares.sum(axis=axis, keepdims=True)
    return (top + np.log(total)).squeeze(axis), shares / total


def _ripple(slopes: Floats, bends: Floats, rule: Rule) -> Any:
    own = np.einsum("aa...->a...", bends)
    return np.hypot(slopes / rule.frequency, own / rule.frequency**2).sum(axis=0)
