"""What a way of treating zeros must provide.

Every model gives a positive count y the probability c f(y), for some scale c, and gives zero
the rest. So a model states log c and log P(0), and all else follows.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.family import Counts, Family
from zipcli.models.jet import COUNT, DISPERSION, FAR, ZERO, Channel, Jet, Predictors
from zipcli.models.links import Link
from zipcli.models.shape import Shape

RowFunction = Callable[["Model", Counts, Predictors], Jet]

ZERO_VARIABLES = ("z", "z_cat")
ZERO_TERMS = ("z_terms", "z_model", "z_max_order", "no_z_intercept", "z_absorb", "z_random")
ZERO_LINK = ("zero_link", "zero_param", "z_offset")


@dataclass(frozen=True)
class Model(ABC):
    """Other zero models are named as in ZERO_MODELS."""

    family: Family
    link: Link
    models_zero: bool  # whether the link's p is the probability of the zero state, or of the other
    form: str = ""  # --tau-form

    # Its neighbours, and what it does not support.
    simpler: ClassVar[str | None] = None  # what is left when the zero state is taken away
    rivals: ClassVar[tuple[str, ...]] = ("none", "inflated", "hurdle", "tau")
    unsupported: ClassVar[Mapping[str, str]] = {}  # settings, each with the reason
    why_no_em: ClassVar[str | None] = None
    why_no_profile: ClassVar[str | None] = None
    why_no_random: ClassVar[str | None] = None
    why_no_zero_effects: ClassVar[str | None] = None  # random ones

    # Its defaults.
    modelled_state: ClassVar[str] = "zero"
    has_exposure_in_zero: ClassVar[bool] = False

    # Its structure.
    has_zeros: ClassVar[bool] = True
    has_zero_part: ClassVar[bool] = True
    has_zero_terms: ClassVar[bool] = True
    has_link: ClassVar[bool] = False
    has_cells: ClassVar[bool] = False  # the zero part is one p for each combination of levels
    has_count_zeros: ClassVar[bool] = False  # a zero may be put down to a small mu
    is_mixture: ClassVar[bool] = False  # a zero may come from either state
    pi_is_all_zeros: ClassVar[bool] = False
    is_tied: ClassVar[bool] = False  # the zero predictor follows the count predictor
    is_two_step: ClassVar[bool] = False
    is_marginal: ClassVar[bool] = False  # the count predictor is of E(Y), and not of mu

    # Its words.
    title_pattern: ClassVar[str]
    pi_meaning: ClassVar[str]
    mu_qualifier: ClassVar[str]
    why_not_proportional: ClassVar[str | None] = None  # the mean, to the exposure
    report_notes: ClassVar[Mapping[str, str]] = {}  # by the report's name

    @property
    def title(self) -> str:
        return self.title_pattern.format(self.family.title)

    @property
    def is_plain(self) -> bool:
        return self.has_zeros and not self.has_zero_part

    @property
    def has_zero_constant(self) -> bool:
        """Whether a zero part that takes no terms still has an intercept."""
        return False

    @property
    def modelled_probability(self) -> str:
        """What the zero part is of."""
        return self.pi_meaning

    def notes(self, has_shape_terms: bool) -> list[str]:
        """For the table of coefficients."""
        count = f"{self.family.prefix}_ terms model {self.count_meaning}."
        return [count, *filter(None, [self.zero_part_meaning]), *self.family.notes(has_shape_terms)]

    @property
    def count_meaning(self) -> str:
        return self.family.predictor_meaning + self.mu_qualifier

    @property
    def count_axis(self) -> str:
        return self.family.axis

    def count_equation(self, predictor: str, trials: str) -> str:
        return self.family.equation(predictor, trials)

    @property
    def zero_part_meaning(self) -> str | None:
        return None

    def zero_equation(self, zeta: str, eta: str, numbers: Mapping[str, str]) -> str:
        """From the predictors as text, and the values of the cells or the shapes by name."""
        raise NotImplementedError

    @property
    def shapes(self) -> dict[Channel, Shape]:
        return {DISPERSION: self.family.shape} if self.family.shape else {}

    @property
    def channels(self) -> tuple[Channel, ...]:
        return (COUNT, *[ZERO] * self.has_zero_part, *self.shapes)

    @property
    def first_step(self) -> "Model":
        """The model whose likelihood is truly maximised."""
        return self

    @abstractmethod
    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        """log c."""

    @abstractmethod
    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        """log P(Y = 0)."""

    def pi(self, at: Predictors) -> Jet:
        """The probability of the zero state."""
        return Jet(np.zeros_like(at[COUNT]))

    def for_family(self, at: Predictors) -> Predictors:
        """The predictors as the family takes them."""
        return at

    def of_family(self, function: Callable[[Predictors], Jet], at: Predictors) -> Jet:
        """One of the family's jets, with its derivatives in this model's predictors."""
        return function(at)

    def log_density(self, counts: Counts, at: Predictors) -> Jet:
        if counts.are_zero:
            return self.log_zero(at, counts.trials)
        log_pmf = self.of_family(partial(self.family.log_pmf, counts), at)
        return self.log_scale(at, counts.trials) + log_pmf

    def log_mean(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.log_scale(at, trials) + self.family.log_mean(at, trials)

    def is_undefined(self, at: Predictors, trials: Floats | None) -> Mask:
        """Where these predictors make no distribution."""
        return self.has_lost_mean(at)

    def has_lost_mean(self, at: Predictors) -> Mask:
        """Where a limit has made a zero certain, and left the mean to counts at infinity."""
        shape, found = self.family.shape, np.zeros(at[COUNT].shape, dtype=bool)
        if shape and shape.empties and np.ndim(at[DISPERSION]):
            found |= (at[DISPERSION] > FAR / 2) & (at[COUNT] > -FAR / 2)
        return found

    def is_doubly_zero(self, at: Predictors) -> Mask:
        """Where mu is 0 and pi is 1, though either limit alone would make a zero certain."""
        return np.zeros(at[COUNT].shape, dtype=bool)

    def rough_zero_predictor(self, are_zero: bool, pi: tuple[float, float] | None) -> float | None:
        """A row's own guess, for starting values. `pi` is one for zeros and one for the others."""
        return None

    def latent(self, counts: Counts, at: Predictors) -> Floats | None:
        """EM's E step, after Dietz and Böhning (2000): the unseen zeros of each positive count."""
        if counts.are_zero:
            return None
        family, trials = self.family, counts.trials
        log_odds = family.log_zero(at, trials).value - family.log_nonzero(at, trials).value
        return np.asarray(np.exp(log_odds))

    def complete_data(self, counts: Counts, latent: Floats, at: Predictors) -> Jet:
        """What EM's M step maximises for those rows."""
        unseen = self.family.log_zero(at, counts.trials).scaled(latent)
        return self.family.log_pmf(counts, at) + unseen
