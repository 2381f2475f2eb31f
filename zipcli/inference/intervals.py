"""Confidence limits for the coefficients. An open end is infinite; NaN means there is none."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from zipcli.fitting.coefficients import Coefficient
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.prediction import normal_quantile
from zipcli.messages import Notice

if TYPE_CHECKING:
    from zipcli.inference.bootstrap import Draw

_FEWEST_DRAWN_WHOLE = 10


@dataclass(frozen=True)
class Intervals:
    limits: list[tuple[float, float]]
    notices: tuple[Notice, ...] = ()
    failed_resamples: int | None = None
    draws: Sequence["Draw"] = ()


def coefficient_intervals(estimate: Estimate, coefficients: Sequence[Coefficient]) -> Intervals:
    settings = estimate.settings
    if settings.ci == "wald":
        z = normal_quantile(settings.alpha)
        return Intervals([_wald(item, z) for item in coefficients])
    if estimate.solution.status == "not_converged":
        return Intervals([(math.nan, math.nan)] * len(coefficients))
    if settings.ci == "profile":
        from zipcli.inference.profile import profile_intervals

        return Intervals(*profile_intervals(estimate, coefficients))
    from zipcli.inference.bootstrap import bootstrap_intervals

    return Intervals(*bootstrap_intervals(estimate, coefficients, resampled_groups(estimate)))


def resampled_groups(estimate: Estimate) -> str | None:
    """The column whose groups a bootstrap draws whole: the clusters, or else an absorbed factor
    of many small groups, which rows drawn twice would make look more uniform than they are."""
    absorbed = [part.absorb for part in estimate.recipe.parts.values() if part.absorb]
    if estimate.survey.cluster or not absorbed:
        return estimate.survey.cluster
    factor = max(absorbed, key=lambda factor: len(factor.levels))
    size = estimate.problem.totals.observations / len(factor.levels)
    return factor.label if len(factor.levels) >= max(_FEWEST_DRAWN_WHOLE, size) else None


def _wald(item: Coefficient, z: float) -> tuple[float, float]:
    if len(item.effects) == 2 and item.flag is None:
        centre, reach = math.atanh(item.estimate), z * item.std_error / (1 - item.estimate**2)
        return math.tanh(centre - reach), math.tanh(centre + reach)
    if (item.effects or (item.shape and item.shape.has_log_limits)) and item.flag is None:
        reach = z * item.std_error / item.estimate
        factor = math.exp(reach) if reach < 700 else math.inf
        return item.estimate / factor, item.estimate * factor
    return item.estimate - z * item.std_error, item.estimate + z * item.std_error
