"""A shape parameter: the scale that the solver works in, and what its edges mean."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Curve
from zipcli.models.links import safe_exp


def exponential(predictor: Floats) -> Curve:
    value = safe_exp(predictor)
    return value, value, value


@dataclass(frozen=True)
class Growth:
    """How a shape goes to infinity while other predictors follow. Both ends are predictors."""

    checked_from: float
    held_at: float
    either_way: bool = False
    has_corners: bool = False  # in the likelihood at that limit, so that no standard error holds


@dataclass(frozen=True)
class Shape:
    name: str
    at_infinity: str  # completes "the likelihood is highest in the limit where ..."
    runaway: Growth | None = None
    scale: Callable[[Floats], Curve] = exponential  # from its predictor to the number reported
    has_log_limits: bool = True  # Wald's, so that they stay above 0
    start: float = 0.0  # as a predictor
    least_restart: float = -math.inf  # below this predictor, a new start could not come back
    # Where a family is its simpler one at 0: what the shape adds, and what is then found.
    departure: str = ""
    at_zero: str = ""
    in_small_groups: str = ""  # how an effect for each biases it
    code_at_zero: str = ""  # of that warning, if not no_ and the departure
    null: float = 0.0  # what its z tests
    rises_with_variance: bool = True
    empties: bool = False  # at infinity, all probability goes to zero whatever the mean is
    when_separated: str = ""  # if it can also reach infinity alone, in other words than the above
    avoided_by: tuple[tuple[str, str], ...] = ()  # settings that each avoid its going to infinity

    @property
    def is_positive(self) -> bool:
        return self.scale is exponential

    @property
    def warning_at_zero(self) -> str:
        return self.code_at_zero or f"no_{self.departure}"

    def natural(self, predictor: float) -> tuple[float, float]:
        """The number reported, and its slope."""
        value, slope, _ = self.scale(np.asarray(predictor))
        return float(value), float(slope)
