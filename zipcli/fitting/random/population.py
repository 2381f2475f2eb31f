"""A row's distribution when its group is not known: the average over all groups there could be.

However many effects a row has, they move only its two predictors. Probabilities and moments are
linear in pi, so the zero predictor is averaged first, which leaves an integral in one dimension.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.distribution import Distribution
from zipcli.models.family import Counts
from zipcli.models.jet import COUNT, TAU, ZERO, Channel, Jet, Predictors
from zipcli.models.links import LINKS, Link
from zipcli.models.model import Model
from zipcli.solver.mixed.grid import normalised
from zipcli.solver.mixed.priors import NormalPrior, Prior

Quantity = Callable[[Model, Predictors, Floats | None], Jet]

_SPACING = 0.6  # in a predictor, or in standard units if that is less
_STRETCHED_SPACING = 0.11
_WIDEST = 25.0  # no grid is made finer, or longer, than for this SD
_NUMBERS = 2**17
_STEP = 1e-4


@dataclass(frozen=True)
class Probability:
    """The quantity P(Y = count)."""

    count: float

    def __call__(self, model: Model, at: Predictors, trials: Floats | None) -> Jet:
        return model.log_density(Counts(np.full(1, float(self.count)), trials), at).exp()


@dataclass(frozen=True)
class Scatter:
    """How unknown effects move each row's predictors."""

    prior: Prior  # of u
    count: Floats  # the count predictor's slope in u
    zero: Floats  # the zero predictor's
    zero_sd: Floats  # and its SD given u

    def take(self, rows: Any) -> "Scatter":
        return Scatter(self.prior, self.count[rows], self.zero[rows], self.zero_sd[rows])


def _largest(values: Floats) -> float:
    """Rounded up to a few steps, so that nearly equal SDs get the same nodes."""
    size = np.abs(np.nan_to_num(values)).max(initial=0)
    return float(min(2 ** (np.ceil(2 * np.log2(size) + 0.01) / 2), _WIDEST)) if size else 0.0


def _even_nodes(prior: Prior, steepness: float, tilt: float = 0.0) -> tuple[Floats, Floats]:
    """Nodes, and the logs of their weights. They reach `tilt` further up than the prior does."""
    if not steepness:
        return np.zeros(1), np.zeros(1)
    (low, high), spacing = prior.span, _SPACING / max(steepness, 1)
    nodes = np.arange(np.floor(low / spacing), np.ceil((high + tilt) / spacing) + 1) * spacing
    logs = prior.log_density(nodes)[0]
    return nodes, logs - normalised(logs, 0)[0]


def _averaged_predictor(link: Link, mean: Floats, sd: Floats) -> Floats:
    """The predictor whose probability is the average of those about this mean."""
    if not (steepness := _largest(sd)):
        return mean
    log_p = log_q = np.array(-np.inf)
    for node, log_weight in zip(*_even_nodes(NormalPrior(), steepness), strict=True):
        log_p = np.logaddexp(log_p, link.log_p(mean + sd * node)[0] + log_weight)
        log_q = np.logaddexp(log_q, link.log_q(mean + sd * node)[0] + log_weight)
    smaller = np.minimum(log_p, log_q)
    found = np.where(log_p < log_q, link.of_log(smaller), -LINKS[link.mirror].of_log(smaller))
    return np.where(sd == 0, mean, found)


