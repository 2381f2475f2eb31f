"""Changes to a model's terms, stated in the settings' own form: as lists or as a formula.

Each function returns the settings to change, and returns none if it cannot state the change.
"""

import re
from collections.abc import Sequence
from typing import Any

from zipcli.design.recipe import Recipe
from zipcli.models.jet import COUNT, DISPERSION, ZERO, Channel
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings
from zipcli.settings.remedies import formula_parts

_PREFIXES = {COUNT: "x", ZERO: "z", DISPERSION: "d"}
_TOKEN = re.compile(r"""`[^`]*`|'[^']*'|"[^"]*"|[\w.]+|[()]""")


def quoted(name: str) -> str:
    """Return a column's name as a formula needs it."""
    return name if name.isidentifier() else f"`{name}`"


def with_variables(
    settings: Settings, recipe: Recipe, channel: Channel, names: Sequence[str]
) -> dict[str, Any]:
    """Add the main effects of some of the recipe's variables to one part."""
    if not names:
        return {}
    if _is_in_formula(settings, channel):
        parts = formula_parts(str(settings.formula))
        terms = [f"C({quoted(n)})" if n in recipe.factors else quoted(n) for n in names]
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
        changes[f"{prefix}_model"] = " + ".join([model, *map(quoted, names)])
    return changes


def as_factor(settings: Settings, channel: Channel, name: str) -> dict[str, Any]:
    """Make a numeric variable of one part categorical."""
    if _is_in_formula(settings, channel):
        return _replacing(str(settings.formula), channel, name, f"C({quoted(name)})")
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
