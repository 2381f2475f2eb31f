"""Row-by-row reports and stored items, for a fit's own rows or for new ones."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.fitting.coefficients import column_names, prefix
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.exposure import reported_exposure
from zipcli.fitting.prediction import Prediction, normal_quantile
from zipcli.inference.residuals import quantile_residuals
from zipcli.messages import ZipfitError, counted, percent
from zipcli.reports import cautions
from zipcli.reports.fields import limit_fields
from zipcli.reports.groups import saying_given
from zipcli.reports.table import Caution, Field, Report, Style
from zipcli.settings.options import NAMED_STORE_ITEMS, STORE_ITEMS, Settings

_COUNTS_ALWAYS_TAKEN, _MOST_COUNTS, _MOST_PROBABILITIES = 100, 20_000, 2_000_000


@dataclass(frozen=True)
class Rows:
    """Predictions for a table, and which of its rows the reports list."""

    settings: Settings
    prediction: Prediction
    listed: Indices
    y: Floats
    y_heading: str
    fitted_with: Settings
    for_quantiles: Callable[[], Prediction] | None = None  # if not the same predictions
    influence: Callable[[], Floats] | None = None  # only a fit's own rows have it
    estimate: Estimate | None = None  # likewise

    def report(self, name: str, title: str, fields: list[Field], notes: list[str]) -> Report:
        if name != "probabilities" and (excess := self.prediction.population_excess):
            notes = [*notes, Caution(cautions.far_above_groups(excess))]
        return saying_given(Report(name, title, fields, notes), self.prediction.fitted)

    def probability_counts(self) -> Sequence[int]:
        """Return --counts, unless their probabilities would take too much time and memory."""
        counts, rows = self.settings.counts, self.prediction.table.size
        most = min(max(_MOST_PROBABILITIES // max(rows, 1), _COUNTS_ALWAYS_TAKEN), _MOST_COUNTS)
        if len(counts) > most:
            raise ZipfitError(
                f"--counts names {len(counts):,} counts, and for {counted(rows, 'row')} the limit "
                f"is {most:,}. Each count adds a column, so name fewer."
            )
        return counts

    def quantile_residuals(self) -> Floats:
        prediction = self.for_quantiles() if self.for_quantiles else self.prediction
        return quantile_residuals(prediction, self.y, self.settings.seed)

    @property
    def numbers(self) -> Field:
        return Field("row", "Row", "integer", self.prediction.table.numbering.of(self.listed))

    def field(self, key: str, heading: str | None, style: Style, values: Floats) -> Field:
        return Field(key, heading, style, values[self.listed])

    @property
    def counts(self) -> Field:
        return self.field(
            "y", None if np.isnan(self.y).all() else self.y_heading, "integer", self.y
        )

    def ncss_limit(self, sign: int) -> Floats:
        reach = normal_quantile(self.settings.alpha) * self.prediction.sd
        return self.prediction.mean + sign * reach


def residuals(rows: Rows) -> Report:
    prediction = rows.prediction
    name, table = prediction.fitted.recipe.exposure_column, prediction.table
    exposure = table.column(name).numbers if name else np.ones(table.size)
    fields = [
        rows.numbers,
        rows.counts,
        rows.field("mean", "Mean E(Y)", "value", prediction.mean),
        rows.field("raw", "Raw Residual", "fixed", rows.y - prediction.mean),
        rows.field("pearson", "Pearson Residual", "fixed", prediction.pearson(rows.y)),
        rows.field("exposure", "Exposure T", "free", exposure),
    ]
    note = "Raw is Y - E(Y). Pearson divides that by the standard deviation of Y."
    given = prediction.fitted.given
    flattered = [cautions.FLATTERED_RESIDUALS] if given and given.mode == "groups" else []
    return rows.report("residuals", "Residuals", fields, [note, *flattered])


def predicted(rows: Rows) -> Report:
    prediction, z = rows.prediction, normal_quantile(rows.settings.alpha)
    model = prediction.fitted.model
    fields = [
        rows.numbers,
        rows.counts,
        rows.field("mu", "mu", "value", prediction.mu),
        rows.field("pi", "pi", "fixed", prediction.pi),
        rows.field("mean", "Mean E(Y)", "value", prediction.mean),
        rows.field("sd", "SD of Y", "value", prediction.sd),
        rows.field("lower", f"Mean -\u00a0{z:.2f}\u00a0SD", "value", rows.ncss_limit(-1)),
        rows.field("upper", f"Mean +\u00a0{z:.2f}\u00a0SD", "value", rows.ncss_limit(1)),
    ]
    notes = [
        f"mu is the {model.family.title} mean; pi is {model.pi_meaning}. The last two columns "
        "are not confidence limits: for those, use --report intervals."
    ]
    return rows.report("predicted", "Predicted Values", fields, notes)


def intervals(rows: Rows) -> Report:
    prediction, alpha = rows.prediction, rows.settings.alpha
    error, lower, upper = prediction.mean_interval(alpha)
    least, most = prediction.count_interval(alpha)
    level = percent(alpha)
    fields = [
        rows.numbers,
        rows.field("mean", "Mean E(Y)", "value", prediction.mean),
        rows.field("mean_std_error", "Std Error of Mean", "value", error),
        rows.field("mean_lower", f"Lower {level} of Mean", "value", lower),
        rows.field("mean_upper", f"Upper {level} of Mean", "value", upper),
        rows.field("y_lower", f"Lower {level} of Y", "integer", least),
        rows.field("y_upper", f"Upper {level} of Y", "integer", most),
    ]
    note = (
        "The mean's limits are by the delta method on the log scale. Those of Y are quantiles of "
        "the fitted distribution, and take the coefficients as known."
    )
    notes = [note, *cautions.of_delta_method(rows.fitted_with, rows.estimate)]
    covariance = prediction.fitted.covariance
    if covariance and covariance.blind and (np.isnan(error) & (prediction.mean > 0)).any():
        notes.append(cautions.BLIND_SPOT)
    return rows.report("intervals", "Intervals for the Mean and for a Count", fields, notes)


def _at_reported_exposure(rows: Rows) -> tuple[Prediction, str, list[str]]:
    """The predictions, words for where they are, and any notes on that."""
    settings, prediction = rows.settings, rows.prediction
    model, recipe = prediction.fitted.model, prediction.fitted.recipe
    has_offsets = any(map(recipe.other_offsets, recipe.parts))
    where = "at Each Row's Offset" if has_offsets else "when Exposure = 1"
    notes: list[str] = []
    if model.family.has_trials:
        where = "at Each Row's Trials"
    elif (exposure := reported_exposure(recipe, settings)) is not None:
        prediction = prediction.at_exposure(exposure)
        where = f"when Exposure = {exposure:.10g}" + ", at Each Row's Offset" * has_offsets
        notes += cautions.of_exposure(model, recipe, settings)
    return prediction, where, notes


def incidence(rows: Rows) -> Report:
    prediction, where, notes = _at_reported_exposure(rows)
    fields = [rows.numbers, rows.field("rate", "Incidence Rate", "value", prediction.mean)]
    for count in rows.probability_counts():
        chance = prediction.probability(count)
        fields.append(rows.field(f"prob_{count}", f"P(Y={count})", "fixed", chance))
    return rows.report("incidence", f"Incidence {where}", fields, notes)


def probabilities(rows: Rows) -> Report:
    (prediction, where, notes), settings = _at_reported_exposure(rows), rows.settings
    fields = [rows.numbers]
    for count in rows.probability_counts():
        chance, error, *limits = prediction.probability_interval(count, settings.alpha)
        lower, upper = (limit[rows.listed] for limit in limits)
        fields += [
            rows.field(f"prob_{count}", f"P(Y={count})", "fixed", chance),
            rows.field(f"prob_{count}_std_error", None, "fixed", error),
            *limit_fields(settings, "fixed", lower, upper, f"prob_{count}_"),
        ]
    notes = [
        "Limits are by the delta method on the logit scale. A probability of 0 or 1 has none.",
        *notes,
        *cautions.of_delta_method(rows.fitted_with, rows.estimate),
    ]
    covariance = prediction.fitted.covariance
    notes += [cautions.BLIND_SPOT] * bool(covariance and covariance.blind)
    return rows.report("probabilities", f"Probabilities {where}", fields, notes)


def stored_items(rows: Rows) -> Iterator[tuple[str, Floats]]:
    """Each item's columns, with a value or NaN for every row of the table."""
    settings, prediction = rows.settings, rows.prediction
    makers: dict[str, Callable[[], Floats]] = {
        "mu": lambda: prediction.mu,
        "pi": lambda: prediction.pi,
        "mean": lambda: prediction.mean,
        "sd": lambda: prediction.sd,
        "raw": lambda: rows.y - prediction.mean,
        "pearson": lambda: prediction.pearson(rows.y),
        "quantile": rows.quantile_residuals,
        "lower": lambda: rows.ncss_limit(-1),
        "upper": lambda: rows.ncss_limit(1),
        "posterior": lambda: prediction.posterior(rows.y),
    }
    for item in stored_names(settings):
        if item == "influence":
            assert rows.influence is not None
            yield item, rows.influence()
        elif item == "probability_limits":
            for count in rows.probability_counts():
                limits = prediction.probability_interval(count, settings.alpha)[2:]
                yield from zip((f"prob_{count}_lower", f"prob_{count}_upper"), limits, strict=True)
        elif item == "design":
            yield from _design_columns(prediction)
        elif item == "probabilities":
            yield from ((f"prob_{k}", prediction.probability(k)) for k in rows.probability_counts())
        else:
            yield item, makers[item]()


def stored_names(settings: Settings) -> Sequence[str]:
    asked = settings.store_items
    return (
        [*STORE_ITEMS, *(n for n in asked if n in NAMED_STORE_ITEMS)] if "all" in asked else asked
    )


def _design_columns(prediction: Prediction) -> Iterator[tuple[str, Floats]]:
    model, recipe = prediction.fitted.model, prediction.fitted.recipe
    for channel in recipe.parts:
        columns = zip(column_names(model, recipe, channel), prediction.design(channel), strict=True)
        yield from ((prefix(model, channel) + name, values) for name, values in columns)
