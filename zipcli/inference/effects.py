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
from zipcli.fitting.quantities import Target
from zipcli.inference.at import At, Setting, check_lines
from zipcli.inference.comparisons import Comparer, Comparisons, NoDifference, Sides
from zipcli.inference.dependence import acts_through_coefficients
from zipcli.inference.estimates import Estimates, Inferred
from zipcli.inference.levels import by_series, shifted_channels
from zipcli.inference.restricted import restricted_test
from zipcli.inference.shares import DistinctRows, Share
from zipcli.models.jet import COUNT, Channel
from zipcli.system.progress import progress

_RELATIVE_STEP = 1e-4  # a central difference is then right to about eight digits
_STEP_ALONG_DRIFT = 0.1  # an infinite slope then changes in its third digit or so
_GRID_POINTS = 40  # at most, at round values


@dataclass(frozen=True)
class Change:
    """A variable's effects or log ratios: one for each level, or one alone if it is numeric."""

    variable: str
    levels: Sequence[str | None]
    reference: str | None
    at: Setting
    found: Comparisons


@dataclass(frozen=True)
class Curve:
    variable: str
    values: Floats
    at: Setting
    found: Inferred


@dataclass(frozen=True)
class OverRows:
    comparer: Comparer
    at: At
    has_refits: bool
    shares: Kept[Share]
    weights: dict[int, float]  # of each share, by its first row
    size: int  # the rows, with those that are alike within a share as one

    @staticmethod
    def of(comparer: Comparer, at: At, refits: Sequence[FittedModel | None]) -> "OverRows":
        estimate, fitted = comparer.estimate, comparer.fitted
        rows = kept(estimate.samples, partial(DistinctRows.of, estimate.recipe))
        firsts, sizes, totals = zip(*rows.map(DistinctRows.extent), strict=True)
        filled, total = np.flatnonzero(sizes).tolist(), sum(totals)
        sent = fitted if estimate.samples.local else portable(fitted)
        share = partial(DistinctRows.share, fitted=sent, refits=refits, total=total)
        weights = {firsts[place]: totals[place] / total for place in filled}
        shares = rows.only(filled).then(share)
        return OverRows(comparer, at, bool(refits), shares, weights, sum(sizes))

    @property
    def estimate(self) -> Estimate:
        return self.comparer.estimate

    @property
    def fitted(self) -> FittedModel:
        return self.comparer.fitted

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
        return self.comparer.target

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
        self._check_lines()
        with progress("Effects", len(self.variables)) as advance:
            for name, use in self.variables.items():
                if isinstance(use, Factor):
                    yield from self._between_levels(use)
                else:
                    for at in self.at.settings():
                        yield Change(name, [None], None, at, self._slope(name, use, at.held))
                advance()

    def ratios(self) -> Iterator[Change]:
        means: dict[int, Estimates] = {}  # by setting: every numeric variable starts from these
        self._check_lines()
        with progress("Ratios", len(self.variables)) as advance:
            for name, use in self.variables.items():
                if isinstance(use, Factor):
                    yield from self._between_levels(use)
                elif all(self.shares.map(partial(Share.is_binary, name=name))):
                    yield from self._between_levels(Factor(name, levels=("0", "1")))
                else:
                    for place, at in enumerate(self.at.settings()):
                        if place not in means:
                            means[place] = self._means([at.held])
                        yield self._with_one_more(name, at, means[place])
                advance()

    def _check_lines(self) -> None:
        at, uses = self.at, self.variables.items()
        check_lines(
            sum(
                (len(use.levels) - 1) * at.count([name]) if isinstance(use, Factor) else at.count()
                for name, use in uses
            )
        )

    def likelihood_ratio(self, null: NoDifference) -> tuple[int, float]:
        """Return the degrees of freedom and the statistic, which is NaN if there is no test."""
        recipe, channels = self.estimate.recipe, sorted(null.channels)
        if not all(acts_through_coefficients(recipe, name, channels) for name in null.variables):
            return 0, math.nan
        products = {
            c: self.shares.total(partial(Share.gap_products, null=null, channel=c))
            for c in channels
        }
        return restricted_test(self.estimate, products)

    def curves(self, whole_range: bool = False) -> Iterator[Curve]:
        """With `whole_range`, a variable's own --at only adds to its grid."""
        names = self.numeric_variables
        scale = self._target.scale_in(self.estimate.model)
        sizes = {name: len(self.at.numbers(name)) or _GRID_POINTS for name in names}
        check_lines(sum(size * self.at.count([name]) for name, size in sizes.items()))
        with progress("Curves", len(names)) as advance:
            for name in names:
                values = np.array(self.at.numbers(name))
                if whole_range or not len(values):
                    values = np.union1d(values, self._grid(name))
                for at in self.at.settings([name]):
                    means = self._means([at.held | Held({}, {name: x}) for x in values.tolist()])
                    found = means.inferred(self.estimate, scale)
                    found = found.without_errors(self.comparer.at_limit(means, [name]))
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

    def _between_levels(self, factor: Factor) -> Iterator[Change]:
        reference = factor.levels.index(factor.reference or factor.levels[0])
        places = np.arange(len(factor.levels))
        others = np.delete(places, reference)
        for at in self.at.settings([factor.label]):
            means = self._at_each_level(factor, at.held)
            sides = Sides(means, {factor.label: places}, partial(_with_level, at.held, factor))
            found = self.comparer.compare(sides, others, np.full(len(others), reference))
            levels = [factor.levels[place] for place in others]
            yield Change(factor.label, levels, factor.levels[reference], at, found)

    def _with_one_more(self, name: str, at: Setting, mean: Estimates) -> Change:
        above, places = self._total(Share.mean_at_one_more, held=at.held, name=name), np.arange(2)
        sides = Sides(Estimates.joined([mean, above]), {name: places}, lambda _: at.held, True)
        return Change(name, [None], None, at, self.comparer.compare(sides, places[1:], places[:1]))

    def _slope(self, name: str, features: list[Numeric], held: Held) -> Comparisons:
        low, high = self.estimate.survey.domain.ranges[name]
        if low == high or any(has_steps(feature.expression) for feature in features):
            return Comparisons.of_slope(Inferred(*np.full((4, 1), np.nan)), False)
        step = _RELATIVE_STEP * self.shares.total(partial(Share.moments, name=name)).sd

        def slope_at(theta: Floats | None) -> Estimates:
            arguments = {"held": held, "name": name, "features": features, "longest": step}
            sides = self._total(Share.sides, **arguments, theta=theta)
            return sides.take(np.array([0])) - sides.take(np.array([1]))

        slope, drift = slope_at(None), self.fitted.drift
        if drift is not None and self.comparer.has_infinite_coefficient(name):
            # The solver stands at a distant point for infinity. A finite slope is the same at all.
            moved = slope_at(self.fitted.theta + _STEP_ALONG_DRIFT * drift)
            if not np.allclose(moved.values, slope.values, rtol=1e-6, atol=0):
                return self.comparer.infinite_slope(name, held)
        has_no_effect = not self.comparer.parts_moved(name)
        return Comparisons.of_slope(slope.inferred(self.estimate), has_no_effect)


def _with_level(held: Held, factor: Factor, place: int) -> Held:
    return held | Held.level(factor, place)
