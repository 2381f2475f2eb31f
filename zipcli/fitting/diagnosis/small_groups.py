"""Neyman and Scott's bias: an effect for each of many groups biases the other estimates by an
amount of order 1 / size, however many groups there are. Only plain Poisson slopes escape it."""

from collections.abc import Iterator

from zipcli.fitting.estimate import Estimate
from zipcli.messages import Notice
from zipcli.models.jet import Jet, Predictors
from zipcli.solver.blocks import Block

FEW_CLUSTERS = 20
SMALL_GROUP = 20  # observations


def small_group_notices(estimate: Estimate) -> Iterator[Notice]:
    model, observations = estimate.model, estimate.problem.totals.observations
    if model.is_plain and model.family.is_unbiased_by_groups:
        return
    absorbed = {part.absorb.label for part in estimate.recipe.parts.values() if part.absorb}
    for name, factor in estimate.recipe.factors.items():
        groups = len(factor.levels)
        size = observations / groups
        is_many = groups >= (size if name in absorbed else FEW_CLUSTERS)
        if is_many and size < SMALL_GROUP and not _has_many_trials(estimate, groups):
            yield Notice("small_groups", _message(estimate, name, groups, size))


def _message(estimate: Estimate, name: str, groups: int, size: float) -> str:
    family = estimate.model.family
    bias = (
        f": {family.shape.in_small_groups}" if family.shape and family.shape.in_small_groups else ""
    )
    remedy = f"The slopes of --family poisson --zeros none --cluster {name} have no such bias."
    if family.has_trials:
        remedy = f"To avoid it, take {name} out of the model and use --cluster {name}."
    return (
        f"{name} has {groups:,} groups of only {size:.1f} observations on average. Fitting an "
        f"effect for each biases the other estimates{bias}. No interval allows for that. {remedy} "
        f"Or make {name} a random effect, if its groups are like a random sample."
    )


def _has_many_trials(estimate: Estimate, groups: int) -> bool:
    """In a plain binomial model, every trial tells of its group."""
    problem = estimate.problem
    if not (estimate.model.is_plain and estimate.model.family.has_trials):
        return False
    trials = problem.row_total(_trials, estimate.solution.point.theta)
    return trials / problem.totals.unit / groups >= SMALL_GROUP


def _trials(block: Block, at: Predictors) -> Jet:
    return Jet(block.counts.trials)
