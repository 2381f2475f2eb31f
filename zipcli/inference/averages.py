"""Averages of a model's predictions over chosen rows, with gradients for the delta method."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.features import Inputs
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel, is_steady, mean_of
from zipcli.fitting.random.population import Quantity
from zipcli.models.jet import Jet
from zipcli.solver.blocks import Block, Grouping
from zipcli.solver.sums import add_gradient, summed_gradients

QUANTITIES: dict[str, Quantity] = {
    "pi": lambda model, at, trials: model.pi(at),
    "mu": lambda model, at, trials: model.family.log_mean(at, trials).exp(),
    "mean": mean_of,
}


@dataclass(frozen=True)
class Averages:
    values: Floats
    gradients: Floats
    cancelled: Floats | float = 0.0  # the size of the numbers whose difference the values are
    # In each random effect, as sparse groups by values, if the groups' own effects are used.
    effect_gradients: Sequence[Any] = ()

    def __sub__(self, other: "Averages") -> "Averages":
        sizes = np.abs(self.values) + np.abs(other.values)
        values = self.values - other.values
        values[np.abs(values) < 1e-14 * sizes] = 0
        of_effects = [
            a - b for a, b in zip(self.effect_gradients, other.effect_gradients, strict=True)
        ]
        return Averages(values, self.gradients - other.gradients, sizes, of_effects)

    def std_errors(self, estimate: Estimate) -> Floats:
        """NaN at a limit, where all that is left of an error is rounding."""
        errors = estimate.covariance.std_errors(self.gradients)
        if self.effect_gradients:
            errors = np.sqrt(errors**2 + estimate.posterior.variances(self.effect_gradients))
        rounding = 1e-13 * (np.abs(self.values) + self.cancelled) + 1e-40
        return np.where(errors > rounding, errors, np.nan)


def weighted_sums(
    fitted: FittedModel,
    inputs: Inputs,
    quantity: str,
    weights: Floats,
    sets: Indices | None = None,
    exposure: float | None = None,
) -> Averages:
    """One sum for each set of rows. It is NaN if the fit leaves any of its rows undetermined."""
    layout, function = fitted.layout, QUANTITIES[quantity]
    count = 1 if sets is None else int(sets.max()) + 1
    values, gradients, start = np.zeros(count), np.zeros((count, layout.size)), 0
    of_effects = []
    with np.errstate(all="ignore"):
        for block, known in fitted.blocks(inputs, exposure):
            rows = slice(start, start := start + len(block))
            expected = fitted.expected(function, block)
            jet = expected.jet
            known &= np.abs(jet.value) < 1e40
            if fitted.drift is not None:
                known &= is_steady(jet.value, fitted.value(function, block, drifted=True))
            own = np.zeros(len(block), dtype=np.intp) if sets is None else sets[rows]
            if np.ndim(expected.gradients):
                Grouping(own).add(gradients.T, expected.gradients * weights[rows])
            if expected.effect_slopes is not None:
                slopes = expected.effect_slopes * weights[rows]
                of_effects.append(_by_group(fitted, block, slopes, own, count))
            jet = Jet(np.where(known, jet.value, np.nan), jet.first).scaled(weights[rows])
            if sets is None:
                values += jet.value.sum()
                add_gradient(gradients[0], layout, block, jet)
            else:
                values += np.bincount(sets[rows], jet.value, count)
                gradients += summed_gradients(layout, block, jet, sets[rows], count).toarray()
    values[np.abs(values) < 1e-40] = 0
    gradients[~np.isfinite(values)] = 0
    return Averages(values, gradients, 0.0, [sum(own) for own in zip(*of_effects, strict=True)])


def _by_group(
    fitted: FittedModel, block: Block, slopes: Floats, sets: Indices, count: int
) -> list[Any]:
    from scipy import sparse

    assert fitted.given is not None
    sizes = [values.shape[1] for values in fitted.given.effects.predicted]
    return [
        sparse.csr_array(
            (np.nan_to_num(own), (block.members[factor], sets)), (sizes[factor], count)
        )
        for own, factor in zip(slopes, fitted.given.structure.owners, strict=True)
    ]
