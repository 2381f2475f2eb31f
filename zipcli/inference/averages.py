"""Averages of a model's predictions over chosen rows, with gradients for the delta method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.features import Inputs
from zipcli.fitting.fitted_model import FittedModel, is_steady
from zipcli.models.jet import Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.covariance import Covariance
from zipcli.solver.sums import add_gradient, summed_gradients

Quantity = Callable[[Model, Predictors, Floats | None], Jet]
QUANTITIES: dict[str, Quantity] = {
    "pi": lambda model, at, trials: model.pi(at),
    "mu": lambda model, at, trials: model.family.log_mean(at, trials).exp(),
    "mean": lambda model, at, trials: model.log_mean(at, trials).exp(),
}


@dataclass(frozen=True)
class Averages:
    values: Floats
    gradients: Floats
    cancelled: Floats | float = 0.0  # the size of the numbers whose difference the values are

    def __sub__(self, other: "Averages") -> "Averages":
        sizes = np.abs(self.values) + np.abs(other.values)
        values = self.values - other.values
        values[np.abs(values) < 1e-14 * sizes] = 0
        return Averages(values, self.gradients - other.gradients, sizes)

    def std_errors(self, covariance: Covariance) -> Floats:
        """NaN at a limit, where all that is left of an error is rounding."""
        errors = covariance.std_errors(self.gradients)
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
    with np.errstate(all="ignore"):
        for block, known in fitted.blocks(inputs, exposure):
            rows = slice(start, start := start + len(block))
            trials = block.counts.trials
            jet = function(fitted.model, fitted.at(block), trials)
            known &= np.abs(jet.value) < 1e40
            if fitted.drift is not None:
                drifted = fitted.at(block, drifted=True)
                known &= is_steady(jet.value, function(fitted.model, drifted, trials).value)
            jet = Jet(np.where(known, jet.value, np.nan), jet.first).scaled(weights[rows])
            if sets is None:
                values += jet.value.sum()
                add_gradient(gradients[0], layout, block, jet)
            else:
                values += np.bincount(sets[rows], jet.value, count)
                gradients += summed_gradients(layout, block, jet, sets[rows], count).toarray()
    values[np.abs(values) < 1e-40] = 0
    return Averages(values, np.where(np.isfinite(values)[:, None], gradients, 0))
