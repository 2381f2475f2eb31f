"""Whether a part's columns can make some values, and with which coefficients."""

from collections.abc import Callable
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Channel
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.coded import summed
from zipcli.solver.problem import Problem


def coefficients_giving(
    problem: Problem, channel: Channel, values: Callable[[Block], Floats], tolerance: float
) -> Floats | None:
    """None if the values are all 0, or the columns miss more than this share of their squares."""
    sums = np.sum(each_block(problem.store, partial(_overlap, channel, values)), axis=0)
    found, mean_square = sums[:-1] / problem.totals.weight, sums[-1] / problem.totals.weight
    return found if found @ found > (1 - tolerance) * mean_square else None


def _overlap(channel: Channel, values: Callable[[Block], Floats], block: Block) -> Floats:
    """The values' products with each orthonormal column, and then with themselves."""
    weighted = block.weighted(own := values(block))
    return np.append(summed(block.columns(channel), weighted), own @ weighted)