@dataclass(frozen=True, kw_only=True)
class Population(Distribution):
    scatter: Scatter

    def take(self, rows: Any) -> "Population":
        at = {channel: v[rows] if np.ndim(v) else v for channel, v in self.at.items()}
        trials = None if self.trials is None else self.trials[rows]
        found = Population(self.model, at, trials, scatter=self.scatter.take(rows))
        if "_apart" in vars(self):
            vars(found)["_apart"] = self._apart[rows]
        return found

    @cached_property
    def _apart(self) -> Floats:
        """The averaged zero predictor, where it does not depend on u."""
        return _averaged_predictor(self.model.link, self.at[ZERO], self.scatter.zero_sd)

    def _given(self, u: Floats) -> Distribution:
        """Nodes by rows."""
        at, scatter = {**self.at, COUNT: self.at[COUNT] + self.scatter.count * u}, self.scatter
        if scatter.zero.any():
            at[ZERO] = _averaged_predictor(
                self.model.link, at[ZERO] + scatter.zero * u, scatter.zero_sd
            )
        elif ZERO in at:
            at[ZERO] = self._apart
        return Distribution(self.model, at, self.trials)

    def _in_chunks(self, nodes: int) -> Iterator[tuple[slice, "Population"]]:
        if ZERO in self.at and not self.scatter.zero.any():
            _ = self._apart  # once for all chunks, and for all counts
        length = max(_NUMBERS // nodes, 1)
        for start in range(0, max(len(self.scatter.count), 1), length):
            rows = slice(start, start + length)
            yield rows, self.take(rows)

    @cached_property
    def _steepness(self) -> float:
        """The fastest that u moves a predictor, a tied one included."""
        tau = abs(self.model.shapes[TAU].natural(float(self.at[TAU]))[0]) if TAU in self.at else 1.0
        return _largest(np.r_[self.scatter.count * max(tau, 1), self.scatter.zero])

    def _evenly(self, function: Callable[[Distribution, Floats], Floats]) -> Floats:
        """The function gets the distributions at the nodes, and their weights."""
        tilt = 2 * _largest(self.scatter.count) * isinstance(self.scatter.prior, NormalPrior)
        nodes, logs = _even_nodes(self.scatter.prior, self._steepness, tilt)
        chunks = (part._given(nodes[:, None]) for _, part in self._in_chunks(len(nodes)))
        return np.concatenate([function(given, np.exp(logs)) for given in chunks], axis=-1)

    @cached_property
    def mu(self) -> Floats:
        return self._evenly(lambda given, weights: weights @ given.mu)

    @cached_property
    def pi(self) -> Floats:
        return self._evenly(lambda given, weights: weights @ _whole(given, given.pi))

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        mean, variance = self._evenly(_total_moments)
        return mean, variance

    def jet(self, quantity: Quantity) -> Jet:
        """Its average, with the slopes in the predictors."""
        if isinstance(quantity, Probability):  # whose nodes move with the predictors
            return Jet(self.average(quantity), {c: self._slope(quantity, c) for c in self.at})

        def averages(given: Distribution, weights: Floats) -> Floats:
            jet = quantity(self.model, given.at, given.trials)
            terms = [jet.value, *(jet.first.get(channel, 0.0) for channel in self.at)]
            return np.array([weights @ _whole(given, term) for term in terms])

        value, *slopes = self._evenly(averages)
        first = dict(zip(self.at, slopes, strict=True))
        if self.scatter.zero_sd.any():  # that slope was in the averaged predictor
            first[ZERO] = self._slope(quantity, ZERO)
        return Jet(value, first)

    def _slope(self, quantity: Quantity, channel: Channel) -> Floats:
        above, below = (
            replace(self, at={**self.at, channel: self.at[channel] + step}).average(quantity)
            for step in (_STEP, -_STEP)
        )
        return np.asarray((above - below) / (2 * _STEP))

    def average(self, quantity: Quantity) -> Floats:
        if isinstance(quantity, Probability):
            return self.probability(quantity.count)
        return self._evenly(
            lambda given, weights: (
                weights @ _whole(given, quantity(self.model, given.at, given.trials).value)
            )
        )

    def probability(self, count: float) -> Floats:
        return self._around(np.asarray(float(count)), lambda given, _: given.probability(count))

    def survival(self, count: Floats) -> Floats:
        return self._around(count, Distribution.survival)

    def _around(self, count: Floats, function: Callable[[Distribution, Floats], Floats]) -> Floats:
        """A large count is likely only within a narrow range of u, so the nodes crowd there."""
        scatter, (low, high) = self.scatter, self.scatter.prior.span
        count = np.broadcast_to(count, scatter.count.shape)
        inside = np.clip(count, 0, self.trials)
        gap = (
            self.model.family.rough_predictor(Counts(inside, self.trials)) - self._for_family[COUNT]
        )
        centre = np.clip(np.nan_to_num(gap / scatter.count), low, high)
        sharpness = np.fmax(np.abs(scatter.count) * np.sqrt(inside + 1), max(self._steepness, 1))
        ends = np.arcsinh((np.array([[low], [high]]) - centre) * sharpness / 5)
        spacing = _STRETCHED_SPACING / np.clip(
            self._steepness / max(_largest(scatter.count), 1), 1, 8
        )
        size = int((ends[1] - ends[0]).max(initial=0) / spacing) + 2 if self._steepness else 1
        found = np.empty(len(centre))
        for rows, part in self._in_chunks(size):
            stretched = np.linspace(ends[0, rows], ends[1, rows], size)
            u = centre[rows] + 5 * np.sinh(stretched) / sharpness[rows]
            weights = normalised(scatter.prior.log_density(u)[0] + np.log(np.cosh(stretched)), 0)[1]
            found[rows] = (weights * function(part._given(u), count[rows])).sum(axis=0)
        return found


def _whole(given: Distribution, values: Any) -> Floats:
    return np.broadcast_to(values, given.at[COUNT].shape)


def _total_moments(given: Distribution, weights: Floats) -> Floats:
    shape = given.at[COUNT].shape
    at = {c: _whole(given, v).ravel() if np.ndim(v) else v for c, v in given.at.items()}
    flat = Distribution(
        given.model, at, None if given.trials is None else _whole(given, given.trials).ravel()
    )
    means, variances = flat.mean.reshape(shape), flat.variance.reshape(shape)
    mean = weights @ means
    gaps = np.where(np.abs(means - mean) > 1e-14 * mean, means - mean, 0)
    return np.array([mean, weights @ (variances + gaps**2)])
