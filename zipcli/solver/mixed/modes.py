"""The joint density of a patch's counts and coordinates, and where it peaks."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Channel, Jet, Predictors
from zipcli.solver.layout import Layout
from zipcli.solver.mixed.patches import Patch, units_of
from zipcli.solver.mixed.priors import Prior
from zipcli.solver.mixed.spread import Spread
from zipcli.solver.objective import RowTerm

_MOST_STEPS, _MOST_HALVINGS = 200, 25
_LONGEST_STEP = 4.0  # in a predictor
_ROUGH_DECREMENT, _NEAR_DECREMENT = 0.5, 1e-3


def second(jet: Jet, a: Channel, b: Channel) -> Any:
    return jet.second.get((min(a, b), max(a, b)), 0.0)


@dataclass(frozen=True)
class Joint:
    """At one value of the parameters."""

    patch: Patch
    term: RowTerm
    layout: Layout
    theta: Floats
    least_curvature: float

    @cached_property
    def loadings(self) -> Floats:
        return self.patch.structure.loadings(self.theta[self.layout.own])

    @cached_property
    def prior(self) -> Prior:
        return self.patch.structure.prior(self.theta[self.layout.own])

    @cached_property
    def typical(self) -> list[Predictors]:
        """Each block's predictors where the effects are 0."""
        return [self.layout.predictors(self.theta, block) for block in self.patch.blocks]

    @cached_property
    def reaches(self) -> list[dict[Channel, Floats]]:
        """For each block and channel, the predictor's slopes: slots by rows."""
        channels = self.patch.structure.channels
        masks = {channel: np.equal(channels, channel) for channel in channels}
        return [
            {c: np.dot(self.loadings[mask].T, block.effects[mask]) for c, mask in masks.items()}
            for block in self.patch.blocks
        ]

    def predictors(self, u: Floats) -> list[Predictors]:
        found = []
        for at, reach, slots in zip(self.typical, self.reaches, self.patch.slots, strict=True):
            near = u.take(slots)
            found.append(at | {c: at[c] + (slopes * near).sum(0) for c, slopes in reach.items()})
        return found

    def gathered(self, slopes: Sequence[dict[Channel, Any]]) -> Floats:
        """The gradient in the coordinates, from each block's weighted slopes in the predictors."""
        total = np.zeros(self.patch.size)
        for first, reach, slots in zip(slopes, self.reaches, self.patch.slots, strict=True):
            shares = np.sum([along * first.get(c, 0.0) for c, along in reach.items()], axis=0)
            total += np.bincount(slots.ravel(), shares.ravel(), len(total))
        return total

    def spread(self, jets: Sequence[Jet], u: Floats, floor: float | None) -> Spread:
        curvatures: list[Any] = [
            -sum(
                reach[a][:, None] * (reach[b] * second(jet, a, b)) for a, b in product(reach, reach)
            )
            for jet, reach in zip(jets, self.reaches, strict=True)
        ]
        prior = -self.prior.log_density(u)[2]
        return Spread.of(self.patch, curvatures, prior, floor)


