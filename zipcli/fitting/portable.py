"""A fitted model as it is sent to a cluster's workers."""

from dataclasses import replace

from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.random.known import StoredEffects


def portable(fitted: FittedModel, has_errors: bool = True) -> FittedModel:
    """With its groups' effects worked out, which a worker could not do from its own rows."""
    if not has_errors:
        fitted = replace(fitted, covariance=None)
    if (given := fitted.given) is None:
        return fitted
    effects = StoredEffects.of(given.effects, has_slopes=has_errors and given.mode == "groups")
    return replace(fitted, given=replace(given, effects=effects))
