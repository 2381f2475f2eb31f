"""Writing a fit's model as a formula, for advice that changes its terms."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from zipcli.data.declaring import in_formula
from zipcli.design.features import Factor, Feature
from zipcli.design.recipe import Part, Term
from zipcli.fitting.estimate import Estimate
from zipcli.models.jet import COUNT, DISPERSION, ZERO
from zipcli.settings.options import DISPERSION_OPTIONS, REPLACED_BY_FORMULA
from zipcli.settings.remedies import formula_parts

_BRACKETS_AND_QUOTES = re.compile(r"""`[^`]*`|(?<!\w)(?:'[^']*'|"[^"]*")|[()]""")


class _CannotBeWritten(Exception):
    """No formula gives these terms the same columns."""


def with_zero_terms(
    estimate: Estimate, added: Sequence[str], keeps_offsets: bool
) -> dict[str, Any] | None:
    """Return the changes of settings that state the model with these terms added to its zero part.

    Where the zero part follows the count part, it gets the count part's fixed terms. The result is
    None if a formula cannot state the model.
    """
    settings = estimate.settings
    try:
        count, zero, *rest = _as_given(estimate) if settings.formula else _from_lists(estimate)
        zero = zero if keeps_offsets else _without(zero, offsets=True, random=False)
    except _CannotBeWritten:
        return None
    zero = " + ".join([*[zero] * (zero != "1"), *added]) or "1"
    lists = {key: None for key in settings.chosen() if key in REPLACED_BY_FORMULA}
    return {"formula": " | ".join([count, zero, *rest]), **lists}


def as_formula(estimate: Estimate) -> dict[str, Any] | None:
    """Return the changes of settings that state a model given by lists as a formula, or None if a
    formula cannot state it."""
    parts, settings = estimate.recipe.parts, estimate.settings
    if settings.select:  # the recipe holds only the terms that were chosen
        return None
    try:
        written = [f"{in_formula(estimate.recipe.y)} ~ {_written(estimate, parts[COUNT])}"]
        if estimate.model.has_cells:  # its terms are read as the factors that make the cells
            written.append(
                ":".join(f"C({in_formula(f.label)})" for f in parts[ZERO].features) or "1"
            )
        elif estimate.model.has_zero_terms:
            written.append(_written(estimate, parts[ZERO]))
        if DISPERSION in parts:
            written += [*["1"] * (len(written) == 1), _written(estimate, parts[DISPERSION])]
    except _CannotBeWritten:
        return None
    lists = (k for k in settings.chosen() if k in (*REPLACED_BY_FORMULA, *DISPERSION_OPTIONS))
    return {"formula": " | ".join(written), **dict.fromkeys(lists)}


def _as_given(estimate: Estimate) -> list[str]:
    """Return the parts of the user's formula, with the zero part written out if it is implied."""
    model, (count, *others) = estimate.model, formula_parts(str(estimate.settings.formula))
    if others and not model.is_tied:
        return [count, *others]
    right_side = re.sub(r"^(?:`[^`]*`|[^`~])*~", "", count)
    zero = _without(right_side, offsets=model.is_marginal or model.is_tied, random=True)
    return [count, zero, *others[1:]]


def _without(terms: str, offsets: bool, random: bool) -> str:
    """Return one part of a formula without its offsets, its random terms, or both."""
    kept, end, start, depth = "", 0, 0, 0
    for found in _BRACKETS_AND_QUOTES.finditer(terms):
        start = start if depth else found.start()
        depth += (found[0] == "(") - (found[0] == ")")
        if found[0] != ")" or depth:
            continue
        before, inside = terms[end:start], terms[start + 1 : found.start()]
        call = re.search(r"[\w.]*\s*$", before)
        assert call is not None
        is_offset = call[0].strip().lower() == "offset"
        is_random = not call[0].strip() and len(formula_parts(inside)) > 1
        if (offsets and is_offset) or (random and is_random):
            kept += before[: call.start()].rstrip().removesuffix("+").rstrip()
        elif not call[0].strip() and re.search(r"\boffset\s*\(|\|", inside) and not is_random:
            raise _CannotBeWritten
        else:
            kept += terms[end : found.end()]
        end = found.end()
    return (kept + terms[end:]).strip().removeprefix("+").strip() or "1"


def _from_lists(estimate: Estimate) -> list[str]:
    """Write out the fixed terms. Flags such as --exposure and --x-random go with a formula."""
    recipe = estimate.recipe
    if estimate.settings.select:  # the recipe holds only the terms that were chosen
        raise _CannotBeWritten
    count = recipe.parts[COUNT]
    zero = count if estimate.model.is_tied else recipe.parts[ZERO]
    return [f"{in_formula(recipe.y)} ~ {_written(estimate, count)}", _written(estimate, zero)]


def _written(estimate: Estimate, part: Part) -> str:
    has_constant = part.has_intercept or part.absorb is not None
    present = {_labels(term) for term in part.terms} | ({()} if has_constant else set())
    products = [] if has_constant else ["0"]
    for term in filter(None, part.terms):
        # A formula gives a factor a column for every level unless the rest of its term is present.
        factors = [feature for feature in term if isinstance(feature, Factor)]
        if any(_labels(tuple(f for f in term if f != one)) not in present for one in factors):
            raise _CannotBeWritten
        products.append(":".join(_variable(estimate, *pair) for pair in Counter(term).items()))
    return " + ".join(products) or "1"


def _labels(term: Term) -> tuple[str, ...]:
    return tuple(sorted(feature.label for feature in term))


def _variable(estimate: Estimate, feature: Feature, power: int) -> str:
    name, settings = in_formula(feature.label), estimate.settings
    if not isinstance(feature, Factor):
        return name if power == 1 else f"I({name}^{power})"
    if feature.scheme == settings.coding:
        levels = estimate.survey.levels_used[feature.label]
        if replace(feature, reference=None).learned(levels, settings.reference) == feature:
            return f"C({name})"
    if feature.scheme == "B" and not re.search(r'["\\]', str(feature.reference)):
        return f'C({name}, ref="{feature.reference}")'
    raise _CannotBeWritten