@dataclass(frozen=True)
class Site:
    """The joint density at some coordinates."""

    joint: Joint
    u: Floats
    term: RowTerm

    @cached_property
    def predictors(self) -> list[Predictors]:
        return self.joint.predictors(self.u)

    @cached_property
    def jets(self) -> list[Jet]:
        """Weighted."""
        pairs = zip(self.joint.patch.blocks, self.predictors, strict=True)
        return [block.weighted_jet(self.term(block, at)) for block, at in pairs]

    @cached_property
    def values(self) -> Floats:
        """For each unit."""
        patch = self.joint.patch
        total = patch.by_unit(self.joint.prior.log_density(self.u)[0])
        for block, jet in zip(patch.blocks, self.jets, strict=True):
            total += np.bincount(units_of(block), jet.value, len(total))
        return total

    @cached_property
    def lead_values(self) -> Floats:
        """What each group of the lead factor adds."""
        patch = self.joint.patch
        total = np.asarray(self.joint.prior.log_density(self.u[patch.places[patch.lead]])[0].sum(0))
        for grouping, jet in zip(patch.by_lead, self.jets, strict=True):
            grouping.add(total, jet.value)
        return total

    @cached_property
    def gradient(self) -> Floats:
        of_rows = self.joint.gathered([jet.first for jet in self.jets])
        return np.asarray(of_rows + self.joint.prior.log_density(self.u)[1])

    @cached_property
    def spread(self) -> Spread:
        return self.joint.spread(self.jets, self.u, self.joint.least_curvature)

    @cached_property
    def soft_spread(self) -> Spread:
        """That of Laplace's approximation."""
        is_weak = np.isfinite(self.spread.log_volume) and self.spread.has_weak_curvature
        return self.joint.spread(self.jets, self.u, None) if is_weak else self.spread


def find_peak(site: Site, tolerance: float) -> Site:
    """Newton's method for all units at once, each with its own step length."""
    patch, last = site.joint.patch, np.inf
    units, scale = patch.coordinate_units, np.empty(patch.size)
    lengths = np.hypot.reduce(site.joint.loadings, axis=0)
    for factor, places in enumerate(patch.places):
        scale[places] = lengths[patch.structure.effects_of(factor), None]
    for _ in range(_MOST_STEPS):
        step = site.spread.times(site.gradient)
        decrements = patch.by_unit(step * site.gradient)
        largest = decrements.max()
        is_rounding = largest < 1e-8 and largest > last / 2
        if is_rounding or not largest > tolerance or not np.isfinite(largest):
            break
        longest = np.full(patch.unit_count, _LONGEST_STEP)
        np.maximum.at(longest, units, np.abs(step) * scale)
        length, last = _LONGEST_STEP / longest, largest
        for _ in range(_MOST_HALVINGS):
            trial = replace(site, u=site.u + length[units] * step)
            # Within a third of a standard error the step is sound, whatever rounding says.
            is_worse = ~(trial.values >= site.values) & ((decrements > 0.1) | _falls(site, trial))
            if not is_worse.any():
                break
            length[is_worse] /= 3
        else:
            break
        site = trial
    return site


def _falls(site: Site, trial: Site) -> Any:
    """Whether the slope at the step's end shows that it went too far."""
    step, by_unit = trial.u - site.u, site.joint.patch.by_unit
    return ~(by_unit(step * (trial.gradient + site.gradient)) > -1e-9)


def find_peaks(site: Site, extremes: Sequence[RowTerm], tolerance: float) -> list[Site]:
    """The highest peak found, and then any others.

    In a mixture, a group's zeros can be excess zeros or the work of a small mu, and each reading
    can make a peak. `extremes` are the terms that take every zero one way.
    """
    starts = [find_peak(replace(site, term=term), _ROUGH_DECREMENT).u for term in extremes]
    first, other = (find_peak(replace(site, u=u), _NEAR_DECREMENT) for u in starts)
    if not np.abs(first.u - other.u).max() > 0.15:
        return [find_peak(first, tolerance)]
    patch = site.joint.patch
    best = np.where(
        (other.values > first.values + _NEAR_DECREMENT)[patch.coordinate_units], other.u, first.u
    )
    higher = replace(site, u=best)
    if patch.size > patch.lead_size:  # within a unit, each of the lead's groups has its own choice
        places = patch.places[patch.lead]
        choices = [
            replace(site, u=np.r_[s.u[: places.size], best[places.size :]]) for s in (first, other)
        ]
        mixed = choices[0].u.copy()
        is_other = choices[1].lead_values > choices[0].lead_values + _NEAR_DECREMENT
        mixed[places] = np.where(is_other, other.u[places], first.u[places])
        higher = replace(site, u=mixed)
    return [find_peak(higher, tolerance), first, other]
