"""Lambert's (1992) ZIP(tau): the zero predictor is a function of the count predictor."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from zipcli.arrays import Floats
from zipcli.models.jet import COUNT, FAR, TAU, ZERO, Channel, Curve, Jet, Predictors
from zipcli.models.zeros import Inflated


@dataclass(frozen=True)
class Tau(Inflated):
    """The zero channel holds the linear form's constant, and any offset.

    The solver works in log tau for the additive form and asinh(tau) for the others, so that it
    takes steps of the same size whether tau is near 1 or on its way to infinity.
    """

    form: str

    @property
    def channels(self) -> tuple[Channel, ...]:
        return (*super().channels, TAU)

    def linked(self, side: Callable[[Floats], Curve], at: Predictors) -> Jet:
        predictor = self._zero_predictor(at)
        return predictor.through(side(predictor.value))

    def _zero_predictor(self, at: Predictors) -> Jet:
        eta, base = Jet.variable(COUNT, at[COUNT]), Jet.variable(ZERO, at[ZERO])
        if self.form == "additive":
            return base - eta - Jet.variable(TAU, at[TAU])
        tau, slope = self.shape(TAU, float(at[TAU]))
        return base - Jet.of(TAU, (tau, slope, tau)) * eta

    def shape(self, channel: Channel, value: float) -> tuple[float, float]:
        if channel != TAU or self.form == "additive":
            return super().shape(channel, value)
        value = min(max(value, -FAR / 4), FAR / 4)
        return math.sinh(value), math.cosh(value)
