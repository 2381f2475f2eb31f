"""Average marginal effects on E(Y), through both parts and every term that a variable is in."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.expression import has_steps
from zipcli.design.features import Factor, Inputs, Numeric
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.sample import read_inputs
from zipcli.inference.averages import Averages, weighted_sums
from zipcli.inference.margins import level_values

_RELATIVE_STEP = 1e-4  # a central difference is then right to about eight digits


@dataclass(frozen=True)
class Effect:
    variable: str
    level: str | None  # None for a slope
    reference: str | None
    estimate: float
    std_error: float


def average_effects(estimate: Estimate, fitted: FittedModel) -> Iterator[Effect]:
    sample = estimate.samples.whole("--report effects")
    inputs = read_inputs(estimate.recipe, sample.table).take(sample.rows)
    shares = sample.used_weights / sample.used_weights.sum()
    uses: dict[str, list[Numeric | Factor]] = {}
    for part in estimate.recipe.parts.values():
        for feature in part.all_features:
            names = [feature.label] if isinstance(feature, Factor) else feature.names
            for name in names:
                uses.setdefault(name, []).append(feature)
            for factor in () if isinstance(feature, Factor) else feature.categories:
                uses.setdefault(factor.label, []).append(factor)
    for name, features in uses.items():
        numeric = [feature for feature in features if isinstance(feature, Numeric)]
        factors = [feature for feature in features if isinstance(feature, Factor)]
        if factors:
            found = list(_contrasts(fitted, inputs, shares, factors[0]))
        else:
            found = [(None, None, _slope(fitted, inputs, shares, name, numeric))]
        for level, reference, change in found:
            (value,), (error,) = change.values, change.std_errors(estimate)
            yield Effect(name, level, reference, float(value), float(error))


def _contrasts(
    fitted: FittedModel, inputs: Inputs, shares: Floats, factor: Factor
) -> Iterator[tuple[str | None, str | None, Averages]]:
    def with_everyone_at(level: str) -> Averages:
        name, place = factor.label, factor.levels.index(level)
        numbers = dict(inputs.numbers)
        if name in numbers:
            numbers[name] = np.full(inputs.size, level_values(factor)[place])
        codes = {**inputs.codes, name: np.full(inputs.size, place)}
        return weighted_sums(fitted, Inputs(inputs.size, numbers, codes), "mean", shares)

    reference = factor.reference or factor.levels[0]
    base = with_everyone_at(reference)
    for level in factor.levels:
        if level != reference:
            yield level, reference, with_everyone_at(level) - base


def _slope(
    fitted: FittedModel, inputs: Inputs, shares: Floats, name: str, features: list[Numeric]
) -> Averages:
    values = inputs.numbers[name]
    spread = math.sqrt(shares @ (values - shares @ values) ** 2)
    step = np.full(inputs.size, _RELATIVE_STEP * spread)
    if not spread or any(has_steps(feature.expression) for feature in features):
        return Averages(np.full(1, np.nan), np.zeros((1, fitted.layout.size)))
    for feature in features:
        step = _short_enough(feature, inputs, name, step)
    above, below = values + step, values - step

    def total(moved: Floats) -> Averages:
        shifted = replace(inputs, numbers={**inputs.numbers, name: moved})
        return weighted_sums(fitted, shifted, "mean", shares / (above - below))

    return total(above) - total(below)


def _short_enough(feature: Numeric, inputs: Inputs, name: str, step: Floats) -> Floats:
    """Shorter steps for the rows where the expression bends sharply, as a logarithm does."""

    def slope(by: Floats) -> Floats:
        above, below = (
            feature.values(replace(inputs, numbers={**inputs.numbers, name: moved}))
            for moved in (inputs.numbers[name] + by, inputs.numbers[name] - by)
        )
        return np.asarray((above - below) / by)

    for _ in range(8):
        with np.errstate(all="ignore"):
            coarse, fine = slope(step), slope(step / 2)
            typical = np.abs(np.nan_to_num(fine)).mean()
            is_straight = np.abs(coarse - fine) <= 1e-7 * (np.abs(fine) + 1e-3 * typical)
        if is_straight.all():
            break
        step = np.where(is_straight, step, step / 10)
    return step
