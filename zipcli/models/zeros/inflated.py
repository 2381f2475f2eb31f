"""Lambert's (1992) mixture of a zero state and the count distribution."""

from functools import partial

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.family import Counts
from zipcli.models.jet import COUNT, FAR, Jet, Predictors, log_sum
from zipcli.models.zeros.two_state import TwoState


class Inflated(TwoState):
    simpler = "none"
    has_exposure_in_zero = True  # as in NCSS
    has_count_zeros = is_mixture = True
    rough_pi = (0.6, 0.12)

    title_pattern = "zero-inflated {}"
    pi_meaning = "the probability of an excess zero"
    not_pi_meaning = "the probability of not being an excess zero"
    mu_qualifier = " apart from excess zeros"

    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.log_not_pi(at)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return log_sum(*self._log_zeros(at, trials))

    def _log_zeros(self, at: Predictors, trials: Floats | None) -> tuple[Jet, Jet]:
        """Of an excess zero, and of a counted one."""
        log_pi, log_not_pi = self.log_states(at)
        return log_pi, log_not_pi + self.of_family(partial(self.family.log_zero, trials=trials), at)

    def is_doubly_zero(self, at: Predictors) -> Mask:
        is_both = np.maximum(at[COUNT], self.log_not_pi(at).value) < -FAR / 2
        return np.asarray(is_both & (not self.is_tied))

    def latent(self, counts: Counts, at: Predictors) -> Floats | None:
        """Each zero's chance of being an excess zero."""
        if not counts.are_zero:
            return None
        return np.asarray(np.exp(self.log_pi(at).value - self.log_zero(at, counts.trials).value))

    def complete_data(self, counts: Counts, latent: Floats, at: Predictors) -> Jet:
        excess, counted = self._log_zeros(at, counts.trials)
        return excess.scaled(latent) + counted.scaled(1 - latent)
