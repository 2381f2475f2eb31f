"""Reports of tests: of terms, of the model, and those that made a selection."""

import numpy as np

from zipcli.inference.analysis import Analysis
from zipcli.inference.model_tests import is_inflation_doubtful, model_tests
from zipcli.inference.term_tests import term_tests, testable_terms
from zipcli.messages import ZipfitError, listed
from zipcli.models.jet import ZERO
from zipcli.reports import cautions
from zipcli.reports.fields import attribute_fields, term_field
from zipcli.reports.table import Caution, Field, Report

CHI_BAR_NOTE = (
    "Chi-bar is an even mix of chi-square with df - 1 and df degrees of freedom, for a parameter "
    "tested at the edge of its range."
)


def terms(analysis: Analysis) -> Report:
    tests = term_tests(analysis.estimate, analysis.coefficients)
    fields = [
        term_field(analysis, "Term", [test.term for test in tests]),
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
    notes += filter(None, [analysis.model.report_notes.get("terms")])
    is_of_zeros = any(test.part not in ("count", "dispersion") for test in tests)
    if is_of_zeros and is_inflation_doubtful(analysis.neighbours):
        notes.append(cautions.DOUBTFUL_INFLATION)
    notes += cautions.of_likelihood(analysis.settings, "Likelihood ratios")
    notes += cautions.of_weights(analysis.settings)
    return Report("terms", "Tests of Whole Terms", fields, notes)


def tests(analysis: Analysis) -> Report:
    found = model_tests(analysis.neighbours)
    credits = "; that ".join(test.credit for test in found if test.credit)
    fields = attribute_fields(
        found,
        ("test", None, "text"),
        ("description", "Test", "text"),
        ("distribution", "Null Distribution", "text"),
        ("statistic", "Statistic", "statistic"),
        ("df", "DF", "integer"),
        ("p_value", "P-Value", "p"),
    )
    is_mixed = bool(analysis.estimate.recipe.random_terms)
    fields += attribute_fields(found, ("term", None, "text")) if is_mixed else []
    notes = [
        "A small p-value favours what is named first. LR is the likelihood ratio."
        + f" The score test {credits}." * bool(credits)
        + " Score tests need independent rows, so there are none. An SD is tested together with "
        "its correlations; a test of several SDs at once is conservative." * is_mixed,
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
    if is_of_terms and is_inflation_doubtful(analysis.neighbours):
        notes.append(cautions.DOUBTFUL_INFLATION)
    return Report("tests", "Tests of the Model", fields, notes)


def selection(analysis: Analysis) -> Report:
    steps, settings = analysis.selection, analysis.settings
    if not steps:
        raise ZipfitError("The selection report lists the steps of --select backward. Add that.")
    removed = term_field(analysis, "Term Removed", [step.term for step in steps])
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
            ("aic", None if settings.select_by == "bic" else "AIC", "statistic"),
            ("bic", "BIC" if settings.select_by == "bic" else None, "statistic"),
        ),
    ]
    rule = {
        "p": f"with the largest p-value above {settings.select_p:g} (Wald's, or else the "
        "likelihood ratio's)",
        "lr": f"whose likelihood ratio has the largest p-value above {settings.select_p:g}",
    }.get(
        settings.select_by,
        f"whose loss lowers {settings.select_by.upper()} most (p-values are likelihood ratios')",
    )
    reasons = [
        "a higher term contains it",
        *["it has a random slope"] * bool(analysis.estimate.recipe.random_terms),
        *["--select-keep names it"] * bool(settings.select_keep),
        *["its likelihood ratio disagrees"] * (settings.select_by == "p"),
    ]
    notes = [
        f"Each step removes the term {rule}, unless {listed(reasons, last='or')}. The other "
        "reports are of the last model, and its p-values are optimistic."
    ]
    if settings.select_by in ("aic", "bic"):
        notes += cautions.of_likelihood(settings, "AIC and BIC")
    return Report("selection", "Backward Selection", fields, notes)
