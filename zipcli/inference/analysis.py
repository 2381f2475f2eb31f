"""One fit and everything that can be worked out from it, each piece when first asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial, reduce
from typing import TYPE_CHECKING

from zipcli.data.table import Table
from zipcli.design.recipe import Recipe, term_name
from zipcli.fitting.coefficients import (
    Coefficient,
    Infinities,
    coefficients_of,
    column_names,
)
from zipcli.fitting.diagnosis.notices import diagnose, singular_sandwich
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.gaps import Gaps
from zipcli.fitting.population_mean import population_mean_notice
from zipcli.fitting.portable import portable
from zipcli.fitting.prediction import Prediction
from zipcli.fitting.random.known import Given, StoredEffects
from zipcli.fitting.random.variances import variation_names
from zipcli.fitting.sample import Sample
from zipcli.inference.at import At
from zipcli.inference.intervals import Intervals, coefficient_intervals
from zipcli.inference.selection import Step, select_backward
from zipcli.messages import Notice, Remedy, ZipfitError
from zipcli.models.jet import Channel
from zipcli.models.model import Model
from zipcli.settings.options import OF_A_QUANTITY, Settings

if TYPE_CHECKING:
    from zipcli.inference.answers import Answers
    from zipcli.inference.hypotheses import Hypothesis
    from zipcli.inference.influence import Influence
    from zipcli.inference.model_tests import Neighbours


@dataclass(frozen=True)
class Analysis:
    settings: Settings
    estimate: Estimate
    table: Table  # of a partitioned data set, only its columns and checksum
    selection: Sequence[Step] = ()
    full: Recipe | None = None  # before a selection

    @staticmethod
    def of(estimate: Estimate, table: Table) -> "Analysis":
        settings = estimate.settings
        analysis = Analysis(settings, estimate, table)
        _ = analysis.at, analysis.hypotheses  # bad input is refused before any more work
        if settings.select:
            chosen, steps = select_backward(estimate)
            full, analysis = analysis, Analysis(settings, chosen, table, steps, estimate.recipe)
            try:
                _ = analysis.hypotheses
            except ZipfitError:
                raise full._removed_term_error() from None
        return analysis

    def _removed_term_error(self) -> ZipfitError:
        needed = (
            item.prefix(self.model) + term_name(item.source)
            for hypothesis in self.hypotheses
            for item, weight in zip(self.coefficients, hypothesis.weights, strict=True)
            if weight and item.source
        )
        remedy = Remedy(additions={"select_keep": list(dict.fromkeys(needed))})
        return ZipfitError(
            "--select removed a term that --hypothesis needs. Name it in --select-keep, as in "
            f"{remedy}.",
            remedies=[remedy],
        )

    @property
    def model(self) -> Model:
        return self.estimate.model

    @property
    def status(self) -> str:
        return self.estimate.solution.status

    @cached_property
    def infinities(self) -> Infinities:
        return Infinities(self.estimate)

    @cached_property
    def coefficients(self) -> list[Coefficient]:
        return coefficients_of(self.estimate, self.infinities)

    @cached_property
    def intervals(self) -> Intervals:
        return coefficient_intervals(self.estimate, self.coefficients)

    @cached_property
    def neighbours(self) -> "Neighbours":
        from zipcli.inference.model_tests import Neighbours  # a plain run needs none of it

        return Neighbours(self.estimate)

    @cached_property
    def fitted(self) -> FittedModel:
        return FittedModel.of(self.estimate, self.infinities)

    @cached_property
    def averaged(self) -> FittedModel:
        return self.fitted.for_averages(self.estimate)

    @cached_property
    def at(self) -> At:
        return At.read(self.settings, self.full or self.estimate.recipe, self.table)

    @cached_property
    def hypotheses(self) -> list["Hypothesis"]:
        if not self.settings.hypothesis:
            return []
        from zipcli.inference.hypotheses import Hypothesis

        names = self.coefficient_names()
        return [Hypothesis.read(text, names) for text in self.settings.hypothesis]

    @cached_property
    def answers(self) -> "Answers":
        from zipcli.inference.answers import Answers

        draws = self.intervals.draws
        return Answers(self.estimate, self.averaged, self.coefficients, self.at, draws)

    @cached_property
    def influence(self) -> "Influence":
        from zipcli.inference.influence import influence_of

        return influence_of(self.estimate)

    @property
    def sample(self) -> Sample:
        return self.estimate.samples.whole("A row-by-row report or a plot")

    @cached_property
    def prediction(self) -> Prediction:
        return Prediction(self.fitted, self.table, self.sample.predicted)

    @cached_property
    def with_drawn_effects(self) -> FittedModel:
        """Given predicted effects, residuals look too good. Given one draw from the effects'
        posterior, they are again independent and standard (Waagepetersen, 2006)."""
        if self.fitted.given is None:
            return self.fitted
        posterior = self.estimate.posterior
        values = posterior.drawn([self.settings.seed, 0], exactly=True)
        drawn = Given(StoredEffects(posterior.structure, values, [], posterior.cells), "groups")
        return replace(self.fitted, given=drawn)

    @cached_property
    def for_quantile_residuals(self) -> Prediction:
        given = self.fitted.given
        if given is None or given.mode != "groups":
            return self.prediction
        return replace(self.prediction, fitted=self.with_drawn_effects)

    @cached_property
    def notices(self) -> list[Notice]:
        found = [
            *diagnose(self.estimate, self.infinities, self.coefficients),
            *self.intervals.notices,
            *self.at.notices(self.estimate.recipe, self.estimate.survey.domain),
        ]
        found += self._rows_without_predictions()
        found += self._population_mean() if self.estimate.recipe.random_terms else ()
        if not any(notice.code == "singular_sandwich" for notice in found):
            found += self._means_without_errors()
        if self.selection:
            message = (
                "The terms were chosen with these same data, so the p-values are optimistic and "
                "the intervals too narrow."
            )
            found.append(Notice("after_selection", message))
        return found

    def _rows_without_predictions(self) -> Iterator[Notice]:
        samples, is_at_limit = self.estimate.samples, self.status == "boundary"
        if not (is_at_limit or self.estimate.survey.dropped):
            return
        fitted = self.fitted if samples.local else portable(self.fitted, has_errors=False)
        if found := list(filter(None, samples.map(partial(_gaps, fitted, is_at_limit)))):
            yield from reduce(Gaps.__add__, found).notices()

    @cached_property
    def population_excess(self) -> float | None:
        """The population's mean over the fitted groups', if it is implausibly large and is used."""
        from zipcli.inference.population_mean import excess_in_fitted_rows

        return excess_in_fitted_rows(self.estimate, self.averaged)

    def _population_mean(self) -> Iterator[Notice]:
        from zipcli.inference import population_mean

        estimate = self.estimate
        has_rows = population_mean.asks_for_means_of_rows(self.settings)
        is_asked = population_mean.asks_for_affected_averages(estimate) or (
            has_rows and self.settings.given == "population"
        )
        if is_asked and (excess := self.population_excess):
            remedy = population_mean.given_groups(estimate, self.averaged)
            yield population_mean_notice("Means, and the effects on them, are", excess, remedy)
        elif has_rows and estimate.samples.local:  # rows without a count may be of new groups
            yield from self.prediction.population_notices()

    def _means_without_errors(self) -> Iterator[Notice]:
        """Absorbed effects are not listed, so their lack of an error shows only in the means."""
        settings = self.settings
        has_means = {"all", "margins", "intervals", "probabilities", *OF_A_QUANTITY} & {
            *settings.report
        }
        has_plot = settings.plots and {"all", "margins", "curves"} & {*settings.plot_kinds}
        if (has_means or has_plot) and self.estimate.covariance.blind_spots is not None:
            subject = "A mean, margin or effect has no robust standard error or limits where it"
            yield singular_sandwich(self.estimate, subject)

    def label(self, name: str) -> str:
        """A column as --labels says to show it."""
        labels = {**self.table.variable_labels, **self._given_labels}
        if self.settings.labels == "names" or name not in labels:
            return name
        return labels[name] if self.settings.labels == "labels" else f"{name} ({labels[name]})"

    def coefficient_names(self, labelled: bool = False) -> list[str]:
        """As they are printed, each with its part's prefix."""
        model, recipe = self.model, self.estimate.recipe
        labels: dict[tuple[Channel | None, str], str] = {}
        if labelled:
            names = zip(variation_names(recipe), variation_names(recipe, self.label), strict=True)
            labels = {(None, name): label for name, label in names}
        for channel in recipe.parts if labelled else ():
            pairs = (column_names(model, recipe, channel, show) for show in (str, self.label))
            labels |= {(channel, name): label for name, label in zip(*pairs, strict=True)}
        return [
            item.prefix(model) + labels.get((item.channel, item.term), item.term)
            for item in self.coefficients
        ]

    @cached_property
    def _given_labels(self) -> dict[str, str]:
        given = self.settings.variable_labels or {}
        return {self.table.resolve(name, "variable_labels"): text for name, text in given.items()}


def _gaps(fitted: FittedModel, is_at_limit: bool, sample: Sample) -> Gaps | None:
    """At a finite maximum every fitted row has a mean, so only the others need a look."""
    doubtful = sample.predicted & (~sample.used | is_at_limit)
    return Prediction(fitted, sample.table, doubtful).gaps() if doubtful.any() else None
