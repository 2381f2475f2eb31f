"""What the data say of each group's effects, at the estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.solver.layout import Layout
from zipcli.solver.mixed.finish import integral_of
from zipcli.solver.mixed.grid import Grid
from zipcli.solver.mixed.integral import Integral
from zipcli.solver.mixed.patches import Patch
from zipcli.solver.mixed.sampling import after_sweeps
from zipcli.solver.mixed.spread import Spread
from zipcli.solver.mixed.store import Patched, Visit, natural_effects, patched
from zipcli.solver.mixed.structure import Structure
from zipcli.solver.problem import Problem
from zipcli.system.progress import progress

_STEP = 1e-5
_DRAWS_FOR_STEPS = 12
_TOLERANCE = 1e-7  # of a unit's integral, which leaves its effects right to about six digits


@dataclass(frozen=True)
class _Normal:
    """A patch's coordinates."""

    mean: Floats
    spread: Spread
    # The predicted effects and their errors. For a multiplier, its mean and its relative SD.
    centre: Floats
    about_centre: Spread


@dataclass(frozen=True)
class Cells:
    """The combinations of groups that occur, each with the covariances of its effects."""

    members: Indices  # factors by cells
    covariances: Floats  # effects by effects by cells


@dataclass(frozen=True)
class Posterior:
    """Effects are in the user's units. Lists run over the factors, and arrays end in the groups."""

    problem: Problem
    theta: Floats

    @property
    def structure(self) -> Structure:
        return integral_of(self.problem).structure

    @property
    def _own(self) -> Floats:
        return self.theta[self.problem.layout.own]

    @cached_property
    def _store(self) -> Patched:
        return patched(self.problem.store).copied()

    def _patchwise(self, theta: Floats) -> "_Patchwise":
        integral = replace(integral_of(self.problem), is_differenced=True)
        return _Patchwise(integral, self.problem.layout, theta)

    @cached_property
    def _normals(self) -> list[_Normal]:
        return self._store.each_patch(self._patchwise(self.theta).normal)

    @cached_property
    def predicted(self) -> list[Floats]:
        """Posterior means, or modes under Laplace's approximation: effects by groups. For a gamma
        multiplier, the log of its mean."""
        return natural_effects(self._store, self._own, [normal.centre for normal in self._normals])

    @cached_property
    def slopes(self) -> list[Floats]:
        """How those move with the parameters: parameters by effects by groups."""
        here, found = self.predicted, []
        with progress("Errors of the group effects", len(self.theta)) as advance:
            for theta in self.theta + _STEP * np.eye(len(self.theta)):
                centres = self._store.copied().each_patch(self._patchwise(theta).centre)
                there = natural_effects(self._store, theta[self.problem.layout.own], centres)
                found.append([(b - a) / _STEP for a, b in zip(here, there, strict=True)])
                advance()
        return [np.array(of_factor) for of_factor in zip(*found, strict=True)]

    @cached_property
    def cells(self) -> Cells:
        loadings, members, covariances = self.structure.natural_loadings(self._own), [], []
        for patch, normal in zip(self._store.outlines, self._normals, strict=True):
            local = _cells_of(patch)
            among = normal.about_centre.among(patch, self.structure.of_rows(patch.places, local))
            members.append(
                [groups[codes] for groups, codes in zip(patch.groups, local, strict=True)]
            )
            covariances.append(np.einsum("ea,abn,fb->efn", loadings, among, loadings))
        return Cells(np.hstack(members), np.concatenate(covariances, axis=-1))

    def drawn(self, seed: int | Sequence[int], exactly: bool = False) -> list[Floats]:
        """One draw of all effects: from their posterior, or the normal one with its moments."""
        normals = self._normals  # which leaves the store with rules that are fine enough
        if exactly:
            draw = partial(
                self._patchwise(self.theta).draw, [seed] if isinstance(seed, int) else seed
            )
            return natural_effects(self._store, self._own, self._store.copied().each_patch(draw))
        random = np.random.default_rng(seed)
        draws = [
            normal.mean + normal.spread.from_standard(random.normal(size=len(normal.mean)))
            for normal in normals
        ]
        return natural_effects(self._store, self._own, draws)

    def variances(self, gradients: Sequence[Any]) -> Floats:
        """Of linear functions of the effects, given the parameters. There is a sparse matrix of
        gradients for each effect, as groups by functions."""
        from scipy import sparse

        structure, total = self.structure, np.zeros(gradients[0].shape[1])
        loadings = structure.natural_loadings(self._own)
        for patch, normal in zip(self._store.outlines, self._normals, strict=True):
            owners = structure.owners
            local = [g[patch.groups[f]] for g, f in zip(gradients, owners, strict=True)]
            by_coordinate: list[Any] = [
                sum(loadings[e, j] * local[e] for e in range(len(local)) if owners[e] == factor)
                for j, factor in enumerate(owners)
            ]
            order = np.argsort(np.concatenate([places.ravel() for places in patch.places]))
            columns = sparse.vstack(by_coordinate, "csr")[order].tocsc()
            used = np.flatnonzero(np.diff(columns.indptr))
            for chunk in np.array_split(used, 1 + len(used) * patch.size // 2**22):
                if len(chunk):
                    standard = normal.about_centre.to_standard(columns[:, chunk].toarray())
                    total[chunk] += (standard**2).sum(axis=0)
        return total


@dataclass(frozen=True)
class _Patchwise:
    """The work on one patch, which takes nothing of the others to wherever that patch is."""

    integral: Integral
    layout: Layout
    theta: Floats

    def normal(self, visit: Visit, refine: bool = True) -> _Normal:
        peak = self.integral.peak(self.layout, self.theta, visit)
        if self.integral.is_laplace:
            return _Normal(peak.u, peak.soft_spread, peak.u, peak.soft_spread)
        patch, refinement = peak.joint.patch, self.integral.refinement(peak, visit)
        refinement.tolerance = min(refinement.tolerance, _TOLERANCE) if refine else np.inf
        groups, size = patch.lead_shape[0], patch.structure.size
        moments = np.empty((2, size + 1, size, groups))
        for piece in refinement.pieces():
            moments[..., np.isin(patch.units[patch.lead], piece.units)] = _moments(piece.grid)
        visit.memory = replace(visit.memory, levels=refinement.levels)
        mean, centre = np.empty((2, patch.size))
        mean[patch.lead_slots], centre[patch.lead_slots] = moments[:, 0]
        spread, about_centre = (_spread_of(patch, found) for found in moments[:, 1:])
        return _Normal(mean, spread, centre, about_centre)

    def centre(self, visit: Visit) -> Floats:
        """With the rules that were last used, so that it can be differenced."""
        return self.normal(visit, refine=False).centre

    def draw(self, seed: Sequence[int], visit: Visit) -> Floats:
        normal = self.normal(visit, refine=False)
        random = np.random.default_rng([*seed, visit.place])
        standard = random.normal(size=(1 + _DRAWS_FOR_STEPS, visit.patch.size))
        first, *others = map(normal.spread.from_standard, standard)
        joint = self.integral.joint(visit.patch, self.layout, self.theta)
        sds = np.sqrt(np.mean(np.square(others), axis=0))
        return after_sweeps(joint, normal.mean + first, sds, random)


def _cells_of(patch: Patch) -> Indices:
    """Factors by cells. A factor that is alone needs no rows for that."""
    if patch.structure.factor_count == 1:
        return np.arange(len(patch.groups[0]))[None]
    members = np.hstack([block.members for block in patch.blocks])
    return np.unique(np.vstack([members[patch.lead], members]), axis=1)[1:]


def _moments(grid: Grid) -> Floats:
    """Each lead group's mean coordinates and then their covariances; and the same as predicted."""
    mean = grid.mean(grid.u)
    gaps = grid.u - mean[:, None, None]
    plain = predicted = [mean, *grid.mean(gaps[:, None] * gaps)]
    if grid.joint.patch.structure.is_gamma and (sd := grid.joint.loadings[0, 0]):
        shift = np.log1p(grid.mean(np.expm1(np.minimum(sd * gaps, 300))))
        relative = np.expm1(np.minimum(sd * gaps - shift[:, None, None], 300)) / sd
        predicted = [mean + shift / sd, grid.mean(relative**2)]
    return np.array([plain, predicted])


def _spread_of(patch: Patch, covariances: Floats) -> Spread:
    """From the covariances of each lead group's coordinates, an outer one's among them."""
    own = patch.lead_effects
    if patch.size == patch.lead_size:
        values, axes = np.linalg.eigh(covariances.transpose(2, 0, 1))
        return Spread((axes * np.sqrt(np.maximum(values, 0))[:, None]) @ axes.mT)
    from scipy import sparse

    inner, outer = own.start, 1 - own.start
    slopes = covariances[inner, outer] / covariances[outer, outer]
    left = np.maximum(covariances[inner, inner] - slopes * covariances[inner, outer], 0)
    parents, width = patch.lead_slots[outer] - patch.lead_size, patch.size - patch.lead_size
    regression = sparse.csr_array((slopes, (np.arange(len(slopes)), parents)), (len(slopes), width))
    variances = np.empty(width)
    variances[parents] = covariances[outer, outer]
    return Spread(np.sqrt(left)[:, None, None], regression, np.diag(np.sqrt(variances)))
