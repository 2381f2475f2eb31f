"""A problem for the solver: a model, its rows, where its parameters sit, and an objective."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.jet import Channel, Jet
from zipcli.models.model import Model
from zipcli.solver.basis import INTERCEPT_ALONE, Basis
from zipcli.solver.blocks import Block, Store, each_block
from zipcli.solver.coded import Coded
from zipcli.solver.layout import Layout
from zipcli.solver.objective import Objective, RowSum, RowTerm, log_density, without_curvatures
from zipcli.solver.sums import Sums

# From here on a pass over the rows costs far more than Python's overhead, and is worth saving.
MANY_ROWS = 20_000


@dataclass(frozen=True)
class Totals:
    rows: int
    observations: float  # the sum of frequencies
    weight: float
    zero_observations: float
    zero_weight: float
    magnitude: float  # of the terms that cancel within the log-likelihood

    @staticmethod
    def of(store: Store) -> "Totals":
        rows, *others = np.sum(each_block(store, _block_totals), axis=0).tolist()
        return Totals(int(rows), *others)

    @property
    def unit(self) -> float:
        """One observation's weight. Tolerances are in this unit, so weights' scale is moot."""
        return self.weight / self.observations

    @property
    def rounding(self) -> float:
        """A change in the log-likelihood that may be nothing but rounding."""
        return 1e-14 * self.magnitude


def _block_totals(block: Block) -> list[float]:
    weights, counts = block.weighted(1.0), block.counts
    weight = weights.sum()
    largest = counts.y if counts.trials is None else counts.trials
    observations = block.observations
    return [
        len(block),
        observations,
        weight,
        observations if counts.are_zero else 0.0,
        weight if counts.are_zero else 0.0,
        weight + np.dot(weights, largest) * np.log1p(largest.max()),
    ]


@dataclass(frozen=True)
class Problem:
    model: Model
    store: Store
    layout: Layout
    bases: dict[Channel, Basis]  # but for a design that is an intercept alone
    totals: Totals
    objective: Objective

    @property
    def noise(self) -> float:
        """A change in the objective that may mean nothing."""
        return self.totals.rounding + self.objective.imprecision

    @property
    def is_large(self) -> bool:
        """Whether the methods for many rows apply.

        The method can decide which of a mixture's maxima is found, so there a row with a
        frequency counts as the rows that it stands for.
        """
        totals = self.totals
        return (totals.observations if self.model.is_mixture else totals.rows) >= MANY_ROWS

    def maximising(self, term: RowTerm) -> "Problem":
        """With this in place of each row's log-density."""
        return replace(self, objective=self.objective.with_term(term))

    def of_model(self, model: Model) -> "Problem":
        return replace(self, model=model).maximising(partial(log_density, model))

    @property
    def first_step(self) -> "Problem":
        """The problem whose likelihood is truly maximised."""
        return self.of_model(self.model.first_step) if self.model.is_two_step else self

    def on(self, store: Store) -> "Problem":
        return replace(self, store=store, totals=Totals.of(store))

    def value(self, theta: Floats) -> float:
        return self.objective.value(self.store, self.layout, theta)

    def sums(self, theta: Floats) -> Sums:
        return self.objective.sums(self.store, self.layout, theta)

    def row_jets(self, theta: Floats) -> Callable[[Block], Jet]:
        return self.objective.row_jets(self.store, self.layout, theta)

    def row_total(self, term: RowTerm, theta: Floats) -> float:
        """A plain weighted sum over the rows, whatever the objective is."""
        return RowSum(term).value(self.store, self.layout, theta)

    def row_sums(self, term: RowTerm, theta: Floats) -> Sums:
        """The same, with its derivatives."""
        return RowSum(term).sums(self.store, self.layout, theta)

    def slopes(self, theta: Floats) -> Sums:
        """Of independent rows: the value and the score, at half the cost of `sums`."""
        return self.row_sums(partial(without_curvatures, self.objective.term), theta)

    def without_columns(self, channel: Channel, dropped: Mask) -> "Problem":
        """The problem with these design columns' coefficients fixed at zero."""
        basis = self.bases[channel]
        rotation, triangle = np.linalg.qr(basis.columns[:, ~dropped[basis.kept]])
        problem = self.within(channel, rotation * np.sign(triangle.diagonal()))
        problem.bases[channel].transform[dropped] = 0
        return problem

    def within(self, channel: Channel, rotation: Floats) -> "Problem":
        """Return the problem whose working coefficients lie in the span of these orthonormal
        columns. If the part has an intercept, the first column must select it."""
        basis, layout = self.bases[channel], self.layout
        widths = {c: layout.width(c) for c in layout.dense} | {channel: rotation.shape[1]}
        groups = {c: layout.group_count(c) for c in layout.groups}
        return replace(
            self,
            store=self.store.rewritten(partial(_rotated, channel, rotation)),
            layout=Layout.of(widths, groups, len(layout.tail) > 1, layout.own_count),
            bases={**self.bases, channel: replace(basis, transform=basis.transform @ rotation)},
        )

    def natural(self, channel: Channel) -> Floats:
        """A row for each of the channel's design columns: its coefficient from the core."""
        matrix = self.bases.get(channel, INTERCEPT_ALONE).to_natural
        rows = np.zeros((len(matrix), self.layout.core_size))
        rows[:, self.layout.dense[channel]] = matrix
        return rows


def _rotated(channel: Channel, rotation: Floats, block: Block) -> Block:
    old = block.matrices[channel]
    new = old.then(rotation) if isinstance(old, Coded) else rotation.T @ old
    return replace(block, matrices={**block.matrices, channel: new})
