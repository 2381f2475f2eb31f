"""A start for when whole groups may be in the zero state."""

from collections.abc import Iterator

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import ZERO
from zipcli.solver.mixed.finish import integral_of, without_effects
from zipcli.solver.mixed.integral import patched
from zipcli.solver.problem import Problem
from zipcli.solver.starts import lambert_start

_WIDE, _NARROW = 4.0, 0.3


def zero_state_starts(problem: Problem, best: Floats) -> Iterator[Floats]:
    """Either part's effect can explain a group of only zeros, and each way has its own peak."""
    structure, own = integral_of(problem).structure, problem.layout.own
    effects, coordinates = structure.entries
    of_zeros = np.equal(structure.channels, ZERO)[effects]
    if not (problem.model.is_mixture and of_zeros.any()) or np.abs(best[own][of_zeros]).max() > 2:
        return
    blocks = patched(problem.store).blocks
    for factor in {structure.owners[effect] for effect in effects[of_zeros]}:
        with_zeros, with_counts = (
            np.hstack([[], *(b.members[factor] for b in blocks if b.counts.are_zero == kind)])
            for kind in (True, False)
        )
        if len(np.setdiff1d(with_zeros, with_counts)):
            theta = np.pad(lambert_start(without_effects(problem)), (0, len(effects)))
            theta[own] = (effects == coordinates) * np.where(of_zeros, _WIDE, _NARROW)
            yield theta
            return
