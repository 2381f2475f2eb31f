"""Reports of tests: of terms, of the model, and those that made a selection."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace

import numpy as np

from zipcli.fitting.diagnosis.weights import weights_are_not_counts
from zipcli.fitting.remedies import offer
from zipcli.fitting.zero_models import with_zero_model
from zipcli.inference.analysis import Analysis
from zipcli.inference.model_tests import is_inflation_doubtful, model_tests
from zipcli.inference.restricted import has_likelihood_ratios
from zipcli.inference.term_tests import Statistics, term_tests, testable_terms
from zipcli.messages import Remedy, ZipfitError, advice, listed
from zipcli.models.jet import ZERO
from zipcli.reports import cautions
from zipcli.reports.fields import attribute_fields, term_field
from zipcli.reports.table import Caution, Field, Report

CHI_BAR_NOTE = (
    "Chi-bar is an even mix of chi-square with df - 1 and df degrees of freedom, for a parameter "
    "tested at the edge of its range."
)


def terms(analysis: Analysis) -> Report:
    estimate, settings = analysis.estimate, analysis.settings
    tests = term_tests(estimate, analysis.coefficients)
    in_model, type_two = [t.in_model for t in tests], [t.type_two for t in tests]
    has_interactions = any(test.is_contained for test in tests)
    shows_lr = not weights_are_not_counts(estimate)
    main = "main_lr" if has_likelihood_ratios(estimate) else "main_wald"
    shown = {"wald", *["lr"] * shows_lr, *[main] * has_interactions}
    main_df = [found.df for found in type_two]
    has_own_df = main_df != [found.df for found in in_model]
    fields = [
        term_field(analysis, "Term", [test.term for test in tests]),
        *attribute_fields(tests, ("part", "Part", "text")),
        *attribute_fields(in_model, ("df", "DF", "integer")),
        *_statistic_fields(in_model, "wald", "Wald", shown),
        *_statistic_fields(in_model, "lr", "LR", shown),
        Field("main_df", "Type\u00a0II DF" if has_own_df else None, "integer", main_df),
        *_statistic_fields(type_two, "main_lr", "Type\u00a0II LR", shown),
        *_statistic_fields(type_two, "main_wald", "Type\u00a0II Wald", shown),
    ]
    notes = ["Each line tests that all of a term's coefficients are zero, the other terms staying."]
    if has_interactions:
        notes = [
            "The Type II test is of a term in the model without the interactions that contain it, "
            "and so is the usual test of a main effect. The other tests keep those interactions. "
            "They then test a main effect only where the other variables' columns are 0, as at a "
            "reference level, which depends on the coding."
        ]
    if any(np.isnan(found.wald) for found in in_model):
        notes.append("A term has no Wald test if a coefficient of it has no standard error.")
    notes += filter(None, [analysis.model.report_notes.get("terms")])
    is_of_zeros = any(test.part not in ("count", "dispersion") for test in tests)
    if shows_lr and is_of_zeros and is_inflation_doubtful(analysis.neighbours):
        notes.append(cautions.DOUBTFUL_INFLATION)
    notes += _of_likelihood(analysis, "Likelihood ratios")
    notes += cautions.of_weights(settings, estimate)
    leading = ("term", "part", "main_df" if has_own_df else "df", main, f"{main}_p_value")
    return Report("terms", "Tests of Whole Terms", fields, notes, leading=leading)


def _statistic_fields(
    found: Sequence[Statistics], key: str, name: str, shown: Collection[str]
) -> list[Field]:
    is_wald = key.endswith("wald")
    statistics = [test.wald if is_wald else test.likelihood_ratio for test in found]
    p_values = [test.wald_p if is_wald else test.likelihood_ratio_p for test in found]
    return [
        Field(key, f"{name} Chi-Square" if key in shown else None, "statistic", statistics),
        Field(f"{key}_p_value", f"{name} P-Value" if key in shown else None, "p", p_values),
    ]


def _of_likelihood(analysis: Analysis, subject: str) -> Iterator[Caution]:
    if weights_are_not_counts(analysis.estimate):
        yield Caution(
            f"{subject} would count these weights as repeated rows, which they do not appear to "
            "be. They then mean nothing, and only the formats for programs include them."
        )
    else:
        yield from cautions.of_likelihood(analysis.settings, subject)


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
    if weights_are_not_counts(analysis.estimate):
        fields = [f if f.key == "description" else replace(f, heading=None) for f in fields]
        return Report(
            "tests", "Tests of the Model", fields, [*_of_likelihood(analysis, "These tests")]
        )
    notes = [
        "A small p-value favours what is named first. LR is the likelihood ratio."
        + f" The score test {credits}." * bool(credits)
        + " Score tests need independent rows, so there are none. An SD is tested together with "
        "its correlations; a test of several SDs at once is conservative." * is_mixed,
        CHI_BAR_NOTE,
        *cautions.of_likelihood(analysis.settings, "These tests"),
        *of_two_steps(analysis),
    ]
    if any(test.is_swamped for test in found):
        remedy = Remedy(additions={"report": ["fit"]})
        notes.append(
            Caution(
                "The score test of zeros is swamped here by rows with large means, whose zeros "
                "would be very rare, so its p-value says little. Use the likelihood ratio, or "
                f"{remedy}.",
                [remedy],
            )
        )
    has_zero_terms = any(channel == ZERO for channel, _ in testable_terms(analysis.estimate))
    is_of_terms = has_zero_terms or any(test.test == "lr_tau" for test in found)
    if is_of_terms and is_inflation_doubtful(analysis.neighbours):
        notes.append(cautions.DOUBTFUL_INFLATION)
    return Report("tests", "Tests of the Model", fields, notes)


def of_two_steps(analysis: Analysis) -> Iterator[Caution]:
    """For a zero-modified fit that is far from the maximum of its likelihood."""
    if analysis.model.has_cells and (gap := analysis.neighbours.two_step_shortfall):
        remedy = with_zero_model(analysis.estimate, "hurdle")
        yield Caution(
            f"The log-likelihood is {gap:,.1f} lower than with no zero modification, although this "
            "model includes that case. Its two steps have ended far from the maximum, so the "
            f"estimates are unreliable and there is no test of p = 1.{advice('Use', remedy)}",
            [remedy],
        )


def selection(analysis: Analysis) -> Report:
    steps, settings = analysis.selection, analysis.settings
    if not steps:
        remedy = offer(analysis.estimate, select="backward")
        raise ZipfitError(
            "The selection report lists the steps of a backward selection, and none was made."
            + advice("Add", remedy),
            remedies=[remedy],
        )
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
