"""The coefficients, the estimated equations, and the covariance matrix."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from zipcli.design.effects import MULTIPLIER, effects_of
from zipcli.design.recipe import INTERCEPT, PART_NAMES, Recipe
from zipcli.fitting.coefficients import Coefficient
from zipcli.inference.analysis import Analysis
from zipcli.inference.intervals import resampled_groups
from zipcli.inference.p_values import two_sided_p
from zipcli.models.jet import COUNT, DISPERSION, TAU, ZERO, Channel
from zipcli.reports import cautions
from zipcli.reports.fields import limit_fields
from zipcli.reports.groups import coefficient_notes
from zipcli.reports.table import Caution, Field, Report


def naming_fields(analysis: Analysis, rows: Sequence[int]) -> list[Field]:
    items, names = analysis.coefficients, analysis.coefficient_names()
    labels = analysis.coefficient_names(analysis.settings.labels != "names")
    return [
        Field("part", None, "text", [items[row].part for row in rows]),
        Field("term", None, "text", [items[row].term for row in rows]),
        Field("name", "Parameter", "text", [names[r] for r in rows], [labels[r] for r in rows]),
    ]


def estimate_field(items: Sequence[Coefficient]) -> Field:
    flags = [None if item.lacks_only_error else item.flag for item in items]
    return Field("estimate", "Estimate", "coefficient", [item.estimate for item in items], flags)


def open_ends(lower: Sequence[float], upper: Sequence[float]) -> Field:
    names = {(True, True): "both", (True, False): "lower", (False, True): "upper"}
    ends = [names.get((a == -math.inf, b == math.inf)) for a, b in zip(lower, upper, strict=True)]
    return Field("open", None, "text", ends)


def _top_level(recipe: Recipe) -> str:
    return min(recipe.random_factors, key=lambda label: len(recipe.groups[label]))


def _method_notes(analysis: Analysis) -> Iterator[str]:
    settings, cluster = analysis.settings, analysis.estimate.survey.cluster
    group = resampled_groups(analysis.estimate)
    if not cluster and analysis.estimate.recipe.random_terms:
        group = _top_level(analysis.estimate.recipe)
    errors = "from the observed information"
    if settings.is_robust:
        by = cluster or (group if analysis.estimate.recipe.random_terms else None)
        errors = f"robust to clustering by {by}" if by else "robust (sandwich)"
    limits = {
        "wald": "Wald's",
        "profile": "from the profile likelihood; an infinite one is an open end",
        "bootstrap": f"percentiles of {settings.resamples:,} bootstrap resamples"
        f"{' of clusters' if cluster else f' of whole groups of {group}' if group else ''} "
        f"(seed {settings.seed})",
    }[settings.ci]
    yield f"Standard errors are {errors}. Limits are {limits}."
    if settings.ci != "wald":
        yield Caution(
            f"Z and p-values are Wald's, from the standard errors, and not the {settings.ci}'s: "
            "they can disagree with the limits."
        )
    yield from cautions.of_resamples(settings)
    yield from cautions.of_weights(settings, analysis.estimate)


def coefficients(analysis: Analysis) -> Report:
    settings, model, items = analysis.settings, analysis.model, analysis.coefficients
    tested = [
        c.shape.null if c.shape else float(model.has_cells and c.channel == ZERO) for c in items
    ]
    errors = np.array([item.std_error for item in items])
    with np.errstate(all="ignore"):
        z = (np.array([item.estimate for item in items]) - tested) / errors
    z[[bool(item.effects) for item in items]] = np.nan  # Wald's test fails at the edge of a range
    lower, upper = np.reshape(analysis.intervals.limits, (-1, 2)).T
    no_error = [item.flag if item.lacks_only_error else None for item in items]
    fields = [
        *naming_fields(analysis, range(len(items))),
        estimate_field(items),
        Field("std_error", "Standard Error", "coefficient", errors, no_error),
        Field("z", "Z", "statistic", z),
        Field("p_value", "P-Value", "p", [two_sided_p(value) for value in z]),
        *limit_fields(settings, "coefficient", lower, upper),
        Field("flag", None, "text", [item.flag for item in items]),
        open_ends(lower, upper),
    ]
    notes = [
        *model.notes(DISPERSION in analysis.estimate.recipe.parts),
        *coefficient_notes(analysis),
        *_method_notes(analysis),
    ]
    return Report("coefficients", "Regression Coefficients", fields, notes)


def equations(analysis: Analysis) -> Report:
    model, recipe = analysis.model, analysis.estimate.recipe
    eta = _predictor_text(analysis, COUNT)
    trials = _variable(analysis.settings.trials or str(recipe.trials_label))
    if isinstance(recipe.trials, tuple):
        trials = f"({' + '.join(map(_variable, recipe.trials))})"
    texts = [model.count_equation(eta, trials)]
    headings = [f"Count part: the {model.family.title} mean"]
    if model.has_zero_part:
        named = (item for item in analysis.coefficients if item.channel in (ZERO, TAU))
        numbers = {item.term: _number(item) for item in named}
        texts.append(model.zero_equation(_predictor_text(analysis, ZERO), eta, numbers))
        headings.append(f"Zero part: {model.modelled_probability}")
    if DISPERSION in recipe.parts and (shape := model.family.shape):
        texts.append(f"{shape.name} = Exp({_predictor_text(analysis, DISPERSION)})")
        headings.append(f"Dispersion part: {shape.name}")
    fields = [
        Field("part", "Part", "text", [PART_NAMES[channel] for channel in recipe.parts], headings),
        Field("equation", "Equation", "text", texts),
    ]
    return Report("equations", "Estimated Equations", fields, layout="prose")


def _variable(name: str) -> str:
    return name if name.replace(".", "").isalnum() or name.isidentifier() else f"`{name}`"


def _number(item: Coefficient) -> str:
    return f"({item.flag})" if math.isnan(item.estimate) else f"{item.estimate:.15g}"


def _predictor_text(analysis: Analysis, channel: Channel) -> str:
    recipe = analysis.estimate.recipe
    part = recipe.parts[channel]
    pieces = [
        _number(item) + (f"*{item.term}" if item.source else "")
        for item in analysis.coefficients
        if item.channel == channel and item.flag != "aliased"
    ]
    pieces += [f"(effect of {part.absorb.label})"] if part.absorb else []
    for effect in effects_of(recipe):
        if effect.channel == channel:
            slope = "" if effect.column in (INTERCEPT, MULTIPLIER) else f"*{effect.column}"
            kind = (
                "log of the multiplier"
                if recipe.is_gamma
                else "random slope"
                if slope
                else "random effect"
            )
            pieces.append(f"({kind} of {effect.factor}){slope}")
    pieces += [offset.label for offset in part.offsets]
    pieces += (
        [f"Log({_variable(recipe.exposure)})"] if recipe.exposure and part.has_exposure else []
    )
    signed = (f"- {piece[1:]}" if piece[0] == "-" else f"+ {piece}" for piece in pieces[1:])
    return " ".join([*pieces[:1], *signed])


def covariance(analysis: Analysis) -> Report:
    items = analysis.coefficients
    gradients = np.array(
        [item.functional * (np.nan if item.flag else item.slope) for item in items]
    )
    gradients = gradients.reshape(len(items), analysis.estimate.problem.layout.core_size)
    with np.errstate(all="ignore"):
        matrix = gradients @ analysis.estimate.covariance.core @ gradients.T
    labels = analysis.coefficient_names(analysis.settings.labels != "names")
    columns = zip(analysis.coefficient_names(), labels, (matrix + matrix.T) / 2, strict=True)
    fields = [
        *naming_fields(analysis, range(len(items))),
        *(Field(name, label, "free", values) for name, label, values in columns),
    ]
    return Report("covariance", "Covariance Matrix of the Estimates", fields)
