"""Functions of the parameters, with all that their errors and limits are made from."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.prediction import normal_quantile
from zipcli.fitting.quantities import Scale, limits_on
from zipcli.inference.p_values import two_sided_p
from zipcli.inference.percentiles import is_displaced, percentiles


@dataclass(frozen=True)
class Inferred:
    """NaN stands for a number that there is none of."""

    estimate: Floats
    std_error: Floats
    lower: Floats
    upper: Floats

    @staticmethod
    def joined(pieces: Sequence["Inferred"]) -> "Inferred":
        keys = Inferred.__dataclass_fields__
        return Inferred(*(np.concatenate([[], *(getattr(p, k) for p in pieces)]) for k in keys))

    def without_errors(self, lines: Mask) -> "Inferred":
        others = (self.std_error, self.lower, self.upper)
        return Inferred(self.estimate, *(np.where(lines, np.nan, own) for own in others))

    def zeroed(self, lines: Mask) -> "Inferred":
        """Return them with exact zeros, which have no error, on those lines that have a value."""
        values = np.where(lines & np.isfinite(self.estimate), 0.0, self.estimate)
        return replace(self.without_errors(lines), estimate=values)

    @property
    def z(self) -> Floats:
        return self.estimate / self.std_error

    @property
    def p_value(self) -> Floats:
        return np.array([two_sided_p(z) for z in self.z])


@dataclass(frozen=True)
class Estimates:
    values: Floats
    gradients: Floats  # values by parameters
    cancelled: Floats  # the size of the numbers whose difference the values are
    # In each random effect, as sparse groups by values, if the groups' own effects are used.
    effect_gradients: Sequence[Any] = ()
    draws: Floats | None = None  # resamples by values

    @staticmethod
    def joined(pieces: Sequence["Estimates"]) -> "Estimates":
        of_effects = []
        if pieces[0].effect_gradients:
            from scipy import sparse

            by_effect = zip(*(piece.effect_gradients for piece in pieces), strict=True)
            of_effects = [sparse.hstack(own, "csr") for own in by_effect]
        draws = [piece.draws for piece in pieces if piece.draws is not None]
        return Estimates(
            np.concatenate([piece.values for piece in pieces]),
            np.vstack([piece.gradients for piece in pieces]),
            np.concatenate([piece.cancelled for piece in pieces]),
            of_effects,
            np.hstack(draws) if draws else None,
        )

    def take(self, places: Indices) -> "Estimates":
        return Estimates(
            self.values[places],
            self.gradients[places],
            self.cancelled[places],
            [own[:, places] for own in self.effect_gradients],
            None if self.draws is None else self.draws[:, places],
        )

    def __add__(self, other: "Estimates") -> "Estimates":
        return Estimates(
            self.values + other.values,
            self.gradients + other.gradients,
            self.cancelled + other.cancelled,
            [a + b for a, b in zip(self.effect_gradients, other.effect_gradients, strict=True)],
            None if self.draws is None or other.draws is None else self.draws + other.draws,
        )

    def __sub__(self, other: "Estimates") -> "Estimates":
        total = self + other._through(np.negative, np.full(len(other.values), -1.0))
        sizes = total.cancelled + np.abs(self.values) + np.abs(other.values)
        total.values[np.isfinite(sizes) & (np.abs(total.values) < 1e-14 * sizes)] = 0
        return replace(total, cancelled=sizes)

    def log(self) -> "Estimates":
        slopes = np.where(self.values > 0, 1 / self.values, 0)
        return replace(self._through(np.log, slopes), cancelled=np.ones(len(slopes)))

    def times_exp(self, functionals: Floats, theta: Floats) -> "Estimates":
        """Its values, or its only one, times the exponentials of linear functions of theta."""
        factors = np.exp(functionals @ theta)
        places = np.arange(len(factors)) % len(self.values)
        found = self.take(places)._through(factors.__mul__, factors)
        return replace(found, gradients=found.gradients + found.values[:, None] * functionals)

    def _through(self, function: Any, slopes: Floats) -> "Estimates":
        return Estimates(
            function(self.values),
            self.gradients * slopes[:, None],
            self.cancelled,
            [(own * slopes).tocsr() for own in self.effect_gradients],
            None if self.draws is None else function(self.draws),
        )

    def std_errors(self, estimate: Estimate) -> Floats:
        """NaN at a limit, where all that is left of an error is rounding."""
        errors = estimate.covariance.std_errors(self.gradients)
        if self.effect_gradients:
            errors = np.sqrt(errors**2 + estimate.posterior.variances(self.effect_gradients))
        rounding = 1e-13 * (np.abs(self.values) + self.cancelled) + 1e-40
        return np.where(errors > rounding, errors, np.nan)

    def inferred(self, estimate: Estimate, scale: Scale = "plain") -> Inferred:
        errors, alpha = self.std_errors(estimate), estimate.settings.alpha
        lower, upper = limits_on(scale, self.values, normal_quantile(alpha) * errors)
        if self.draws is not None:
            for place, (value, draws) in enumerate(zip(self.values, self.draws.T, strict=True)):
                limits = percentiles(draws, alpha)
                is_idle = not np.isfinite(value) or limits[1] - limits[0] <= 1e-12 * abs(value)
                is_void = is_idle or is_displaced(value, errors[place], draws)
                lower[place], upper[place] = (np.nan, np.nan) if is_void else limits
        return Inferred(self.values, errors, lower, upper)
