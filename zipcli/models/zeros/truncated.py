"""Counts whose zeros could not be recorded."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import COUNT, Jet, Predictors
from zipcli.models.zeros.plain import Plain


class Truncated(Plain):
    rivals = ("truncated",)
    why_no_em = None
    has_zeros = False

    title_pattern = "zero-truncated {}"
    mu_qualifier = " before truncation at zero"
    why_not_proportional = "The positive counts are truncated at zero"

    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return -self.family.log_nonzero(at, trials)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet(np.full_like(at[COUNT], -np.inf))
