"""How far the coefficients would move without one observation, or one group of them: by one
Newton step from the fit, on the data that are left (Pregibon, 1981)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.design.effects import members
from zipcli.fitting.coefficients import Coefficient
from zipcli.fitting.estimate import Estimate, cluster_levels
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.remedies import offer
from zipcli.fitting.sample import level_codes
from zipcli.inference.rows import FittedRows, Stretch, standard_axes
from zipcli.messages import ZipfitError, advice
from zipcli.solver.blocks import Block
from zipcli.solver.information import Inverse
from zipcli.system.progress import progress

_LEAST_LEFT = 1e-4  # of the information in some direction; less, and that is undetermined
_STEP = 0.02  # standard errors
_MOST_CURVATURES, _MOST_AXES = 50_000_000, 100


@dataclass(frozen=True)
class Influence:
    """Steps are in standard units of the core. Arrays run over the units that are left out."""

    factor: str | None  # whose groups the units are, if not observations
    names: Sequence[str]
    units: Indices  # of each fitted row
    steps: Floats
    is_vital: Mask  # without it, something is undetermined
    root: Floats  # from standard units to the core
    allows_for_leverage: bool = True

    @property
    def distances(self) -> Floats:
        """Cook's."""
        squares = (self.steps**2).sum(axis=1) / max(self.steps.shape[1], 1)
        return np.where(self.is_vital, np.nan, squares)

    def most_moved(
        self, unit: int, items: Sequence[Coefficient]
    ) -> tuple[int, float, float] | None:
        """The coefficient's place, and its change: as it is, and in standard errors."""
        places = [place for place, item in enumerate(items) if item.flag is None]
        if not places or self.is_vital[unit]:
            return None
        slopes = np.array([items[place].functional * items[place].slope for place in places])
        changes = slopes @ self.root @ self.steps[unit]
        standard = changes / [items[place].std_error for place in places]
        best = int(np.argmax(np.abs(standard).round(9)))
        return places[best], float(changes[best]), float(standard[best])


def why_no_influence(estimate: Estimate) -> str | None:
    if estimate.model.is_two_step:
        return "the zero-modified model is fitted in two steps, so no one step leads to its refit"
    if estimate.is_at_corner:
        return "the likelihood has a corner at this fit, so no Newton step leads to a refit"
    if estimate.recipe.random_terms and not _are_groups_apart(estimate):
        return "crossed random factors tie all rows together, so no group can be left out alone"
    return None


def _top_level(estimate: Estimate) -> tuple[str, Indices, Indices]:
    """The random factor with the fewest groups, each row's group in it, and in every factor."""
    recipe, sample = estimate.recipe, estimate.samples.whole("Influence")
    codes = members(recipe, FittedRows(FittedModel.bare(estimate), sample).inputs)
    place = int(np.argmin(codes.max(axis=1)))
    return recipe.random_factors[place], codes[place], codes


def _are_groups_apart(estimate: Estimate) -> bool:
    _, top, codes = _top_level(estimate)
    return all(np.unique([own, top], axis=1).shape[1] == own.max() + 1 for own in codes)


def influence_of(estimate: Estimate) -> Influence:
    if reason := why_no_influence(estimate):
        hurdle = offer(estimate, zeros="hurdle") if estimate.model.is_two_step else None
        raise ZipfitError(
            f"Influence is not offered here: {reason}." + advice("Use", hurdle), remedies=[hurdle]
        )
    inverse, sample = estimate.covariance.inverse, estimate.samples.whole("Influence")
    scale = np.sqrt(estimate.problem.totals.unit)  # so that the weights' own is moot
    if estimate.survey.cluster or estimate.recipe.random_terms:
        return _of_groups(estimate, standard_axes(inverse) * scale, inverse.root * scale)
    rows = FittedRows(FittedModel.bare(estimate), sample)
    steps, is_vital = zip(
        *rows.map(partial(_of_rows, inverse, standard_axes(inverse))), strict=True
    )
    units, root = np.arange(len(sample.rows)), inverse.root * scale
    return Influence(None, (), units, np.vstack(steps) / scale, np.concatenate(is_vital), root)


def _of_groups(estimate: Estimate, axes: Floats, root: Floats) -> Influence:
    """A group's information is the slope of its score."""
    problem, recipe, sample = estimate.problem, estimate.recipe, estimate.samples.whole("Influence")
    if factor := estimate.survey.cluster:
        names = cluster_levels(estimate.survey)
        units = level_codes(sample.table, factor, names)[sample.rows]
    else:
        factor, units, _ = _top_level(estimate)
        names, place = list(recipe.groups[factor].names), recipe.random_factors.index(factor)
        problem = problem.on(problem.store.rewritten(partial(_clustered_by, place)))
    size, theta = len(names), estimate.solution.point.theta

    def scores(at: Floats) -> Floats:
        found = problem.objective.scores(problem.store, problem.layout, at, size)
        return np.asarray(found @ axes.T * np.sqrt((size - 1) / size) / problem.totals.unit)

    steps, is_vital = -scores(theta), np.zeros(size, dtype=bool)
    is_small = len(axes) <= _MOST_AXES and size * len(axes) ** 2 <= _MOST_CURVATURES
    if is_small and len(axes):
        slopes = np.empty((size, len(axes), len(axes)))
        with progress("Influence", len(axes)) as advance:
            for place, step in enumerate(_STEP * axes):
                slopes[:, place] = (scores(theta + step) - scores(theta - step)) / (2 * _STEP)
                advance()
        steps, is_vital = _solved(np.eye(len(axes)) + (slopes + slopes.mT) / 2, steps)
    return Influence(factor, names, units, steps, is_vital, root, is_small)


def _clustered_by(place: int, block: Block) -> Block:
    return replace(block, clusters=block.members[place])


def _solved(left: Floats, scores: Floats) -> tuple[Floats, Mask]:
    """`left` is the share of the information that is left, for each unit."""
    is_vital = ~(np.linalg.eigvalsh(np.nan_to_num(left))[:, 0] > 10 * _LEAST_LEFT)
    left[is_vital] = np.eye(left.shape[1])
    return np.linalg.solve(left, scores[..., None])[..., 0], is_vital


def _of_rows(inverse: Inverse, axes: Floats, stretch: Stretch) -> tuple[Floats, Mask]:
    """A row's information has no more dimensions than it has predictors, so the step is solved
    among those."""
    _, scores, curvatures = (stretch.weights * own for own in stretch.derivatives(stretch.y))
    shifts = stretch.shifts(axes)
    left = np.eye(len(scores)) + curvatures.T @ stretch.leverages(inverse, shifts).T
    is_vital = ~(np.linalg.eigvals(np.nan_to_num(left)).real.min(axis=1) > _LEAST_LEFT)
    left[is_vital] = np.eye(len(scores))
    pulls = np.linalg.solve(left, scores.T[..., None])[..., 0]
    return -np.einsum("kan,na->nk", shifts, pulls), is_vital
