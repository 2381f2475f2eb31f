"""Sums of residuals, with the mean and variance that they have after fitting.

Estimating the parameters takes from each sum its regression on the scores (Newey, 1985; Tauchen,
1985). The next order, after Cox and Snell (1968), moves its mean, by about the number of
parameters for Pearson's chi-square. All moments are the model's own, summed over possible counts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.features import Inputs
from zipcli.inference.checks.reference import binned_terms
from zipcli.inference.checks.residuals import SCORES
from zipcli.inference.checks.totals import CheckedRows, Residuals
from zipcli.inference.rows import Stretch, standard_axes
from zipcli.models.jet import Jet
from zipcli.solver.information import Freedom, Inverse, invert
from zipcli.solver.sums import Sums, add_gradient, add_jet

# The bias is quadratic in the errors of a row's predictors, which holds only while they are small.
# A predictor that is barely determined, as when pi is near 0, counts as having this variance.
_LARGEST_VARIANCE = 4.0


@dataclass(frozen=True)
class Probe:
    """A sum for each of some residuals times each of some columns."""

    residuals: Sequence[int]
    columns: Callable[[Inputs], Floats] | None = None  # None is a column of ones
    keeps_scores: bool = False  # beside its terms, so that its test can condition on them

    def loadings(self, stretch: Stretch) -> Floats:
        """Return what each residual is multiplied by, as sums by residuals by rows."""
        size = len(stretch.y)
        columns = np.ones((1, size)) if self.columns is None else self.columns(stretch.inputs)
        found = np.zeros((len(self.residuals), len(columns), SCORES + len(stretch.channels), size))
        for place, residual in enumerate(self.residuals):
            found[place, :, residual] = columns
        return found.reshape(-1, *found.shape[2:])


@dataclass(frozen=True)
class Moments:
    probe: Probe
    slopes: Floats  # of each sum's regression on the scores, as sums by parameters
    raw: Floats  # the sums as they are
    explained: Floats  # by their regression on the scores, which is 0 at a plain maximum
    centred: Floats  # less all that fitting explains
    raw_covariance: Floats
    covariance: Floats


def moments_of(rows: CheckedRows, freedom: Freedom, probes: Sequence[Probe]) -> list[Moments]:
    layout = rows.fitted.layout
    information, shared = rows.total(partial(_with_scores, probes))
    information.core[layout.own, layout.own] = np.eye(layout.own_count)
    inverse = invert(information, freedom, 1.0)
    slopes = [inverse.solve(own.T).T for own in shared]
    found = rows.total(partial(_moments, probes, slopes, inverse, standard_axes(inverse)))
    return [Moments(p, s, *own) for p, s, own in zip(probes, slopes, found, strict=True)]


def terms_of(rows: CheckedRows, sums: Sequence[tuple[Moments, Floats]]) -> tuple[Floats, ...]:
    """Return the `binned_terms` of each probe's sums, times the matrix that standardises them."""
    return rows.total(partial(_terms, sums))


def _with_scores(probes: Sequence[Probe], rows: Residuals) -> tuple[Sums, tuple[Floats, ...]]:
    """Return the expected information, and each sum's covariance with the score."""
    stretch, products = rows.stretch, rows.possible.products
    layout, block = stretch.layout, stretch.block
    block = replace(block, weights=stretch.frequencies * rows.weights)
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
    return sums, tuple(found)


def _less_scores(loadings: Floats, slopes: Floats, stretch: Stretch) -> Floats:
    left = loadings.copy()
    left[:, SCORES:] -= stretch.shifts(slopes)
    return left


def _moments(
    probes: Sequence[Probe],
    slopes: Sequence[Floats],
    inverse: Inverse,
    axes: Floats,
    rows: Residuals,
) -> tuple[tuple[Floats, ...], ...]:
    stretch, possible, seen = rows.stretch, rows.possible, rows.observed
    once, twice = (stretch.frequencies * rows.weights**power for power in (1, 2))
    leverages = stretch.leverages(inverse, stretch.shifts(axes))
    shrinkage = np.sqrt(np.maximum(np.einsum("aan->an", leverages) / _LARGEST_VARIANCE, 1))
    leverages, scores = leverages / shrinkage / shrinkage[:, None], possible.residuals[SCORES:]
    bend = np.einsum("abn,abkn->kn", leverages, scores[:, None] * scores + possible.curvatures)
    bias = -0.5 * np.einsum("akn,kn->an", possible.residuals, possible.chances * bend)

    def covariance(loadings: Floats) -> Floats:
        by_row = loadings.transpose(2, 0, 1)
        weighted = by_row @ possible.products * twice[:, None, None]
        return np.tensordot(weighted, by_row, ([0, 2], [0, 2]))

    found = []
    for probe, slope in zip(probes, slopes, strict=True):
        left = _less_scores(raw := probe.loadings(stretch), slope, stretch)
        total, explained = (np.tensordot(own, seen * once) for own in (raw, raw - left))
        centred = np.tensordot(left, seen * once - bias * twice)
        found.append((total, explained, centred, covariance(raw), covariance(left)))
    return tuple(found)


def _terms(sums: Sequence[tuple[Moments, Floats]], rows: Residuals) -> tuple[Floats, ...]:
    stretch, possible, found = rows.stretch, rows.possible, []
    by_row = np.ascontiguousarray(possible.residuals.transpose(2, 0, 1))
    intensities = np.ascontiguousarray((possible.chances * stretch.frequencies).T)

    def at_each_count(loadings: Floats) -> Floats:
        """Return rows by sums by counts."""
        weighted = np.ascontiguousarray((loadings * rows.weights).transpose(2, 0, 1))
        return np.asarray(weighted @ by_row)

    for moments, standardiser in sums:
        left = _less_scores(raw := moments.probe.loadings(stretch), moments.slopes, stretch)
        terms, are_several = at_each_count(np.tensordot(standardiser, left, 1)), len(left) > 1
        terms = np.einsum("njk,njk->nk", terms, terms) if are_several else terms.sum(axis=1)
        scores = at_each_count(raw - left) if moments.probe.keeps_scores else None
        found.append(binned_terms(terms, intensities, are_several, scores))
    return tuple(found)
