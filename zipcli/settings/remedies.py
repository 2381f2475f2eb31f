"""Advice to change settings, completed with whatever else must change for it to be accepted."""

import re
from typing import Any

from zipcli.messages import Remedy, flag, listed, typed
from zipcli.settings import rules
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings

# A model that has no use for one of these would be a model of other data, and is never advised.
_DESCRIBE_THE_DATA = {"exposure", "trials"}


def switch(settings: Settings, **changes: Any) -> Remedy | None:
    """Return the remedy that makes these changes, or None if the settings cannot take them.

    Settings that the new model has no use for are removed, and the wording says so, as in
    "--zeros none (with --x in place of --xz)".
    """
    changed = settings.changed(changes)
    if changed == settings:
        return None
    model = model_of(changed)
    unused = rules.inapplicable(changed).keys() - _DESCRIBE_THE_DATA - changes.keys()
    removed = [key for key in changed.chosen() if key in unused]
    removed += [key for key, value in changes.items() if value is None and key in settings.chosen()]
    further: dict[str, Any] = dict.fromkeys(removed)
    phrases = [f"without {listed(map(flag, removed))}"] if removed else []
    if changed.xz and not model.has_zero_terms:
        further |= {"x": changed.x + changed.xz, "xz": None}
        phrases.append("with --x in place of --xz")
    if changed.formula and (formula := usable_formula(changed)) != changed.formula:
        further["formula"] = formula
        phrases.append(f"with {typed('formula', formula)}")
    if not rules.accepts(changed.changed(further)):
        return None
    given = {key: value for key, value in changes.items() if value is not None}
    wording = str(Remedy(given)) + f" ({', and '.join(phrases)})" * bool(phrases)
    return Remedy(given | further, wording=wording.strip() if given else " and ".join(phrases))


def formula_parts(formula: str) -> list[str]:
    """Split a formula into its count part, with the response, and any zero and dispersion parts."""
    return outer_pieces(formula, "|")


def outer_pieces(text: str, separator: str, strip: bool = True) -> list[str]:
    """Split a text at each separator that stands outside all brackets and quotes."""
    pieces, start, depth = [], 0, 0
    for found in re.finditer(r"""`[^`]*`|(?<!\w)(?:'[^']*'|"[^"]*")|[()|,]""", text):
        if found[0] == separator and not depth:
            pieces.append(text[start : found.start()])
            start = found.end()
        else:
            depth += (found[0] == "(") - (found[0] == ")")
    return [piece.strip() if strip else piece for piece in [*pieces, text[start:]]]


def usable_formula(settings: Settings) -> str:
    """Return the formula without the zero or dispersion terms that the model cannot have."""
    model, written = model_of(settings), formula_parts(str(settings.formula))
    parts = written if model.family.shape else written[:2]
    if not model.has_zero_terms:
        parts = [parts[0], "1", *parts[2:]] if parts[2:] else parts[:1]
    return str(settings.formula) if parts == written else " | ".join(parts)
