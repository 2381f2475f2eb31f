"""The distribution of a standard coordinate u: normal, or that behind a gamma multiplier."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Curve
from zipcli.models.links import safe_exp

_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_REMAINDER_SERIES = [1 / math.factorial(k + 2) for k in range(14)]
_STIRLING_SERIES = [0, 0, 1 / 12, 0, 0, 0, -1 / 360, 0, 0, 0, 1 / 1260, 0, 0, 0, -1 / 1680]
_REACH = 7.5


@dataclass(frozen=True)
class NormalPrior:
    def log_density(self, u: Floats) -> Curve:
        return -u * u / 2 - _LOG_ROOT_TWO_PI, -u, np.full_like(u, -1.0)

    @property
    def span(self) -> tuple[float, float]:
        """Outside it there is no probability to speak of."""
        return -_REACH, _REACH


@dataclass(frozen=True)
class GammaPrior:
    """exp(sd u) is gamma with mean 1. As sd goes to 0, u turns standard normal."""

    sd: float

    def log_density(self, u: Floats) -> Curve:
        shift = self.sd * u
        remainder = _remainder(shift)[0]
        value = -u * u * remainder - _LOG_ROOT_TWO_PI - _stirling_error(self.sd)[0]
        return value, -u * (1 + shift * remainder), -safe_exp(shift)

    def in_sd(self, u: Floats) -> tuple[Floats, Floats, Floats]:
        """The log-density's slope and curvature in the SD, and its mixed derivative."""
        shift = self.sd * u
        value, slope, curvature = _remainder(shift)
        _, own_slope, own_curvature = _stirling_error(self.sd)
        mixed = -u * u * (value + shift * slope)
        return -(u**3) * slope - own_slope, -(u**4) * curvature - own_curvature, mixed

    @property
    def span(self) -> tuple[float, float]:
        tail = _REACH + 20 * abs(self.sd)  # small multipliers thin out only exponentially
        return (-tail, _REACH) if self.sd >= 0 else (-_REACH, tail)


Prior = NormalPrior | GammaPrior


def _series(coefficients: list[float], order: int, x: Any) -> Any:
    """A power series' derivative of this order."""
    terms = [own * math.perm(power, order) for power, own in enumerate(coefficients)]
    return np.polyval(terms[order:][::-1], x)


def _remainder(x: Floats) -> Curve:
    """(exp(x) - 1 - x) / x^2."""
    is_small = np.abs(x) < 0.3
    far = np.where(is_small, 1.0, x)
    grown = safe_exp(far)
    value = (grown - 1 - far) / far**2
    slope = (grown - 1) / far**2 - 2 * value / far
    exact = value, slope, (grown - 2 * value - 4 * far * slope) / far**2
    near = x[is_small]
    for order, values in enumerate(exact):
        values[is_small] = _series(_REMAINDER_SERIES, order, near)
    return exact


def _stirling_error(sd: float) -> Curve:
    """What Stirling's formula leaves of log gamma(1 / sd^2), as a function of sd."""
    if abs(sd) < 0.25:
        value, slope, curvature = (_series(_STIRLING_SERIES, order, sd) for order in range(3))
        return value, slope, curvature
    from scipy.special import digamma, zeta

    size = sd**-2
    value = math.lgamma(size) - (size - 0.5) * math.log(size) + size - _LOG_ROOT_TWO_PI
    slope = digamma(size) - math.log(size) + 0.5 / size
    curvature = zeta(2, size) - 1 / size - 0.5 / size**2
    return value, -2 * slope / sd**3, 4 * curvature / sd**6 + 6 * slope / sd**4
