"""A fitted model apart from its data: all that is needed to predict, and all that is saved."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.design.features import Inputs
from zipcli.design.recipe import Recipe
from zipcli.fitting.coefficients import Infinities
from zipcli.fitting.domain import Domain
from zipcli.fitting.estimate import Estimate, layout_of
from zipcli.fitting.quantities import mean_of
from zipcli.fitting.random.known import Given
from zipcli.fitting.random.population import Population, Probability, Quantity, Scatter
from zipcli.fitting.sample import chunk_rows, design_block
from zipcli.models.distribution import Distribution
from zipcli.models.jet import ZERO, Channel, Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.basis import Basis, in_working_columns
from zipcli.solver.blocks import Block
from zipcli.solver.boundary import along_slack, constraints
from zipcli.solver.cones import cone_rays
from zipcli.solver.covariance import RowCovariance
from zipcli.solver.layout import Layout

_DRIFT_STEP = 1e-4
_STEP = 1e-4  # in a loading
_MOVES = 1e-5
_ANY_PREDICTOR = 0.318


def is_steady(values: Floats, drifted: Floats) -> Mask:
    """Whether predictions stayed put when the parameters drifted along a flat direction."""
    return np.asarray(np.abs(drifted - values) <= 1e-7 * np.abs(values) + 1e-14)


def uneven_weights(count: int) -> Floats:
    """For a mix of directions that cannot cancel by coincidence."""
    return 1 + np.sin(np.arange(1, count + 1)) / 2


@dataclass(frozen=True)
class Expected:
    """A quantity for each row, with all that its error comes through."""

    jet: Jet
    gradients: Any = 0.0  # core by rows: those that pass through no predictor's own columns
    effect_slopes: Floats | None = None  # in the effects of the row's own groups

    def over(self, other: "Expected") -> "Expected":
        ratio = self.jet.value / other.jet.value

        def slope(above: Any, below: Any) -> Any:
            return (above - ratio * below) / other.jet.value

        first = {c: slope(own, other.jet.first[c]) for c, own in self.jet.first.items()}
        of_effects = self.effect_slopes
        return Expected(
            Jet(ratio, first),
            slope(self.gradients, other.gradients),
            None if of_effects is None else slope(of_effects, other.effect_slopes),
        )


@dataclass(frozen=True)
class FittedModel:
    model: Model
    recipe: Recipe
    bases: dict[Channel, Basis]
    theta: Floats
    covariance: RowCovariance | None = None
    # At a boundary, other parameters fit as well: a little way along `drift`, or any distance
    # along the rows of `rays`. A prediction that they would change is undetermined.
    drift: Floats | None = None
    rays: Floats | None = None
    domain: Domain | None = None  # older saved models lack it
    given: Given | None = None  # if there are random effects

    @staticmethod
    def bare(estimate: Estimate, given: str = "typical") -> "FittedModel":
        """With no errors, and no knowledge of what is undetermined."""
        problem, theta = estimate.problem, estimate.solution.point.theta
        effects = Given(estimate.effects, given) if estimate.recipe.random_terms else None
        return FittedModel(problem.model, estimate.recipe, problem.bases, theta, given=effects)

    @staticmethod
    def of(estimate: Estimate, infinities: Infinities) -> "FittedModel":
        bare = FittedModel.bare(estimate, estimate.settings.given or "groups")
        return replace(
            bare,
            given=bare.given and replace(bare.given, effects=estimate.posterior),
            covariance=estimate.covariance.for_rows(),
            domain=estimate.survey.domain.within(estimate.recipe),
            **whereabouts(infinities),
        )

    def taking(self, given: str) -> "FittedModel":
        """With this in place of --given."""
        return replace(self, given=self.given and replace(self.given, mode=given))

    def for_averages(self, estimate: Estimate) -> "FittedModel":
        """For what is not about one row, which is of the population unless --given says not."""
        mode = estimate.settings.given or "population"
        # A multiplier's prediction is its mean already, and Laplace's modes lie near that.
        has_doubt = (
            mode == "groups" and estimate.integration == "quadrature" and not self.recipe.is_gamma
        )
        return replace(self, given=self.given and Given(self.given.effects, mode, has_doubt))

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.model, self.recipe, self.bases)

    def _theta(self, drifted: bool) -> Floats:
        return (
            self.theta + _DRIFT_STEP * self.drift
            if drifted and self.drift is not None
            else self.theta
        )

    def at(self, block: Block, drifted: bool = False) -> Predictors:
        """The block's predictors or, if `drifted`, others that fit the data as well."""
        at = self.layout.predictors(self._theta(drifted), block)
        if self.given:
            at = self.given.shifted(at, block)
        if drifted and self.drift is not None and self.rays is not None:
            bare = replace(block, offsets={})
            moves = [self.layout.predictors(ray, bare) for ray in self.rays]
            for channel in self.bases:
                speeds = np.array([move[channel] for move in moves])
                either_way = (speeds.max(axis=0) > _MOVES) & (speeds.min(axis=0) < -_MOVES)
                at[channel] = np.where(either_way, _ANY_PREDICTOR, at[channel])
        return at

    def blocks(self, inputs: Inputs, exposure: float | None = None) -> Iterator[tuple[Block, Mask]]:
        """The rows in working columns, a chunk at a time, and which of them can be predicted."""
        length = min(chunk_rows(self.recipe), 2**23 // max(self.layout.core_size, 1))
        inputs = self.recipe.at_exposure(inputs, exposure)
        for start in range(0, max(inputs.size, 1), length):
            chunk = inputs.take(np.arange(start, min(start + length, inputs.size)))
            block = design_block(self.recipe, chunk, np.zeros(chunk.size))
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

    def distribution(self, block: Block, drifted: bool = False) -> Distribution:
        at, trials = self.at(block, drifted), block.counts.trials
        if not (self.given and self.given.has_scatter(block)):
            return Distribution(self.model, at, trials)
        own = self._theta(drifted)[self.layout.own]
        scatter = self.given.scatter(self.given.scatter_slopes(block, own), own)
        return Population(self.model, at, trials, scatter=scatter)

    def scatter(self, inputs: Inputs, drifted: bool, exposure: float | None) -> Scatter | None:
        """How the effects that are averaged over move each row, if there are any."""
        if self.given is None:
            return None
        own = self._theta(drifted)[self.layout.own]
        slopes = self.per_row(inputs, partial(self.given.scatter_slopes, own=own), exposure)
        return self.given.scatter(np.nan_to_num(slopes), own) if (slopes > 0).any() else None

    def value(self, quantity: Quantity, block: Block, drifted: bool = False) -> Floats:
        found = self.distribution(block, drifted)
        if isinstance(found, Population):
            return found.average(quantity)
        return np.asarray(quantity(self.model, found.at, found.trials).value)

    def expected(self, quantity: Quantity, block: Block) -> Expected:
        found, layout = self.distribution(block), self.layout
        if not isinstance(found, Population):
            return self._with_known_effects(quantity(self.model, found.at, found.trials), block)
        gradients = np.zeros((layout.core_size, len(block)))
        for place in range(layout.own.start, layout.own.stop):
            step = _STEP * np.eye(1, layout.size, place)[0]
            above, below = (replace(self, theta=self.theta + way * step) for way in (1, -1))
            gradients[place] = (above.value(quantity, block) - below.value(quantity, block)) / (
                2 * _STEP
            )
        known = self._with_known_effects(found.jet(quantity), block)
        return replace(known, gradients=gradients + known.gradients)

    def _with_known_effects(self, jet: Jet, block: Block) -> Expected:
        if self.given is None or self.given.mode != "groups":
            return Expected(jet)
        slopes = self.given.effect_slopes(block, jet)
        return Expected(jet, self.given.through_effects(block, slopes), slopes)

    def log_mean_variance(self, block: Block) -> Floats:
        is_averaged = self.given and self.given.has_scatter(block)
        found = self.expected(mean_of if is_averaged else Model.log_mean, block)
        variance = self._variance(block, found)
        return np.asarray(variance / found.jet.value**2 if is_averaged else variance)

    def probability_variance(self, count: int, block: Block) -> Floats:
        return self._variance(block, self.expected(Probability(count), block))

    def _variance(self, block: Block, found: Expected) -> Floats:
        assert self.covariance is not None
        variance = self.covariance.variance(self.layout, block, found.jet, found.gradients)
        if self.given and found.effect_slopes is not None:
            variance += self.given.variances(block.members, found.effect_slopes)
        return variance

    def predictors(
        self, inputs: Inputs, drifted: bool = False, exposure: float | None = None
    ) -> Predictors:
        def by_part(block: Block) -> Floats:
            found = self.at(block, drifted)
            return np.array([found[channel] for channel in self.bases])

        parts = dict(zip(self.bases, self.per_row(inputs, by_part, exposure), strict=True))
        theta = self._theta(drifted)
        return {c: parts.get(c, theta[place.start]) for c, place in self.layout.dense.items()}


def predictors_of(estimate: Estimate, inputs: Inputs) -> Predictors:
    return FittedModel.bare(estimate).predictors(inputs)


def whereabouts(infinities: Infinities) -> dict[str, Any]:
    """The fields of a `FittedModel` that say where the maximum is."""
    estimate = infinities.estimate
    theta = estimate.solution.point.theta.copy()
    for channel in filter(infinities.has_vanished, estimate.recipe.parts):
        # Everywhere, and not just within the range of the data.
        place = estimate.problem.layout.dense[channel]
        theta[place] = np.eye(1, place.stop - place.start) * theta[place.start]
    drift, rays = _drift(estimate, infinities), _rays(estimate, infinities)
    return {"theta": theta, "drift": drift, "rays": rays}


def _drift(estimate: Estimate, infinities: Infinities) -> Floats | None:
    """One mix of all flat directions."""
    layout, ridges = estimate.problem.layout, estimate.solution.ridges
    drift = np.zeros(layout.size)
    for channel, slack in infinities.slack.items():
        drift += along_slack(layout, channel, slack, uneven_weights(slack.directions.shape[1]))
        if channel in layout.groups:
            drift[layout.groups[channel]] += np.e * slack.free_groups
    if ridges is not None:
        drift[: layout.core_size] += uneven_weights(len(ridges)) @ ridges
    return drift if drift.any() else None


def _rays(estimate: Estimate, infinities: Infinities) -> Floats | None:
    layout, theta, rays = estimate.problem.layout, estimate.solution.point.theta, []
    for channel, slack in infinities.slack.items():
        if channel not in estimate.recipe.parts or (channel == ZERO and infinities.no_inflation):
            continue
        if not slack.directions.size or infinities.has_vanished(channel):
            continue
        for amounts in cone_rays(constraints(slack, infinities.rows[channel])):
            rays.append(along_slack(layout, channel, slack, amounts))
            if channel in layout.groups:  # a free group's own effect outruns the rest
                effects = layout.groups[channel]
                rays[-1][effects] += 1e6 * np.sign(theta[effects]) * slack.free_groups
    return np.array(rays) if rays else None
