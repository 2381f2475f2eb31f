"""What can be predicted of a row, each as a jet in its predictors."""

from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.random.population import Quantity
from zipcli.models.jet import Jet, Predictors
from zipcli.models.model import Model

Scale = Literal["plain", "log", "logit"]


def mean_of(model: Model, at: Predictors, trials: Floats | None) -> Jet:
    return _exp(model.log_mean(at, trials))


def _exp(log: Jet) -> Jet:
    """Without the curvatures, which no average needs."""
    value = np.exp(log.value)
    return Jet(value, {channel: slope * value for channel, slope in log.first.items()})


def _mu(model: Model, at: Predictors, trials: Floats | None) -> Jet:
    return _exp(model.of_family(partial(model.family.log_mean, trials=trials), at))


def _pi(model: Model, at: Predictors, trials: Floats | None) -> Jet:
    return model.pi(at)


def _zero(model: Model, at: Predictors, trials: Floats | None) -> Jet:
    return _exp(model.log_zero(at, trials))


def _nonzero(model: Model, at: Predictors, trials: Floats | None) -> Jet:
    counted = model.of_family(partial(model.family.log_nonzero, trials=trials), at)
    return _exp(model.log_scale(at, trials) + counted)


def _mean_positive(model: Model, at: Predictors, trials: Floats | None) -> Jet:
    def of_family(own: Predictors) -> Jet:
        return model.family.log_mean(own, trials) - model.family.log_nonzero(own, trials)

    return _exp(model.of_family(of_family, at))


@dataclass(frozen=True)
class Target:
    symbol: str
    function: Quantity
    scale: Scale  # on which limits stay in range
    # Where it is conditional on the count, averages over unknown groups go before the division.
    as_ratio: tuple[Quantity, Quantity] | None = None
    is_of_one_state: bool = False  # and so unknown where either state could give all the zeros

    def scale_in(self, model: Model) -> Scale:
        return "plain" if self.function is _pi and model.has_cells else self.scale

    def meaning(self, model: Model) -> str:
        return {
            "E(Y)": "the mean of Y, zeros included",
            "mu": f"the {model.family.title} mean{model.mu_qualifier}",
            "pi": model.pi_meaning,
            "P(Y = 0)": "the probability of a zero of any kind",
            "E(Y | Y > 0)": "the mean of the positive counts",
        }[self.symbol]


QUANTITIES = {
    "mean": Target("E(Y)", mean_of, "log"),
    "mu": Target("mu", _mu, "log", is_of_one_state=True),
    "pi": Target("pi", _pi, "logit", is_of_one_state=True),
    "prob_zero": Target("P(Y = 0)", _zero, "logit"),
    "mean_positive": Target("E(Y | Y > 0)", _mean_positive, "log", (mean_of, _nonzero), True),
}


def limits_on(scale: Scale, values: Floats, reach: Floats) -> tuple[Floats, Floats]:
    """Wald's, given the reach that they would have on the plain scale."""
    with np.errstate(all="ignore"):
        if scale == "logit":
            odds, factor = values / (1 - values), np.exp(reach / (values * (1 - values)))
            return 1 / (1 + factor / odds), 1 / (1 + 1 / (odds * factor))
        if scale == "log":
            return values / np.exp(reach / values), values * np.exp(reach / values)
    return values - reach, values + reach
