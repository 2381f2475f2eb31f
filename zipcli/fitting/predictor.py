"""A fitted model apart from its data: all that is needed to predict, and all that is saved."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.design.features import Inputs
from zipcli.design.recipe import Recipe
from zipcli.fitting.coefficients import Limits
from zipcli.fitting.estimate import Estimate, layout_of
from zipcli.fitting.sample import chunk_rows, design_block
from zipcli.models.jet import Channel, Predictors
from zipcli.models.zeros import Model
from zipcli.solver.basis import Basis, in_working_columns
from zipcli.solver.blocks import Block
from zipcli.solver.boundary import along_slack
from zipcli.solver.covariance import RowCovariance
from zipcli.solver.layout import Layout

_DRIFT_STEP = 1e-4


def is_steady(values: Floats, drifted: Floats) -> Mask:
    """Whether predictions stayed put when the parameters drifted along a flat direction."""
    return np.asarray(np.abs(drifted - values) <= 1e-7 * np.abs(values) + 1e-14)


@dataclass(frozen=True)
class Predictor:
    model: Model
    recipe: Recipe
    bases: dict[Channel, Basis]
    theta: Floats
    # A direction in which the likelihood is flat. Whatever changes along it is undetermined.
    drift: Floats | None = None
    covariance: RowCovariance | None = None

    @staticmethod
    def of(estimate: Estimate, limits: Limits) -> "Predictor":
        problem, theta = estimate.problem, estimate.solution.point.theta
        drift, covariance = _drift(estimate, limits), estimate.covariance.for_rows()
        return Predictor(problem.model, estimate.recipe, problem.bases, theta, drift, covariance)

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.model, self.recipe, self.bases)

    @property
    def drifted_theta(self) -> Floats:
        return self.theta if self.drift is None else self.theta + _DRIFT_STEP * self.drift

    def blocks(self, inputs: Inputs, exposure: float | None = None) -> Iterator[tuple[Block, Mask]]:
        """The rows in working columns, a chunk at a time, and which of them can be predicted."""
        length = min(chunk_rows(self.recipe), 2**23 // max(self.layout.core_size, 1))
        for start in range(0, max(inputs.size, 1), length):
            chunk = inputs.take(np.arange(start, min(start + length, inputs.size)))
            block = design_block(self.recipe, chunk, np.zeros(chunk.size), exposure)
            estimable = np.ones(chunk.size, dtype=bool)
            for channel, basis in self.bases.items():
                groups = block.groups[channel].codes if channel in block.groups else None
                estimable &= basis.estimable(block.matrices[channel], groups)
            yield in_working_columns(self.bases, block), estimable

    def per_row(
        self, inputs: Inputs, function: Callable[[Block], Floats], exposure: float | None = None
    ) -> Floats:
        """A function of each chunk, joined along its last axis; NaN where not estimable."""
        chunks = self.blocks(inputs, exposure)
        return np.concatenate([np.where(ok, function(block), np.nan) for block, ok in chunks], -1)

    def log_mean_variance(self, block: Block) -> Floats:
        assert self.covariance is not None
        at = self.layout.predictors(self.theta, block)
        log_mean = self.model.log_mean(at, block.counts.trials)
        return self.covariance.variance(self.layout, block, log_mean)

    def predictors(
        self, inputs: Inputs, theta: Floats | None = None, exposure: float | None = None
    ) -> Predictors:
        at, layout = self.theta if theta is None else theta, self.layout

        def by_part(block: Block) -> Floats:
            found = layout.predictors(at, block)
            return np.array([found[channel] for channel in self.bases])

        parts = dict(zip(self.bases, self.per_row(inputs, by_part, exposure), strict=True))
        return {c: parts[c] if c in parts else at[place.start] for c, place in layout.dense.items()}


def predictors_of(estimate: Estimate, inputs: Inputs) -> Predictors:
    problem, theta = estimate.problem, estimate.solution.point.theta
    return Predictor(problem.model, estimate.recipe, problem.bases, theta).predictors(inputs)


def _drift(estimate: Estimate, limits: Limits) -> Floats | None:
    """One mix of all flat directions, with weights that cannot cancel by coincidence."""
    layout, ridges = estimate.problem.layout, estimate.solution.ridges
    drift = np.zeros(layout.size)

    def weights(count: int) -> Floats:
        return 1 + np.sin(np.arange(1, count + 1)) / 2

    for channel, slack in limits.slack.items():
        drift += along_slack(layout, channel, slack, weights(slack.directions.shape[1]))
        if channel in layout.groups:
            drift[layout.groups[channel]] += np.e * slack.free_groups
    if ridges is not None:
        drift[: layout.core_size] += weights(len(ridges)) @ ridges
    return drift if drift.any() else None
