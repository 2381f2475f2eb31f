"""Neyman and Scott's bias: an effect for each of many groups biases the other estimates by an
amount of order 1 / size, however many groups there are. Only plain Poisson slopes escape it."""

from collections.abc import Iterator

from zipcli.fitting.diagnosis.alternatives import robust_errors
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.messages import Notice, Remedy, advice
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
            yield _notice(estimate, name, groups, size)


def _notice(estimate: Estimate, name: str, groups: int, size: float) -> Notice:
    family = estimate.model.family
    bias = (
        f": {family.shape.in_small_groups}" if family.shape and family.shape.in_small_groups else ""
    )
    unbiased, random = _without_bias(estimate, name), _made_random(estimate, name)
    advised = advice("For slopes with no such bias, use", unbiased)
    if family.has_trials and not unbiased:
        advised = f" To avoid it, take {name} out of the model and cluster the errors by it."
    if _takes_random_effects(estimate):
        advised += f" If its groups are like a random sample, make {name} a random effect"
        advised += f": {random}." if random else "."
    return Notice(
        "small_groups",
        f"{name} has {groups:,} groups of only {size:.1f} observations on average. Fitting an "
        f"effect for each biases the other estimates{bias}. No interval allows for that.{advised}",
        remedies=[unbiased, random],
    )


def _without_bias(estimate: Estimate, name: str) -> Remedy | None:
    """Return the plain Poisson model, or for trials the model without the groups' effects."""
    model, cluster = estimate.model, estimate.settings.cluster or name
    if estimate.recipe.random_terms:  # the clusters might cut across their groups
        return None
    if model.family.has_trials:
        removed = {f"{side}_absorb": None for side in _absorbing_sides(estimate, name)}
        return robust_errors(estimate, cluster=cluster, **removed) if removed else None
    if not model.has_zeros:
        return None
    return robust_errors(estimate, family="poisson", zeros="none", cluster=cluster)


def _made_random(estimate: Estimate, name: str) -> Remedy | None:
    sides = _absorbing_sides(estimate, name)
    absorbing = sum(part.absorb is not None for part in estimate.recipe.parts.values())
    if not (0 < len(sides) == absorbing and _takes_random_effects(estimate)):
        return None
    if estimate.settings.cluster not in (None, name):  # it might cut across the groups
        return None
    if "z" in sides and estimate.model.why_no_zero_effects:
        return None
    removed = {f"{side}_absorb": None for side in sides}
    return offer(estimate, **{f"{side}_random": [name] for side in sides}, **removed)


def _takes_random_effects(estimate: Estimate) -> bool:
    settings = estimate.settings
    return not (settings.weights or settings.method == "em" or estimate.model.why_no_random)


def _absorbing_sides(estimate: Estimate, name: str) -> list[str]:
    """Return the letters, x or z, of the parts that absorb this factor."""
    parts = estimate.recipe.parts.items()
    return ["xz"[channel] for channel, part in parts if part.absorb and part.absorb.label == name]


def _has_many_trials(estimate: Estimate, groups: int) -> bool:
    """In a plain binomial model, every trial tells of its group."""
    problem = estimate.problem
    if not (estimate.model.is_plain and estimate.model.family.has_trials):
        return False
    trials = problem.row_total(_trials, estimate.solution.point.theta)
    return trials / problem.totals.unit / groups >= SMALL_GROUP


def _trials(block: Block, at: Predictors) -> Jet:
    return Jet(block.counts.trials)
