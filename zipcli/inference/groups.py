"""Each group's predicted effects, with errors that allow for the estimated parameters."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.effects import Effect, effects_of
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.prediction import normal_quantile
from zipcli.fitting.random.known import Given
from zipcli.messages import ZipfitError
from zipcli.solver.mixed.store import group_weights, patched


@dataclass(frozen=True)
class PredictedEffects:
    """One effect, with a number for each group."""

    effect: Effect
    levels: list[str]
    rows: Floats
    estimate: Floats
    conditional_sd: Floats  # if the parameters were known
    std_error: Floats
    lower: Floats
    upper: Floats


def predicted_effects(estimate: Estimate) -> Iterator[PredictedEffects]:
    recipe, posterior, alpha = estimate.recipe, estimate.posterior, estimate.settings.alpha
    if not recipe.random_terms:
        left_out = [n.message for n in estimate.survey.notices if n.code == "aliased"]
        raise ZipfitError(
            "The groups report lists random effects, and this model has none. "
            + (" ".join(left_out) or "Add one, as with --x-random COLUMN.")
        )
    structure, covariances = posterior.structure, Given(posterior, "groups").own_covariances
    for place, effect in enumerate(effects_of(recipe)):
        factor, names = structure.owners[place], recipe.groups[effect.factor].names
        own = place - structure.effects_of(factor).start
        rows = group_weights(patched(estimate.problem.store), factor).sum(axis=0)
        values, variances = posterior.predicted[factor][own], covariances[factor][own, own]
        slopes = posterior.slopes[factor][:, own]
        total = variances + (slopes * (estimate.covariance.core @ slopes)).sum(axis=0)
        known, errors = np.sqrt(np.where(variances > 0, [variances, total], np.nan))
        if recipe.is_gamma:
            from scipy.special import gammaincinv

            values, size = np.exp(values), errors**-2
            lower, upper = (
                values * gammaincinv(size, p) / size for p in (alpha / 2, 1 - alpha / 2)
            )
            known, errors = values * known, values * errors
        else:
            lower, upper = (values + way * normal_quantile(alpha) * errors for way in (-1, 1))
        yield PredictedEffects(effect, names, rows, values, known, errors, lower, upper)
