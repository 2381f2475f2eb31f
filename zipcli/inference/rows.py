"""The fitted rows in the data's order, a stretch at a time, with their scores and leverages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.features import Inputs
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.sample import Sample, read_inputs
from zipcli.models.distribution import Distribution
from zipcli.models.family import Counts
from zipcli.models.jet import Channel, Jet
from zipcli.solver.blocks import Block
from zipcli.solver.information import Inverse
from zipcli.solver.layout import Layout
from zipcli.system.threads import in_threads

Result = TypeVar("Result")
_LENGTH = 2_048


@dataclass(frozen=True)
class Stretch:
    rows: slice  # among the fitted ones
    block: Block
    layout: Layout
    distribution: Distribution
    y: Floats
    frequencies: Floats
    weights: Floats  # of one observation
    inputs: Inputs
    numbers: Indices  # that the rows have in the data

    @property
    def channels(self) -> list[Channel]:
        return list(self.layout.dense)

    def derivatives(self, y: Floats) -> tuple[Floats, Floats, Floats]:
        """The log-density at these counts, its slopes by channel, and its curvatures."""
        model, at, trials = self.distribution.model, self.distribution.at, self.distribution.trials
        is_zero = y == 0
        jets = [model.log_density(Counts(np.maximum(y, 1), trials), at), model.log_zero(at, trials)]

        def either(pick: Callable[[Jet], Any]) -> Floats:
            return np.asarray(np.where(is_zero, pick(jets[1]), pick(jets[0])))

        first = [either(lambda jet, a=a: jet.first.get(a, 0.0)) for a in self.channels]  # type: ignore[misc]
        second = np.empty((len(first), len(first), *y.shape))
        for (i, a), (j, b) in _pairs(self.channels):
            pair = min(a, b), max(a, b)
            second[i, j] = second[j, i] = either(lambda jet, at=pair: jet.second.get(at, 0.0))  # type: ignore[misc]
        return either(lambda jet: jet.value), np.array(first), second

    def shifts(self, directions: Floats) -> Floats:
        """How the predictors move along these rows: directions by channels by rows."""
        moves = self.layout.predictors(directions, replace(self.block, offsets={}))
        shape = len(directions), len(self.y)
        return np.stack([np.broadcast_to(moves[c], shape) for c in self.channels], axis=1)

    def leverages(self, inverse: Inverse, shifts: Floats) -> Floats:
        """The covariances of each row's predictors, from their shifts along `standard_axes`."""
        found = np.einsum("kan,kbn->abn", shifts, shifts)
        for (i, a), (j, b) in _pairs(self.layout.tail):
            own = inverse.tail[i, j][self.block.groups[a].codes]
            for row, column in {(a, b), (b, a)}:
                found[self.channels.index(row), self.channels.index(column)] += own
        return np.asarray(found)


def _pairs(channels: Sequence[Channel]) -> list[tuple[tuple[int, Channel], tuple[int, Channel]]]:
    return [(a, b) for a in enumerate(channels) for b in enumerate(channels) if a[0] <= b[0]]


def standard_axes(inverse: Inverse) -> Floats:
    """As rows: directions of one standard error in the core, with absorbed effects following."""
    tail = -inverse.regression.mT @ inverse.root
    return np.vstack([inverse.root, *tail]).T


@dataclass(frozen=True)
class FittedRows:
    fitted: FittedModel
    sample: Sample

    @cached_property
    def inputs(self) -> Inputs:
        return read_inputs(self.fitted.recipe, self.sample.table).take(self.sample.rows)

    def map(self, function: Callable[[Stretch], Result]) -> list[Result]:
        length = min(_LENGTH, max(2**21 // max(self.fitted.layout.core_size, 1), 64))
        places = [slice(start, start + length) for start in range(0, self.inputs.size, length)]
        return in_threads(lambda rows: function(self._stretch(rows)), places)

    def _stretch(self, rows: slice) -> Stretch:
        sample, fitted = self.sample, self.fitted
        places, frequencies = sample.rows[rows], sample.used_frequencies[rows]
        inputs = self.inputs.take(rows.start + np.arange(len(places)))
        ((block, _),) = fitted.blocks(inputs)
        weights = sample.used_weights[rows] / frequencies
        distribution, y = fitted.distribution(block), sample.y[places]
        numbers = sample.table.numbering.of(places)
        return Stretch(
            rows, block, fitted.layout, distribution, y, frequencies, weights, inputs, numbers
        )
