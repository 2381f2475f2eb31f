"""What a count distribution must provide to get every zero model, report and test."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.models.jet import COUNT, FAR, Channel, Jet, Predictors
from zipcli.models.links import log_complement, safe_exp

_TABLE_SIZE = 1024
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_TABLE_SIZE)])


def log_factorial(counts: Floats) -> Floats:
    if counts.max(initial=0) < _TABLE_SIZE:
        return _LOG_FACTORIALS[counts.astype(np.intp)]
    from scipy.special import gammaln

    return np.asarray(gammaln(counts + 1))


@dataclass(frozen=True)
class Counts:
    """The responses of some rows: either all zero or all positive, so no formula branches."""

    y: Floats
    trials: Floats | None = None

    @cached_property
    def are_zero(self) -> bool:
        return not self.y.any()

    @cached_property
    def log_factorial(self) -> Floats:
        return log_factorial(self.y)

    @cached_property
    def log_choose(self) -> Floats:
        assert self.trials is not None
        failures = self.trials - self.y
        value = log_factorial(self.trials) - log_factorial(np.maximum(failures, 0))
        return np.where(failures >= 0, value - self.log_factorial, -np.inf)

    @cached_property
    def distinct(self) -> tuple[Floats, Indices]:
        """The different counts, and each row's place among them."""
        return np.unique(self.y, return_inverse=True)

    def take(self, rows: Indices | slice) -> "Counts":
        return Counts(self.y[rows], None if self.trials is None else self.trials[rows])


class Family(ABC):
    title: str
    prefix: str
    shape_channels: tuple[Channel, ...] = ()

    @abstractmethod
    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        """log f(0)."""

    @abstractmethod
    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        """log f(y)."""

    @abstractmethod
    def dispersion_index(self, at: Predictors) -> Floats:
        """The variance divided by the mean."""

    @abstractmethod
    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        """P(Y > count), for counts of 0 or more."""

    def log_mean(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet.variable(COUNT, at[COUNT])

    def mean(self, at: Predictors, trials: Floats | None) -> Floats:
        return safe_exp(self.log_mean(at, trials).value)

    def rough_predictor(self, counts: Counts) -> Floats:
        """Each row's own guess at its count predictor, for starting values."""
        return np.log(np.maximum(counts.y, 0.5))

    def log_nonzero(self, at: Predictors, trials: Floats | None) -> Jet:
        """log(1 - f(0))."""
        # Far to the left this is the predictor plus a constant, and the mean would underflow.
        inside = np.maximum(at[COUNT], -FAR)
        log_zero = self.log_zero({**at, COUNT: inside}, trials)
        value, slope, curvature = log_complement(log_zero.value)
        return log_zero.through((value + (at[COUNT] - inside), slope, curvature))
