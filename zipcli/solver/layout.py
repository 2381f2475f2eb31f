"""Where each parameter sits in the solver's vector.

First comes the core, whose information is a dense matrix: each predictor's coefficients, and any
parameters of the objective's own.
Then the tail: the effects of an absorbed factor, in one part or both, whose information is
block-diagonal. When the parts absorb different factors, the smaller one joins the core.
"""

from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Channel, Predictors
from zipcli.solver.blocks import Block
from zipcli.solver.coded import combined


@dataclass(frozen=True)
class Layout:
    dense: dict[Channel, slice]
    groups: dict[Channel, slice]
    tail: tuple[Channel, ...]
    core_size: int
    size: int
    own: slice

    @staticmethod
    def of(
        widths: dict[Channel, int], groups: dict[Channel, int], shared: bool, own: int = 0
    ) -> "Layout":
        """`shared` says that both parts absorb the same factor."""
        by_size = sorted(groups, key=lambda channel: groups[channel])
        tail = tuple(by_size if shared else by_size[-1:])
        dense, effects, position = {}, {}, 0
        for channel, width in widths.items():
            dense[channel] = slice(position, position + width)
            position += width
        others = slice(position, position := position + own)
        for channel in by_size:
            effects[channel] = slice(position, position + groups[channel])
            position += groups[channel]
        return Layout(
            dense, effects, tail, position - sum(groups[c] for c in tail), position, others
        )

    @property
    def tail_shape(self) -> tuple[int, int]:
        parts = len(self.tail)
        return parts, (self.size - self.core_size) // parts if parts else 0

    @property
    def own_count(self) -> int:
        return int(self.own.stop - self.own.start)

    def width(self, channel: Channel) -> int:
        return int(self.dense[channel].stop - self.dense[channel].start)

    def group_count(self, channel: Channel) -> int:
        place = self.groups.get(channel, slice(0, 0))
        return int(place.stop - place.start)

    def unit_vector(self, channel: Channel) -> Floats:
        """Picks the channel's first coefficient, its intercept, out of the core."""
        return np.eye(1, self.core_size, self.dense[channel].start).ravel()

    def predictors(self, theta: Floats, block: Block) -> Predictors:
        """Rows of `theta` give rows of predictors."""
        at: Predictors = {}
        for channel, place in self.dense.items():
            if channel in block.matrices:
                at[channel] = combined(theta[..., place], block.matrices[channel])
            else:  # an intercept alone stays one number, with which a family works faster
                at[channel] = theta[place.start] if theta.ndim == 1 else theta[:, place]
            if channel in block.offsets:
                at[channel] += block.offsets[channel]
            if channel in self.groups:
                effects = theta[..., self.groups[channel]]
                at[channel] += effects.take(block.groups[channel].codes, axis=-1)
        return at
