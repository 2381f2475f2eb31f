"""The one operation behind margins, effects, ratios, contrasts and curves: hold some variables,
predict a quantity for each row, and average."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.design.features import Inputs
from zipcli.design.held import Held, HeldColumns
from zipcli.fitting.fitted_model import Expected, FittedModel, is_steady, uneven_weights
from zipcli.fitting.prediction import INFINITE, NOTHING
from zipcli.fitting.quantities import Target
from zipcli.fitting.sample import block_around
from zipcli.inference.estimates import Estimates
from zipcli.models.jet import Channel
from zipcli.solver.blocks import BLOCK_ROWS, Block, Grouping
from zipcli.solver.coded import Coded, Piece
from zipcli.system.threads import in_threads

_NUMBERS_AT_ONCE = 2**16


@dataclass(frozen=True)
class Averager:
    fitted: FittedModel
    inputs: Inputs
    refits: Sequence[FittedModel | None] = ()  # a bootstrap's; None where a resample failed

    def sums(
        self, target: Target, held: Held, weights: Floats, sets: Indices | None = None
    ) -> Estimates:
        """One for each set of rows. It is NaN if the fit leaves any of its rows undetermined."""
        count = 1 if sets is None else int(sets.max()) + 1

        def of_chunk(chunk: _Chunk) -> Estimates:
            own = None if sets is None else sets[chunk.rows]
            rows = _Rows(*chunk.block(held.take(chunk.rows)), weights[chunk.rows], own, count)
            found = rows.sums(self.fitted, target)
            return replace(found, draws=self._draws(rows, target)) if self.refits else found

        total = reduce(Estimates.__add__, in_threads(of_chunk, self._chunks))
        total.values[np.abs(total.values) < NOTHING] = 0
        total.gradients[~np.isfinite(total.values)] = 0
        return total

    def sums_at(self, target: Target, held: Held, weights: Floats, thetas: Floats) -> Estimates:
        """One for each row of other parameters."""
        others = [replace(self.fitted, theta=theta) for theta in thetas]

        def of_chunk(chunk: _Chunk) -> Estimates:
            rows = _Rows(*chunk.block(held.take(chunk.rows)), weights[chunk.rows], None, 1)
            return Estimates.joined([rows.sums(fitted, target) for fitted in others])

        return reduce(Estimates.__add__, in_threads(of_chunk, self._chunks))

    @cached_property
    def _chunks(self) -> list["_Chunk"]:
        size = self.inputs.size
        edges = np.linspace(0, size, -(-size // BLOCK_ROWS) + 1).astype(int)
        return [
            _Chunk(self.fitted, self.inputs.take(np.arange(start, end)), slice(start, end))
            for start, end in pairwise(edges)
        ]

    @cached_property
    def _regular(self) -> tuple[Indices, Floats]:
        """The refits that nothing but their parameters describes, and those parameters."""
        found = {n: f.theta for n, f in enumerate(self.refits) if f and f.drift is None}
        found = {} if self.fitted.given else found
        return np.array(list(found), dtype=np.intp), np.array(list(found.values()))

    def _draws(self, rows: "_Rows", target: Target) -> Floats:
        draws = np.full((len(self.refits), rows.count), np.nan)
        (places, thetas), length = self._regular, max(_NUMBERS_AT_ONCE // len(rows.block), 1)
        for start in range(0, len(places), length):
            together = replace(self.fitted, theta=thetas[start : start + length], drift=None)
            draws[places[start : start + length]] = rows.values(together, target)
        for place in np.setdiff1d(np.arange(len(draws)), places):
            if refit := self.refits[place]:
                draws[place] = rows.values(refit, target)
        return np.where(np.abs(draws) < NOTHING, 0, draws)


@dataclass(frozen=True)
class _Chunk:
    fitted: FittedModel
    inputs: Inputs
    rows: slice
    _columns: dict[Channel, HeldColumns] = field(default_factory=dict)

    def block(self, held: Held) -> tuple[Block, Mask]:
        """And which of its rows obey the relations that made columns aliased."""
        recipe, changed = self.fitted.recipe, held.applied(self.inputs)
        matrices: dict[Channel, Any] = {}
        estimable = np.ones(changed.size, dtype=bool)
        for channel, basis in self.fitted.bases.items():
            if not basis.is_well_conditioned:  # sums of the user's own columns would cancel
                part = recipe.parts[channel]
                design = part.matrix(changed)
                groups = changed.codes[part.absorb.label] if part.absorb else None
                working = Piece.plain(slice(None), basis.working(design, groups))
                matrices[channel] = Coded((working,), basis.transform.shape[1], changed.size)
                estimable &= basis.estimable(design, groups)
                continue
            columns = HeldColumns(recipe.parts[channel], basis, self.inputs)
            matrices[channel] = self._columns.setdefault(channel, columns).working(held, changed)
            if len(basis.aliases):
                mix = uneven_weights(len(basis.aliases)) @ basis.aliases
                estimable &= np.abs(matrices[channel].natural(mix)) <= len(basis.aliases) ** 0.5
        return block_around(matrices, recipe, changed, np.zeros(changed.size)), estimable


@dataclass(frozen=True)
class _Rows:
    block: Block
    estimable: Mask
    weights: Floats
    sets: Indices | None
    count: int

    def values(self, fitted: FittedModel, target: Target) -> Floats:
        return self._total(self._known(fitted, target, self._value(fitted, target, False)))

    def sums(self, fitted: FittedModel, target: Target) -> Estimates:
        layout, block, expected = fitted.layout, self.block, self._expected(fitted, target)
        gradients, of_effects = np.zeros((self.count, layout.size)), []
        sets = np.zeros(len(block), dtype=np.intp) if self.sets is None else self.sets
        for channel, slope in expected.jet.first.items():
            slope, columns = slope * self.weights, block.matrices.get(channel)
            if isinstance(columns, Coded):
                gradients[:, layout.dense[channel]] = columns.summed(slope, self.sets, self.count)
            else:
                gradients[:, layout.dense[channel].start] = np.bincount(sets, slope, self.count)
            if groups := layout.group_count(channel):
                cells = sets * groups + block.groups[channel].codes
                sums = np.bincount(cells, slope, self.count * groups)
                gradients[:, layout.groups[channel]] = sums.reshape(self.count, groups)
        if np.ndim(expected.gradients):
            Grouping(sets).add(gradients.T, expected.gradients * self.weights)
        if expected.effect_slopes is not None:
            of_effects = self._by_group(fitted, expected.effect_slopes * self.weights, sets)
        values = self._total(self._known(fitted, target, expected.jet.value))
        return Estimates(values, gradients, np.zeros(self.count), of_effects)

    def _pieces(self, fitted: FittedModel, target: Target) -> tuple[Any, ...]:
        is_averaged = fitted.given and fitted.given.has_scatter(self.block)
        return target.as_ratio if target.as_ratio and is_averaged else (target.function,)

    def _expected(self, fitted: FittedModel, target: Target) -> Expected:
        found = (fitted.expected(piece, self.block) for piece in self._pieces(fitted, target))
        return reduce(Expected.over, found)

    def _value(self, fitted: FittedModel, target: Target, drifted: bool) -> Floats:
        value = partial(fitted.value, block=self.block, drifted=drifted)
        return reduce(np.divide, map(value, self._pieces(fitted, target)))

    def _known(self, fitted: FittedModel, target: Target, values: Floats) -> Floats:
        known = self.estimable & (np.abs(values) < INFINITE)
        if fitted.drift is not None:
            known &= is_steady(values, self._value(fitted, target, True))
            if target.is_of_one_state:
                known &= ~fitted.model.is_doubly_zero(fitted.at(self.block))
        if fitted.model.has_cells or fitted.drift is not None:
            known &= ~fitted.model.is_undefined(fitted.at(self.block), self.block.counts.trials)
        return values if known.all() else np.where(known, values, np.nan)

    def _total(self, values: Floats) -> Floats:
        if self.sets is None:
            return np.asarray(np.dot(values, self.weights))[..., None]
        totals = np.zeros((*values.shape[:-1], self.count))
        Grouping(self.sets).add(totals, values * self.weights)
        return totals

    def _by_group(self, fitted: FittedModel, slopes: Floats, sets: Indices) -> list[Any]:
        from scipy import sparse

        assert fitted.given is not None
        sizes = [values.shape[1] for values in fitted.given.effects.predicted]
        members = self.block.members
        return [
            sparse.csr_array((np.nan_to_num(own), (members[f], sets)), (sizes[f], self.count))
            for own, f in zip(slopes, fitted.given.structure.owners, strict=True)
        ]
