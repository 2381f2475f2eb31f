"""Lambert's (1992) ZIP(tau): the zero predictor is a function of the count predictor."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import COUNT, FAR, TAU, ZERO, Channel, Curve, Jet, Predictors
from zipcli.models.model import ZERO_TERMS, ZERO_VARIABLES
from zipcli.models.shape import Growth, Shape, exponential
from zipcli.models.zeros.inflated import Inflated

_FORMS = {
    "proportional": "-tau eta",
    "additive": "-eta - log(tau)",
    "linear": "Lg_Intercept - tau eta",
}


def _sinh(predictor: Floats) -> Curve:
    inside = np.minimum(np.maximum(predictor, -FAR / 4), FAR / 4)
    return np.sinh(inside), np.cosh(inside), np.sinh(inside)


# In asinh(tau) or log tau, steps are of one size whether tau is near 1 or on its way to infinity.
_FACTOR = Shape(
    "tau",
    at_infinity="the zero state switches abruptly where the count predictor passes a threshold. "
    "The likelihood has corners there, so no standard error holds",
    runaway=Growth(7.0, 13.0, either_way=True, has_corners=True),  # from a tau of 550
    scale=_sinh,
    has_log_limits=False,
    when_separated="the zero state is certain on one side of mu = 1 and impossible on the other. "
    "The count part is the fit in that limit",
    avoided_by=(("zeros", "inflated"),),
)
# This one only shifts the zero predictor, so its rows go quiet in the usual way.
_SHIFT = replace(_FACTOR, runaway=None, scale=exponential)


class Tau(Inflated):
    """The zero channel holds the linear form's constant, and any offset."""

    unsupported = dict.fromkeys(
        (*ZERO_VARIABLES, *ZERO_TERMS),
        "the zero part follows the count part and has no terms of its own",
    )
    why_no_em = "its M step has no simple form"
    has_exposure_in_zero = has_zero_terms = False
    is_tied = True

    title_pattern = "zero-inflated {} (tau)"
    why_not_proportional = "The zero part follows the exposure too"

    @property
    def only_shifts(self) -> bool:
        return self.form == "additive"

    @property
    def has_zero_constant(self) -> bool:
        return self.form == "linear"

    @property
    def zero_part_meaning(self) -> str:
        return (
            f"With eta the count predictor, the {self.link.name} of {self.modelled_probability} "
            f"is {_FORMS[self.form]}."
        )

    def zero_equation(self, zeta: str, eta: str, numbers: Mapping[str, str]) -> str:
        tau = numbers["tau"]
        tied = f"({eta}) - Log({tau})" if self.only_shifts else f"({tau})*({eta})"
        return super().zero_equation(f"{zeta} - {tied}".strip(), eta, numbers)

    @property
    def shapes(self) -> dict[Channel, Shape]:
        return {**super().shapes, TAU: _SHIFT if self.only_shifts else _FACTOR}

    def linked(self, side: Callable[[Floats], Curve], at: Predictors) -> Jet:
        predictor = self._zero_predictor(at)
        return predictor.through(side(predictor.value))

    def both_sides(self, at: Predictors) -> tuple[Jet, Jet]:
        predictor = self._zero_predictor(at)
        log_p, log_q = self.link.logs(predictor.value)
        return predictor.through(log_p), predictor.through(log_q)

    def _zero_predictor(self, at: Predictors) -> Jet:
        eta, base = Jet.variable(COUNT, at[COUNT]), Jet.variable(ZERO, at[ZERO])
        if self.only_shifts:
            return base - eta - Jet.variable(TAU, at[TAU])
        return base - Jet.of(TAU, _sinh(at[TAU])) * eta
