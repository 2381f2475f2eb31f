"""Links for a probability. Each gives log p and log(1 - p), precise in both tails."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Curve, Logistic

# exp() of this is finite even when squared.
_LARGEST_EXPONENT = 300.0


def safe_exp(x: Floats) -> Floats:
    return np.exp(np.minimum(x, _LARGEST_EXPONENT))


def softplus(x: Floats) -> Curve:
    """log(1 + exp(x))."""
    logistic = Logistic(x)
    return np.maximum(x, 0) + logistic.tail, logistic.share(x > 0), logistic.spread


def log_complement(log_p: Floats) -> Curve:
    """log(1 - p) as a function of log p."""
    p, complement = np.exp(log_p), -np.expm1(log_p)
    odds = p / complement
    value = np.where(p < 0.5, np.log1p(-np.minimum(p, 0.5)), np.log(complement))
    return value, -odds, -odds / complement


def _logit_log_p(x: Floats) -> Curve:
    logistic = Logistic(x)
    return np.minimum(x, 0) - logistic.tail, logistic.share(x <= 0), -logistic.spread


def _logit_log_q(x: Floats) -> Curve:
    value, slope, curvature = softplus(x)
    return -value, -slope, -curvature


def _logit_logs(x: Floats) -> tuple[Curve, Curve]:
    logistic = Logistic(x)
    tail, curvature = -logistic.tail, -logistic.spread
    log_p = np.minimum(x, 0) + tail, logistic.share(x <= 0), curvature
    return log_p, (tail - np.maximum(x, 0), -logistic.share(x > 0), curvature)


def _probit_log_q(x: Floats) -> Curve:
    from scipy.special import erfcx, log_ndtr

    hazard = math.sqrt(2 / math.pi) / erfcx(x / math.sqrt(2))
    return log_ndtr(-x), -hazard, -np.clip(hazard * (hazard - x), 0, 1)


def _cloglog_log_q(x: Floats) -> Curve:
    value = -safe_exp(x)
    return value, value, value


def _cloglog_log_p(x: Floats) -> Curve:
    # Far to the left log p is x itself, and exp(x) would underflow.
    inside = np.maximum(x, -_LARGEST_EXPONENT)
    log_q = -safe_exp(inside)
    value, slope, curvature = log_complement(log_q)
    return value + (x - inside), slope * log_q, (curvature * log_q + slope) * log_q


@dataclass(frozen=True)
class _Mirrored:
    function: Callable[[Floats], Curve]

    def __call__(self, x: Floats) -> Curve:
        value, slope, curvature = self.function(-x)
        return value, -slope, curvature


def _logit(p: float) -> float:
    return math.log(p / (1 - p))


def _cloglog(p: float) -> float:
    return math.log(-math.log1p(-p))


def _loglog(p: float) -> float:
    return -math.log(-math.log(p))


def _logit_of_log(log_p: Floats) -> Floats:
    return np.asarray(log_p - np.log1p(-np.exp(log_p)))


def _probit_of_log(log_p: Floats) -> Floats:
    from scipy.special import ndtri_exp

    return np.asarray(ndtri_exp(log_p))


def _cloglog_of_log(log_p: Floats) -> Floats:
    p = np.exp(np.maximum(log_p, -_LARGEST_EXPONENT))
    return np.asarray(log_p + np.log(-np.log1p(-p) / p))


def _loglog_of_log(log_p: Floats) -> Floats:
    return np.asarray(-np.log(-log_p))


@dataclass(frozen=True)
class Link:
    name: str
    log_p: Callable[[Floats], Curve]
    log_q: Callable[[Floats], Curve]
    of_probability: Callable[[float], float]
    of_log: Callable[[Floats], Floats]  # the same from log p, precise for p up to a half
    inverse: str  # as an equation is printed, with {} for the predictor
    mirror: str  # the link that gives 1 - p from minus the predictor
    gives_odds: bool = False

    def logs(self, x: Floats) -> tuple[Curve, Curve]:
        """Both, which for the logit cost little more than one."""
        return _logit_logs(x) if self.gives_odds else (self.log_p(x), self.log_q(x))


LINKS = {
    link.name: link
    for link in (
        Link(
            "logit",
            _logit_log_p,
            _logit_log_q,
            _logit,
            _logit_of_log,
            "1/(1 + Exp(-({})))",
            "logit",
            True,
        ),
        Link(
            "probit",
            _Mirrored(_probit_log_q),
            _probit_log_q,
            NormalDist().inv_cdf,
            _probit_of_log,
            "NormalCDF({})",
            "probit",
        ),
        Link(
            "cloglog",
            _cloglog_log_p,
            _cloglog_log_q,
            _cloglog,
            _cloglog_of_log,
            "1 - Exp(-Exp({}))",
            "loglog",
        ),
        Link(
            "loglog",
            _Mirrored(_cloglog_log_q),
            _Mirrored(_cloglog_log_p),
            _loglog,
            _loglog_of_log,
            "Exp(-Exp(-({})))",
            "cloglog",
        ),
    )
}
