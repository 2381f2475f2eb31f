"""Starts at the limits where a plane cuts some zeros off from every positive count.

There the zero state is certain on one side of the plane and impossible on the other, so the fit
is the plain one without those zeros. No smooth path need lead to such a limit, so the sets of
zeros are grown directly, one at a time, for as long as a separating plane exists.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import ZERO
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Point, ascend
from zipcli.solver.nonnegative import nonnegative_residual
from zipcli.solver.objective import RowTerm
from zipcli.solver.problem import Problem
from zipcli.solver.starts import ROUGH, first_start, without_inflation

_MOST_NUMBERS = 200_000  # in the zero part's design
_MOST_KEPT, _MOST_SEEDS, _MOST_STARTS = 40, 12, 3
_LEAST_MARGIN = 1e-5
_STEEPNESS = 15.0  # the predictor of the rows nearest to the plane


def plane_starts(problem: Problem, to_beat: float, most_zeros: int) -> list[Floats]:
    """Empty if more than `most_zeros` distinct rows of the zero part's design hold only zeros."""
    layout, width = problem.layout, problem.layout.width(ZERO)
    if ZERO in layout.groups or width < 2 or problem.totals.rows * width > _MOST_NUMBERS:
        return []
    table = np.vstack(each_block(problem.store, _design_and_counts))
    # One number for each row, since sorting whole rows would cost more than a start does.
    keys = (table[:, :-1] @ np.sqrt(np.arange(width) + np.pi)).round(9)
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    design, is_zero = table[first, :-1], np.bincount(place, table[:, -1]) == 0
    if not 0 < is_zero.sum() <= most_zeros:
        return []
    term = partial(without_inflation, problem.model)
    plain = problem.maximising(term)
    fit = ascend(plain, Point.at(plain, first_start(problem)), ROUGH)
    # A zero that is certain gains all that it costs the plain fit.
    costs = each_block(problem.store, partial(_costs, term, layout, fit.theta))
    gains = np.bincount(place, np.concatenate(costs))[is_zero]
    rows = _Rows(design[~is_zero], design[is_zero], gains)
    # Refitting without the zeros adds to their own gain, but seldom as much again.
    needed = (to_beat - fit.value) / 2
    if not rows.gains.sum() > needed:
        return []
    starts, steepness = [], _STEEPNESS if problem.model.models_zero else -_STEEPNESS
    for gain, plane in rows.best_cuts(needed)[:_MOST_STARTS]:
        if gain > needed:
            starts.append(fit.theta.copy())
            starts[-1][layout.dense[ZERO]] = steepness * plane
    return starts


def _design_and_counts(block: Block) -> Floats:
    return np.vstack([block.matrices[ZERO], block.counts.y]).T


def _costs(term: RowTerm, layout: Layout, theta: Floats, block: Block) -> Floats:
    return -block.weighted(term(block, layout.predictors(theta, block)).value)


@dataclass(frozen=True)
class _Rows:
    """Distinct rows of the zero part's design."""

    positives: Floats
    zeros: Floats
    gains: Floats

    def plane(self, chosen: list[int]) -> Floats | None:
        """The shortest d with zeros @ d >= 1 and positives @ d <= -1, if there is one. This is
        Lawson and Hanson's least distance problem."""
        sides = np.vstack([self.zeros[chosen], -self.positives]).T
        system = np.vstack([sides, np.ones(sides.shape[1])])
        residual = nonnegative_residual(system, np.eye(len(system))[-1])
        if residual is None or np.linalg.norm(residual) < _LEAST_MARGIN:
            return None
        return np.asarray(-residual[:-1] / residual[-1])

    def best_cuts(self, needed: float) -> list[tuple[float, Floats]]:
        """The gain and the plane of each set that could grow no further, the best first."""
        alone = {k: p for k in range(len(self.zeros)) if (p := self.plane([k])) is not None}
        if not self.gains[list(alone)].sum() > needed:
            return []
        free = sorted(alone, key=lambda k: -self.gains[k].round(6))[:_MOST_KEPT]
        refused: set[frozenset[int]] = set()
        cuts = {}
        for seed in free[:_MOST_SEEDS]:
            for by_gain in (True, False):
                chosen, plane = self._grown([seed], alone[seed], free, by_gain, refused)
                cuts[frozenset(chosen)] = float(self.gains[self.zeros @ plane > 0].sum()), plane
        return sorted(cuts.values(), key=lambda cut: -round(cut[0], 6))

    def _grown(
        self,
        chosen: list[int],
        plane: Floats,
        free: list[int],
        by_gain: bool,
        refused: set[frozenset[int]],
    ) -> tuple[list[int], Floats]:
        """Each other zero is tried once: in order of gain, or the nearest to the plane first."""
        waiting = [k for k in free if k not in chosen]
        while waiting:
            nearest = 0 if by_gain else int(np.argmax((self.zeros[waiting] @ plane).round(6)))
            trial = [*chosen, waiting.pop(nearest)]
            if any(known.issubset(trial) for known in refused):
                continue
            if (wider := self.plane(trial)) is None:
                refused.add(frozenset(trial))
            else:
                chosen, plane = trial, wider
        return chosen, plane
