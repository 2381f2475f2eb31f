"""Notes on a formula whose bar may have been meant as in lme4 or fixest, not as the zero part."""

import re
from collections.abc import Iterator

import numpy as np

from zipcli.data.table import Table
from zipcli.design.features import Factor
from zipcli.design.recipe import Part
from zipcli.messages import NOTE, Notice, advice, listed, typed
from zipcli.settings.options import Settings
from zipcli.settings.remedies import formula_parts, switch

# With fewer levels than these, a factor is more likely a treatment or a class than a unit.
_LEAST_LEVELS_OF_A_FACTOR = 10
_LEAST_VALUES_OF_A_CODE = 5
_UNIT_NAMES = r"(?i)(.*[_. ])?(id|year|state|county|country|firm|site|study|subject)([_. ]?id)?"


def bar_notes(settings: Settings, count: Part, zero: Part | None, table: Table) -> Iterator[Notice]:
    """Yield a note if the zero part holds nothing but what look like the names of groups."""
    parts = formula_parts(str(settings.formula))
    if zero is None or len(parts) != 2 or count.random or zero.random:
        return
    left, right = parts
    written = [piece.strip() for piece in re.split(r"[+/:]", right)]
    names = [name for piece in written if (name := table.find(piece.strip("`")))]
    if len(names) < len(written) or {*names} & {feature.label for feature in count.features}:
        return
    meaning = (
        f"A formula's bar begins the zero part, so {listed(names)} "
        f"{'explain' if names[1:] else 'explains'} only the zeros."
    )
    factors = {feature.label for feature in zero.features if isinstance(feature, Factor)}
    sizes = {name: _number_of_groups(table, name, name in factors) for name in names}
    intercept = re.search(r"([+~])\s*1$", left)
    if intercept and "+" not in right and (intercept[1] == "+" or any(sizes.values())):
        term = f"(1|{right})"
        remedy = switch(settings, formula=f"{left[: intercept.start() + 1]} {term}")
        message = f"{meaning} A random effect is written in brackets, as {term}."
        yield Notice(NOTE, message, remedies=[remedy])
    elif any(sizes.values()) and not re.search("[/:]", right):
        largest = max(sizes, key=sizes.__getitem__)
        others = [f"C({piece})" for piece, n in zip(written, names, strict=True) if n != largest]
        formula = " + ".join([left, *others])
        remedy = switch(settings, formula=formula, x_absorb=largest, zeros="none")
        purpose = "For fixed effects, which fixest writes there, use"
        told = advice(purpose, remedy or typed("x_absorb", largest))
        yield Notice(NOTE, meaning + told, remedies=[remedy])


def _number_of_groups(table: Table, name: str, is_factor: bool) -> int:
    """Return the number of groups that a column seems to name, or 0 if it seems a covariate.

    Numbers are taken for codes if they are whole, and each is on equally many rows, as in a
    balanced panel. A name such as id or year is enough.
    """
    column = table.column(name)
    if is_factor:
        size = len(column.categories.labels)
        are_codes = size >= _LEAST_LEVELS_OF_A_FACTOR
    else:
        numbers = column.numbers[np.isfinite(column.numbers)]
        if not np.array_equal(numbers, np.round(numbers)):
            return 0
        repeats = np.unique(numbers, return_counts=True)[1]
        size = len(repeats)
        are_codes = size >= _LEAST_VALUES_OF_A_CODE and 1 < repeats.min() == repeats.max()
    return size if are_codes or (size > 2 and re.fullmatch(_UNIT_NAMES, name)) else 0
