"""Remedies that say how a predictor is to be taken, in the lists or the formula that name it."""

import re
from collections.abc import Collection
from functools import partial
from typing import Any

from zipcli.messages import Remedy, ZipfitError
from zipcli.settings.options import Settings

_LISTS = {"x": ("x", "xz", "x_model"), "z": ("z", "xz", "z_model"), "d": ("d", "d_model")}


class UnclearTypeError(ZipfitError):
    """A column is neither plainly numeric nor plainly categorical, so the model has to say."""


def in_formula(name: str) -> str:
    """Return a column's name as a formula writes it."""
    return name if name.replace(".", "_").isidentifier() else f"`{name}`"


def as_categorical(
    settings: Settings, name: str, names: Collection[str] = (), parts: str = "xzd"
) -> Remedy | None:
    """Return the remedy that makes a predictor categorical, or None if the column is none.

    Its wording follows "use", as in "use --x-cat dose" or "use C(dose) in the formula". `names`
    are the table's columns, so that one whose name contains this one is left alone. `parts`
    has the letters of the parts whose lists may change.
    """
    call, listed_name = f"C({in_formula(name)})", in_formula(name)
    changes = _rewritten(settings, name, names, call)
    formula = {key: value for key, value in changes.items() if key == "formula"}
    sides = [side for side in parts if changes.keys() & {*_LISTS[side]}]
    additions = {f"{side}_cat": [listed_name] for side in sides}
    words = [f"{call} in the formula"] * bool(formula) + [str(Remedy({}, additions))] * bool(sides)
    return Remedy(formula, additions, " and ".join(words)) if words else None


def as_days(settings: Settings, name: str, names: Collection[str] = ()) -> Remedy | None:
    """Return the remedy that uses a column of dates as a number of days."""
    call = f"days({in_formula(name)})"
    changes = _rewritten(settings, name, names, call)
    return Remedy(changes, wording=f"{call} in place of {in_formula(name)}") if changes else None


def _rewritten(settings: Settings, name: str, names: Collection[str], call: str) -> dict[str, Any]:
    """Return those settings that name the column as a predictor, with the call in its place."""
    rewrite = partial(_replaced, _tokens(name, names), name, call)
    changes: dict[str, Any] = {}
    for key in dict.fromkeys(key for keys in _LISTS.values() for key in keys):
        if old := getattr(settings, key):
            changes[key] = rewrite(old) if isinstance(old, str) else tuple(map(rewrite, old))
    if settings.formula:
        left, tilde, right = settings.formula.partition("~")
        changes["formula"] = left + tilde + rewrite(right, is_formula=True)
    return {key: new for key, new in changes.items() if new != getattr(settings, key)}


def _tokens(name: str, names: Collection[str]) -> re.Pattern[str]:
    spelling = r"[\s._]*".join(map(re.escape, name.split()))
    longer = [re.escape(x) for x in names if len(x) > len(name) and name.lower() in x.lower()]
    return re.compile(
        "|".join(
            [
                *(rf"(?<![\w.]){other}(?![\w.])" for other in longer),
                rf"""(?P<name>`{spelling}`|Q\(['"]{spelling}['"]\)"""
                rf"|(?<![\w.]){spelling}(?![\w.(]))",
                r"""`[^`]*`|(?<!\w)(?:'[^']*'|"[^"]*")|(?P<dot>(?<![\w.])\.(?![\w.]))""",
                r"(?P<opening>[\w.]*\()|[)|]",
            ]
        ),
        re.IGNORECASE,
    )


def _replaced(
    tokens: re.Pattern[str], name: str, call: str, text: str, is_formula: bool = False
) -> str:
    # For each open bracket, whether it holds predictors, unlike log(x) or the g of (1|g).
    holds_predictors = [True]

    def replacement(found: re.Match[str]) -> str:
        if found["opening"]:
            holds_predictors.append(holds_predictors[-1] and found[0] == "(")
        elif found[0] == ")" and holds_predictors[1:]:
            holds_predictors.pop()
        elif found[0] == "|" and holds_predictors[1:] and is_formula:
            holds_predictors[-1] = False
        elif found["dot"] and holds_predictors[-1] and is_formula:
            return f"(. - {in_formula(name)} + {call})"
        elif found["name"] and holds_predictors[-1]:
            return call
        return found[0]

    return tokens.sub(replacement, text)
