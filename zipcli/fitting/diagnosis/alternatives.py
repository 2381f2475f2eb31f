"""Other models and other standard errors that several warnings advise, where a fit accepts them."""

from typing import Any

from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.messages import Remedy, advice
from zipcli.models import family_named
from zipcli.models.shape import Shape

Advice = tuple[str, list[Remedy | None]]  # sentences that begin with a blank, and their remedies


def robust_errors(estimate: Estimate, **changes: Any) -> Remedy | None:
    """Return --se robust, or these other changes that make the errors robust.

    Profile intervals cannot go with robust errors, so the remedy removes them.
    """
    changes = changes or {"se": "robust"}
    if estimate.settings.se == "model":
        changes = {"se": None} | changes
    if estimate.settings.ci == "profile":
        changes |= {"ci": None}
    return offer(estimate, **changes)


def for_infinite_shape(estimate: Estimate, shape: Shape) -> Advice:
    """Advise the models that avoid the limit in which this shape parameter is infinite."""
    remedies = [
        offer(estimate, **{key: value})
        for key, value in shape.avoided_by
        if key != "zeros" or estimate.model.has_zeros
    ]
    return advice("To avoid that limit, use", *remedies), remedies


def for_vanished_shape(estimate: Estimate) -> Advice:
    """Advise the family for counts that lie beyond the edge where the shape parameter is 0."""
    family = estimate.model.family
    assert family.shape and family.simpler
    if family.shape.rises_with_variance:
        direction, name = "less", family_named(family.simpler).tighter
    else:
        direction, name = "more", family.richer
    remedy = offer(estimate, family=name) if name else None
    return advice(f"If they vary {direction}, use", remedy), [remedy]
