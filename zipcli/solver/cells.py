"""Sets of rows to which a zero part gives a pi of their own, as it does a factor's levels."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import FAR, ZERO
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.coded import combined, raw_products, unmixed
from zipcli.solver.layout import Layout
from zipcli.solver.problem import Problem
from zipcli.solver.span import coefficients_giving

_ROUNDING = 1e-11


def has_free_cells(problem: Problem) -> bool:
    """Whether each kind of row has a pi of its own. The columns then span any function of them."""
    return coefficients_giving(problem, ZERO, _tangled, _ROUNDING) is not None


def _tangled(block: Block) -> Floats:
    columns = block.columns(ZERO)
    mix = combined(np.cos(np.arange(len(columns))), columns)
    return np.asarray(np.sin(mix + block.offsets.get(ZERO, 0.0)))


@dataclass(frozen=True)
class ZeroLevels:
    """Rows of only zeros that the zero part can make certain, whatever it does for the others."""

    problem: Problem
    indicator: Floats  # zero coefficients that give these rows 1, and the others 0

    @staticmethod
    def of(problem: Problem) -> "ZeroLevels | None":
        sizes, axes = np.linalg.eigh(np.sum(each_block(problem.store, _positive_products), axis=0))
        unfelt = axes[:, sizes < 1e-12 * sizes[-1]].T  # by any positive count
        if not len(unfelt):
            return None
        indicator = coefficients_giving(problem, ZERO, partial(_moved_by, unfelt), _ROUNDING)
        return None if indicator is None else ZeroLevels(problem, indicator)

    @property
    def others(self) -> Problem:
        """With no weight on these rows, which add nothing once they are certain."""
        store = self.problem.store.rewritten(partial(_unweighted, self.indicator))
        return replace(self.problem, store=store)

    def ordinary(self, theta: Floats) -> Floats:
        """The same for the other rows, with the least slopes."""
        slopes, gamma = self.indicator[1:], theta[self.problem.layout.dense[ZERO]]
        return self._moved(theta, -(slopes @ gamma[1:]) / (slopes @ slopes))

    def certain(self, theta: Floats) -> Floats:
        sign = 1 if self.problem.model.models_zero else -1
        lowest = partial(_lowest, self.problem.layout, self.indicator, theta, sign)
        return self._moved(theta, sign * (FAR - min(each_block(self.problem.store, lowest))))

    def _moved(self, theta: Floats, amount: float) -> Floats:
        theta = theta.copy()
        theta[self.problem.layout.dense[ZERO]] += amount * self.indicator
        return theta


def _positive_products(block: Block) -> Floats:
    columns = block.columns(ZERO)
    if block.counts.are_zero:
        return np.zeros((len(columns), len(columns)))
    return unmixed(columns, columns, raw_products(columns, columns, block.weighted(1.0)))


def _moved_by(directions: Floats, block: Block) -> Floats:
    moves = np.abs(combined(directions, block.columns(ZERO))).max(axis=0)
    return np.asarray(1.0 * (moves > 1e-6) * block.counts.are_zero)


def _unweighted(indicator: Floats, block: Block) -> Block:
    if not block.counts.are_zero:
        return block
    return replace(
        block, weights=block.weighted(1.0 * (combined(indicator, block.columns(ZERO)) < 0.5))
    )


def _lowest(layout: Layout, indicator: Floats, theta: Floats, sign: int, block: Block) -> float:
    is_marked = combined(indicator, block.columns(ZERO)) > 0.5
    return float((sign * layout.predictors(theta, block)[ZERO])[is_marked].min(initial=np.inf))
