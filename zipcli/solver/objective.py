"""What the solver maximises: anything that gives a value, a score and an information matrix.

Usually that is a sum over independent rows. Rows that share a random effect are not independent:
their objective, in `mixed`, integrates the same row terms over the effect, and keeps its own
parameters in `Layout.own`. Nothing that climbs needs to know which it has.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, ClassVar, Protocol

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.blocks import Block, Store, each_block
from zipcli.solver.layout import Layout
from zipcli.solver.sums import Sums, add_jets, core_gradients, summed_gradients

RowTerm = Callable[[Block, Predictors], Jet]

# A random effect's SD may be running away from the first of these, and is followed to the second.
WIDE_SPREAD, WIDEST_SPREAD = 12.0, 16.0


def log_density(model: Model, block: Block, at: Predictors) -> Jet:
    return model.log_density(block.counts, at)


def without_curvatures(term: RowTerm, block: Block, at: Predictors) -> Jet:
    jet = term(block, at)
    return Jet(jet.value, jet.first)


class Objective(Protocol):
    @property
    def term(self) -> RowTerm:
        """What one row adds, given its predictors."""

    @property
    def are_rows_independent(self) -> bool:
        """Whether any share of the rows is a smaller problem of the same kind."""

    @property
    def own_start(self) -> Sequence[float]:
        """A starting value for each parameter of its own."""

    @property
    def imprecision(self) -> float:
        """How far its value may be off, apart from rounding."""

    def far_directions(self, own: Floats) -> Floats:
        """As unit rows: where its own parameters are so large that they may be running away."""

    def with_term(self, term: RowTerm) -> "Objective":
        """The same objective of another term, such as that of the positive counts alone."""

    def value(self, store: Store, layout: Layout, theta: Floats) -> float: ...

    def sums(self, store: Store, layout: Layout, theta: Floats) -> Sums: ...

    def row_jets(self, store: Store, layout: Layout, theta: Floats) -> Callable[[Block], Jet]:
        """How much each row's predictors matter to the objective here."""

    def scores(self, store: Store, layout: Layout, theta: Floats, clusters: int) -> Any:
        """S, dense or sparse, such that S.T @ S is a sandwich's filling. Its units are the
        clusters or, if there are none, whatever the objective holds to be independent."""


@dataclass(frozen=True)
class RowSum:
    term: RowTerm
    are_rows_independent = True
    own_start: ClassVar[Sequence[float]] = ()

    imprecision = 0.0

    def far_directions(self, own: Floats) -> Floats:
        return np.zeros((0, 0))

    def with_term(self, term: RowTerm) -> "RowSum":
        return RowSum(term)

    def value(self, store: Store, layout: Layout, theta: Floats) -> float:
        return sum(each_block(store, partial(_value, self.row_jets(store, layout, theta))))

    def sums(self, store: Store, layout: Layout, theta: Floats) -> Sums:
        jets = self.row_jets(store, layout, theta)
        return reduce(Sums.__add__, store.map(partial(_accumulate, jets, layout)))

    def row_jets(self, store: Store, layout: Layout, theta: Floats) -> Callable[[Block], Jet]:
        return partial(_jet, self.term, layout, theta)

    def scores(self, store: Store, layout: Layout, theta: Floats, clusters: int) -> Any:
        from scipy import sparse

        jets = self.row_jets(store, layout, theta)
        counts, pieces = zip(
            *each_block(store, partial(_scores, jets, layout, clusters)), strict=True
        )
        if clusters:
            scores = sum(pieces[1:], pieces[0])
        else:
            scores = sparse.vstack(pieces, "csr") if layout.tail else np.vstack(pieces)
        units = clusters or sum(counts)
        return scores * np.sqrt(units / max(units - 1, 1))


def _jet(term: RowTerm, layout: Layout, theta: Floats, block: Block) -> Jet:
    return term(block, layout.predictors(theta, block))


def _value(jets: Callable[[Block], Jet], block: Block) -> float:
    return float(block.weighted(jets(block).value).sum())


def _accumulate(jets: Callable[[Block], Jet], layout: Layout, blocks: Sequence[Block]) -> Sums:
    sums = Sums.zeros(layout)
    # Trial points can be absurd; the caller rejects any sums that are not finite.
    with np.errstate(all="ignore"):
        add_jets(sums, layout, blocks, jets)
    return sums


def _scores(
    jets: Callable[[Block], Jet], layout: Layout, clusters: int, block: Block
) -> tuple[float, Any]:
    """The block's observations, and their scores."""
    weight = block.weighted(1.0)
    if not clusters and block.frequencies is not None:  # repeated rows are independent
        weight = weight / np.sqrt(block.frequencies)
    jet = jets(block).scaled(weight)
    if block.clusters is not None:
        scores = summed_gradients(layout, block, jet, block.clusters, clusters)
    elif layout.tail:
        scores = summed_gradients(layout, block, jet, np.arange(len(block)), len(block))
    else:  # the same cross-products as the rows' scores have, in far fewer rows
        scores = np.linalg.qr(core_gradients(layout, block, jet).T, mode="r")
    return block.observations, scores
