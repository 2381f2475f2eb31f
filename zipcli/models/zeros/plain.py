"""The count distribution as it is."""

from typing import ClassVar

from zipcli.arrays import Floats
from zipcli.models.jet import Jet, Predictors
from zipcli.models.model import ZERO_LINK, ZERO_TERMS, ZERO_VARIABLES, Model


class Plain(Model):
    unsupported = dict.fromkeys(
        (*ZERO_VARIABLES, *ZERO_TERMS, *ZERO_LINK), "the model has no zero part"
    )
    why_no_em: ClassVar[str | None] = "nothing is latent"
    has_zero_part = has_zero_terms = False

    title_pattern = "{}"
    pi_meaning = "0, as the model has no zero part"
    mu_qualifier = ""

    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet(0.0)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.family.log_zero(at, trials)
