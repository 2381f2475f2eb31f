"""Totals over all the fitted rows, whether they are in this process or in partitions."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from typing import Any, TypeVar

from zipcli.arrays import Floats
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.portable import portable
from zipcli.fitting.sample import Sample, Samples
from zipcli.inference.checks import residuals
from zipcli.inference.checks.residuals import Possible
from zipcli.inference.rows import FittedRows, Stretch

Result = TypeVar("Result")
_MOST_KEPT = 4_096  # rows whose residuals are kept between totals, at up to 10 kB each


@dataclass(frozen=True)
class Residuals:
    """Some rows' residuals, as observed and at every count that could have been."""

    stretch: Stretch
    tail: float  # the probability beyond which a count is an outlier
    unit: float  # the mean weight

    @cached_property
    def observed(self) -> Floats:
        return residuals.observed(self.stretch, self.tail)

    @cached_property
    def possible(self) -> Possible:
        return residuals.possible(self.stretch, self.tail)

    @property
    def weights(self) -> Floats:
        """One observation's weight in each row, scaled to a mean of 1 over all the data."""
        return self.stretch.weights / self.unit


@dataclass(frozen=True)
class CheckedRows:
    fitted: FittedModel
    samples: Samples
    tail: float
    unit: float

    def map(self, function: Callable[[FittedRows], Result]) -> list[Result]:
        """Apply a function to the rows of each partition."""
        if self._local:
            return [function(self._local)]
        fitted = portable(self.fitted, has_errors=False)
        return self.samples.map(partial(_of_partition, function, fitted))

    def total(self, function: Callable[[Residuals], Result]) -> Result:
        """Add up a function's results over all rows. Tuples are added place by place."""
        if self._kept:
            found = list(map(function, self._kept))
        else:
            totals = self.map(partial(_total, function, self.tail, self.unit))
            found = [total for total in totals if total is not None]
        return reduce(_added, found)

    @cached_property
    def _local(self) -> FittedRows | None:
        return FittedRows(self.fitted, self.samples.local) if self.samples.local else None

    @cached_property
    def _kept(self) -> list[Residuals]:
        if not self._local or self._local.inputs.size > _MOST_KEPT:
            return []
        return self._local.map(partial(Residuals, tail=self.tail, unit=self.unit))


def _of_partition(
    function: Callable[[FittedRows], Result], fitted: FittedModel, sample: Sample
) -> Result:
    return function(FittedRows(fitted, sample))


def _total(
    function: Callable[[Residuals], Result], tail: float, unit: float, rows: FittedRows
) -> Result | None:
    found = rows.map(lambda stretch: function(Residuals(stretch, tail, unit)))
    return reduce(_added, found) if found else None


def _added(first: Any, second: Any) -> Any:
    return tuple(map(_added, first, second)) if isinstance(first, tuple) else first + second
