"""What comparisons need of a fit's rows, worked out a chunk at a time."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.features import Inputs
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel, uneven_weights
from zipcli.fitting.sample import read_inputs
from zipcli.models.family import Counts
from zipcli.models.jet import Channel, Predictors
from zipcli.solver.blocks import Block
from zipcli.solver.coded import combined, summed

_ARBITRARY_LEVEL = 0.318


class Rival:
    def __init__(self, estimate: Estimate, first_rows: int | None = None) -> None:
        self.estimate, self.model, self.recipe = estimate, estimate.model, estimate.recipe
        self.settings, self.layout = estimate.settings, estimate.problem.layout
        self.sample = estimate.samples.whole("zipfit compare")
        self._rows = self.sample.rows[:first_rows]
        self._typical: dict[Channel, Floats] = {}

    @cached_property
    def inputs(self) -> Inputs:
        inputs = read_inputs(self.recipe, self.sample.table)
        return inputs if len(self._rows) == inputs.size else inputs.take(self._rows)

    @cached_property
    def log_densities(self) -> Floats:
        fitted, y = FittedModel.bare(self.estimate), self.sample.y[self._rows]
        found = []
        for rows, block in self._blocks():
            at, trials = fitted.at(block), block.counts.trials
            positive = self.model.log_density(Counts(np.maximum(y[rows], 1), trials), at).value
            found.append(np.where(y[rows] == 0, self.model.log_zero(at, trials).value, positive))
        return np.concatenate(found)

    def offset(self, channel: Channel) -> Floats:
        offset = self.recipe.offset(channel, self.inputs)
        return np.zeros(self.inputs.size) if offset is None else np.asarray(offset)

    def predictor(self, channel: Channel, coefficients: Floats) -> Floats:
        """Return the part's working columns times these coefficients, for each row."""
        return np.concatenate([combined(coefficients, own) for _, own in self._columns(channel)])

    def typical(self, channel: Channel) -> Floats:
        """A mix of the part's columns, which lies in a space only if all of them do."""
        if channel not in self._typical:
            values = self.predictor(channel, uneven_weights(self.layout.width(channel)))
            if absorb := self.recipe.parts[channel].absorb:
                values += np.sin(1.7 * self.inputs.codes[absorb.label] ** 1.5 + 1)
            self._typical[channel] = values
        return self._typical[channel]

    def coordinates(self, channel: Channel, vectors: Floats) -> Floats:
        """Return the coefficients of each vector's regression on the part's working columns."""
        weights = self.sample.used_weights
        weighted = vectors * (weights / weights.sum())
        return np.asarray(
            sum(
                np.array([summed(own, vector[rows]) for vector in weighted])
                for rows, own in self._columns(channel)
            )
        )

    def residuals(self, channel: Channel, vectors: Floats) -> Floats:
        """Return what is left of each vector after its regression on the part's terms."""
        weights, rest = self.sample.used_weights, vectors
        if absorb := self.recipe.parts[channel].absorb:
            codes = self.inputs.codes[absorb.label]
            totals = np.bincount(codes, weights)
            rest = np.array([v - (np.bincount(codes, weights * v) / totals)[codes] for v in rest])
        coefficients = self.coordinates(channel, rest)
        return np.hstack(
            [rest[:, rows] - combined(coefficients, own) for rows, own in self._columns(channel)]
        )

    def spans(self, channel: Channel, vectors: Floats) -> bool:
        """Whether the part's columns can make these vectors, whatever the terms are called."""
        allowed = 1e-6 * np.abs(vectors).max(initial=1)
        return bool(np.abs(self.residuals(channel, vectors)).max() <= allowed)

    @cached_property
    def arbitrary_predictors(self) -> Predictors:
        """Predictors that the model can have, at parameters that are special in no way.

        They are kept near 0, because in the tails different links and families look alike.
        """
        at: Predictors = dict.fromkeys(self.model.shapes, np.asarray(_ARBITRARY_LEVEL))
        for channel in self.recipe.parts:
            # The nearest to one constant that the terms can bring the offset.
            gap = self.offset(channel) - _ARBITRARY_LEVEL
            level = _ARBITRARY_LEVEL + self.residuals(channel, gap[None])[0]
            typical = self.typical(channel)
            at[channel] = level + typical / np.abs(typical).max(initial=1e-300)
        return at

    def _columns(self, channel: Channel) -> Iterator[tuple[slice, Any]]:
        """The working columns, which are orthonormal, with the rows that they are of."""
        return ((rows, block.columns(channel)) for rows, block in self._blocks())

    def _blocks(self) -> Iterator[tuple[slice, Block]]:
        start = 0
        for block, _ in FittedModel.bare(self.estimate).blocks(self.inputs):
            yield slice(start, start := start + len(block)), block
