"""A per-row value with its exact first and second derivatives, and the rules that combine them.

Distributions and links each state their own derivatives once. Every likelihood is then a short
expression in jets, so that the chain rule is written only here.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

import numpy as np

from zipcli.arrays import Floats


class Channel(IntEnum):
    """The predictors that a row's density can depend on. The last two are shapes."""

    COUNT = 0
    ZERO = 1
    DISPERSION = 2
    TAU = 3


COUNT, ZERO, DISPERSION, TAU = Channel
Predictors = dict[Channel, Floats]  # each has a value for every row, or one for all
Curve = tuple[Any, Any, Any]  # a function's value, slope and curvature

# A predictor this far out stands for infinity: exp(-FAR) is nothing beside any other number.
FAR = 200.0


@dataclass(slots=True)
class Jet:
    """Absent derivatives are zero. `second` holds each pair once, the lower channel first."""

    value: Any
    first: dict[Channel, Any] = field(default_factory=dict)
    second: dict[tuple[Channel, Channel], Any] = field(default_factory=dict)

    @staticmethod
    def of(channel: Channel, curve: Curve) -> "Jet":
        return Jet(curve[0], {channel: curve[1]}, {(channel, channel): curve[2]})

    @staticmethod
    def variable(channel: Channel, value: Floats) -> "Jet":
        return Jet(value, {channel: 1.0})

    def __add__(self, other: "Jet") -> "Jet":
        return Jet(
            self.value + other.value,
            _merged(self.first, other.first),
            _merged(self.second, other.second),
        )

    def __neg__(self) -> "Jet":
        return self.scaled(-1.0)

    def __sub__(self, other: "Jet") -> "Jet":
        return self + -other

    def __mul__(self, other: "Jet") -> "Jet":
        first, second = _blend(self, other.value, other, self.value)
        for a, left in self.first.items():
            for b, right in other.first.items():
                term = left * right * (2 if a == b else 1)
                second = _merged(second, {(min(a, b), max(a, b)): term})
        return Jet(self.value * other.value, first, second)

    def scaled(self, factor: Any) -> "Jet":
        return Jet(self.value * factor, _scaled(self.first, factor), _scaled(self.second, factor))

    def through(self, curve: Curve) -> "Jet":
        """The chain rule, given a function's curve at this jet's value."""
        value, slope, curvature = curve
        second = _merged(_scaled(self.second, slope), _outer(self.first, curvature))
        return Jet(value, _scaled(self.first, slope), second)

    def substituted(self, channel: Channel, inner: "Jet") -> "Jet":
        """The chain rule, where what this jet took for the channel's predictor was `inner`."""
        curve = self.value, self.first.get(channel, 0.0), self.second.get((channel, channel), 0.0)
        first = {c: slope for c, slope in self.first.items() if c != channel}
        second = {pair: own for pair, own in self.second.items() if channel not in pair}
        for other in first:
            mixed = self.second.get((min(channel, other), max(channel, other)), 0.0)
            for c, slope in inner.first.items():
                term = mixed * slope * (2 if c == other else 1)
                second = _merged(second, {(min(c, other), max(c, other)): term})
        return inner.through(curve) + Jet(0.0, first, second)

    def replaced(self, rows: Any, other: "Jet") -> "Jet":
        def chosen(mine: dict[Any, Any], theirs: dict[Any, Any]) -> dict[Any, Any]:
            return {k: np.where(rows, theirs.get(k, 0.0), mine.get(k, 0.0)) for k in mine | theirs}

        value = np.where(rows, other.value, self.value)
        return Jet(value, chosen(self.first, other.first), chosen(self.second, other.second))

    def exp(self) -> "Jet":
        value = np.exp(self.value)
        return self.through((value, value, value))

    def log(self) -> "Jet":
        return self.through((np.log(self.value), 1 / self.value, -1 / self.value**2))


class Logistic:
    """What expit(x), expit(-x) and their logarithms are made of, precise in both tails."""

    def __init__(self, x: Floats) -> None:
        self._ratio = np.exp(-np.abs(x))
        self._larger = 1 / (1 + self._ratio)
        self.tail = np.log1p(self._ratio)
        self.spread = self._larger * (self._ratio * self._larger)

    def share(self, is_larger: Any) -> Any:
        """The larger or the smaller of the two. np.where would take three times as long."""
        return np.maximum(self._ratio, is_larger) * self._larger


def log_sum(a: Jet, b: Jet) -> Jet:
    """log(exp(a) + exp(b)), without leaving log space."""
    gap = a.value - b.value
    logistic = Logistic(gap)
    first, second = _blend(a, logistic.share(gap > 0), b, logistic.share(gap <= 0))
    spread = _outer(_merged(a.first, _scaled(b.first, -1.0)), logistic.spread)
    return Jet(np.maximum(a.value, b.value) + logistic.tail, first, _merged(second, spread))


def _times(a: Any, b: Any) -> Any:
    return b if type(a) is float and a == 1.0 else a * b


def _scaled(terms: dict[Any, Any], factor: Any) -> dict[Any, Any]:
    return {key: _times(term, factor) for key, term in terms.items()}


def _merged(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
    total = dict(a)
    for key, term in b.items():
        total[key] = total[key] + term if key in total else term
    return total


def _blend(a: Jet, weight_a: Any, b: Jet, weight_b: Any) -> tuple[dict[Any, Any], dict[Any, Any]]:
    return (
        _merged(_scaled(a.first, weight_a), _scaled(b.first, weight_b)),
        _merged(_scaled(a.second, weight_a), _scaled(b.second, weight_b)),
    )


def _outer(first: dict[Channel, Any], factor: Any) -> dict[tuple[Channel, Channel], Any]:
    # The factor goes in first: it is zero exactly where the slopes' product would overflow.
    weighted = _scaled(first, factor)
    return {(a, b): _times(first[b], weighted[a]) for a in first for b in first if a <= b}
