"""A fit's averages, each worked out once for its reports and plots."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from zipcli.fitting.coefficients import Coefficient
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.quantities import QUANTITIES
from zipcli.inference.at import At
from zipcli.inference.comparisons import Comparer, Comparisons, NoDifference
from zipcli.inference.effects import Curve, OverRows
from zipcli.inference.estimates import Inferred
from zipcli.inference.margins import Margin, marginal_means

if TYPE_CHECKING:
    from zipcli.inference.bootstrap import Draw

MOST_PLOTTED_ROWS = 50_000


@dataclass(frozen=True)
class Answers:
    estimate: Estimate
    fitted: FittedModel
    coefficients: Sequence[Coefficient]
    at: At
    draws: Sequence["Draw"]
    _likelihood_ratios: dict[Hashable, tuple[int, float]] = field(default_factory=dict)

    @property
    def why_no_resamples(self) -> str | None:
        if self.fitted.given and self.fitted.given.mode == "groups":
            return "a resample lacks some of the groups whose effects they use"
        if not any(draw.whereabouts for draw in self.draws):
            is_absorbed = bool(self.fitted.layout.groups)
            return (
                "a resample lacks some of the absorbed groups" if is_absorbed else "none was fitted"
            )
        return None

    @cached_property
    def refits(self) -> list[FittedModel | None]:
        if self.why_no_resamples:
            return []
        found = (draw.whereabouts for draw in self.draws)
        return [replace(self.fitted, **own) if own else None for own in found]

    @cached_property
    def comparer(self) -> Comparer:
        target = QUANTITIES[self.estimate.settings.quantity]
        return Comparer(self.estimate, self.fitted, self.coefficients, target)

    def tested(self, pieces: Sequence[Comparisons]) -> Comparisons:
        """Return a report's comparisons together, with any likelihood ratios that they need."""
        found = Comparisons.joined(pieces)
        return found.tested(self.estimate, self._likelihood_ratio)

    def _likelihood_ratio(self, null: NoDifference) -> tuple[int, float]:
        if null.key not in self._likelihood_ratios:
            self._likelihood_ratios[null.key] = self.over_rows.likelihood_ratio(null)
        return self._likelihood_ratios[null.key]

    @cached_property
    def over_rows(self) -> OverRows:
        return OverRows.of(self.comparer, self.at, self.refits)

    @cached_property
    def curves(self) -> list[Curve]:
        return list(self.over_rows.curves())

    @property
    def plotted_curves(self) -> list[Curve]:
        rows = self.over_rows.thinned(MOST_PLOTTED_ROWS)
        return (
            self.curves
            if rows is self.over_rows and not self.at.values
            else list(rows.curves(True))
        )

    def margins_of(self, *quantities: str) -> list[Margin]:
        return list(marginal_means(self.estimate, self.fitted, self.at, self.refits, quantities))

    @cached_property
    def margins(self) -> list[Margin]:
        return self.margins_of("mean", "mu", "pi")

    def inferred(self, margin: Margin, quantity: str) -> Inferred:
        """Return a term's marginal means of one quantity, with their errors and limits."""
        means, target = margin.means[quantity], QUANTITIES[quantity]
        names = [feature.label for feature in margin.term]
        found = means.inferred(self.estimate, target.scale_in(self.estimate.model))
        return found.without_errors(replace(self.comparer, target=target).at_limit(means, names))
