"""Changes to a model's terms, stated in the settings' own form: as lists or as a formula.

Each function returns the settings to change, and returns none if it cannot state the change.
"""

import re
from collections.abc import Sequence
from typing import Any

from zipcli.design.features import Factor, Feature
from zipcli.design.recipe import Part, Recipe
from zipcli.models.jet import COUNT, DISPERSION, ZERO, Channel
from zipcli.settings.chosen import model_of
from zipcli.settings.options import DISPERSION_OPTIONS, REPLACED_BY_FORMULA, Settings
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


def with_curve(
    settings: Settings, recipe: Recipe, channel: Channel, name: str, curve: str
) -> dict[str, Any]:
    """Put `curve`, which is a term of a formula, in place of a numeric variable in one part."""
    if _is_in_formula(settings, channel):
        return _replacing(str(settings.formula), channel, name, curve)
    features = [feature for part in recipe.parts.values() for feature in part.features]
    if settings.formula or not all(map(_can_be_written, features)):
        return {}
    model, parts = model_of(settings), recipe.parts
    written = [f"{quoted(recipe.y)} ~ {_written(parts[COUNT])}"]
    if model.has_zero_terms or DISPERSION in parts:
        written.append(_written(parts[ZERO], model.has_cells) if model.has_zero_terms else "1")
    written += [_written(parts[DISPERSION])] if DISPERSION in parts else []
    replaced = [k for k in settings.chosen() if k in (*REPLACED_BY_FORMULA, *DISPERSION_OPTIONS)]
    changes = _replacing(" | ".join(written), channel, name, curve)
    return changes and changes | dict.fromkeys(replaced)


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


def _can_be_written(feature: Feature) -> bool:
    """Whether a formula can give it the columns that it has from a list."""
    if not isinstance(feature, Factor) or feature.reference is None:
        return not isinstance(feature, Factor) or len(feature.suffixes) == len(feature.levels)
    return feature.scheme == "B" and "'" not in feature.reference


def _written(part: Part, has_cells: bool = False) -> str:
    def of_feature(feature: Feature) -> str:
        if not isinstance(feature, Factor):
            return quoted(feature.label)
        is_first = feature.reference in (None, feature.levels[0])
        coding = "" if is_first else f", Treatment('{feature.reference}')"
        return f"C({quoted(feature.label)}{coding})"

    terms = " + ".join(":".join(map(of_feature, term)) for term in part.terms if term) or "1"
    return terms if part.has_intercept or part.absorb or has_cells else f"{terms} - 1"
