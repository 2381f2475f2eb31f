"""What to say when a column whose codes have labels is used as numbers."""

import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from zipcli.arrays import Floats
from zipcli.data.capping import KEEP_CAPPED_ROWS, is_capped
from zipcli.data.declaring import as_categorical
from zipcli.data.levels import number_label
from zipcli.messages import Notice, Remedy, capitalised, counted, listed
from zipcli.settings.options import Settings

_MOST_LISTED = 8


def label_warning(
    name: str, values: Floats, labels: Mapping[float, str], settings: Settings
) -> Notice | None:
    """Return a warning if some value has a label that says more than its number does."""
    worded = np.array(sorted(code for code, text in labels.items() if not _spells(text, code)))
    seen = worded[np.isin(worded, values)].tolist() if len(worded) else []
    if not seen:
        return None
    capped = [code for code in seen if is_capped(labels[code])]
    finite = values[np.isfinite(values)]
    middle = np.median(finite)
    # A code for "missing" lies far from the real values, and must not be cut from the list.
    oddest = sorted({*seen} - {*capped}, key=lambda code: (abs(code - middle), code), reverse=True)
    shown = seen if len(seen) <= _MOST_LISTED else [*capped, *oddest]
    message = f"Column {name!r} is used as numbers, but the file labels {_named(shown, labels)}."
    if capped:
        kind = "counts" if ((finite >= 0) & (finite == np.rint(finite))).all() else "values"
        rows = counted(np.isin(finite, capped).sum(), "row")
        message += (
            f" These {kind} are capped: in {rows}, the true number may be larger than the "
            f"{listed(map(number_label, capped), last='or')} that is used. {KEEP_CAPPED_ROWS}"
        )
    # Advice to drop a code that does not stand out would lose real values.
    usual_distance = np.median(np.abs(np.unique(finite) - middle))
    remedy = None
    if oddest and abs(oddest[0] - middle) > 2 * usual_distance:
        remedy = Remedy(additions={"na": [f"{name}={number_label(oddest[0])}"]})
    clauses = []
    if remedy or not capped:
        example = remedy or f"--na {shlex.quote(f'{name}=CODE')}"
        clauses.append(
            f"if {'another' if capped else 'a'} code means missing, name it as in {example}"
        )
    if declared := as_categorical(settings, name):
        clauses.append(f"for a categorical predictor, use {declared}")
    message += f" {capitalised('; '.join(clauses))}." if clauses else ""
    return Notice("labelled_values", message, remedies=[remedy, declared])


def _named(codes: Sequence[float], labels: Mapping[float, str]) -> str:
    return listed((f"{number_label(code)} ({labels[code]})" for code in codes), _MOST_LISTED)


def _spells(text: str, code: float) -> bool:
    try:
        return not text.strip() or float(text.replace(",", ".")) == code
    except ValueError:
        return False
