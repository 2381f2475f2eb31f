"""Long, Preisser, Herring and Golin's (2014) marginalised model: inflated, but with the count
predictor as the log of E(Y) itself, so that mu = exp(eta) / (1 - pi)."""

from collections.abc import Callable

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.jet import COUNT, FAR, Jet, Predictors
from zipcli.models.zeros.inflated import Inflated


class Marginal(Inflated):
    has_exposure_in_zero = False
    is_marginal = True
    why_no_zero_effects = "they would move mu against pi, so as to leave each group's mean alone."

    title_pattern = "marginalised zero-inflated {}"

    @property
    def count_meaning(self) -> str:
        return "the log of E(Y), the mean with all zeros included; mu is E(Y) / (1 - pi)"

    @property
    def count_axis(self) -> str:
        return "log of E(Y)"

    def count_equation(self, predictor: str, trials: str) -> str:
        return f"mu = Exp({predictor}) / (1 - pi)"

    def for_family(self, at: Predictors) -> Predictors:
        return {**at, COUNT: at[COUNT] - self.log_not_pi(at).value}

    def of_family(self, function: Callable[[Predictors], Jet], at: Predictors) -> Jet:
        log_mu = Jet.variable(COUNT, at[COUNT]) - self.log_not_pi(at)
        return function({**at, COUNT: log_mu.value}).substituted(COUNT, log_mu)

    def has_lost_mean(self, at: Predictors) -> Mask:
        is_certain = self.log_not_pi(at).value < -FAR / 2
        return np.asarray(super().has_lost_mean(at) | (is_certain & (at[COUNT] > -FAR / 2)))

    def log_mean(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet.variable(COUNT, at[COUNT])
