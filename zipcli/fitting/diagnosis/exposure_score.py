"""The score test of one more column in the zero part, which needs one or two passes over the rows.

With U the scores and I the observed information of the wider model at the narrower one's estimate,
the efficient score is d'U, where d = e - I⁻¹ I e, e selects the new coefficient, and I⁻¹ is the
inverse for the old parameters alone. Its variance is d'Id if the model is right. Otherwise it is
the sum of its independent terms' squares (Boos, 1992).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.estimate import Estimate
from zipcli.models.jet import COUNT, ZERO, Jet
from zipcli.models.links import Link
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.coded import Coded, Piece
from zipcli.solver.information import Freedom, invert
from zipcli.solver.layout import Layout
from zipcli.solver.mixed.finish import roughly
from zipcli.solver.newton import Control, Point, ascend
from zipcli.solver.problem import Problem

Column = Callable[[Block], Floats]

# The column counts as a combination of the others if less of its information than this is its own.
_LEAST_OWN_SHARE = 1e-6
_BIAS_PER_PARAMETER = 3.0  # the most that fits of simulated data with absorbed groups showed
_QUICKLY = Control(max_iterations=12, tolerance=0.01)


@dataclass(frozen=True)
class AddedColumn:
    """A fit with one more column in its zero part, whose coefficient is held at some value."""

    estimate: Estimate
    problem: Problem  # with that column
    point: Point  # the maximum over the other parameters

    @staticmethod
    def at_zero(estimate: Estimate, column: Column) -> "AddedColumn":
        layout, point = estimate.problem.layout, estimate.solution.point
        place, wider = layout.dense[ZERO].stop, _widened(estimate.problem, column)
        free = np.eye(layout.core_size) if point.freedom.core is None else point.freedom.core
        held = Freedom(np.insert(free, place, 0.0, axis=0), point.freedom.frozen)
        return AddedColumn(estimate, wider, Point.at(wider, np.insert(point.theta, place, 0), held))

    @property
    def _place(self) -> int:
        return int(self.problem.layout.dense[ZERO].stop - 1)

    @property
    def information(self) -> float:
        """About the new coefficient, if the other parameters were known."""
        return float(abs(self.point.sums.core[self._place, self._place]))

    @property
    def _parameters_per_row(self) -> float:
        """Of the largest part that bears on the zeros."""
        problem, layout = self.problem, self.estimate.problem.layout
        channels = (COUNT, ZERO) if problem.model.is_mixture else (ZERO,)
        sizes = (layout.width(channel) + layout.group_count(channel) for channel in channels)
        return max(sizes) / problem.totals.observations

    def refitted(self, link: Link, coefficient: float) -> "AddedColumn":
        """Climb from here with another link or coefficient. The climb may not converge."""
        problem, theta = self.problem, self.point.theta.copy()
        if link != problem.model.link:
            problem = problem.of_model(replace(problem.model, link=link))
        theta[self._place] = coefficient
        point = ascend(problem, Point.at(problem, theta, self.point.freedom), _QUICKLY)
        return AddedColumn(self.estimate, problem, point)

    def z(self, least: float, has_coefficient: bool) -> float:
        """Return z, which is positive if the coefficient would be larger; or 0 if |z| < `least`.

        `has_coefficient` says that the column enters an offset, so that the null value is not 0.
        With weights or robust errors, the larger of the two variances is used. Far from the truth
        the observed information can be negative, which leaves only the empirical one.
        """
        sums, unit, place = self.point.sums, self.problem.totals.unit, self._place
        if not sums.is_finite:
            return 0.0
        new = np.eye(1, self.problem.layout.size, place).T
        direction = new - invert(sums, self.point.freedom, unit).solve(sums.times(new))
        information = (direction.T @ sums.times(direction)).item()
        if abs(information) <= _LEAST_OWN_SHARE * abs(sums.core[place, place]):
            return 0.0
        score, variance = (sums.score @ direction).item(), information * unit
        # An effect for each group of m rows exaggerates a slope by a few times 1 / m, and in a
        # mixture it moves even a slope of 0. It also takes up 1 / m of the information.
        share = self._parameters_per_row
        bias = _BIAS_PER_PARAMETER * share * (has_coefficient or self.problem.model.is_mixture)
        excess = max(abs(score) - bias * abs(information), 0) * math.sqrt(max(1 - share, 0))
        score = math.copysign(excess, score)
        if score**2 <= least**2 * variance:
            return 0.0
        if self.estimate.settings.is_robust or self.estimate.settings.weights or variance <= 0:
            variance = max(variance, self._empirical_variance(direction[:, 0]))
        z = score / math.sqrt(variance) if variance > 0 else 0.0
        return z if abs(z) >= least else 0.0

    def _empirical_variance(self, direction: Floats) -> float:
        """Return the sum of the squared efficient scores of the clusters, or else of the rows."""
        problem, theta, clusters = self.problem, self.point.theta, self.estimate.cluster_count
        store, layout = problem.store, problem.layout
        if not problem.objective.are_rows_independent:
            scores = problem.objective.scores(store, layout, theta, clusters) @ direction
            return float(scores @ scores)
        of_block = partial(_efficient_scores, problem.row_jets(theta), layout, direction, clusters)
        totals = sum(each_block(store, of_block))
        return float(np.sum(np.square(totals) if clusters else totals))


def _widened(problem: Problem, column: Column) -> Problem:
    """Return the problem with this column at the end of its zero part."""
    layout = problem.layout
    widths = {channel: layout.width(channel) + (channel == ZERO) for channel in layout.dense}
    groups = {channel: layout.group_count(channel) for channel in layout.groups}
    wider = replace(
        problem,
        store=problem.store.rewritten(partial(_with_column, column)),
        layout=Layout.of(widths, groups, len(layout.tail) > 1, layout.own_count),
    )
    return wider if problem.objective.are_rows_independent else roughly(wider)


def _with_column(column: Column, block: Block) -> Block:
    old, values = block.columns(ZERO), column(block)[None]
    if block.effects is not None:  # integration goes over the columns many times
        matrix: Floats | Coded = np.vstack([np.asarray(old), values])
    else:
        matrix = _joined_without_copying(old, values)
    return replace(block, matrices={**block.matrices, ZERO: matrix})


def _joined_without_copying(old: Floats | Coded, values: Floats) -> Coded:
    if not isinstance(old, Coded):
        old = Coded((Piece.plain(slice(None), old),) * bool(len(old)), len(old), values.size)
    places = np.arange(old.width + 1)
    pieces = [replace(piece, span=places[:-1][piece.span]) for piece in old.pieces]
    transform = None
    if old.transform is not None:
        transform = np.pad(old.transform, (0, 1))
        transform[-1, -1] = 1
    return Coded((*pieces, Piece.plain(places[-1:], values)), len(places), old.size, transform)


def _efficient_scores(
    jets: Callable[[Block], Jet], layout: Layout, direction: Floats, clusters: int, block: Block
) -> Floats:
    """Return the total for each cluster or, if there are none, the sum of the rows' squares."""
    moves = layout.predictors(direction, replace(block, offsets={}))
    scores = block.weighted(sum(slope * moves[c] for c, slope in jets(block).first.items()))
    if block.clusters is not None:
        return np.asarray(np.bincount(block.clusters, scores, clusters), dtype=float)
    repeats = 1 if block.frequencies is None else block.frequencies
    return np.asarray(np.sum(scores**2 / repeats))
