"""Linear combinations of coefficients, read from text and tested."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.data.scanner import Cursor
from zipcli.fitting.coefficients import Coefficient, Infinities
from zipcli.fitting.estimate import Estimate
from zipcli.inference.estimates import Estimates, Inferred
from zipcli.inference.p_values import chi_square_p
from zipcli.inference.restricted import has_likelihood_ratios, restricted_test
from zipcli.messages import listed, nearest

_NUMBER = r"(\d+\.?\d*|\.\d+)(e[-+]?\d+)?(?![\w.])"
_STOPS = r"-+*/=()\s"


@dataclass(frozen=True)
class Hypothesis:
    text: str
    weights: Floats  # of the coefficients
    null: float

    @staticmethod
    def read(text: str, names: Sequence[str]) -> "Hypothesis":
        reader = _Reader(Cursor(text, "--hypothesis"), names)
        form = reader.sum()
        if reader.cursor.take("==?"):
            form = form - reader.sum()
        if reader.cursor.peek():
            raise reader.cursor.error("expected +, -, * or one = here.")
        if not (form[:-1].any() and np.isfinite(form).all()):
            raise reader.cursor.error("this is no finite combination of coefficients.", 0)
        return Hypothesis(text.strip(), form[:-1], -float(form[-1]) + 0.0)


@dataclass(frozen=True)
class _Reader:
    """Each piece becomes the weights of the coefficients, and then a constant."""

    cursor: Cursor
    names: Sequence[str]

    def sum(self) -> Floats:
        form = self._product()
        while sign := self.cursor.take("[-+]"):
            form = form + self._product() * (1 if sign == "+" else -1)
        return form

    def _product(self) -> Floats:
        form = self._factor()
        while sign := self.cursor.take("[*/]"):
            place, other = self.cursor.position - 1, self._factor()
            if other[:-1].any() and (sign == "/" or form[:-1].any()):
                raise self.cursor.error(
                    "a hypothesis must be linear, so a coefficient can only be multiplied or "
                    "divided by a number.",
                    place,
                )
            if other[:-1].any():
                form, other = other, form
            form = form * other[-1] if sign == "*" else form / other[-1]
        return form

    def _factor(self) -> Floats:
        cursor, units = self.cursor, np.eye(1, len(self.names) + 1, len(self.names))[0]
        sign = (-1) ** (cursor.take(r"[-+\s]*") or "").count("-")
        opened_at = cursor.position
        if cursor.open_bracket():
            form = self.sum()
            cursor.close_bracket(opened_at)
            return np.asarray(sign * form)
        if number := cursor.take(_NUMBER):
            return np.asarray(sign * float(number) * units)
        return np.asarray(sign * np.roll(units, 1 + self._coefficient()))

    def _coefficient(self) -> int:
        """The longest real name that stands here wins, whatever signs it holds."""
        cursor = self.cursor
        start, rest = cursor.position, cursor.text[cursor.position :]
        for same in (str, str.lower):
            found = [
                (len(typed), place)
                for place, name in enumerate(self.names)
                for typed in (name, f"`{name}`")
                if same(rest).startswith(same(typed))
                and re.match(f"[{_STOPS}]|$", rest[len(typed) :])
            ]
            if found:
                cursor.position += max(found)[0]
                return max(found)[1]
        word = cursor.take(rf"`[^`]*`|[^{_STOPS}[]+(\[[^]]*\])?")
        if word is None:
            raise cursor.error("expected a coefficient's name or a number here.")
        word = word.strip("`")
        raise cursor.error(f"{word!r} is no coefficient. {nearest(word, self.names)}", start)


@dataclass(frozen=True)
class Tested:
    hypothesis: Hypothesis
    found: Inferred
    why_not: str | None = None
    is_at_edge: bool = False  # the null value is the end of a parameter's range
    lr_p_value: float = math.nan  # where an infinite coefficient rules out Wald's test


def tested(
    hypothesis: Hypothesis,
    coefficients: Sequence[Coefficient],
    names: Sequence[str],
    infinities: Infinities,
    draws: Floats | None,
) -> Tested:
    estimate, places = infinities.estimate, np.flatnonzero(hypothesis.weights).tolist()
    items, weights = [coefficients[place] for place in places], hypothesis.weights[places]
    gradient = weights @ [item.functional * item.slope for item in items]
    value = weights @ [item.estimate for item in items]
    flagged = [f"{names[p]} ({c.flag})" for p, c in zip(places, items, strict=True) if c.flag]
    if flagged and _cancels(items, gradient, infinities):
        value, flagged = gradient @ estimate.solution.point.theta[: len(gradient)], []
    # As a unit row, so that no unit of measurement can overflow a variance.
    size = float(np.hypot.reduce(gradient)) or 1.0
    padded = np.pad(gradient / size, (0, estimate.parameters - len(gradient)))[None]
    if flagged and not all(item.flag in (None, "undetermined") for item in items):
        padded = 0 * padded
    combined = Estimates(np.array([value / size]), padded, np.zeros(1))
    if draws is not None:
        combined = replace(combined, draws=(draws[:, places] @ weights)[:, None] / size)
    found = Inferred(*(size * numbers for numbers in vars(combined.inferred(estimate)).values()))
    why_not = f"it needs {listed(flagged)}" if flagged and np.isnan(found.std_error[0]) else None
    lr_p_value = math.nan
    if why_not and hypothesis.null == 0:
        lr_p_value = _lr_p_value(estimate, items, gradient / size)
    if len(items) > 1:
        return Tested(hypothesis, found, why_not, lr_p_value=lr_p_value)
    (item,), null = items, hypothesis.null / weights[0]
    is_positive = len(item.effects) == 1 or bool(item.shape and item.shape.is_positive)
    is_at_edge = (is_positive and null <= 0) or (len(item.effects) == 2 and abs(null) >= 1)
    return Tested(hypothesis, found, why_not, is_at_edge, lr_p_value)


def _lr_p_value(estimate: Estimate, items: Sequence[Coefficient], gradient: Floats) -> float:
    """Test that a combination of one part's coefficients, some of them infinite, is zero."""
    channel, flags = items[0].channel, {item.flag for item in items}
    if channel is None or any(item.channel != channel or not item.source for item in items):
        return math.nan
    if "aliased" in flags or not flags & {"+inf", "-inf"} or not has_likelihood_ratios(estimate):
        return math.nan
    own = gradient[estimate.problem.layout.dense[channel]]
    df, statistic = restricted_test(estimate, {channel: np.outer(own, own)})
    return chi_square_p(statistic, df)


def _cancels(items: Sequence[Coefficient], gradient: Floats, infinities: Infinities) -> bool:
    """Whether infinite coefficients combine into something finite, as an intercept of -inf and a
    level of +inf can."""
    estimate = infinities.estimate
    if estimate.solution.runaway or estimate.solution.widenings:
        return False
    if any(item.source is None for item in items):
        return False
    if any(item.flag in ("aliased", "boundary") or item.lacks_only_error for item in items):
        return False
    for channel, place in estimate.problem.layout.dense.items():
        own = np.zeros_like(gradient)
        own[place] = gradient[place]
        unit = own[None] / (np.hypot.reduce(own) or 1.0)
        if own.any() and infinities.flags(channel, unit, are_coefficients=False)[0]:
            return False
    return True
