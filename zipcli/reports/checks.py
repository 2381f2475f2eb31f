"""Reports that test, check and interpret the model."""

from typing import Any

import numpy as np

from zipcli.analysis import Analysis
from zipcli.design.recipe import term_name
from zipcli.fitting.prediction import normal_quantile
from zipcli.inference.distributions import two_sided_p
from zipcli.inference.effects import average_effects
from zipcli.inference.frequencies import Frequencies, frequencies
from zipcli.inference.margins import marginal_means
from zipcli.inference.terms import term_tests, testable_terms
from zipcli.inference.tests import is_inflation_doubtful, model_tests
from zipcli.messages import ZipfitError
from zipcli.models.jet import ZERO
from zipcli.reports import cautions
from zipcli.reports.table import Caution, Field, Report, Style, percent
from zipcli.reports.wording import pi_meaning

CHI_BAR_NOTE = (
    "Chi-bar is an even mix of chi-square with df - 1 and df degrees of freedom, for a parameter "
    "tested at the edge of its range."
)


def attribute_fields(items: Any, *specs: tuple[str, str | None, Style]) -> list[Field]:
    return [Field(key, head, style, [getattr(i, key) for i in items]) for key, head, style in specs]


def _term_field(analysis: Analysis, heading: str, terms: list[Any]) -> Field:
    names, labels = ([t and term_name(t, show) for t in terms] for show in (str, analysis.label))
    return Field("term", heading, "text", names, labels)


def _delta_method_notes(analysis: Analysis, values: Any, errors: Any) -> list[str]:
    is_blind = analysis.estimate.covariance.blind_spots is not None
    withheld = is_blind and bool((np.isnan(errors) & (np.abs(values) > 0)).any())
    return [*cautions.of_delta_method(analysis.settings), *[cautions.BLIND_SPOT] * withheld]


def terms(analysis: Analysis) -> Report:
    tests = term_tests(analysis.estimate, analysis.coefficients)
    fields = [
        _term_field(analysis, "Term", [test.term for test in tests]),
        *attribute_fields(tests, ("part", "Part", "text"), ("df", "DF", "integer")),
        Field("wald", "Wald Chi-Square", "statistic", [test.wald for test in tests]),
        Field("wald_p_value", "Wald P-Value", "p", [test.wald_p for test in tests]),
        Field("lr", "LR Chi-Square", "statistic", [test.likelihood_ratio for test in tests]),
        Field("lr_p_value", "LR P-Value", "p", [test.likelihood_ratio_p for test in tests]),
    ]
    notes = ["Each line tests that all of a term's coefficients are zero, the other terms staying."]
    if any(len(test.term) > 1 for test in tests):
        notes.append("For a term within an interaction, that hypothesis depends on the coding.")
    if any(np.isnan(test.wald) for test in tests):
        notes.append("A term has no Wald test if a coefficient of it has no standard error.")
    if analysis.settings.zeros == "modified":
        notes.append("Likelihood ratios are the truncated fit's. A zero line tests equal p.")
    if any(test.part != "count" for test in tests) and is_inflation_doubtful(analysis.estimate):
        notes.append(cautions.DOUBTFUL_INFLATION)
    notes += cautions.of_likelihood(analysis.settings, "Likelihood ratios")
    notes += cautions.of_weights(analysis.settings)
    return Report("terms", "Tests of Whole Terms", fields, notes)


def tests(analysis: Analysis) -> Report:
    found = model_tests(analysis.estimate)
    fields = attribute_fields(
        found,
        ("test", None, "text"),
        ("description", "Test", "text"),
        ("distribution", "Null Distribution", "text"),
        ("statistic", "Statistic", "statistic"),
        ("df", "DF", "integer"),
        ("p_value", "P-Value", "p"),
    )
    notes = [
        "A small p-value favours what is named first. LR is the likelihood ratio. The score test "
        "of zeros is van den Broek's; that of overdispersion is Ridout, Hinde and Demétrio's, "
        "and is one-sided.",
        CHI_BAR_NOTE,
        *cautions.of_likelihood(analysis.settings, "These tests"),
    ]
    if any(test.is_swamped for test in found):
        notes.append(
            Caution(
                "The score test of zeros is swamped here by rows with large means, whose zeros "
                "would be very rare, so its p-value says little. Use the likelihood ratio, or "
                "--report fit."
            )
        )
    has_zero_terms = any(channel == ZERO for channel, _ in testable_terms(analysis.estimate))
    is_of_terms = has_zero_terms or any(test.test == "lr_tau" for test in found)
    if is_of_terms and is_inflation_doubtful(analysis.estimate):
        notes.append(cautions.DOUBTFUL_INFLATION)
    return Report("tests", "Tests of the Model", fields, notes)


def count_fields(found: Frequencies) -> list[Field]:
    shown = [
        f"{start:.0f}" + ("" if end == start else " or more" if end != end else f" to {end:.0f}")
        for start, end in zip(found.starts, found.ends, strict=True)
    ]
    return [
        Field("count", "Count", "integer", found.starts, shown),
        Field("count_to", None, "integer", found.ends),
        Field("observed", "Observed", "free", found.observed),
    ]


