"""The warning that an inflated model found no excess zeros, with the figures that bear it out."""

import math
from functools import partial

import numpy as np

from zipcli.fitting.diagnosis.exposure_form import hidden_inflation
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.frequencies import expected_zeros
from zipcli.fitting.remedies import offer
from zipcli.fitting.zero_models import with_zero_model
from zipcli.messages import Notice, Remedy, advice, counted
from zipcli.models.jet import COUNT, Jet, Predictors
from zipcli.models.model import Model
from zipcli.settings.chosen import model_of
from zipcli.solver.blocks import Block
from zipcli.solver.mixed.integral import term_given

_DRAWS = 4  # of the random effects; their noise is then small beside that of the zeros themselves


def no_inflation_notice(estimate: Estimate) -> Notice:
    totals = estimate.problem.totals
    observed = totals.zero_weight / totals.unit
    is_mixed = bool(estimate.recipe.parts[COUNT].random)
    simpler = model_of(estimate.settings.changed({"zeros": estimate.model.simpler}))
    consequence = (
        "So the zero state's probability is 0, the zero part has no estimates, and the count part "
        f"is the {'plain ' * simpler.is_plain}{simpler.title} fit"
        f"{' with its random effects' * is_mixed}."
    )
    plain = offer(estimate, zeros="none")
    if not observed:
        truncated = offer(estimate, zeros="truncated")
        advised = advice("If zeros could not be observed, use", truncated)
        advised += advice("If they could, use", plain)
        message = f"The data have no zeros. {consequence}{advised}"
        return Notice("no_inflation", message, remedies=[truncated, plain])

    if hidden := hidden_inflation(estimate):
        offset, remedy = hidden
        message = (
            f"There are excess zeros, but this model cannot fit them, because {offset} enters its "
            f"zero part with a coefficient of 1. {consequence}{advice('Use', remedy)}"
        )
        return Notice("no_inflation", message, remedies=[remedy])

    expected = _expected_given_groups(estimate) if is_mixed else expected_zeros(estimate)
    by_chance = 2 * math.sqrt(max(expected * (1 - expected / totals.observations), 0))
    figures = (
        f"the data have {counted(observed, 'zero')}, and the {estimate.model.family.title} "
        "distribution alone expects "
        + (f"about {expected:,.0f}, given the groups' effects" if is_mixed else f"{expected:,.1f}")
    )
    finding, verb, remedies = f"There are no excess zeros: {figures}.", "Use", [plain]
    if observed < expected - by_chance:
        verb = "That is too few zeros: use"
        remedies = [with_zero_model(estimate, "hurdle"), _modified_if_it_can_fit(estimate)]
    elif observed > expected + by_chance:
        finding = f"A zero state does not improve the fit, although {figures}."
        verb, remedies = "To fit those zeros, use", [with_zero_model(estimate, "hurdle")]
    elif observed > expected + 0.5:
        finding += f" Chance allows up to {expected + by_chance:,.0f}."
    message = f"{finding} {consequence}{advice(verb, *remedies)}"
    return Notice("no_inflation", message, remedies=remedies)


def _modified_if_it_can_fit(estimate: Estimate) -> Remedy | None:
    """The row with the largest mean bounds the zero-modified model's p, so that the model can
    remove few zeros unless all rows have one mean."""
    count = estimate.recipe.parts[COUNT]
    means_differ = count.all_features or count.absorb or count.offsets or estimate.recipe.exposure
    return None if means_differ else offer(estimate, zeros="modified")


def _expected_given_groups(estimate: Estimate) -> float:
    """Return the number of zeros that these groups are expected to have.

    A few groups can be far from their population. Their effects are drawn from the conditional
    distribution given the data, because predicted effects vary too little.
    """
    problem, posterior = estimate.problem, estimate.posterior
    chance = partial(_chance_of_zero, estimate.model)
    draws = (posterior.drawn(seed, exactly=True) for seed in range(_DRAWS))
    terms = (partial(term_given, chance, posterior.structure, effects) for effects in draws)
    totals = [problem.row_total(term, estimate.solution.point.theta) for term in terms]
    return float(np.mean(totals)) / problem.totals.unit


def _chance_of_zero(model: Model, block: Block, at: Predictors) -> Jet:
    return Jet(np.exp(model.log_zero(at, block.counts.trials).value))
