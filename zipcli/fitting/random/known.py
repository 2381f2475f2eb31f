"""What a fit knows of its groups' effects, and how that enters a row's prediction."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.groups import UNKNOWN, places_among
from zipcli.fitting.random.population import Scatter
from zipcli.models.jet import COUNT, ZERO, Jet, Predictors
from zipcli.solver.blocks import Block
from zipcli.solver.mixed.posterior import Cells
from zipcli.solver.mixed.priors import GammaPrior, NormalPrior
from zipcli.solver.mixed.structure import Structure

GIVEN_TITLES = {
    "groups": "given the Fitted Groups",
    "population": "averaged over All Groups",
    "typical": "for a Typical Group",
}


class GroupEffects(Protocol):
    """As `Posterior` has them, which works each out when it is first asked for."""

    @property
    def structure(self) -> Structure: ...

    @property
    def predicted(self) -> list[Floats]: ...

    @property
    def slopes(self) -> list[Floats]: ...

    @property
    def cells(self) -> Cells: ...


@dataclass(frozen=True)
class StoredEffects:
    """The same as plain numbers: those of a saved model, or one draw."""

    structure: Structure
    predicted: list[Floats]
    slopes: list[Floats]
    cells: Cells

    @staticmethod
    def of(effects: GroupEffects, has_slopes: bool) -> "StoredEffects":
        """The slopes take a pass over the rows for each parameter, and only errors need them."""
        slopes = effects.slopes if has_slopes else []
        return StoredEffects(effects.structure, effects.predicted, slopes, effects.cells)


@dataclass(frozen=True)
class Given:
    """Group effects, and what --given says to do with them."""

    effects: GroupEffects
    mode: str
    # Whether known effects are averaged over their posterior. Without that, a mean over many
    # small groups is too low, and its limits with it.
    has_doubt: bool = False

    @property
    def structure(self) -> Structure:
        return self.effects.structure

    def shifted(self, at: Predictors, block: Block) -> Predictors:
        """With the effects of the groups that are known."""
        if self.mode != "groups":
            return at
        values = self.structure.of_rows(self.effects.predicted, block.members)
        return self.structure.shifted(at, values * block.effects)

    def _is_averaged(self, block: Block) -> Floats:
        """Effects by rows."""
        if self.mode != "groups":
            return np.full(block.effects.shape, self.mode == "population")
        return np.asarray(block.members[list(self.structure.owners)] == UNKNOWN)

    def has_scatter(self, block: Block) -> bool:
        return self.has_doubt or bool(self._is_averaged(block).any())

    def scatter_slopes(self, block: Block, own: Floats) -> Floats:
        """The three arrays of a `Scatter`."""
        structure = self.structure
        loadings, columns = (
            structure.natural_loadings(own),
            block.effects * self._is_averaged(block),
        )
        count, zero = (
            loadings.T @ (columns * np.equal(structure.channels, c)[:, None]) for c in (COUNT, ZERO)
        )
        moments = np.array([count * count, count * zero, zero * zero]).sum(axis=1)
        if self.has_doubt:
            a, b = (block.effects * np.equal(structure.channels, c)[:, None] for c in (COUNT, ZERO))
            first, both, second = (self.variances(block.members, own) for own in (a, a + b, b))
            moments += [first, (both - first - second) / 2 * (second > 0), second]
        count_sd = np.sqrt(moments[0])
        along = moments[1] / np.where(count_sd > 0, count_sd, 1)
        return np.array([count_sd, along, np.sqrt(np.maximum(moments[2] - along**2, 0))])

    def scatter(self, slopes: Floats, own: Floats) -> Scatter:
        prior = GammaPrior(abs(float(own[0]))) if self.structure.is_gamma else NormalPrior()
        return Scatter(prior, *slopes)

    def effect_slopes(self, block: Block, jet: Jet) -> Floats:
        """Of each row's value of the jet in its known effects: effects by rows."""
        slopes = [
            np.broadcast_to(jet.first.get(c, 0.0), len(block)) for c in self.structure.channels
        ]
        return np.asarray(block.effects * slopes * ~self._is_averaged(block))

    def through_effects(self, block: Block, slopes: Floats) -> Floats:
        """The gradient that comes from the predicted effects' following the parameters."""
        found = np.zeros((len(self.effects.slopes[0]), len(block)))
        for factor, (moves, codes) in enumerate(
            zip(self.effects.slopes, block.members, strict=True)
        ):
            own = slopes[self.structure.effects_of(factor)]
            found += (moves.take(codes, axis=-1, mode="clip") * own).sum(axis=1)
        return found

    @cached_property
    def own_covariances(self) -> list[Floats]:
        """Given the parameters, for each factor: effects by effects by groups."""
        cells, found = self.effects.cells, []
        for factor, (values, codes) in enumerate(
            zip(self.effects.predicted, cells.members, strict=True)
        ):
            place = self.structure.effects_of(factor)
            found.append(np.empty((len(values), *values.shape)))
            found[-1][..., codes] = cells.covariances[place, place]
        return found

    def variances(self, members: Indices, slopes: Floats) -> Floats:
        """Given the parameters. Groups that no fitted row combined are taken as independent."""
        total = np.zeros(members.shape[1])
        for factor, (own, codes) in enumerate(zip(self.own_covariances, members, strict=True)):
            near = slopes[self.structure.effects_of(factor)]
            total += np.einsum("an,abn,bn->n", near, own.take(codes, axis=-1, mode="clip"), near)
        if len(members) == 1:
            return total
        cells = self.effects.cells
        places = places_among(cells.members, members)
        joint = np.einsum("an,abn,bn->n", slopes, cells.covariances[..., places], slopes)
        return np.where(places == UNKNOWN, total, joint)
