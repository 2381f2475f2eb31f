"""A model's distribution of Y for given rows: moments, probabilities and quantiles."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.family import Counts
from zipcli.models.jet import COUNT, FAR, Predictors
from zipcli.models.links import safe_exp
from zipcli.models.model import Model


@dataclass(frozen=True)
class Distribution:
    model: Model
    at: Predictors
    trials: Floats | None = None

    def take(self, rows: Mask) -> "Distribution":
        at = {channel: v[rows] if np.ndim(v) else v for channel, v in self.at.items()}
        return Distribution(self.model, at, None if self.trials is None else self.trials[rows])

    @cached_property
    def _for_family(self) -> Predictors:
        return self.model.for_family(self.at)

    @cached_property
    def mu(self) -> Floats:
        """The mean of the count distribution, before its zeros are changed."""
        return self.model.family.mean(self._for_family, self.trials)

    @cached_property
    def count_dispersion(self) -> Floats:
        """That distribution's variance over its mean."""
        return self.model.family.dispersion_index(self._for_family, self.trials)

    @cached_property
    def pi(self) -> Floats:
        return np.asarray(self.model.pi(self.at).value)

    @cached_property
    def log_scale(self) -> Floats:
        return np.broadcast_to(self.model.log_scale(self.at, self.trials).value, self.mu.shape)

    @property
    def mean(self) -> Floats:
        return self._moments[0]

    @property
    def variance(self) -> Floats:
        return self._moments[1]

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        family = self.model.family
        log_mu = family.log_mean(self._for_family, self.trials).value
        mean = safe_exp(self.log_scale + log_mu)
        # mu - mean, which is mu (1 - c), without the cancellation when c is near 1.
        near_one = -np.expm1(np.minimum(self.log_scale, 1)) * self.mu
        shortfall = np.where(self.log_scale < 1, near_one, self.mu - mean)
        variance = mean * (self.count_dispersion + shortfall)
        # A truncated count with a tiny mu is almost surely 1, and the formula cancels to noise.
        nearly_one = (self.mu < 1e-3) & (variance < 1e-4 * mean * mean)
        nearly_one &= self.count_dispersion < 1.01
        if nearly_one.any():
            few = self.take(nearly_one)
            chances = {count: few.probability(count) for count in (0, 2, 3, 4, 5, 6)}
            excess = sum((count - 1) * chance for count, chance in chances.items())
            squares = sum((count - 1) ** 2 * chance for count, chance in chances.items())
            mean[nearly_one], variance[nearly_one] = 1 + excess, squares - excess**2
        if (is_lost := self.model.has_lost_mean(self.at)).any():
            mean[is_lost] = variance[is_lost] = 0
        return mean, np.maximum(variance, 0)

    def probability(self, count: float) -> Floats:
        if count == 0:
            return np.asarray(np.exp(self.model.log_zero(self.at, self.trials).value))
        counts = Counts(np.full(1, float(count)), self.trials)
        return np.asarray(
            np.exp(self.log_scale + self.model.family.log_pmf(counts, self._for_family).value)
        )

    def survival(self, count: Floats) -> Floats:
        """P(Y > count)."""
        # Far to the left the family's tail is proportional to mu, which would underflow.
        at = self._for_family
        inside = {**at, COUNT: np.maximum(at[COUNT], -2 * FAR)}
        log_scale = self.log_scale + np.nan_to_num(at[COUNT] - inside[COUNT])
        tail = self.model.family.survival(np.maximum(count, 0), inside, self.trials)
        tail = np.where(self.model.has_lost_mean(self.at), 0, tail)
        with np.errstate(divide="ignore"):
            return np.where(count < 0, 1.0, np.exp(np.minimum(log_scale + np.log(tail), 0)))

    def quantile(self, probability: float) -> Floats:
        """The smallest count whose cumulative probability reaches `probability`."""
        # Cantelli's inequality brackets the answer; bisection finds it.
        odds, sd = probability / (1 - probability), np.sqrt(self.variance)
        low = np.maximum(np.floor(self.mean - sd / np.sqrt(odds)) - 1, -1)
        high = np.ceil(self.mean + sd * np.sqrt(odds))
        while (unsettled := high - low > np.maximum(1, 1e-14 * high)).any():
            middle = np.floor((low[unsettled] + high[unsettled]) / 2)
            reached = self.take(unsettled).survival(middle) <= 1 - probability
            high[unsettled] = np.where(reached, middle, high[unsettled])
            low[unsettled] = np.where(reached, low[unsettled], middle)
        return np.asarray(high)

    def posterior(self, y: Floats) -> Floats:
        """The probability that a row came from the zero state, given its count."""
        with np.errstate(divide="ignore", invalid="ignore"):
            share = np.where(self.pi == 0, 0.0, np.minimum(self.pi / self.probability(0), 1))
        unknown = np.isnan(y) | (self.pi < 0) | np.isnan(self.at[COUNT])
        return np.where(unknown, np.nan, np.where(y == 0, share, 0.0))
