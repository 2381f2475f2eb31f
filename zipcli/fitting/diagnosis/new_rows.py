"""Why the predictions for new rows may deserve less trust than they seem to."""

from collections.abc import Iterator, Sequence

import numpy as np

from zipcli.fitting.prediction import Prediction
from zipcli.fitting.sieve import RowSet, covariate_numbers
from zipcli.messages import Notice, counted, listed

# The warnings of a fit that bear on its predictions, and how.
_CONSEQUENCES = {
    "overdispersion": "limits are too narrow",
    "underdispersion": "limits are too wide",
    "weights_as_counts": "the mean's limits count weights as observations",
    "exposure_form": "the zero part depends on the exposure in a way that the data reject",
    "small_groups": "the many small groups bias the estimates",
    "separation": "some predictions are limits that rest on few rows",
    "higher_at_boundary": "some coefficients are weakly determined",
    "infinite_shape": "a shape parameter is infinite",
    "infinite_variance": "a random effect's SD is infinite",
    "few_groups": "a random effect's SD is poorly determined",
    "laplace_error": "the estimates may be biased",
    "not_identified": "mu and pi are not determined",
    "p_at_bound": "p is at a bound",
    "few_clusters": "the mean's limits tend to be too narrow",
    "singular_sandwich": "some means have no robust limits",
    "after_selection": "the mean's limits are too narrow",
    "offset_scale": "an offset may not be on the log scale",
    "labelled_values": "labelled codes were fitted as numbers",
    "total_row": "a row of totals may have been fitted",
    "note_as_data": "a note may have been fitted as a row",
}
_ROUNDING = 2.0**-23  # of single precision, which a value may have passed through


def carried_warnings(of_fit: Sequence[str]) -> Iterator[Notice]:
    if codes := list(dict.fromkeys(code for code in of_fit if code in _CONSEQUENCES)):
        found = listed((f"{code} ({_CONSEQUENCES[code]})" for code in codes), most=len(codes))
        yield Notice("fit_warnings", f"The fit warned of {found}.", {"codes": codes})


def extrapolation(prediction: Prediction) -> Iterator[Notice]:
    domain, table = prediction.fitted.domain, prediction.table
    outside, spans = np.zeros(table.size, dtype=bool), {}
    for name, (low, high) in domain.ranges.items() if domain else ():
        values = covariate_numbers(table, name)
        beyond = (values < low - _ROUNDING * abs(low)) | (values > high + _ROUNDING * abs(high))
        if beyond.any() and (beyond := beyond & ~np.isnan(prediction.mean)).any():
            outside |= beyond
            spans[name] = f"{name} ({low:.8g} to {high:.8g})"
    if spans:
        rows = RowSet.of(outside, table)
        yield Notice(
            "extrapolation",
            f"The prediction for {counted(rows.count, 'row')} ({rows}) goes beyond the fitted "
            f"range of {listed(spans.values(), most=4, last='or')}.",
            {"variables": list(spans)},
        )
