"""Each partition's share of an average over the fitted rows. In memory there is just one."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.columns import stored_width
from zipcli.design.features import Inputs, Numeric
from zipcli.design.held import Held
from zipcli.design.recipe import Recipe
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.quantities import Target
from zipcli.fitting.sample import Sample, distinct_inputs, read_inputs
from zipcli.inference.averages import Averager
from zipcli.inference.comparisons import NoDifference
from zipcli.inference.estimates import Estimates
from zipcli.models.jet import Channel


@dataclass(frozen=True)
class DistinctRows:
    first: int  # its partition's first row number
    inputs: Inputs
    weights: Floats

    @staticmethod
    def of(recipe: Recipe, sample: Sample) -> "DistinctRows":
        inputs, weights = read_inputs(recipe, sample.table).take(sample.rows), sample.used_weights
        if inputs.size:
            inputs, weights = distinct_inputs(inputs, weights)
        return DistinctRows(sample.table.numbering.first, inputs, weights)

    def __sizeof__(self) -> int:
        """Roughly, so that a cluster's workers know when to spill it."""
        return self.weights.nbytes * (1 + len(self.inputs.numbers) + len(self.inputs.codes))

    def extent(self) -> tuple[int, int, float]:
        return self.first, self.inputs.size, float(self.weights.sum())

    def share(
        self, fitted: FittedModel, refits: Sequence[FittedModel | None], total: float
    ) -> "Share":
        return Share(self.first, Averager(fitted, self.inputs, refits), self.weights / total)


@dataclass(frozen=True)
class Moments:
    """A variable's weight, mean and sum of squares about it. Those of partitions add up."""

    weight: float = 0.0
    mean: float = 0.0
    squares: float = 0.0

    def __add__(self, other: "Moments") -> "Moments":
        weight, gap = self.weight + other.weight, other.mean - self.mean
        pull = other.weight / weight
        squares = self.squares + other.squares + gap * gap * self.weight * pull
        return Moments(weight, self.mean + gap * pull, squares)

    @property
    def sd(self) -> float:
        return math.sqrt(self.squares / self.weight)


@dataclass(frozen=True)
class Share:
    """Its weights add up to 1 over all partitions, and so its sums to averages."""

    first: int
    averager: Averager
    weights: Floats

    def __sizeof__(self) -> int:
        """With the columns that its averager comes to keep."""
        recipe = self.averager.fitted.recipe
        width = sum(stored_width(recipe, part) for part in recipe.parts.values())
        inputs = len(self._inputs.numbers) + len(self._inputs.codes)
        return self.weights.nbytes * (1 + 2 * inputs + width)

    @property
    def _inputs(self) -> Inputs:
        return self.averager.inputs

    def at_steps(self, steps: Mapping[int, Floats], weight: float) -> "Share":
        """Only the rows at its own steps of the cumulative weight."""
        rows = np.searchsorted(np.cumsum(self.weights)[:-1], steps[self.first])
        averager = replace(self.averager, inputs=self._inputs.take(rows))
        return replace(self, averager=averager, weights=np.full(len(rows), weight))

    def moments(self, name: str) -> Moments:
        values, weight = self._inputs.numbers[name], float(self.weights.sum())
        mean = float(self.weights @ values) / weight
        return Moments(weight, mean, float(self.weights @ (values - mean) ** 2))

    def is_binary(self, name: str) -> bool:
        return bool(np.isin(self._inputs.numbers[name], (0, 1)).all())

    def lowest_values(self, name: str, count: int) -> Floats:
        return np.unique(self._inputs.numbers[name])[:count]

    def means(self, target: Target, each: Sequence[Held]) -> Estimates:
        return Estimates.joined([self.averager.sums(target, held, self.weights) for held in each])

    def means_at(self, target: Target, held: Held, thetas: Floats) -> Estimates:
        return self.averager.sums_at(target, held, self.weights, thetas)

    def mean_at_one_more(self, target: Target, held: Held, name: str) -> Estimates:
        return self.means(target, [self._one_more(held, name)])

    def _one_more(self, held: Held, name: str) -> Held:
        return held | Held({}, {name: held.numbers.get(name, self._inputs.numbers[name]) + 1})

    def gap_products(self, null: NoDifference, channel: Channel) -> Floats:
        """Return D.T @ D, where each row of D is the difference that the two settings make to a
        data row's working columns."""
        second = self._one_more(null.second, *null.variables) if null.adds_one else null.second
        sides = (self.averager.fitted.blocks(h.applied(self._inputs)) for h in (null.first, second))
        gaps = (
            a.matrix(channel) - b.matrix(channel) for (a, _), (b, _) in zip(*sides, strict=True)
        )
        return np.asarray(sum(gap @ gap.T for gap in gaps))

    def sides(
        self,
        target: Target,
        held: Held,
        name: str,
        features: list[Numeric],
        longest: float,
        theta: Floats | None = None,
    ) -> Estimates:
        """The two sums whose difference is the average slope, at the estimate or at `theta`."""
        inputs, step = held.applied(self._inputs), np.full(self._inputs.size, longest)
        for feature in features:
            step = _short_enough(feature, inputs, name, step)
        above, below = inputs.numbers[name] + step, inputs.numbers[name] - step
        weights, ends = self.weights / (above - below), (above, below)
        each = [held | Held({}, {name: end}) for end in ends]
        if theta is None:
            return Estimates.joined([self.averager.sums(target, own, weights) for own in each])
        thetas = theta[None]
        return Estimates.joined(
            [self.averager.sums_at(target, own, weights, thetas) for own in each]
        )


def _short_enough(feature: Numeric, inputs: Inputs, name: str, step: Floats) -> Floats:
    """Shorter steps for the rows where the expression bends sharply, as a logarithm does."""

    def slope(by: Floats) -> Floats:
        ends = inputs.numbers[name] + by, inputs.numbers[name] - by
        above, below = (
            feature.values(replace(inputs, numbers={**inputs.numbers, name: moved}))
            for moved in ends
        )
        return np.asarray((above - below) / (ends[0] - ends[1]))  # the step as it was rounded

    for _ in range(8):
        with np.errstate(all="ignore"):
            coarse, fine = slope(step), slope(step / 2)
            typical = np.abs(np.nan_to_num(fine)).mean()
            is_straight = np.abs(coarse - fine) <= 1e-7 * (np.abs(fine) + 1e-3 * typical)
        if is_straight.all():
            break
        step = np.where(is_straight, step, step / 10)
    return step
