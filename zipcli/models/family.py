"""What a count distribution must provide to get every zero model, report and test."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.models.jet import COUNT, DISPERSION, FAR, Jet, Predictors
from zipcli.models.links import log_complement, safe_exp
from zipcli.models.shape import Shape

if TYPE_CHECKING:
    from zipcli.models.model import RowFunction

_TABLE_SIZE = 1024
_LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(_TABLE_SIZE)])


def log_factorial(counts: Floats) -> Floats:
    if counts.max(initial=0) < _TABLE_SIZE and ((whole := counts.astype(np.intp)) == counts).all():
        return _LOG_FACTORIALS[whole]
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
    def of_trials(self) -> "Counts":
        assert self.trials is not None
        return Counts(self.trials)

    @cached_property
    def distinct(self) -> tuple[Floats, Indices]:
        """The different counts, and each row's place among them."""
        return np.unique(self.y, return_inverse=True)

    def take(self, rows: Indices | slice) -> "Counts":
        return Counts(self.y[rows], None if self.trials is None else self.trials[rows])


@dataclass(frozen=True)
class ScoreTest:
    """A test of one more parameter, from the fit without it. Each function gives a row's share.

    `information` has the parameter's own as its value, that shared with each predictor as its
    slopes, and minus the predictors' own as its curvatures.
    """

    authors: str
    score: "RowFunction"
    information: "RowFunction"
    third_moment: "RowFunction | None" = None  # of the score, where a few rows can swamp it


def log_alpha_in(at: Predictors) -> Floats:
    """Within the range where nothing overflows."""
    return np.minimum(np.maximum(at[DISPERSION], -FAR), FAR / 4)


def beyond_poisson(at_infinity: str, *avoided_by: tuple[str, str]) -> Shape:
    """An alpha that makes a family the Poisson at 0."""
    return Shape(
        "alpha",
        at_infinity,
        start=-0.7,
        least_restart=-3.0,
        in_small_groups="alpha comes out too small, and the standard errors with it",
        departure="overdispersion",
        empties=True,
        avoided_by=avoided_by,
        at_zero="The counts vary no more than a Poisson distribution allows",
    )


class Family(ABC):
    """Other families are named as in FAMILIES. What is not stated suits a log link."""

    title: str
    prefix: str
    variance: str
    shape: Shape | None = None
    simpler: str | None = None  # the family that this is where its shape is 0
    within: str | None = None  # and where its shape is 1
    tested_against: str | None = None  # in --report tests, if not the simpler or the richer one
    richer: str | None = None  # the one to try if the counts are overdispersed
    tighter: str | None = None  # and if they are underdispersed
    rivals: tuple[str, ...] = ()  # those that zipfit compare fits, if not this one alone
    unsupported: Mapping[str, str] = MappingProxyType({})  # settings, each with the reason

    has_trials = False
    has_limited_reach = False  # so that `beyond_reach` is asked
    is_unbiased_by_groups = False  # whether the plain model's slopes are, however small those are
    zeros_score: ScoreTest | None = None  # of inflation, from the plain model
    shape_score: ScoreTest | None = None  # of the shape, from the simpler family

    axis = "log of mu"  # the count predictor, in a few words
    ratio_of = "rates"
    at_infinite_predictor = "every count is put down to the zero state, and mu goes to infinity"
    at_vanishing_mean = "every positive count is 1"

    @property
    def predictor_meaning(self) -> str:
        return f"the log of mu, the {self.title} mean"

    def notes(self, has_shape_terms: bool) -> list[str]:
        """For the table of coefficients."""
        if (shape := self.shape) is None:
            return []
        advice = f" To test {shape.name} = 0, prefer --report tests to its z." * bool(self.simpler)
        if has_shape_terms:
            advice = (
                f" Ds_ terms model the log of {shape.name}: a positive coefficient means "
                f"{'more' if shape.rises_with_variance else 'less'} variation."
            )
        elif shape.null:
            advice = (
                f" The z of {shape.name} tests that it is {shape.null:g}; prefer --report tests."
            )
        return [f"The count distribution's variance is {self.variance}.{advice}"]

    def ratio_meaning(self, is_the_mean: bool) -> str:
        """What exp(b) is. `is_the_mean` says that mu is E(Y)."""
        return "rate ratios: they multiply mu" + ", which is not the mean of Y" * (not is_the_mean)

    def equation(self, predictor: str, trials: str) -> str:
        return f"mu = Exp({predictor})"

    @abstractmethod
    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        """log f(0)."""

    @abstractmethod
    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        """log f(y)."""

    @abstractmethod
    def dispersion_index(self, at: Predictors, trials: Floats | None) -> Floats:
        """The variance divided by the mean."""

    @abstractmethod
    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        """P(Y > count), for counts of 0 or more."""

    def beyond_reach(self, at: Predictors, has_converged: bool) -> str | None:
        """Why a fit that ended at these predictors cannot be trusted, if it cannot."""
        return None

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
