"""The random effects of a model, and how the solver's own parameters set their spread.

Effects are a matrix of loadings times standard coordinates. The parameters are the loadings, so an
SD of 0 and a correlation of 1 are ordinary points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.models.jet import Channel, Predictors
from zipcli.solver.mixed.priors import GammaPrior, NormalPrior, Prior


@dataclass(frozen=True)
class Structure:
    """A factor's effects are consecutive. Working columns are `transform.T @` the user's."""

    channels: tuple[Channel, ...]  # of each effect
    owners: tuple[int, ...]  # each effect's factor
    sets: tuple[tuple[int, ...], ...]  # the effects that may be correlated
    transform: Floats
    is_gamma: bool = False
    is_square: bool = False  # every loading within a set is free, not just a triangle

    @property
    def size(self) -> int:
        return len(self.channels)

    @property
    def factor_count(self) -> int:
        return self.owners[-1] + 1

    def effects_of(self, factor: int) -> slice:
        start = self.owners.index(factor)
        return slice(start, start + self.owners.count(factor))

    @cached_property
    def entries(self) -> tuple[Indices, Indices]:
        """Each parameter's effect and coordinate."""
        pairs = [(a, b) for s in self.sets for a in s for b in s if b <= a or self.is_square]
        effects, coordinates = np.array(pairs).T
        return effects, coordinates

    @property
    def parameter_count(self) -> int:
        return len(self.entries[0])

    def loadings(self, own: Floats) -> Floats:
        """Working effects by coordinates."""
        matrix = np.zeros((self.size, self.size))
        matrix[self.entries] = own
        return matrix

    def natural_loadings(self, own: Floats) -> Floats:
        return self.transform @ self.loadings(own)

    def prior(self, own: Floats) -> Prior:
        return GammaPrior(float(own[0])) if self.is_gamma else NormalPrior()

    def shifted(self, at: Predictors, shares: Floats) -> Predictors:
        """With each effect's share, which is its column times its value, added to its predictor."""
        at = dict(at)
        for channel, share in zip(self.channels, shares, strict=True):
            at[channel] = at[channel] + share
        return at

    def of_rows(self, by_factor: list[Floats], members: Indices) -> Floats:
        """Effects by rows, from each factor's effects by groups. A code below 0 gives zeros."""
        pairs = zip(by_factor, members, strict=True)
        return np.concatenate([v.take(c, axis=-1, mode="clip") * (c >= 0) for v, c in pairs])
