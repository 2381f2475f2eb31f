"""Differences and ratios of averaged predictions, and which tests hold for each.

The delta method takes an estimate on the boundary, such as a mean of 0, as known exactly. So a
comparison with such an estimate gets no Wald error. It gets a likelihood-ratio test instead.
"""

from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.design.held import Held, variables_of
from zipcli.fitting.coefficients import Coefficient
from zipcli.fitting.diagnosis.weights import weights_are_not_counts
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.prediction import normal_quantile
from zipcli.fitting.quantities import QUANTITIES, Target
from zipcli.inference.dependence import parts_moved
from zipcli.inference.estimates import Estimates, Inferred
from zipcli.inference.p_values import chi_square_p
from zipcli.inference.restricted import has_likelihood_ratios
from zipcli.models.jet import Channel

_NUMBERS_AT_ONCE = 2**22
# Each likelihood ratio takes a fit, so a report makes only as many as its user would wait for.
_MOST_REFITS, _FEWEST_REFITS, _MOST_REFITTED_ROWS = 200, 10, 2_000_000
_MOST_MIXTURE_REFITS = 40  # on the boundary, even a small mixture's search can take a second
_COST_OF_RANDOM_EFFECTS = 50  # a row then costs about as much as this many
_MOST_WALD_EXCESS = 4.0  # of z squared over the likelihood ratio: an error half as large as is due


@dataclass(frozen=True)
class NoDifference:
    """The null hypothesis that, in every row, two settings give the same linear predictors."""

    first: Held
    second: Held
    variables: tuple[str, ...]  # those in which the settings differ
    channels: frozenset[Channel]
    adds_one: bool = False  # the second setting also adds 1 to the variable

    @property
    def key(self) -> Hashable:
        """Return a value that is the same for the same hypothesis, in whichever report."""
        sides = (
            repr((sorted(held.codes.items()), sorted(held.numbers.items())))
            for held in (self.first, self.second)
        )
        return frozenset(sides), self.variables, self.channels, self.adds_one


@dataclass(frozen=True)
class Comparisons:
    differences: Inferred
    log_ratios: Inferred
    has_no_effect: Mask  # the model's structure makes the two sides equal
    is_at_limit: Mask  # and so has no Wald error
    lr_p_value: Floats
    nulls: Mapping[int, NoDifference] = field(default_factory=dict)  # of lines that need a refit

    @staticmethod
    def joined(pieces: Sequence["Comparisons"]) -> "Comparisons":
        starts = accumulate((len(piece.is_at_limit) for piece in pieces), initial=0)
        return Comparisons(
            Inferred.joined([piece.differences for piece in pieces]),
            Inferred.joined([piece.log_ratios for piece in pieces]),
            np.concatenate([np.zeros(0, bool), *(piece.has_no_effect for piece in pieces)]),
            np.concatenate([np.zeros(0, bool), *(piece.is_at_limit for piece in pieces)]),
            np.concatenate([[], *(piece.lr_p_value for piece in pieces)]),
            {
                start + line: null
                for start, piece in zip(starts, pieces, strict=False)
                for line, null in piece.nulls.items()
            },
        )

    @staticmethod
    def of_slope(slope: Inferred, has_no_effect: bool) -> "Comparisons":
        flags, nothing = np.array([has_no_effect]), np.full(1, np.nan)
        no_ratio = Inferred(nothing, nothing, nothing, nothing)
        return Comparisons(slope.zeroed(flags), no_ratio, flags, np.zeros(1, bool), nothing)

    @property
    def p_value(self) -> Floats:
        return np.where(self.is_at_limit, self.lr_p_value, self.differences.p_value)

    @property
    def ratio_p_value(self) -> Floats:
        found = np.where(self.is_at_limit, self.lr_p_value, self.log_ratios.p_value)
        return np.where(np.isnan(self.log_ratios.estimate), np.nan, found)

    def with_limits_at(self, lines: Mask) -> "Comparisons":
        return replace(
            self,
            differences=self.differences.without_errors(lines),
            log_ratios=self.log_ratios.without_errors(lines),
            is_at_limit=self.is_at_limit | lines,
        )

    @cached_property
    def largest_z(self) -> Floats:
        return np.asarray(np.fmax(np.abs(self.differences.z), np.abs(self.log_ratios.z)))

    def tested(
        self, estimate: Estimate, likelihood_ratio: Callable[[NoDifference], tuple[int, float]]
    ) -> "Comparisons":
        """Return them with the likelihood ratios that `nulls` asks for, if those are not too many.

        Where only some of a side's predictions are at a limit, Wald's test usually holds. But
        `NoDifference` implies equal averages, so its likelihood ratio is a bound on the evidence
        against those. A Wald statistic far above that bound loses its error too.
        """
        most, nulls = most_refits(estimate), self.nulls
        if len(nulls) > most:  # a missing test matters more than a missing check of one
            nulls = {line: null for line, null in nulls.items() if self.is_at_limit[line]}
        if not nulls or len(nulls) > most:
            return replace(self, nulls=nulls)
        p_values, overstates = self.lr_p_value.copy(), np.zeros_like(self.is_at_limit)
        unit = estimate.problem.totals.unit if weights_are_not_counts(estimate) else 1.0
        for line, null in nulls.items():
            df, statistic = likelihood_ratio(null)
            if self.is_at_limit[line]:
                # It is 0 where another part can take over the limit, which is no test at all.
                p_values[line] = chi_square_p(statistic, df) if statistic > 0 else np.nan
            else:
                overstates[line] = self.largest_z[line] ** 2 > _MOST_WALD_EXCESS * statistic / unit
        return replace(self.with_limits_at(overstates), lr_p_value=p_values, nulls={})


