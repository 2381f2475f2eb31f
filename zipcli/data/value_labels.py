"""What to say when a column whose codes have labels is used as numbers."""

import shlex
from collections.abc import Mapping

import numpy as np

from zipcli.arrays import Floats
from zipcli.data.levels import number_label
from zipcli.messages import listed

_MOST_LISTED = 8


def doubt_about_labels(name: str, values: Floats, labels: Mapping[float, str]) -> str | None:
    """None if no value has a label that says more than its number does."""
    worded = np.array(sorted(code for code, text in labels.items() if not _spells(text, code)))
    seen = worded[np.isin(worded, values)].tolist() if len(worded) else []
    if not seen:
        return None
    # A code for "missing" lies far from the real values, and must not be cut from the list.
    middle = np.median(values[np.isfinite(values)])
    oddest = sorted(seen, key=lambda code: (abs(code - middle), code), reverse=True)
    shown = seen if len(seen) <= _MOST_LISTED else oddest
    named = listed((f"{number_label(code)} ({labels[code]})" for code in shown), _MOST_LISTED)
    usual_distance = np.median(np.abs(np.unique(values[np.isfinite(values)]) - middle))
    stands_out = (
        abs(oddest[0] - middle) > 2 * usual_distance
    )  # or the advice would drop real values
    example = shlex.quote(f"{name}={number_label(oddest[0]) if stands_out else 'CODE'}")
    return (
        f"Column {name!r} is used as numbers, but the file labels {named}. If a code means "
        f"missing, name it as in --na {example}; for a categorical predictor, use --x-cat."
    )


def _spells(text: str, code: float) -> bool:
    try:
        return not text.strip() or float(text.replace(",", ".")) == code
    except ValueError:
        return False
