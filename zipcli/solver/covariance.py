"""The covariance of the working parameters: from the observed information, or the sandwich."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.jet import ZERO, Jet
from zipcli.solver.blind_spots import BlindSpots, find_blind_spots
from zipcli.solver.blocks import Block
from zipcli.solver.information import Inverse, invert
from zipcli.solver.layout import Layout
from zipcli.solver.modified import staged
from zipcli.solver.newton import Point
from zipcli.solver.problem import Problem
from zipcli.solver.sums import core_gradients

# A robust error is withheld when the sandwich cannot see this much of the model's variance.
_MOST_UNSEEN = 0.05


@dataclass(frozen=True)
class RowCovariance:
    """The covariances that one row can involve: the core's, and those of the row's own group."""

    core: Floats
    cross: Floats  # tail parts by core by groups
    tail: Floats  # tail parts by tail parts by groups
    # A form that is positive for the rows which rest on the sandwich's blind spots.
    blind: "RowCovariance | None" = None

    def variance(self, layout: Layout, block: Block, jet: Jet, more: Any = 0.0) -> Floats:
        """The delta method, for each row's value of the jet. `more` adds to the core's gradient."""
        gradient = core_gradients(layout, block, jet) + more
        variance = (gradient * (self.core @ gradient)).sum(axis=0)
        for a, channel in enumerate(layout.tail):
            slope, codes = jet.first.get(channel, 0.0), block.groups[channel].codes
            variance += 2 * slope * (gradient * self.cross[a][:, codes]).sum(axis=0)
            for b, other in enumerate(layout.tail):
                variance += slope * jet.first.get(other, 0.0) * self.tail[a, b][codes]
        if self.blind is not None:
            variance[self.blind.variance(layout, block, jet, more) > 0] = np.nan
        return np.asarray(np.maximum(variance, 0))


@dataclass(frozen=True)
class Covariance:
    layout: Layout
    inverse: Inverse
    scores: Any = None  # S, dense or sparse, such that the sandwich's filling is S.T @ S
    # In a two-step fit, how each second-step parameter follows the first step's: all by cells.
    coupling: Floats | None = None
    blind_spots: BlindSpots | None = None

    def times(self, vectors: Floats) -> Floats:
        """The covariance matrix times these columns, without ever forming it."""
        if self.coupling is not None:
            vectors = vectors + self.coupling @ vectors[self.layout.dense[ZERO]]
        result = self.inverse.solve(vectors)
        if self.scores is not None:
            result = self.inverse.solve(self.scores.T @ (self.scores @ result))
        if self.coupling is not None:
            result[self.layout.dense[ZERO]] += self.coupling.T @ result
        return result

    def voided(self) -> "Covariance":
        """All zeros, which every report takes for no error at all."""
        inverse = replace(self.inverse, root=0 * self.inverse.root, tail=0 * self.inverse.tail)
        return Covariance(self.layout, inverse)

    def std_errors(self, gradients: Floats) -> Floats:
        """Of the quantities that have these rows as gradients."""
        variances = (gradients.T * self.times(gradients.T)).sum(axis=0)
        errors = np.sqrt(np.maximum(variances, 0))
        return np.where(self.is_singular(gradients.T, variances), np.nan, errors)

    def is_singular(self, columns: Floats, variances: Floats) -> Mask:
        """Where a robust variance is only rounding, or rests on an effect that nothing independent
        repeats, as for a level with one row or one that lies within a single cluster."""
        if self.scores is None:
            return np.zeros(len(variances), dtype=bool)
        columns = np.pad(columns, ((0, self.layout.size - len(columns)), (0, 0)))
        if self.coupling is not None:
            columns = columns + self.coupling @ columns[self.layout.dense[ZERO]]
        by_model = (columns * self.inverse.solve(columns)).sum(axis=0)
        unseen = 0.0 if self.blind_spots is None else self.blind_spots.variances(columns)
        return np.asarray((variances < 1e-12 * by_model) | (unseen > _MOST_UNSEEN * by_model))

    @cached_property
    def _with_core(self) -> Floats:
        return self.times(np.eye(self.layout.size, self.layout.core_size))

    @cached_property
    def core(self) -> Floats:
        core = self._with_core[: self.layout.core_size]
        return np.asarray((core + core.T) / 2)

    def for_rows(self) -> RowCovariance:
        size, (parts, groups) = self.layout.core_size, self.layout.tail_shape
        cross = self._with_core[size:].reshape(parts, groups, size).transpose(0, 2, 1)
        tail = self._tail_blocks() if parts else self.inverse.tail
        return RowCovariance(self.core, cross, tail, self._blind_rows())

    def _blind_rows(self) -> RowCovariance | None:
        if self.blind_spots is None:
            return None
        size, directions = self.layout.core_size, self.blind_spots.directions
        core = directions[:size].copy()
        if self.coupling is not None:
            core[self.layout.dense[ZERO]] += self.coupling.T @ directions
        tail = directions[size:].reshape(*self.layout.tail_shape, directions.shape[1])
        model = replace(self, scores=None, blind_spots=None).for_rows()
        own = np.einsum("agr,bgr->abg", tail, tail) + self.blind_spots.groups
        return RowCovariance(
            core @ core.T - _MOST_UNSEEN * model.core,
            core @ tail.mT - _MOST_UNSEEN * model.cross,
            own - _MOST_UNSEEN * model.tail,
        )

    def _tail_blocks(self) -> Floats:
        """A group's effect is its own part, A, less its regression K on the core."""
        size, (parts, groups) = self.layout.core_size, self.layout.tail_shape
        first_step = replace(self, coupling=None)
        regression, own = self.inverse.regression, self.inverse.tail
        through_core = np.einsum("amg,bmg->abg", regression, first_step.core @ regression)
        if self.scores is None:
            return np.asarray(own + through_core)
        by_part = [self.scores[:, size + a * groups :][:, :groups] for a in range(parts)]
        filling = np.array([[a.multiply(b).sum(axis=0) for b in by_part] for a in by_part])
        own = np.einsum("abg,bcg,cdg->adg", own, filling, own)
        cross = first_step._with_core[size:].reshape(parts, groups, size)
        mixed = np.einsum("agm,bmg->abg", cross, regression)
        return np.asarray(own - mixed - mixed.transpose(1, 0, 2) - through_core)


def estimate_covariance(problem: Problem, point: Point, robust: bool, clusters: int) -> Covariance:
    layout, sums, coupling = problem.layout, point.sums, None
    if problem.model.is_two_step:
        # Murphy and Topel (1985): p inherits the first step's error through its own equation.
        cells = layout.dense[ZERO]
        mixed = np.vstack([sums.core[:, cells], *sums.cross[:, cells].mT])
        coupling = -mixed / np.maximum(sums.core.diagonal()[cells], 1e-300)
        coupling[cells] = 0
        if point.freedom.core is not None:
            coupling *= (point.freedom.core[cells] ** 2).sum(axis=1) > 0.5
        problem = staged(problem)
        sums = problem.sums(point.theta)
    inverse = invert(sums, point.freedom, problem.totals.unit)
    if not robust:
        return Covariance(layout, inverse, None, coupling)
    scores = problem.objective.scores(problem.store, layout, point.theta, clusters)
    return Covariance(layout, inverse, scores, coupling, find_blind_spots(problem, point, sums))
