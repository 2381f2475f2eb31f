"""Changes to a model's terms, stated in the settings' own form: as lists or as a formula.

A function that takes the settings returns those to change, and returns none if it cannot state the
change. The others edit the text of a formula's random terms.
"""

import re
from collections.abc import Callable, Sequence
from typing import Any

from zipcli.data.declaring import in_formula
from zipcli.design.recipe import Recipe
from zipcli.models.jet import COUNT, DISPERSION, ZERO, Channel
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings
from zipcli.settings.remedies import formula_parts

_PREFIXES = {COUNT: "x", ZERO: "z", DISPERSION: "d"}
_TOKEN = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|[\w.]+|[()]""")


def with_variables(
    settings: Settings, recipe: Recipe, channel: Channel, names: Sequence[str]
) -> dict[str, Any]:
    """Add the main effects of some of the recipe's variables to one part."""
    if not names:
        return {}
    if _is_in_formula(settings, channel):
        parts = formula_parts(str(settings.formula))
        terms = [f"C({in_formula(n)})" if n in recipe.factors else in_formula(n) for n in names]
        if channel == ZERO and len(parts) == 1 and model_of(settings).has_cells:
            parts.append("1")
        place = _place(channel, parts)
        parts[place] = " + ".join([parts[place]] * (parts[place] != "1") + terms)
        return {"formula": " | ".join(parts)}
    prefix, changes = _PREFIXES[channel], dict[str, Any]()
    for name in names:
        key = f"{prefix}_cat" if name in recipe.factors else prefix
        changes[key] = (*changes.get(key, getattr(settings, key)), name)
    if model := getattr(settings, f"{prefix}_model"):
        changes[f"{prefix}_model"] = " + ".join([model, *map(in_formula, names)])
    return changes


def as_factor(settings: Settings, channel: Channel, name: str) -> dict[str, Any]:
    """Make a numeric variable of one part categorical."""
    if _is_in_formula(settings, channel):
        return _replacing(str(settings.formula), channel, name, f"C({in_formula(name)})")
    key = f"{_PREFIXES[channel]}_cat"
    return {key: (*getattr(settings, key), name)}


def with_curve(settings: Settings, channel: Channel, name: str, curve: str) -> dict[str, Any]:
    """Put `curve` in place of a numeric variable in one part of a formula."""
    is_possible = _is_in_formula(settings, channel)
    return _replacing(str(settings.formula), channel, name, curve) if is_possible else {}


def _is_in_formula(settings: Settings, channel: Channel) -> bool:
    if not settings.formula:
        return False
    return channel != DISPERSION or len(formula_parts(settings.formula)) > 2


def _place(channel: Channel, parts: Sequence[str]) -> int:
    """A formula with no bar gives both parts the same terms."""
    return min(list(_PREFIXES).index(channel), len(parts) - 1)


def _replacing(formula: str, channel: Channel, name: str, term: str) -> dict[str, Any]:
    """Replace the variable wherever it stands outside brackets in that part."""
    parts, depth = formula_parts(formula), 0

    def replaced(token: re.Match[str]) -> str:
        nonlocal depth
        depth += (token[0] == "(") - (token[0] == ")")
        is_called = token.string[token.end() :].lstrip().startswith("(")
        return term if token[0].strip("`") == name and not (depth or is_called) else token[0]

    place = _place(channel, parts)
    if (changed := _TOKEN.sub(replaced, parts[place])) == parts[place]:
        return {}
    return {"formula": " | ".join([*parts[:place], changed, *parts[place + 1 :]])}


def random_intercept_replaced(terms: str, factor: str, as_fixed: bool = False) -> str:
    """Return one part of a formula with (1|factor) removed, or made a fixed factor."""
    term = rf"\(\s*1\s*\|\s*(`?{re.escape(factor)}`?)\s*\)"
    if as_fixed:
        return re.sub(term, r"C(\1)", terms)
    return re.sub(term, "1", re.sub(rf"\s*\+\s*{term}|{term}\s*\+\s*", "", terms))


def random_effects_uncorrelated(terms: str, factor: str) -> str:
    """Return a formula, or one part of it, with || in each of a factor's terms that has slopes."""
    return re.sub(rf"(?<!\(1)(?<!\|)\|(?=\s*`?{re.escape(factor)}`?\s*\))", "||", terms)


def with_part_edited(
    formula: str | None, channel: Channel, edit: Callable[[str], str]
) -> str | None:
    """Return the formula with one part edited, or None if that changes nothing."""
    parts = formula_parts(formula or "")
    if channel >= len(parts) or (edited := edit(parts[channel])) == parts[channel]:
        return None
    return " | ".join([*parts[:channel], edited, *parts[channel + 1 :]])