def most_refits(estimate: Estimate) -> int:
    cost = _COST_OF_RANDOM_EFFECTS if estimate.recipe.random_terms else 1
    affordable = _MOST_REFITTED_ROWS // (estimate.problem.totals.rows * cost)
    most = _MOST_MIXTURE_REFITS if estimate.model.is_mixture else _MOST_REFITS
    return min(max(affordable, _FEWEST_REFITS), most)


@dataclass(frozen=True)
class Sides:
    """Averages of one quantity at several settings of some variables."""

    means: Estimates
    levels: Mapping[str, Indices]  # of each variable at each setting
    held: Callable[[int], Held]  # a setting, by its place
    adds_one: bool = False  # there are two, and the second adds 1 to a numeric variable


@dataclass(frozen=True)
class Comparer:
    estimate: Estimate
    fitted: FittedModel
    coefficients: Sequence[Coefficient]
    target: Target

    def parts_moved(self, name: str) -> frozenset[Channel]:
        return parts_moved(self.fitted, self.target, name)

    def compare(self, sides: Sides, later: Indices, earlier: Indices) -> Comparisons:
        """Compare the settings at the places `later` with those at the places `earlier`."""
        means, channels = sides.means, list(self.fitted.recipe.parts)
        differs = {name: own[later] != own[earlier] for name, own in sides.levels.items()}
        moves = np.zeros((len(channels), len(later)), dtype=bool)  # parts by pairs
        for name, pairs in differs.items():
            moves |= np.isin(channels, list(self.parts_moved(name)))[:, None] & pairs
        has_no_effect = np.asarray(~moves.any(axis=0))
        differences, log_ratios = (
            self._subtracted(own, later, earlier).zeroed(has_no_effect)
            for own in (means, means.log())
        )
        no_lines, no_tests = np.zeros_like(has_no_effect), np.full(len(later), np.nan)
        found = Comparisons(differences, log_ratios, has_no_effect, no_lines, no_tests)
        if not self._is_on_boundary:
            return found

        is_fixed = np.array([self._has_no_variance(means, channel) for channel in channels])
        first, second = ((is_fixed[:, side] | ~moves).all(axis=0) for side in (later, earlier))
        found = found.with_limits_at((first | second) & (np.abs(differences.estimate) > 0))
        is_partly_at_limit = no_lines | self.averages_over_limits(
            sides.levels, sides.held(0).numbers
        )
        if self.target.scale == "logit":  # a probability may owe nearly all its error to one part
            is_partly_at_limit |= ((is_fixed[:, later] != is_fixed[:, earlier]) & moves).any(axis=0)
        is_significant = found.largest_z > normal_quantile(self.estimate.settings.alpha)
        needs_refit = (found.is_at_limit & self._has_likelihood_ratios) | (
            is_partly_at_limit & is_significant
        )
        nulls = {
            line: NoDifference(
                sides.held(earlier[line]),
                sides.held(later[line]),
                tuple(name for name, pairs in differs.items() if pairs[line]),
                frozenset(c for c, pairs in zip(channels, moves, strict=True) if pairs[line]),
                sides.adds_one,
            )
            for line in np.flatnonzero(needs_refit).tolist()
        }
        return replace(found, nulls=nulls)

    def infinite_slope(self, name: str, held: Held) -> Comparisons:
        """Return the line for a slope that grows without bound, which has only a test."""
        nothing = Inferred(*np.full((4, 1), np.nan))
        found = Comparisons.of_slope(nothing, False).with_limits_at(np.ones(1, dtype=bool))
        null = NoDifference(held, held, (name,), self.parts_moved(name), adds_one=True)
        return replace(found, nulls={0: null}) if self._has_likelihood_ratios else found

    def has_infinite_coefficient(self, name: str) -> bool:
        channels = self.parts_moved(name)
        return any(c in channels and name in variables for c, variables in self._infinite_terms)

    def at_limit(self, means: Estimates, names: Collection[str]) -> Mask:
        """Say which averages, at settings of these variables, are at a limit in every part
        through which the variables act. Their errors would be those of the other parts alone."""
        channels = {channel for name in names for channel in self.parts_moved(name)}
        known = means.values[np.isfinite(means.values)]
        if not (self._is_on_boundary and channels and len(known)) or np.allclose(
            known, known[0], rtol=1e-10, atol=0
        ):
            return np.zeros(len(means.values), dtype=bool)
        return np.asarray(np.all([self._has_no_variance(means, c) for c in channels], axis=0))

    def averages_over_limits(self, names: Collection[str], held: Collection[str]) -> bool:
        """Say whether these variables have an infinite interaction with one that is not held, so
        that an average at one of their settings may include predictions at a limit."""
        channels = {channel for name in names for channel in self.parts_moved(name)}
        return any(
            channel in channels and variables & {*names} and variables - {*names, *held}
            for channel, variables in self._infinite_terms
        )

    @cached_property
    def _infinite_terms(self) -> set[tuple[Channel | None, frozenset[str]]]:
        return {
            (item.channel, frozenset(name for f in item.source for name in variables_of(f)))
            for item in self.coefficients
            if item.source and item.flag in ("+inf", "-inf")
        }

    @cached_property
    def _has_likelihood_ratios(self) -> bool:
        return has_likelihood_ratios(self.estimate)

    @cached_property
    def _is_on_boundary(self) -> bool:
        estimate, at_bound = self.estimate, self.estimate.p_at_bound
        is_there = estimate.solution.status == "boundary" or (
            at_bound is not None and at_bound.any()
        )
        return bool(is_there) and not estimate.is_at_corner

    def _has_no_variance(self, means: Estimates, channel: Channel) -> Mask:
        """Say which averages owe none of their model-based variance to this part's parameters."""
        layout, gradients = self.fitted.layout, np.zeros_like(means.gradients.T)
        for place in filter(None, [layout.dense[channel], layout.groups.get(channel)]):
            gradients[place] = means.gradients.T[place]
        variances = (gradients * self.estimate.covariance.inverse.solve(gradients)).sum(axis=0)
        rounding = 1e-8 * np.abs(means.values) + 1e-40
        found = variances * self.estimate.problem.totals.unit <= rounding**2
        if self.estimate.model.has_cells and self.target is QUANTITIES["prob_zero"]:
            found |= np.abs(means.values) < 1e-12  # p's upper bound is where no zero is left
        return np.asarray(found)

    def _subtracted(self, means: Estimates, later: Indices, earlier: Indices) -> Inferred:
        width = means.gradients.shape[1] + (0 if means.draws is None else len(means.draws))
        chunks = np.array_split(np.arange(len(later)), 1 + len(later) * width // _NUMBERS_AT_ONCE)
        differences = (means.take(later[pairs]) - means.take(earlier[pairs]) for pairs in chunks)
        return Inferred.joined([chunk.inferred(self.estimate) for chunk in differences])
