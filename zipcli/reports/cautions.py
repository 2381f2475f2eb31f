"""Notes that several reports share, each given only where it applies."""

import math
from collections.abc import Iterator

from zipcli.design.recipe import Recipe
from zipcli.messages import percent
from zipcli.models.jet import ZERO
from zipcli.models.model import Model
from zipcli.reports.table import Caution
from zipcli.settings.options import Settings

_LEAST_BEYOND_A_LIMIT = 5  # resamples

BLIND_SPOT = Caution(
    "A robust error and its limits are left out where they would rest on an effect that lies "
    "within one cluster or row."
)
NOT_PROFILED = Caution(
    "--ci profile sets the limits of coefficients and their ratios only. Those of means, effects "
    "and hypotheses come from the standard errors."
)
FLATTERED_RESIDUALS = Caution(
    "Residuals from a fitted group's own predicted effects are too small, the more so in small "
    "groups. Only the quantile residuals of zipfit run, and their Q-Q plot, allow for that."
)
DOUBTFUL_INFLATION = Caution(
    "These data show little sign of excess zeros. Likelihood ratios of zero-part terms then "
    "reject too often (about 12% of the time at the 5% level), so distrust their p-values."
)


def of_exposure(model: Model, recipe: Recipe, settings: Settings) -> Iterator[Caution]:
    """For numbers given at --exposure-value, where they do not simply scale with it."""
    if (name := recipe.exposure_column) in recipe.factors:
        yield Caution(
            f"{name} is also a factor. Only its part as the exposure is set to "
            f"{settings.exposure_value:.10g}: each figure keeps its level of {name}."
        )
    why = model.why_not_proportional
    is_in_zero = recipe.has_exposure_in(ZERO)
    if is_in_zero and not model.is_marginal:
        why = "The exposure also enters the zero part"
    elif recipe.is_exposure_a_covariate:
        why = "The exposure is also a covariate"
    only_here = (
        f"only at {name} = {settings.exposure_value:.10g}, in that column's units. Set "
        "--exposure-value to a typical exposure."
    )
    if why and name:
        yield Caution(
            f"{why}, so the mean is not proportional to it: these figures, and their ratios, hold "
            + only_here
        )
    elif is_in_zero:
        yield Caution(
            "The exposure also enters the zero part. E(Y) is proportional to it, but pi changes "
            "with it and mu is not proportional: all figures but E(Y) and its ratios hold "
            + only_here
        )


def of_weights(settings: Settings) -> Iterator[Caution]:
    """For standard errors, and what is made from them."""
    if settings.weights and not settings.is_robust:
        yield Caution(
            "Standard errors count a weight of 2 as two observations. For sampling weights they "
            "are wrong: use --se robust."
        )


def of_likelihood(settings: Settings, subject: str) -> Iterator[Caution]:
    if settings.is_robust or settings.weights:
        yield Caution(
            f"{subject} trust the likelihood: they are not robust, and count weights as repeats."
        )


def of_delta_method(settings: Settings) -> Iterator[Caution]:
    yield from of_weights(settings)
    if settings.ci == "profile":
        yield NOT_PROFILED
    elif settings.ci == "bootstrap":
        yield Caution("The limits of single rows come from the standard errors, not the bootstrap.")


def of_resamples(settings: Settings) -> Iterator[Caution]:
    needed = math.ceil(2 * _LEAST_BEYOND_A_LIMIT / settings.alpha - 1 - 1e-9)
    if settings.ci == "bootstrap" and settings.resamples < needed:
        level = 1 - 2 / (settings.resamples + 1)
        fault = (
            f"are the extremes, and have a level of only {level:.1%}"
            if level < 1 - settings.alpha - 1e-9
            else "are much a matter of chance"
        )
        yield Caution(
            f"With {settings.resamples:,} resamples the {percent(settings.alpha)} limits {fault}. "
            f"Use --resamples {needed + 1} or more."
        )
