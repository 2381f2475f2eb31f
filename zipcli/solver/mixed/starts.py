"""A start for when whole groups may be in the zero state."""

from collections.abc import Iterator

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import ZERO
from zipcli.solver.mixed.finish import integral_of, without_effects
from zipcli.solver.mixed.store import group_weights, patched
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
    store = patched(problem.store)
    for factor in {structure.owners[effect] for effect in effects[of_zeros]}:
        zeros, counts = group_weights(store, factor) > 0
        if (zeros & ~counts).any():
            theta = np.pad(lambert_start(without_effects(problem)), (0, len(effects)))
            theta[own] = (effects == coordinates) * np.where(of_zeros, _WIDE, _NARROW)
            yield theta
            return
