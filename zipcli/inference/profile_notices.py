"""What a pair of profile limits leaves unsaid."""

from collections.abc import Iterator, Sequence

import numpy as np

from zipcli.fitting.coefficients import Coefficient, listed_names
from zipcli.fitting.estimate import Estimate
from zipcli.messages import Notice, listed
from zipcli.solver.newton import Point

Limits = tuple[float, float]


def profile_notices(
    estimate: Estimate,
    coefficients: Sequence[Coefficient],
    limits: Sequence[Limits],
    inside: Sequence[Point],
) -> tuple[Notice, ...]:
    """`inside` holds other fits that are known to be within the profiles' cut."""
    pairs, notices = list(zip(coefficients, limits, strict=True)), []
    if lost := [item for item, ends in pairs if not item.flag and np.isnan(ends).any()]:
        names = listed_names(estimate, lost)
        message = f"The profile of {names} could not be followed to a limit, which is left out."
        notices.append(Notice("profile_failed", message))
    if beyond := list(_beyond_limits(estimate, pairs, inside)):
        message = (
            "Some values beyond the profile limits are not rejected either, such as "
            f"{listed(beyond, 4)}. The likelihood rises again there, so the limits of the "
            "coefficients named give only the piece that holds the estimate."
        )
        notices.append(Notice("profile_in_pieces", message))
    return tuple(notices)


def _beyond_limits(
    estimate: Estimate, pairs: Sequence[tuple[Coefficient, Limits]], inside: Sequence[Point]
) -> Iterator[str]:
    """Each coefficient's nearest."""
    size = estimate.problem.layout.core_size
    for item, (low, high) in pairs:
        if item.effects:
            continue
        values = [float(item.functional @ point.theta[:size]) for point in inside]
        values = [item.shape.natural(value)[0] for value in values] if item.shape else values
        gaps = {value: np.fmax(low - value, value - high) for value in values}
        if outside := [value for value in values if gaps[value] > 0]:
            yield f"{listed_names(estimate, [item])} = {min(outside, key=gaps.__getitem__):,.4g}"
