"""One model for whether a count is zero, and a truncated one for how large it is."""

from zipcli.arrays import Floats
from zipcli.models.family import Counts
from zipcli.models.jet import Jet, Predictors
from zipcli.models.zeros.truncated import Truncated
from zipcli.models.zeros.two_state import TwoState


class Hurdle(TwoState):
    simpler = "truncated"
    modelled_state = "nonzero"  # as in pscl and Genstat
    pi_is_all_zeros = True
    rough_pi = (0.85, 0.15)

    title_pattern = "{} hurdle"
    pi_meaning = "the probability of a zero"
    not_pi_meaning = "the probability of a count above zero"
    mu_qualifier = Truncated.mu_qualifier
    why_not_proportional = Truncated.why_not_proportional

    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.log_not_pi(at) - self.family.log_nonzero(at, trials)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.log_pi(at)

    def complete_data(self, counts: Counts, latent: Floats, at: Predictors) -> Jet:
        return super().complete_data(counts, latent, at) + self.log_not_pi(at)
