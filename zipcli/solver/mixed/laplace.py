"""Laplace's approximation, with the observed curvature in its determinant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Channel, Jet
from zipcli.solver.blocks import Grouping
from zipcli.solver.mixed.modes import Site, second
from zipcli.solver.mixed.patches import units_of
from zipcli.solver.mixed.softening import before_softening, root_of_slope
from zipcli.solver.sums import Sums, add_jet

_STEP = 1e-4  # in a predictor, for third derivatives


@dataclass(frozen=True)
class Laplace:
    peak: Site

    @property
    def value(self) -> float:
        peak, size = self.peak, self.peak.joint.patch.size
        return float(peak.values.sum() + peak.soft_spread.log_volume + size * np.log(2 * np.pi) / 2)

    @cached_property
    def _row_slopes(self) -> list[tuple[dict[Channel, Any], Floats]]:
        """Each block's slopes in its predictors, and in the loadings, as the peak follows."""
        peak, joint = self.peak, self.peak.joint
        patch, structure = joint.patch, joint.patch.structure
        # Each coordinate's covariance with each predictor.
        covariances = [
            {c: np.einsum("abn,bn->an", among, along) for c, along in reach.items()}
            for among, reach in zip(self._determinant_slopes(), joint.reaches, strict=True)
        ]
        tilts = [self._tilt(place, found) for place, found in enumerate(covariances)]
        follows = peak.spread.times(joint.gathered(tilts) + peak.gradient)
        effects, coordinates = structure.entries
        found = []
        for place, (block, jet) in enumerate(zip(patch.blocks, peak.jets, strict=True)):
            slots, reach = patch.slots[place], joint.reaches[place]
            u, moves = peak.u.take(slots), follows.take(slots)
            shifts = {channel: (along * moves).sum(axis=0) for channel, along in reach.items()}
            slopes = {
                a: jet.first.get(a, 0.0)
                + tilts[place][a]
                + sum(second(jet, a, b) * shift for b, shift in shifts.items())
                for a in joint.layout.dense
            }
            by_channel = {
                a: slopes[a] * u
                + jet.first.get(a, 0.0) * moves
                + sum(second(jet, a, b) * covariances[place][b] for b in reach)
                for a in reach
            }
            own = [
                by_channel[structure.channels[e]][j]
                for e, j in zip(effects, coordinates, strict=True)
            ]
            found.append((slopes, block.effects[effects] * own))
        return found

    def _determinant_slopes(self) -> Iterator[Floats]:
        """In each row's curvatures. Unless those were softened, these are its covariances."""
        peak, patch = self.peak, self.peak.joint.patch
        spread, own = peak.soft_spread, patch.lead_effects
        if (is_soft := spread is not peak.spread) and spread.regression is not None:
            spread = replace(spread, rest_root=root_of_slope(spread.rest_root))
        for block, slots in zip(patch.blocks, patch.slots, strict=True):
            among = spread.among(patch, slots)
            if is_soft:
                groups = block.members[patch.lead]
                among[own, own] = before_softening(among[own, own], spread.lead_root, groups)
            yield among

    def _tilt(self, place: int, covariances: dict[Channel, Floats]) -> dict[Channel, Floats]:
        """The slope of the determinant's share in each predictor of a block's rows."""
        joint = self.peak.joint
        block, at = joint.patch.blocks[place], self.peak.predictors[place]
        tilt = {channel: np.zeros(len(block)) for channel in joint.layout.dense}
        for a, along in joint.reaches[place].items():
            above, below = (joint.term(block, {**at, a: at[a] + step}) for step in (_STEP, -_STEP))
            for b, covariance in covariances.items():
                variance = block.weighted((along * covariance).sum(axis=0)) / (4 * _STEP)
                for c in tilt:
                    tilt[c] += variance * (second(above, b, c) - second(below, b, c))
        return tilt

    @cached_property
    def score(self) -> Floats:
        layout = self.peak.joint.layout
        score = np.zeros(layout.size)
        for block, (slopes, own) in zip(
            self.peak.joint.patch.blocks, self._row_slopes, strict=True
        ):
            score[layout.own] += own.sum(axis=1)
            for channel, slope in slopes.items():
                score[layout.dense[channel]] += np.dot(block.matrix(channel), slope)
        return score

    @property
    def unit_scores(self) -> Floats:
        layout, patch = self.peak.joint.layout, self.peak.joint.patch
        scores = np.zeros((layout.size, patch.unit_count))
        for block, (slopes, own) in zip(patch.blocks, self._row_slopes, strict=True):
            units = Grouping(units_of(block))
            units.add(scores[layout.own], own)
            for channel, slope in slopes.items():
                units.add(scores[layout.dense[channel]], block.matrix(channel) * slope)
        return scores

    @cached_property
    def _mixed(self) -> Floats:
        """The joint log-density's curvatures: coordinates by parameters."""
        joint = self.peak.joint
        mixed = np.zeros((joint.layout.size, joint.patch.size))
        blocks, jets = joint.patch.blocks, self.peak.jets
        for channel, place in joint.layout.dense.items():
            for column in range(place.stop - place.start):
                columns = [block.matrix(channel)[column] for block in blocks]
                mixed[place.start + column] = joint.gathered(_bent(jets, channel, columns))
        return mixed.T

    @property
    def rough_information(self) -> Floats:
        """Of the coefficients alone, without the determinant's share, which is usually small."""
        joint = self.peak.joint
        sums = Sums.zeros(joint.layout)
        for block, at in zip(joint.patch.blocks, self.peak.predictors, strict=True):
            add_jet(sums, joint.layout, block, joint.term(block, at))
        standard = self.peak.spread.to_standard(self._mixed)
        return np.asarray(sums.core - standard.T @ standard)


def _bent(jets: Sequence[Jet], by: Channel, amounts: Sequence[Floats]) -> list[dict[Channel, Any]]:
    """How each block's slopes change when one predictor moves by these amounts."""
    return [
        {a: second(jet, a, by) * amount for a in jet.first}
        for jet, amount in zip(jets, amounts, strict=True)
    ]
