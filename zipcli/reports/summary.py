"""The run summary, the means, and the course of the iterations."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.recipe import PART_NAMES, Recipe
from zipcli.fitting.coefficients import column_names, prefix
from zipcli.fitting.diagnosis.weights import weights_are_not_counts
from zipcli.fitting.frequencies import unseen_zeros
from zipcli.fitting.sample import Sample, chunk_rows, read_inputs
from zipcli.inference.analysis import Analysis
from zipcli.inference.goodness import pearson_dispersion, pseudo_r2
from zipcli.messages import capitalised
from zipcli.models.jet import ZERO
from zipcli.reports.table import Field, Report, Style
from zipcli.reports.tests import of_two_steps

_Item = tuple[str, str | None, Style, Any]


def summary(analysis: Analysis) -> Report:
    items = [
        *_specification(analysis),
        *_sizes(analysis),
        *_likelihood(analysis),
        *_course(analysis),
    ]
    fields = [
        Field(key, None if value is None else heading, style, [value])
        for key, heading, style, value in items
    ]
    return Report("summary", "Run Summary", fields, [*of_two_steps(analysis)], layout="record")


def _specification(analysis: Analysis) -> Iterator[_Item]:
    settings, recipe = analysis.settings, analysis.estimate.recipe
    yield "model", "Model", "text", capitalised(analysis.model.title)
    yield "status", "Status", "text", analysis.status
    yield "y", "Dependent variable", "text", analysis.label(recipe.y)
    yield "exposure", "Exposure variable", "text", recipe.exposure_column
    parts = recipe.exposure_column and ("both" if recipe.has_exposure_in(ZERO) else "count")
    yield "exposure_in", "Parts that ln(exposure) enters", "text", parts
    yield "freq", "Frequency variable", "text", settings.freq
    yield "weights", "Weight variable", "text", settings.weights
    yield "trials", "Trials", "text", settings.trials or recipe.trials_label
    yield "filter", "Filter", "text", settings.filter
    for channel, part in recipe.parts.items():
        name, side = PART_NAMES[channel], "xzd"[channel]
        if part.offsets:
            offsets = " + ".join(offset.label for offset in part.offsets)
            heading = f"Offset in the {name} part" if recipe.other_offsets(channel) else None
            yield f"{side}_offset", heading, "text", offsets
        if part.absorb:
            yield f"{side}_absorb", f"Absorbed in the {name} part", "text", part.absorb.label
            yield f"{side}_groups", "  its groups", "integer", len(part.absorb.levels)
            slack = analysis.infinities.slack.get(channel)
            lost = int(slack.free_groups.sum()) if slack else 0
            yield f"{side}_groups_at_limit", "  with no finite effect", "integer", lost
        if part.random:
            factors = ", ".join(dict.fromkeys(term.label for term in part.random))
            yield f"{side}_random", f"Random in the {name} part", "text", factors
    yield from _random_effects(analysis)
    if cluster := analysis.estimate.survey.cluster:
        yield "cluster", "Cluster variable", "text", cluster
        yield "clusters", "Clusters", "integer", len(analysis.estimate.survey.levels_used[cluster])


def _random_effects(analysis: Analysis) -> Iterator[_Item]:
    estimate, recipe = analysis.estimate, analysis.estimate.recipe
    if not recipe.random_terms:
        return
    for label in recipe.random_factors:
        yield f"groups({label})", f"Groups of {label}", "integer", len(recipe.groups[label])
    yield "random_dist", "Distribution of the effects", "text", analysis.settings.random_dist
    yield "integration", "Integration", "text", estimate.integration
    error = (
        "  its log-likelihood less the true"
        if estimate.integration == "laplace"
        else "  its error is within about"
    )
    yield "integration_error", error, "fixed", estimate.integration_error


def _sizes(analysis: Analysis) -> Iterator[_Item]:
    estimate = analysis.estimate
    survey, observations = estimate.survey, estimate.problem.totals.observations
    zeros = estimate.problem.totals.zero_observations
    yield "rows_read", "Rows read", "integer", survey.rows_read
    if analysis.settings.filter:
        yield "rows_eligible", "Rows that pass the filter", "integer", survey.rows_eligible
    yield "rows_used", "Rows used", "integer", survey.rows_used
    yield "sum_frequencies", "Sum of frequencies", "integer", observations
    yield "zero_count", "Sum of frequencies where Y = 0", "integer", zeros
    yield "zero_percent", "  as a percentage", "statistic", 100 * zeros / observations
    if not analysis.model.has_zeros:
        # The estimator weights each row by its own chance of being seen, which is not known.
        unseen, error = (None, None) if estimate.recipe.random_terms else unseen_zeros(estimate)
        yield "unseen_zeros", "Estimated unseen zeros", "statistic", unseen
        yield "unseen_zeros_std_error", "  its standard error", "statistic", error


def _likelihood(analysis: Analysis) -> Iterator[_Item]:
    estimate = analysis.estimate
    yield "parameters", "Parameters in model", "integer", estimate.parameters
    yield "log_likelihood", "Log-likelihood", "fixed", estimate.log_likelihood
    yield "minus_2_log_likelihood", "-2 log-likelihood", "fixed", -2 * estimate.log_likelihood
    yield "aic", "AIC", "fixed", estimate.aic
    yield "bic", "BIC", "fixed", estimate.bic
    if analysis.status != "not_converged":
        dispersion, r2 = pearson_dispersion(estimate), pseudo_r2(estimate)
    else:
        dispersion = r2 = math.nan
    yield (
        "pearson_dispersion",
        "Pearson chi-square / df",
        "fixed",
        dispersion if math.isfinite(dispersion) else None,
    )
    yield "pseudo_r2", "Pseudo R-squared (McFadden)", "fixed", r2 if math.isfinite(r2) else None
    if analysis.model.has_cells:
        test = next(analysis.neighbours.modification())
        headings: tuple[str | None, ...] = (
            "LR test of zero modification",
            f"  its p-value ({test.df} df)",
        )
        if weights_are_not_counts(estimate) or math.isnan(test.statistic):
            headings = None, None  # the test means nothing, so only programs get its keys
        yield "zero_modification_lr", headings[0], "statistic", test.statistic
        yield "zero_modification_p_value", headings[1], "p", test.p_value
    if (failed := analysis.intervals.failed_resamples) is not None:
        yield "resamples", "Bootstrap resamples", "integer", analysis.settings.resamples
        yield "failed_resamples", "  that failed", "integer", failed


def _course(analysis: Analysis) -> Iterator[_Item]:
    estimate = analysis.estimate
    point = estimate.solution.point
    values = [step.log_likelihood for step in point.trace if step.method != "p step"]
    change = abs(values[-1] - values[-2]) / max(abs(values[-1]), 1) if len(values) > 1 else 0.0
    decrement = next((s.decrement for s in point.trace[::-1] if s.method == "newton"), None)
    yield (
        "iterations",
        "Iterations",
        "integer",
        sum(s.method in ("newton", "em") for s in point.trace),
    )
    yield "tolerance", "Convergence setting", "free", analysis.settings.tol
    yield "decrement", "Last Newton decrement (score)", "free", decrement
    yield "relative_change", "Relative log-likelihood change", "free", change


def means(analysis: Analysis) -> Report:
    estimate, model = analysis.estimate, analysis.model
    found = np.array(estimate.samples.map(partial(_column_ranges, estimate.recipe)))
    names, labels, keep = [estimate.recipe.y], [analysis.label(estimate.recipe.y)], [True]
    for channel, part in estimate.recipe.parts.items():
        for shown, show in ((names, str), (labels, analysis.label)):
            columns = column_names(model, estimate.recipe, channel, show)
            shown += [prefix(model, channel) + name for name in columns]
        keep += [bool(term) for term, s in part.spans.items() for _ in range(s.start, s.stop)]
    rows = np.flatnonzero(keep)
    mean = found[:, 0].sum(axis=0) / estimate.problem.totals.weight
    fields = [
        Field("variable", "Variable", "text", [names[i] for i in rows], [labels[i] for i in rows]),
        Field("mean", "Mean", "mean", mean[rows]),
        Field("minimum", "Minimum", "mean", found[:, 1].min(axis=0)[rows]),
        Field("maximum", "Maximum", "mean", found[:, 2].max(axis=0)[rows]),
    ]
    return Report("means", "Means", fields)


def _column_ranges(recipe: Recipe, sample: Sample) -> Floats:
    """The weighted sum, minimum and maximum of the counts and of each design column."""
    inputs, length = read_inputs(recipe, sample.table), chunk_rows(recipe)
    width = 1 + sum(part.width for part in recipe.parts.values())
    ranges = np.tile([[0], [math.inf], [-math.inf]], width)
    for start in range(0, len(sample.rows), length):
        rows = sample.rows[start : start + length]
        chunk = inputs.take(rows)
        columns = np.vstack([sample.y[rows], *(p.matrix(chunk) for p in recipe.parts.values())])
        ranges[0] += columns @ sample.used_weights[start : start + length]
        ranges[1] = np.minimum(ranges[1], columns.min(axis=1))
        ranges[2] = np.maximum(ranges[2], columns.max(axis=1))
    return ranges


def iterations(analysis: Analysis) -> Report:
    trace = analysis.estimate.solution.point.trace
    values = np.array([step.log_likelihood for step in trace])
    fields = [
        Field("iteration", "Step", "integer", range(len(trace))),
        Field("method", "Method", "text", [step.method for step in trace]),
        Field("log_likelihood", "Log-Likelihood", "fixed", values),
        Field("change", "Change", "free", np.diff(values, prepend=np.nan)),
        Field("decrement", "Newton Decrement", "free", [step.decrement for step in trace]),
    ]
    notes = ["The decrement is twice the gain that a step expected."]
    if any(step.method == "limit" for step in trace):
        notes.append("A limit step moves the diverging coefficients out to infinity.")
    notes += filter(None, [analysis.model.report_notes.get("iterations")])
    return Report("iterations", "Iterations", fields, notes)
