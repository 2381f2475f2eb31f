"""A few thousand weighted rows that stand for very many, near one zero part.

With the count part held, a zero part gains over the plain fit only through the rows where it
makes the zero state likely. The rows that matter most are all kept; of the next so many, every
second one, with twice the weight; of the next twice as many, every fourth; and so on.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.models.families.poisson import Poisson
from zipcli.models.jet import COUNT, ZERO, Jet, Predictors, log_sum
from zipcli.models.model import Model
from zipcli.models.zeros.inflated import Inflated
from zipcli.solver.blocks import Block, LocalStore, each_block, joined
from zipcli.solver.layout import Layout
from zipcli.solver.objective import RowSum
from zipcli.solver.problem import Problem

_RANKED_ROWS = 10_000
_HALVINGS = 30
_FAINT_GAIN = 0.1


def zero_part_alone(problem: Problem, theta: Floats) -> Problem:
    """Its value is the gain over the plain fit, which is at `theta`."""
    # The family enters only through the costs, so any without a shape will do.
    model = Inflated(Poisson(), problem.model.link, problem.model.models_zero)
    return replace(
        problem,
        model=model,
        store=problem.store.rewritten(partial(_with_costs, problem.model, problem.layout, theta)),
        layout=Layout.of({ZERO: problem.layout.width(ZERO)}, {}, False),
        objective=RowSum(partial(_gain, model)),
    )


def _with_costs(model: Model, layout: Layout, theta: Floats, block: Block) -> Block:
    offsets = {ZERO: block.offsets[ZERO]} if ZERO in block.offsets else {}
    if block.counts.are_zero:
        at = layout.predictors(theta, block)
        offsets[COUNT] = -model.family.log_zero(at, block.counts.trials).value
    return Block(block.counts, {ZERO: block.matrices[ZERO]}, offsets, weights=block.weights)


def costs(block: Block) -> Floats:
    """What each zero costs the count distribution, and so would gain by being certain."""
    return block.offsets[COUNT]


def _gain(model: Inflated, block: Block, at: Predictors) -> Jet:
    if not block.counts.are_zero:
        return model.log_not_pi(at)
    log_pi, log_not_pi = model.log_states(at)
    return log_sum(log_pi + Jet(costs(block)), log_not_pi)


@dataclass(frozen=True)
class Sampled:
    problem: Problem
    shortfall: float  # of its value, in the zeros that are as good as certain


class Focus:
    """Draws the samples of a problem from `zero_part_alone`."""

    def __init__(self, whole: Problem) -> None:
        self.whole, self.spacing = whole, max(whole.totals.rows // _RANKED_ROWS, 1)
        # These tell how a row ranks among all, without a pass over all.
        self.spread = joined(each_block(whole.store, partial(_spaced, self.spacing)))

    def on(self, gammas: Sequence[Floats], sizes: Sequence[int]) -> list[Sampled]:
        """A sample for each, which keeps so many zeros, and as many positive counts, whole."""
        if not gammas:
            return []
        zetas = partial(_towards_zero, self.whole.model, self.whole.layout, np.array(gammas))
        ranks = np.outer(np.maximum(np.array(sizes) // self.spacing, 2), 2 ** np.arange(_HALVINGS))
        edges = {b.counts.are_zero: _ranked(_importance(b, zetas(b)), ranks) for b in self.spread}
        by_block, samples = each_block(self.whole.store, partial(_draws, zetas, edges)), []
        for draws in zip(*by_block, strict=True):
            store = LocalStore(joined([block for block, _ in draws if len(block)]))
            samples.append(Sampled(replace(self.whole, store=store), sum(s for _, s in draws)))
        return samples


def _ranked(values: Floats, ranks: Indices) -> Floats:
    """Each row's values at its ranks from the top, and minus infinity past the last."""
    rising = np.pad(np.sort(values), ((0, 0), (1, 0)), constant_values=-np.inf)
    return np.take_along_axis(rising, np.maximum(values.shape[1] - ranks, 0), axis=1)


def _spaced(spacing: int, block: Block) -> Block:
    return block.take(slice(None, None, spacing))


def _towards_zero(model: Model, layout: Layout, gammas: Floats, block: Block) -> Floats:
    """The zero predictors, signed to rise with the zero state's probability."""
    zetas = layout.predictors(gammas, block)[ZERO]
    return zetas if model.models_zero else -zetas


def _importance(block: Block, zetas: Floats) -> Floats:
    """About the log of how much each row's gain depends on its zero predictor."""
    if block.counts.are_zero:
        zetas = costs(block) - np.abs(zetas)
    return zetas if block.weights is None else zetas + np.log(block.weights)


def _draws(
    zetas: partial[Floats], edges: dict[bool, Floats], block: Block
) -> list[tuple[Block, float]]:
    return list(map(partial(_drawn, block), zetas(block), edges[block.counts.are_zero]))


def _drawn(block: Block, zetas: Floats, edges: Floats) -> tuple[Block, float]:
    """Below each edge of importance, the rate of sampling halves again."""
    importances = _importance(block, zetas)
    rows = np.flatnonzero(importances >= edges.take(_halvings_survived(len(block))))
    drawn, stands_for = block.take(rows), 2.0 ** np.searchsorted(-edges, -importances[rows])
    if not block.counts.are_zero:
        return replace(drawn, weights=drawn.weighted(stands_for)), 0.0
    # A climb would be drawn to a heavy zero, as if all that it stands for lay at one spot. So
    # while its gain is faint it counts as one costlier zero, which is the same to first order.
    faint = np.clip(_FAINT_GAIN * np.exp(-importances[rows]), 1, stands_for)
    faint[zetas[rows] > 0] = 1
    drawn.offsets[COUNT] += np.log(faint - (faint - 1) * np.exp(-costs(drawn)))
    drawn.weights = drawn.weighted(stands_for / faint)
    return drawn, _certain_gain(block, zetas) - _certain_gain(drawn, zetas[rows])


def _certain_gain(block: Block, zetas: Floats) -> float:
    return float(block.weighted(costs(block))[zetas > 0].sum())


@lru_cache(8)
def _halvings_survived(rows: int) -> Indices:
    """By the golden ratio's multiples, which keep step with no pattern in the rows' order."""
    uniform = np.arange(1, rows + 1) * (np.sqrt(5) - 1) / 2 % 1
    return np.asarray(np.minimum(-np.log2(uniform), _HALVINGS - 1), dtype=np.intp)
