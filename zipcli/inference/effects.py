"""What changing one variable does to a quantity, averaged over the fitted rows: as a difference
or slope, as a ratio, and as a curve. Each goes through both parts and every term."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.expression import has_steps
from zipcli.design.features import Factor, Numeric
from zipcli.design.held import Held
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.kept import Kept, kept
from zipcli.fitting.portable import portable
from zipcli.fitting.quantities import QUANTITIES, Target
from zipcli.inference.at import At, Setting
from zipcli.inference.estimates import Estimates, Inferred
from zipcli.inference.levels import by_series, shifted_channels
from zipcli.inference.shares import DistinctRows, Share
from zipcli.models.jet import COUNT, Channel
from zipcli.system.progress import progress

_RELATIVE_STEP = 1e-4  # a central difference is then right to about eight digits
_GRID_POINTS = 40  # at most, at round values


@dataclass(frozen=True)
class Change:
    """A variable's effects or log ratios: one for each level, or one alone if it is numeric."""

    variable: str
    levels: Sequence[str | None]
    reference: str | None
    at: Setting
    found: Inferred


@dataclass(frozen=True)
class Curve:
    variable: str
    values: Floats
    at: Setting
    found: Inferred


@dataclass(frozen=True)
class OverRows:
    estimate: Estimate
    at: At
    fitted: FittedModel
    has_refits: bool
    shares: Kept[Share]
    weights: dict[int, float]  # of each share, by its first row
    size: int  # the rows, with those that are alike within a share as one

    @staticmethod
    def of(
        estimate: Estimate, fitted: FittedModel, at: At, refits: Sequence[FittedModel | None]
    ) -> "OverRows":
        rows = kept(estimate.samples, partial(DistinctRows.of, estimate.recipe))
        firsts, sizes, totals = zip(*rows.map(DistinctRows.extent), strict=True)
        filled, total = np.flatnonzero(sizes).tolist(), sum(totals)
        sent = fitted if estimate.samples.local else portable(fitted)
        share = partial(DistinctRows.share, fitted=sent, refits=refits, total=total)
        weights = {firsts[place]: totals[place] / total for place in filled}
        shares = rows.only(filled).then(share)
        return OverRows(estimate, at, fitted, bool(refits), shares, weights, sum(sizes))

    def thinned(self, most: int) -> "OverRows":
        """Over rows at even steps of the cumulative weight."""
        if self.size <= most:
            return self
        steps, starts = (np.arange(most) + 0.5) / most, np.cumsum([0, *self.weights.values()])[:-1]
        pieces = np.split(steps, np.searchsorted(steps, starts[1:], "right"))
        own = {
            f: piece - start for f, piece, start in zip(self.weights, pieces, starts, strict=True)
        }
        shares = self.shares.only([place for place, piece in enumerate(pieces) if len(piece)])
        return replace(
            self,
            shares=shares.then(partial(Share.at_steps, steps=own, weight=1 / most)),
            weights={first: len(piece) / most for first, piece in own.items() if len(piece)},
            size=most,
        )

    @property
    def _target(self) -> Target:
        return QUANTITIES[self.estimate.settings.quantity]

    @cached_property
    def variables(self) -> dict[str, Factor | list[Numeric]]:
        """Each one's factor or, if it is nowhere categorical, the features that it is in."""
        numeric: dict[str, list[Numeric]] = {}
        factors: dict[str, Factor] = {}
        for part in self.estimate.recipe.parts.values():
            for feature in part.all_features:
                for name in () if isinstance(feature, Factor) else feature.names:
                    numeric.setdefault(name, []).append(feature)  # type: ignore[arg-type]
                for factor in [feature] if isinstance(feature, Factor) else feature.categories:
                    numeric.setdefault(factor.label, [])
                    factors.setdefault(factor.label, factor)
        return {name: factors.get(name, features) for name, features in numeric.items()}

    @property
    def numeric_variables(self) -> list[str]:
        return [name for name, use in self.variables.items() if not isinstance(use, Factor)]

    def effects(self) -> Iterator[Change]:
        with progress("Effects", len(self.variables)) as advance:
            for name, use in self.variables.items():
                if isinstance(use, Factor):
                    yield from self._between_levels(use, is_ratio=False)
                else:
                    for at in self.at.settings():
                        found = self._slope(name, use, at.held).inferred(self.estimate)
                        yield Change(name, [None], None, at, found)
                advance()

    def log_ratios(self) -> Iterator[Change]:
        log_means: dict[int, Estimates] = {}  # by setting: every numeric variable starts from these
        with progress("Ratios", len(self.variables)) as advance:
            for name, use in self.variables.items():
                if isinstance(use, Factor):
                    yield from self._between_levels(use, is_ratio=True)
                elif all(self.shares.map(partial(Share.is_binary, name=name))):
                    yield from self._between_levels(Factor(name, levels=("0", "1")), is_ratio=True)
                else:
                    for place, at in enumerate(self.at.settings()):
                        if place not in log_means:
                            log_means[place] = self._means([at.held]).log()
                        above = self._total(Share.mean_at_one_more, held=at.held, name=name)
                        found = (above.log() - log_means[place]).inferred(self.estimate)
                        yield Change(name, [None], None, at, found)
                advance()

    def curves(self, whole_range: bool = False) -> Iterator[Curve]:
        """With `whole_range`, a variable's own --at only adds to its grid."""
        names = self.numeric_variables
        scale = self._target.scale_in(self.estimate.model)
        with progress("Curves", len(names)) as advance:
            for name in names:
                values = np.array(self.at.numbers(name))
                if whole_range or not len(values):
                    values = np.union1d(values, self._grid(name))
                for at in self.at.settings([name]):
                    means = self._means([at.held | Held({}, {name: x}) for x in values.tolist()])
                    found = means.inferred(self.estimate, scale)
                    yield Curve(name, values, at, found)
                advance()

    def _grid(self, name: str) -> Floats:
        lowest = partial(Share.lowest_values, name=name, count=_GRID_POINTS + 1)
        distinct = np.unique(np.concatenate(self.shares.map(lowest)))
        if len(distinct) <= _GRID_POINTS and np.array_equal(distinct, distinct.round()):
            return distinct
        low, high = self.estimate.survey.domain.ranges[name]
        if low == high:
            return distinct
        unit = 10.0 ** math.floor(math.log10((high - low) / _GRID_POINTS))
        step = next(s * unit for s in (1, 2, 2.5, 5, 10) if s * unit * _GRID_POINTS >= high - low)
        inside = np.arange(math.ceil(low / step + 0.2), high / step - 0.2) * step
        return np.array([low, *(float(f"{value:.15g}") for value in inside), high])

    def _total(self, method: Callable[..., Estimates], **arguments: object) -> Estimates:
        total = self.shares.total(partial(method, target=self._target, **arguments))
        total.gradients[~np.isfinite(total.values)] = 0
        return total

    def _means(self, each: Sequence[Held]) -> Estimates:
        return self._total(Share.means, each=each)

    def _at_each_level(self, factor: Factor, held: Held) -> Estimates:
        return self._from_first_level(factor, held | Held.level(factor, 0)) or self._means(
            [held | Held.level(factor, place) for place in range(len(factor.levels))]
        )

    def _from_first_level(self, factor: Factor, first: Held) -> Estimates | None:
        """Where the levels only scale the quantity or shift one predictor, or do both, they need
        no pass each."""
        fitted, model = self.fitted, self.estimate.model
        if fitted.drift is not None or self.has_refits or fitted.given or model.has_cells:
            return None
        shifts = {c: self._shifts(factor, c) for c in shifted_channels(fitted, factor)}
        scales = shifts.pop(COUNT, None) if self._is_proportional else None
        if len(shifts) == 1:
            means = self._along_shifts(first, *shifts.popitem())
        else:
            means = None if shifts or scales is None else self._means([first])
        return means if means is None or scales is None else means.times_exp(scales, fitted.theta)

    def _shifts(self, factor: Factor, channel: Channel) -> Floats:
        """Each level's from the first, as a linear function of the parameters."""
        natural = self.estimate.problem.natural(channel)
        columns = natural[self.fitted.recipe.parts[channel].spans[factor,]]
        shifts = (factor.coding - factor.coding[:, :1]).T @ columns
        return np.pad(shifts, ((0, 0), (0, len(self.fitted.theta) - shifts.shape[1])))

    def _along_shifts(self, first: Held, channel: Channel, shifts: Floats) -> Estimates | None:
        fitted, theta = self.fitted, self.fitted.theta
        if not fitted.bases[channel].has_intercept:
            return None
        start = fitted.layout.dense[channel].start
        constant = (
            np.eye(1, len(theta), start)[0] / self.estimate.problem.natural(channel)[0, start]
        )

        def at_thetas(thetas: Floats) -> Estimates:
            return self._total(Share.means_at, held=first, thetas=thetas)

        return by_series(at_thetas, theta, shifts, constant)

    @property
    def _is_proportional(self) -> bool:
        """Whether a shift in the count predictor scales every row's quantity alike."""
        model, quantity = self.estimate.model, self.estimate.settings.quantity
        is_scaled = quantity == "mu" or (quantity == "mean" and not model.why_not_proportional)
        return is_scaled and not model.family.has_trials

    def _between_levels(self, factor: Factor, is_ratio: bool) -> Iterator[Change]:
        reference = factor.levels.index(factor.reference or factor.levels[0])
        others = np.delete(np.arange(len(factor.levels)), reference)
        for at in self.at.settings([factor.label]):
            means = self._at_each_level(factor, at.held)
            means = means.log() if is_ratio else means
            found = means.take(others) - means.take(np.full(len(others), reference))
            levels = [factor.levels[place] for place in others]
            yield Change(
                factor.label, levels, factor.levels[reference], at, found.inferred(self.estimate)
            )

    def _slope(self, name: str, features: list[Numeric], held: Held) -> Estimates:
        low, high = self.estimate.survey.domain.ranges[name]
        if low == high or any(has_steps(feature.expression) for feature in features):
            size = self.fitted.layout.size
            return Estimates(np.full(1, np.nan), np.zeros((1, size)), np.zeros(1))
        step = _RELATIVE_STEP * self.shares.total(partial(Share.moments, name=name)).sd
        sides = self._total(Share.sides, held=held, name=name, features=features, longest=step)
        return sides.take(np.array([0])) - sides.take(np.array([1]))
