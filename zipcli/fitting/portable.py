"""A fitted model as it is sent to a cluster's workers."""

from dataclasses import replace

from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.random.known import StoredEffects


def portable(fitted: FittedModel, has_errors: bool = True) -> FittedModel:
    """With its groups' effects worked out, which a worker could not do from its own rows."""
    if not has_errors:
        fitted = replace(fitted, covariance=None)
    return detached(fitted, has_errors and bool(fitted.given and fitted.given.mode == "groups"))


def detached(fitted: FittedModel, has_slopes: bool = True) -> FittedModel:
    """Without any hold on the rows."""
    if (given := fitted.given) is None:
        return fitted
    return replace(
        fitted, given=replace(given, effects=StoredEffects.of(given.effects, has_slopes))
    )
