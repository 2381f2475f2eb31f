"""The objective of a model with random effects."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.blocks import Block, Store
from zipcli.solver.layout import Layout
from zipcli.solver.mixed.laplace import Laplace
from zipcli.solver.mixed.louis import derivatives
from zipcli.solver.mixed.modes import Joint, Site, find_peak, find_peaks
from zipcli.solver.mixed.patches import Patch
from zipcli.solver.mixed.quadrature import Refinement, levels_to_reach
from zipcli.solver.mixed.store import Visit, natural_effects, patched, unit_clusters
from zipcli.solver.mixed.structure import Structure
from zipcli.solver.objective import WIDE_SPREAD, RowSum, RowTerm, log_density
from zipcli.solver.sums import Sums

EXACT_TO = 1e-3  # what quadrature promises of the log-likelihood
_TOLERANCE, _ROUGH_TOLERANCE = 3e-4, 0.1  # for the sum of the units' estimated errors
_START = 0.6
_WIDEST = 40.0  # a loading; no rule could follow a trial point beyond it
_STEP, _WIDE_STEP = 2e-5, 0.15  # in a parameter, for the derivative of Laplace's score
_SEARCH_AGAIN_FROM = 0.05  # a change in a parameter, after which there may be new peaks


@dataclass(frozen=True)
class _Share:
    """What one patch adds."""

    value: float
    scores: Floats | None = None  # parameters by units, or their sum if there is an information
    information: Floats | None = None
    error: float = 0.0
    is_jagged: bool = False


@dataclass(frozen=True)
class Integral:
    term: RowTerm
    structure: Structure
    is_laplace: bool
    extremes: tuple[RowTerm, ...] = ()  # see `find_peaks`
    is_rough: bool = False
    is_differenced: bool = False  # so the peaks must be found to the last digit

    are_rows_independent = False

    @staticmethod
    def of(model: Model, structure: Structure, is_laplace: bool) -> "Integral":
        extremes = [partial(_zeros_taken_as, model, excess) for excess in (0.0, 1.0)]
        term = partial(log_density, model)
        return Integral(term, structure, is_laplace, tuple(extremes if model.is_mixture else ()))

    @property
    def own_start(self) -> Sequence[float]:
        return list(_START * np.equal(*self.structure.entries))

    @property
    def imprecision(self) -> float:
        if self.is_laplace:
            return 1e-6
        return (_ROUGH_TOLERANCE if self.is_rough else _TOLERANCE) / 3

    def far_directions(self, own: Floats) -> Floats:
        rows = own * (self.structure.entries[0] == np.arange(self.structure.size)[:, None])
        lengths = np.hypot.reduce(rows, axis=1, keepdims=True, initial=0)
        is_far = lengths[:, 0] > WIDE_SPREAD
        return np.asarray(rows[is_far] / lengths[is_far])

    def _is_wide(self, own: Floats) -> bool:
        """So that the integrand has a cliff, which even fine rules follow only with a ripple."""
        rows = np.hypot.reduce(self.structure.loadings(own), axis=1, initial=0)
        return bool(rows.max() > WIDE_SPREAD * (0.5 if self.is_rough else 0.999))

    def with_term(self, term: RowTerm) -> "Integral":
        return replace(self, term=term, extremes=())

    def value(self, store: Store, layout: Layout, theta: Floats) -> float:
        return sum(share.value for share in self._shares(store, layout, theta, order=0))

    def sums(self, store: Store, layout: Layout, theta: Floats) -> Sums:
        sums = Sums.zeros(layout)
        for share in self._shares(store, layout, theta, order=2):
            sums.value += share.value
            sums.error += share.error
            sums.is_jagged |= share.is_jagged
            if share.scores is not None and share.information is not None:
                sums.score += share.scores.sum(axis=1)
                sums.core += share.information
        sums.is_jagged |= self._is_wide(theta[layout.own]) and not self.is_laplace
        return sums

    def scores(self, store: Store, layout: Layout, theta: Floats, clusters: int) -> Any:
        store = patched(store).copied()
        scores, shares = np.zeros((clusters, layout.size)), self._shares(store, layout, theta, 1)
        for own, share in zip(unit_clusters(store), shares, strict=True):
            assert share.scores is not None
            np.add.at(scores, own, share.scores.T)
        return scores * np.sqrt(clusters / max(clusters - 1, 1))

    def row_jets(self, store: Store, layout: Layout, theta: Floats) -> Callable[[Block], Jet]:
        peaks = patched(store).each_patch(partial(self._peak_coordinates, layout, theta))
        effects = natural_effects(patched(store), theta[layout.own], peaks)
        term = partial(term_given, self.term, self.structure, effects)
        return RowSum(term).row_jets(store, layout, theta)

    def _peak_coordinates(self, layout: Layout, theta: Floats, visit: Visit) -> Floats:
        return self.peak(layout, theta, visit).u

    def _shares(self, store: Store, layout: Layout, theta: Floats, order: int) -> list[_Share]:
        """`order` is that of the derivatives wanted."""
        if not np.abs(theta[layout.own]).max() < _WIDEST:
            return [_Share(-np.inf)]
        share = self._by_laplace if self.is_laplace else self._by_quadrature
        return patched(store).each_patch(partial(share, layout, theta, order))

    def joint(self, patch: Patch, layout: Layout, theta: Floats) -> Joint:
        if patch.structure.is_square != self.structure.is_square:  # other parameters
            patch = patch.with_structure(self.structure)
        return Joint(patch, self.term, layout, theta, 1e-3 if self.is_laplace else 0.25)

    @property
    def _peak_tolerance(self) -> float:
        if self.is_laplace or self.is_differenced:
            return 1e-19
        return 1e-2 if self.is_rough else 1e-5

    def peak(self, layout: Layout, theta: Floats, visit: Visit) -> Site:
        patch, memory = visit.patch, visit.memory
        start = Site(self.joint(patch, layout, theta), memory.u, self.term)
        moved = np.inf if memory.searched_at is None else np.abs(theta - memory.searched_at).max()
        if self.extremes and moved > _SEARCH_AGAIN_FROM:
            peaks = find_peaks(start, self.extremes, self._peak_tolerance)
            least = memory.least_levels if self.is_laplace else levels_to_reach(peaks)
            peak, memory = peaks[0], replace(memory, least_levels=least, searched_at=theta)
        else:
            peak = find_peak(start, self._peak_tolerance)
        if np.isfinite(peak.values).all():
            visit.memory = replace(memory, u=peak.u)
        return peak

    def refinement(self, peak: Site, visit: Visit) -> Refinement:
        memory = visit.memory
        tolerance = (_ROUGH_TOLERANCE if self.is_rough else _TOLERANCE) / visit.units_in_all
        if self._is_wide(peak.joint.theta[peak.joint.layout.own]):
            tolerance *= 10 if self.is_rough else 30
        return Refinement(peak, np.maximum(memory.levels, memory.least_levels), tolerance)

    def _by_quadrature(self, layout: Layout, theta: Floats, order: int, visit: Visit) -> _Share:
        peak = self.peak(layout, theta, visit)
        if not np.isfinite(peak.values).all():
            return _Share(-np.inf)
        refinement, count = self.refinement(peak, visit), peak.joint.patch.unit_count
        value, errors = 0.0, np.zeros((2, count))
        scores, information = np.zeros((layout.size, count)), np.zeros((layout.size,) * 2)
        for piece in refinement.pieces():
            value += piece.grid.values[piece.counted].sum()
            errors[:, piece.units] = piece.grid.errors
            if order:
                scores[:, piece.units], own = derivatives(piece.grid, piece.counted)
                information += own
        is_wasteful = (errors < 1e-3 * refinement.tolerance) & (refinement.levels > 0)
        levels = refinement.levels - is_wasteful
        visit.memory = replace(visit.memory, levels=levels)
        scores = scores if order == 1 else scores.sum(axis=1, keepdims=True)
        return _Share(float(value), scores, information, float(errors.sum()))

    def _by_laplace(self, layout: Layout, theta: Floats, order: int, visit: Visit) -> _Share:
        here = Laplace(self.peak(layout, theta, visit))
        if not order or not np.isfinite(here.value):
            return _Share(here.value)
        if order == 1:
            return _Share(here.value, here.unit_scores)
        information = here.rough_information if self.is_rough else np.empty((layout.size,) * 2)
        first = layout.own.start if self.is_rough else 0
        is_jagged = here.peak.soft_spread is not here.peak.spread

        def score_at(step: Floats) -> Floats:
            moved = replace(here.peak, joint=replace(here.peak.joint, theta=theta + step))
            return Laplace(find_peak(moved, self._peak_tolerance)).score

        for index, way in list(enumerate(np.eye(layout.size)))[first:]:
            if is_jagged and not self.is_rough:  # the curvature of one tooth says little
                change = score_at(-_WIDE_STEP * way) - score_at(_WIDE_STEP * way)
                information[index] = change / (2 * _WIDE_STEP)
            else:
                information[index] = (here.score - score_at(_STEP * way)) / _STEP
        information[:first, first:] = information[first:, :first].T
        information = (information + information.T) / 2
        return _Share(here.value, here.score[:, None], information, is_jagged=is_jagged)


def term_given(
    term: RowTerm, structure: Structure, effects: list[Floats], block: Block, at: Predictors
) -> Jet:
    """With these values of each factor's effects added to the predictors."""
    return term(
        block, structure.shifted(at, structure.of_rows(effects, block.members) * block.effects)
    )


def _zeros_taken_as(model: Model, excess: float, block: Block, at: Predictors) -> Jet:
    if not block.counts.are_zero:
        return model.log_density(block.counts, at)
    return model.complete_data(block.counts, np.asarray(excess), at)
