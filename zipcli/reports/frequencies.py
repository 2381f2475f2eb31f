"""The report of observed and expected frequencies."""

from zipcli.fitting.frequencies import Frequencies, frequencies
from zipcli.inference.analysis import Analysis
from zipcli.reports.groups import saying_given
from zipcli.reports.table import Field, Report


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
    return saying_given(
        Report("fit", "Observed and Expected Frequencies", fields), analysis.averaged
    )
