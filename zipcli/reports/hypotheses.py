"""The report of linear hypotheses."""

import numpy as np

from zipcli.fitting.coefficients import listed_names
from zipcli.fitting.diagnosis.weights import weights_are_not_counts
from zipcli.inference.analysis import Analysis
from zipcli.inference.estimates import Inferred
from zipcli.inference.hypotheses import Tested, tested
from zipcli.inference.p_values import two_sided_p
from zipcli.messages import Remedy, ZipfitError, advice
from zipcli.reports import cautions
from zipcli.reports.fields import limit_fields
from zipcli.reports.table import Caution, Field, Report


def hypotheses(analysis: Analysis) -> Report:
    settings, names = analysis.settings, analysis.coefficient_names()
    if not analysis.hypotheses:
        raise ZipfitError(
            f"The hypotheses report needs --hypothesis, as in --hypothesis '{names[0]} = 1'."
        )
    resamples = analysis.intervals.draws
    draws = np.array([draw.coefficients for draw in resamples]) if resamples else None
    tests = [
        tested(hypothesis, analysis.coefficients, names, analysis.infinities, draws)
        for hypothesis in analysis.hypotheses
    ]
    found, nulls = Inferred.joined([t.found for t in tests]), [t.hypothesis.null for t in tests]
    z = (found.estimate - nulls) / found.std_error
    z[[test.is_at_edge for test in tests]] = np.nan
    p_values = np.fmin([two_sided_p(value) for value in z], [test.lr_p_value for test in tests])
    fields = [
        Field("hypothesis", "Hypothesis", "text", [test.hypothesis.text for test in tests]),
        Field("estimate", "Estimate", "coefficient", found.estimate),
        Field("std_error", "Standard Error", "coefficient", found.std_error),
        Field("z", "Z", "statistic", z),
        Field("p_value", "P-Value", "p", p_values),
        *limit_fields(settings, "coefficient", found.lower, found.upper),
        Field("null", None, "coefficient", nulls),
    ]
    limits = (
        f"percentiles of {settings.resamples:,} bootstrap resamples"
        if resamples
        else "Wald's, on the plain scale"
    )
    notes = [
        "The estimate is of the coefficients' combination, with all of them moved to the left and "
        "any number to the right. Z tests that it equals that number, or 0"
        f"{', with robust errors' * settings.is_robust}. Limits are {limits}.",
        *[cautions.NOT_PROFILED] * (settings.ci == "profile"),
        *cautions.of_resamples(settings),
        *cautions.of_weights(settings, analysis.estimate),
    ]
    if aliased := [item for item in analysis.coefficients if item.flag == "aliased"]:
        names_of = listed_names(analysis.estimate, aliased)
        notes.append(
            Caution(f"Coefficients are those of the model without the aliased {names_of}.")
        )
    notes += filter(None, (_why_no_wald_test(analysis, test) for test in tests))
    return Report("hypotheses", "Linear Hypotheses", fields, notes)


def _why_no_wald_test(analysis: Analysis, test: Tested) -> Caution | None:
    text = test.hypothesis.text
    if np.isfinite(test.lr_p_value):
        return Caution(
            f"There is no Wald test of {text}: {test.why_not}. Its p-value is from the "
            "likelihood ratio."
        )
    if np.isnan(test.found.std_error[0]):
        reason = test.why_not or "it has no robust standard error"
        return Caution(f"There is no test of {text}: {reason}.")
    if not test.is_at_edge:
        return None
    # The tests of the model include those of alpha or an SD at 0, but none of other edges.
    item = analysis.coefficients[int(np.flatnonzero(test.hypothesis.weights)[0])]
    is_alpha = item.shape and item.shape.at_zero and item.shape.rises_with_variance
    is_tested = (is_alpha or len(item.effects) == 1) and test.hypothesis.null == 0
    is_tested = is_tested and not weights_are_not_counts(analysis.estimate)
    remedy = Remedy(additions={"report": ["tests"]}) if is_tested else None
    return Caution(
        f"There is no test of {text}: that is the edge of the parameter's range, where Wald's test "
        f"fails.{advice('Use', remedy)}",
        [remedy],
    )
