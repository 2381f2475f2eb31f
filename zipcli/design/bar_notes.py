"""Advice on a formula whose bar may have been meant as in lme4 or fixest, not as the zero part."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from zipcli.data.table import Table
from zipcli.design.features import Factor
from zipcli.design.recipe import Part
from zipcli.messages import NOTE, Notice, Remedy, advice, listed, typed
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings
from zipcli.settings.remedies import formula_parts, switch

# With fewer levels than these, a factor is more likely a treatment or a class than a unit.
_LEAST_LEVELS_OF_A_FACTOR = 10
_LEAST_VALUES_OF_A_CODE = 5
_UNIT_NAMES = r"(?i)(.*[_. ])?(id|year|state|county|country|firm|site|study|subject)([_. ]?id)?"


@dataclass(frozen=True)
class GroupsAfterBar:
    """The columns after a formula's bar, and how to fit them as random or fixed effects."""

    names: list[str]
    advice: str  # a sentence that begins with a blank
    remedy: Remedy | None


def bar_notes(settings: Settings, count: Part, zero: Part | None, table: Table) -> Iterator[Notice]:
    if groups := groups_after_bar(settings, count, zero, table):
        meaning = (
            f"A formula's bar begins the zero part, so {listed(groups.names)} "
            f"{'explain' if groups.names[1:] else 'explains'} only the zeros."
        )
        yield Notice(NOTE, meaning + groups.advice, remedies=[groups.remedy])


def groups_after_bar(
    settings: Settings, count: Part, zero: Part | None, table: Table
) -> GroupsAfterBar | None:
    """Return advice if the zero part holds nothing but what look like the names of groups."""
    parts = formula_parts(str(settings.formula))
    if zero is None or len(parts) != 2 or count.random or zero.random:
        return None
    left, right = parts
    written = [piece.strip() for piece in re.split(r"[+/:]", right)]
    names = [name for piece in written if (name := table.find(piece.strip("`")))]
    if len(names) < len(written) or {*names} & {feature.label for feature in count.features}:
        return None
    factors = {feature.label for feature in zero.features if isinstance(feature, Factor)}
    sizes = {name: _number_of_groups(table, name, name in factors) for name in names}
    intercept = re.search(r"([+~])\s*1$", left)
    if intercept and "+" not in right and (intercept[1] == "+" or any(sizes.values())):
        term = f"(1|{right})"
        remedy = switch(settings, formula=f"{left[: intercept.start() + 1]} {term}")
        return GroupsAfterBar(names, f" A random effect is written in brackets, as {term}.", remedy)
    if any(sizes.values()) and not re.search("[/:]", right):
        largest = max(sizes, key=sizes.__getitem__)
        others = [f"C({piece})" for piece, n in zip(written, names, strict=True) if n != largest]
        formula = " + ".join([left, *others])
        plain = {"zeros": "none"} if model_of(settings).has_zero_terms else {}
        remedy = switch(settings, formula=formula, x_absorb=largest, **plain)
        purpose = "For fixed effects, which fixest writes there, use"
        told = advice(purpose, remedy or typed("x_absorb", largest))
        return GroupsAfterBar(names, told, remedy)
    return None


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