def fit(analysis: Analysis) -> Report:
    found = frequencies(analysis.estimate)
    fields = [
        *count_fields(found),
        Field("expected", "Expected", "statistic", found.expected),
        Field("difference", "Difference", "statistic", found.observed - found.expected),
    ]
    return Report("fit", "Observed and Expected Frequencies", fields)


def margins(analysis: Analysis) -> Report:
    settings, recipe = analysis.settings, analysis.estimate.recipe
    found = list(marginal_means(analysis.estimate, analysis.predictor))
    level = percent(settings.alpha)
    fields = [
        _term_field(analysis, "Term", [margin.term for margin in found for _ in margin.levels]),
        Field("level", "Level", "text", [label for margin in found for label in margin.levels]),
    ]
    for name, heading in (("mean", "Mean E(Y)"), ("mu", "mu"), ("pi", "pi")):
        shown = (
            name == "mean" or (name == "mu" and settings.zeros != "none") or ZERO in recipe.parts
        )
        headings = {"": heading, "_std_error": None}
        headings |= {"_lower": f"Lower {level}", "_upper": f"Upper {level}"}
        for suffix, text in headings.items():
            values = [value for margin in found for value in margin.numbers[name + suffix]]
            style: Style = "fixed" if name == "pi" else "mean"
            fields.append(Field(name + suffix, text if shown else None, style, values))
    offsets = " and offsets" if any(map(recipe.other_offsets, recipe.parts)) else ""
    exposure = f" and exposure {settings.exposure_value:g}" if recipe.exposure_column else ""
    notes = [
        "Each is the average over every combination of the other factors' levels, with numeric "
        f"variables{offsets} at their means{exposure}. pi is {pi_meaning(settings)}. "
        "Limits are by the delta method.",
        *cautions.of_exposure(recipe, settings),
    ]
    columns = {item.key: np.array(item.values) for item in fields}
    notes += _delta_method_notes(analysis, columns["mean"], columns["mean_std_error"])
    if any(np.isnan(margin.numbers["mean"]).any() for margin in found):
        notes.append("A mean is left out if it needs a combination that the data do not determine.")
    if not found:
        notes = ["The model has no categorical term. For numeric variables, use --report effects."]
    return Report("margins", "Marginal Means", fields, notes)


def effects(analysis: Analysis) -> Report:
    found = list(average_effects(analysis.estimate, analysis.predictor))
    estimate, error = (
        np.array([getattr(e, key) for e in found]) for key in ("estimate", "std_error")
    )
    alpha = analysis.settings.alpha
    reach, level = normal_quantile(alpha) * error, percent(alpha)
    names = [e.variable + (f"[{e.level}]" if e.level else "") for e in found]
    shown = [
        analysis.label(e.variable) + (f": {e.level} - {e.reference}" if e.level else "")
        for e in found
    ]
    fields = [
        Field("term", "Variable", "text", names, shown),
        *attribute_fields(
            found, *((key, None, "text") for key in ("variable", "level", "reference"))
        ),
        Field("estimate", "Effect", "coefficient", estimate),
        Field("std_error", "Standard Error", "coefficient", error),
        Field("z", "Z", "statistic", estimate / error),
        Field("p_value", "P-Value", "p", [two_sided_p(z) for z in estimate / error]),
        Field("lower", f"Lower {level}", "coefficient", estimate - reach),
        Field("upper", f"Upper {level}", "coefficient", estimate + reach),
    ]
    notes = [
        "Averaged over the rows, through both parts: the slope of E(Y) for a numeric variable, "
        "even a 0/1 one, and the difference between levels for a categorical one. Errors are by "
        "the delta method.",
        *_delta_method_notes(analysis, estimate, error),
    ]
    if np.isnan(estimate).any():
        notes.append(
            "An effect is left out if the fit does not determine it, or there is no slope."
        )
    return Report("effects", "Average Marginal Effects on E(Y)", fields, notes)


def selection(analysis: Analysis) -> Report:
    steps = analysis.selection
    if not steps:
        raise ZipfitError("The selection report lists the steps of --select backward. Add that.")
    removed = _term_field(analysis, "Term Removed", [step.term for step in steps])
    fields = [
        Field("step", "Step", "integer", range(len(steps))),
        Field(
            "term",
            removed.heading,
            "text",
            removed.values,
            ["(none)", *list(removed.shown or ())[1:]],
        ),
        *attribute_fields(
            steps,
            ("part", "Part", "text"),
            ("df", "DF", "integer"),
            ("p_value", "P-Value", "p"),
            ("parameters", "Parameters Left", "integer"),
            ("log_likelihood", "Log Likelihood", "fixed"),
            ("aic", "AIC", "statistic"),
        ),
    ]
    note = (
        f"Each step removes the term with the largest p-value above {analysis.settings.select_p:g}"
        " (Wald's, or else the likelihood ratio's), unless a higher term contains it or its "
        "likelihood ratio disagrees. The other reports are of the last model, and its p-values are "
        "optimistic."
    )
    return Report("selection", "Backward Selection", fields, [note])
