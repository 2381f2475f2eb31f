"""Sums of residuals, with the mean, variance and skewness that they have after fitting.

Estimating the parameters takes from each sum its regression on the scores (Newey, 1985; Tauchen,
1985). The next order, after Cox and Snell (1968), moves its mean, by about the number of
parameters for Pearson's chi-square. All moments are the model's own, summed over possible counts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from itertools import combinations_with_replacement

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.estimate import Estimate
from zipcli.inference.checks import residuals
from zipcli.inference.checks.residuals import SCORES
from zipcli.inference.rows import FittedRows, Stretch, standard_axes
from zipcli.models.jet import Jet
from zipcli.solver.information import Inverse, invert
from zipcli.solver.sums import Sums, add_gradient, add_jet
from zipcli.system.progress import progress


@dataclass(frozen=True)
class Probe:
    """A sum for each of some residuals times each of some columns."""

    residuals: Sequence[int]
    columns: Callable[[slice], Floats] | None = None  # of a stretch of rows; None is ones

    def loadings(self, stretch: Stretch) -> Floats:
        """Sums by residuals by rows."""
        size = len(stretch.y)
        columns = np.ones((1, size)) if self.columns is None else self.columns(stretch.rows)
        found = np.zeros((len(self.residuals), len(columns), SCORES + len(stretch.channels), size))
        for place, residual in enumerate(self.residuals):
            found[place, :, residual] = columns
        return found.reshape(-1, *found.shape[2:])


@dataclass(frozen=True)
class Moments:
    raw: Floats  # the sums as they are
    centred: Floats  # less all that fitting explains
    raw_covariance: Floats
    covariance: Floats
    third: float  # for a single sum

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            *(a + b for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def moments_of(
    estimate: Estimate, rows: FittedRows, probes: Sequence[Probe], tail: float
) -> list[Moments]:
    """Weights are scaled to a mean of 1."""
    unit, point, layout = estimate.problem.totals.unit, estimate.solution.point, rows.fitted.layout
    with progress("Checking", 2) as advance:
        found = rows.map(partial(_with_scores, probes, tail, unit))
        information = reduce(Sums.__add__, (sums for sums, _ in found))
        information.core[layout.own, layout.own] = np.eye(layout.own_count)
        inverse = invert(information, point.freedom, 1.0)
        slopes = [
            inverse.solve(reduce(np.add, own).T).T
            for own in zip(*(of for _, of in found), strict=True)
        ]
        advance()
        of_stretch = partial(_moments, probes, slopes, inverse, standard_axes(inverse), tail, unit)
        return [reduce(Moments.__add__, own) for own in zip(*rows.map(of_stretch), strict=True)]


def _with_scores(
    probes: Sequence[Probe], tail: float, unit: float, stretch: Stretch
) -> tuple[Sums, list[Floats]]:
    """The expected information, and each sum's covariance with the score."""
    products, layout = residuals.possible(stretch, tail).products, stretch.layout
    block = replace(stretch.block, weights=stretch.frequencies * stretch.weights / unit)
    places = {channel: SCORES + place for place, channel in enumerate(stretch.channels)}
    pairs = combinations_with_replacement(sorted(places), 2)
    second = {(a, b): -products[:, places[a], places[b]] for a, b in pairs}
    add_jet(sums := Sums.zeros(layout), layout, block, Jet(0.0, {}, second))
    found = []
    for probe in probes:
        shared = np.einsum("jan,nac->jcn", probe.loadings(stretch), products[..., SCORES:])
        found.append(np.zeros((len(shared), layout.size)))
        for total, slopes in zip(found[-1], shared, strict=True):
            add_gradient(total, layout, block, Jet(0.0, dict(zip(places, slopes, strict=True))))
    return sums, found


def _moments(
    probes: Sequence[Probe],
    slopes: Sequence[Floats],
    inverse: Inverse,
    axes: Floats,
    tail: float,
    unit: float,
    stretch: Stretch,
) -> list[Moments]:
    possible, seen = residuals.possible(stretch, tail), residuals.observed(stretch, tail)
    each, products, scores = stretch.weights / unit, possible.products, possible.residuals[SCORES:]
    once, twice, thrice = (stretch.frequencies * each**power for power in (1, 2, 3))
    leverages = stretch.leverages(inverse, stretch.shifts(axes))
    bend = np.einsum("abn,abkn->kn", leverages, scores[:, None] * scores + possible.curvatures)
    bias = -0.5 * np.einsum("akn,kn->an", possible.residuals, possible.chances * bend)

    def covariance(loadings: Floats) -> Floats:
        by_row = loadings.transpose(2, 0, 1)
        return np.tensordot(by_row @ products * twice[:, None, None], by_row, ([0, 2], [0, 2]))

    found = []
    for probe, slope in zip(probes, slopes, strict=True):
        left = (raw := probe.loadings(stretch)).copy()
        left[:, SCORES:] -= stretch.shifts(slope)
        third = 0.0
        if len(left) == 1:
            values = np.einsum("an,akn->kn", left[0], possible.residuals)
            third = float((possible.chances * values * values * values).sum(axis=0) @ thrice)
        totals = np.tensordot(raw, seen * once), np.tensordot(left, seen * once - bias * twice)
        found.append(Moments(*totals, covariance(raw), covariance(left), third))
    return found
