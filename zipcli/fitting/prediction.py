"""What a fitted model says of each row of a table. NaN stands where it can say nothing."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from statistics import NormalDist

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.data.table import Table
from zipcli.design.effects import members
from zipcli.design.features import Inputs
from zipcli.design.groups import UNKNOWN
from zipcli.fitting.fitted_model import FittedModel, is_steady
from zipcli.fitting.gaps import Gaps
from zipcli.fitting.population_mean import (
    averaged_columns,
    excess_over_groups,
    population_mean_notice,
)
from zipcli.fitting.quantities import limits_on
from zipcli.fitting.random.population import Population
from zipcli.fitting.sample import UNSEEN, read_inputs
from zipcli.fitting.sieve import RowSet
from zipcli.messages import Notice, Remedy
from zipcli.models.distribution import Distribution
from zipcli.models.jet import COUNT, Channel

# A limit is stood for by a predictor of FAR or so; past these it is shown as the limit itself.
NOTHING, INFINITE = 1e-40, 1e40


def normal_quantile(alpha: float) -> float:
    return -NormalDist().inv_cdf(alpha / 2)


def _snapped(values: Floats) -> Floats:
    size = np.abs(values)
    return np.where(size < NOTHING, 0.0, np.where(size < INFINITE, values, np.nan))


@dataclass(frozen=True)
class Prediction:
    fitted: FittedModel
    table: Table
    wanted: Mask  # rows with complete covariates that are to be predicted
    exposure: float | None = None  # in place of the rows' own
    codes: Mapping[str, Indices] | None = None  # of new rows, matched with the model's levels

    def at_exposure(self, exposure: float) -> "Prediction":
        return replace(self, exposure=exposure)

    @cached_property
    def _all_inputs(self) -> Inputs:
        inputs = read_inputs(self.fitted.recipe, self.table)
        return inputs if self.codes is None else replace(inputs, codes=self.codes)

    @cached_property
    def _rows(self) -> Indices:
        """The wanted rows whose levels the model knows."""
        known = self.wanted.copy()
        for codes in self._all_inputs.codes.values():
            known &= codes != UNSEEN
        return np.flatnonzero(known)

    @cached_property
    def _inputs(self) -> Inputs:
        inputs = self._all_inputs
        return inputs if len(self._rows) == inputs.size else inputs.take(self._rows)

    def _distribution_of(self, drifted: bool) -> Distribution:
        fitted = self.fitted
        with np.errstate(all="ignore"):
            at = fitted.predictors(self._inputs, drifted, self.exposure)
            trials = fitted.recipe.trials_of(self._inputs)
            unusable = ~np.isfinite(sum(at[channel] for channel in fitted.bases))
            unusable |= fitted.model.is_undefined(at, trials)
        for channel in fitted.bases:
            at[channel][unusable] = np.nan
        if scatter := fitted.scatter(self._inputs, drifted, self.exposure):
            return Population(fitted.model, at, trials, scatter=scatter)
        return Distribution(fitted.model, at, trials)

    @cached_property
    def _distribution(self) -> Distribution:
        return self._distribution_of(drifted=False)

    @cached_property
    def _drifted(self) -> Distribution | None:
        return None if self.fitted.drift is None else self._distribution_of(drifted=True)

    def _spread(self, values: Floats) -> Floats:
        full = np.full(self.table.size, np.nan)
        full[self._rows] = np.where(np.isnan(self._distribution.at[COUNT]), np.nan, values)
        return full

    def design(self, channel: Channel) -> Floats:
        """The part's columns in the user's units."""
        part = self.fitted.recipe.parts[channel]
        matrix = np.full((part.width, self.table.size), np.nan)
        with np.errstate(all="ignore"):
            matrix[:, self._rows] = part.matrix(self._inputs)
        return matrix

    def value(self, function: Callable[[Distribution], Floats]) -> Floats:
        """For every row of the table."""
        with np.errstate(all="ignore"):
            values = _snapped(function(self._distribution))
            if self._drifted is not None:
                values = np.where(is_steady(values, function(self._drifted)), values, np.nan)
        return self._spread(values)

    @cached_property
    def mu(self) -> Floats:
        return self.value(lambda distribution: distribution.mu)

    @cached_property
    def pi(self) -> Floats:
        return self.value(lambda distribution: distribution.pi)

    @cached_property
    def mean(self) -> Floats:
        return self.value(lambda distribution: distribution.mean)

    @cached_property
    def sd(self) -> Floats:
        return np.asarray(np.sqrt(self.value(lambda distribution: distribution.variance)))

    def probability(self, count: int) -> Floats:
        return self.value(lambda distribution: distribution.probability(count))

    def posterior(self, y: Floats) -> Floats:
        return self.value(lambda distribution: distribution.posterior(y[self._rows]))

    def survival(self, count: Floats) -> Floats:
        return self.value(lambda distribution: distribution.survival(count[self._rows]))

    def pearson(self, y: Floats) -> Floats:
        """A count that is certain, and as predicted, has the limit of its residual: 0."""
        raw = y - self.mean
        with np.errstate(all="ignore"):
            return np.where((self.sd == 0) & (np.abs(raw) <= 1e-9 * y), 0.0, raw / self.sd)

    def count_interval(self, alpha: float) -> tuple[Floats, Floats]:
        with np.errstate(all="ignore"):
            ends = [self._distribution.quantile(share) for share in (alpha / 2, 1 - alpha / 2)]
        low, high = (np.where(np.isnan(self.sd), np.nan, self._spread(end)) for end in ends)
        return low, high

    def mean_interval(self, alpha: float) -> tuple[Floats, Floats, Floats]:
        """The delta method on the log scale: the mean's standard error, and its limits."""
        fitted = self.fitted
        with np.errstate(all="ignore"):
            variance = fitted.per_row(self._inputs, fitted.log_mean_variance, self.exposure)
            error = self._spread(np.sqrt(variance))
            # A mean at its limit has no Wald interval, nor has one where the sandwich is singular.
            error[(self.sd == 0) | (self.mean == 0) | (error < 1e-10)] = np.nan
            factor = np.exp(normal_quantile(alpha) * error)
            return self.mean * error, self.mean / factor, _snapped(self.mean * factor)

    def probability_interval(self, count: int, alpha: float) -> tuple[Floats, ...]:
        """The delta method on the logit scale: the probability, its standard error and limits."""
        fitted, chance = self.fitted, self.probability(count)
        with np.errstate(all="ignore"):
            variance = partial(fitted.probability_variance, count)
            error = self._spread(np.sqrt(fitted.per_row(self._inputs, variance, self.exposure)))
            error[~((error > 1e-10 * chance) & (chance > 0) & (chance < 1))] = np.nan
            return chance, error, *limits_on("logit", chance, normal_quantile(alpha) * error)

    def _new_groups(self) -> dict[str, RowSet]:
        recipe, given = self.fitted.recipe, self.fitted.given
        if given is None or given.mode != "groups":
            return {}
        pairs = zip(recipe.random_factors, members(recipe, self._all_inputs), strict=True)
        return {f: RowSet.of(self.wanted & (codes == UNKNOWN), self.table) for f, codes in pairs}

    def gaps(self) -> Gaps:
        """The wanted rows that get no prediction, or none for their own group."""
        unseen, explained = {}, np.zeros_like(self.wanted)
        for name, codes in self._all_inputs.codes.items():
            rows, levels = self.wanted & (codes == UNSEEN), []
            if rows.any():
                categories = self.table.column(name).categories
                levels = [categories.labels[code] for code in np.unique(categories.codes[rows])]
            unseen[name] = RowSet.of(rows, self.table), levels
            explained |= rows
        others = RowSet.of(self.wanted & ~explained & np.isnan(self.mean), self.table)
        return Gaps(unseen, self._new_groups(), others)

    def notices(self) -> list[Notice]:
        return [*self.gaps().notices(), *self.population_notices()]

    @cached_property
    def population_excess(self) -> float | None:
        """The population's mean over the fitted groups', if it is implausibly large and is used."""
        if self.fitted.given is None:
            return None
        return excess_over_groups(self.fitted, averaged_columns(self.fitted, self._inputs))

    def population_notices(self) -> Iterator[Notice]:
        given, excess = self.fitted.given, self.population_excess
        if given and excess and given.mode == "groups":
            yield population_mean_notice("The means for new groups are", excess, None)
        elif excess:
            are_known = (members(self.fitted.recipe, self._inputs) != UNKNOWN).any(axis=1).all()
            remedy = Remedy({"given": "groups"}) if are_known else None
            yield population_mean_notice("The predicted means are", excess, remedy)
