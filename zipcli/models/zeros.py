"""The ways to treat zeros.

Every model gives a positive count y the probability c f(y), for some scale c, and gives zero
the rest. So a model states log c and log P(0), and all else follows.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.family import Counts, Family
from zipcli.models.jet import COUNT, ZERO, Channel, Curve, Jet, Predictors, log_sum
from zipcli.models.links import Link


@dataclass(frozen=True)
class Model(ABC):
    family: Family
    link: Link
    models_zero: bool  # whether the link's p is the probability of the zero state, or of the other
    has_count_zeros: ClassVar[bool] = False  # whether a zero may be put down to a small mu

    @property
    def channels(self) -> tuple[Channel, ...]:
        return (COUNT, ZERO, *self.family.shape_channels)

    @abstractmethod
    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        """log c."""

    @abstractmethod
    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        """log P(Y = 0)."""

    def pi(self, at: Predictors) -> Jet:
        """The probability of the zero state."""
        return Jet(np.zeros_like(at[COUNT]))

    def log_density(self, counts: Counts, at: Predictors) -> Jet:
        if counts.are_zero:
            return self.log_zero(at, counts.trials)
        return self.log_scale(at, counts.trials) + self.family.log_pmf(counts, at)

    def log_mean(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.log_scale(at, trials) + self.family.log_mean(at, trials)

    def shape(self, channel: Channel, value: float) -> tuple[float, float]:
        """A shape parameter on its natural scale, and that scale's slope."""
        natural = math.exp(min(value, 300))
        return natural, natural


class Plain(Model):
    @property
    def channels(self) -> tuple[Channel, ...]:
        return (COUNT, *self.family.shape_channels)

    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet(0.0)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.family.log_zero(at, trials)


class Truncated(Plain):
    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return -self.family.log_nonzero(at, trials)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet(np.full_like(at[COUNT], -np.inf))


class TwoState(Model):
    """A model whose zero state has a linked probability pi."""

    def linked(self, side: Callable[[Floats], Curve], at: Predictors) -> Jet:
        return Jet.of(ZERO, side(at[ZERO]))

    def log_pi(self, at: Predictors) -> Jet:
        return self.linked(self.link.log_p if self.models_zero else self.link.log_q, at)

    def log_not_pi(self, at: Predictors) -> Jet:
        return self.linked(self.link.log_q if self.models_zero else self.link.log_p, at)

    def pi(self, at: Predictors) -> Jet:
        return self.log_pi(at).exp()

    def predictor_of(self, pi: float) -> float:
        return self.link.of_probability(pi if self.models_zero else 1 - pi)


class Inflated(TwoState):
    has_count_zeros = True

    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.log_not_pi(at)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return log_sum(self.log_pi(at), self.log_not_pi(at) + self.family.log_zero(at, trials))


class Hurdle(TwoState):
    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.log_not_pi(at) - self.family.log_nonzero(at, trials)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.log_pi(at)


class Modified(Model):
    """Dietz and Böhning (2000). The zero predictor is their p itself, which may exceed 1."""

    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet.variable(ZERO, np.maximum(at[ZERO], 1e-100)).log()

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        nonzero = Jet.variable(ZERO, at[ZERO]) * self.family.log_nonzero(at, trials).exp()
        # 1 - p + p f(0) keeps its digits where 1 - p (1 - f(0)) would lose them, and vice versa.
        p, f0 = at[ZERO], np.exp(self.family.log_zero(at, trials).value)
        rest = np.maximum(np.where(p <= 2, 1 - p + p * f0, 1 - nonzero.value), 1e-100)
        return nonzero.through((np.log(rest), -1 / rest, -1 / rest**2))

    def pi(self, at: Predictors) -> Jet:
        return Jet(1.0) - Jet.variable(ZERO, at[ZERO])
