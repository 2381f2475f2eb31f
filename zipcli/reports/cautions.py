"""Notes that several reports share, each given only where it applies."""

import math
from collections.abc import Iterator

from zipcli.design.recipe import Recipe
from zipcli.fitting.diagnosis.alternatives import robust_errors
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.population_mean import times
from zipcli.messages import advice, percent
from zipcli.models.jet import ZERO
from zipcli.models.model import Model
from zipcli.reports.table import Caution
from zipcli.settings.options import Settings
from zipcli.settings.remedies import switch

_LEAST_BEYOND_A_LIMIT = 5  # resamples
_MOST_RESAMPLES = 10**6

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


def far_above_groups(excess: float) -> str:
    return (
        f"The mean over the population of groups is {times(excess)} that of the fitted groups, so "
        "figures that use it rest on the tail of the normal distribution rather than on the data."
    )


def of_weights(settings: Settings, estimate: Estimate | None = None) -> Iterator[Caution]:
    """For standard errors, and what is made from them. Only the fit can tell whether its random
    effects allow robust errors."""
    if settings.weights and not settings.is_robust:
        remedy = robust_errors(estimate) if estimate else switch(settings, se="robust")
        yield Caution(
            "Standard errors count a weight of 2 as two observations. For sampling weights they "
            f"are wrong{f': use {remedy}' if remedy else ''}.",
            [remedy],
        )


def of_likelihood(settings: Settings, subject: str) -> Iterator[Caution]:
    if settings.is_robust or settings.weights:
        yield Caution(
            f"{subject} trust the likelihood: they are not robust, and count weights as repeats."
        )


def of_delta_method(settings: Settings, estimate: Estimate | None) -> Iterator[Caution]:
    yield from of_weights(settings, estimate)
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
        remedy = switch(settings, resamples=needed + 1) if needed < _MOST_RESAMPLES else None
        yield Caution(
            f"With {settings.resamples:,} resamples the {percent(settings.alpha)} limits {fault}."
            + advice("Use", remedy and f"{remedy} or more"),
            [remedy],
        )
