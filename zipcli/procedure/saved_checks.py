"""Checks that a saved model has lost nothing that its predictions depend on.

Many entries have a default, so a file without one would still open, as another model. Two things
guard against that. The file lists the optional entries that it was written with; and its settings
and recipe must agree with its own reports, which also protects files that have no such list.
Each check raises a ValueError that says what is wrong.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from zipcli.design.coding import FIXED_REFERENCE, WITH_REFERENCE
from zipcli.design.recipe import Recipe
from zipcli.messages import capitalised
from zipcli.models.model import Model
from zipcli.settings.options import Settings

_STATUSES = ("converged", "boundary", "not_converged")
_ANY_TEXT = "\0"


def optional_entries(data: Mapping[str, Any]) -> list[list[str]]:
    """Return the path of each entry that this file has, and that a whole file could be without."""
    paths = [["record", "settings", key] for key in data["record"]["settings"]]
    paths += [[key] for key in ("drift", "edges", "domain") if data[key]]
    paths += [["covariance", "blind"]] * ("blind" in data["covariance"])
    domain = data["domain"] or {}
    paths += [["domain", "texts"]] * (domain.get("texts") is not None)
    labels = domain.get("value_labels", {})
    return paths + [["domain", "value_labels", n, code] for n in labels for code in labels[n]]


def check_entries(data: Mapping[str, Any]) -> None:
    """Check that the entries are all there, and that none is null where it needs a value."""
    # The first release wrote no domain, and none of its files lists its entries.
    if "domain" in data:
        for path in data.get("optional_entries") or ():
            _need(_entry(data, path) is not None, ".".join(path))
    _need(data["format_version"] < 3 or data["domain"], "domain")
    _need(data["status"] in _STATUSES, "status")
    _need(data["drift"] or not data["edges"], "drift")
    for notice in data["notices"]:
        _need_types(notice, "a warning", code=str, message=str)
    recipe = data["recipe"]
    _need_types(recipe, "the recipe", y=str)
    if "groups" in recipe:
        _need_types(recipe, "the recipe", is_gamma=bool, correlates_parts=bool)
    for name, part in recipe["parts"].items():
        _check_part(part, f"the {name} part")


def _entry(data: Any, path: Sequence[str]) -> Any:
    for key in path:
        data = data.get(key) if isinstance(data, dict) else None
    return data


def _need(is_there: object, what: str) -> None:
    if not is_there:
        raise ValueError(f"{what} is missing")


def _need_types(data: Mapping[str, Any], owner: str, **types: Any) -> None:
    for key, wanted in types.items():
        _need(key in data and isinstance(data[key], wanted), f"the entry {key!r} of {owner}")


def _check_part(part: Mapping[str, Any], name: str) -> None:
    _need_types(part, name, has_exposure=bool)
    for term in part.get("random", ()):
        _need_types(term, f"a random term of {name}", is_correlated=bool)
        _check_part(term["design"], name)
    for feature in filter(None, [*part["features"], *part["offsets"], part["absorb"]]):
        _check_feature(feature, f"a variable of {name}")


def _check_feature(feature: Mapping[str, Any], owner: str) -> None:
    if "expression" not in feature:
        has_reference = feature.get("scheme") in (*WITH_REFERENCE, *FIXED_REFERENCE)
        reference = str if has_reference else object
        _need_types(feature, owner, label=str, scheme=str, levels=list, reference=reference)
        return
    curve = str if feature.get("options") or feature.get("constants") else object
    _need_types(feature, owner, label=str, curve=curve, options=dict, constants=dict)
    for category in feature.get("categories", ()):
        _check_feature(category, owner)


def check_agreement(
    settings: Settings, model: Model, recipe: Recipe, reports: Mapping[str, Any]
) -> None:
    """Check that the settings, the recipe and the stored reports describe the same model."""
    for problem in _disagreements(settings, model, recipe, reports):
        raise ValueError(problem)


def _disagreements(
    settings: Settings, model: Model, recipe: Recipe, reports: Mapping[str, Any]
) -> Iterator[str]:
    summary = reports["summary"][0]
    equations = {row["part"]: row["equation"] for row in reports["equations"]}
    if summary["model"] != capitalised(model.title):
        yield f"its settings give {model.title!r} as the model, but it was {summary['model']!r}"
    if model.has_link and not re.fullmatch(_zero_pattern(model), equations["zero"], re.DOTALL):
        yield "its settings do not give the zero part's equation"
    if model.family.has_trials != (recipe.trials is not None):
        yield "its trials do not match its family"
    if (settings.exposure and not recipe.exposure) or (
        summary["exposure"] and not recipe.exposure_column
    ):
        yield "its exposure is missing"


def _zero_pattern(model: Model) -> str:
    """Return a regular expression for the model's zero equation, whatever its predictors are."""
    equation = model.zero_equation(_ANY_TEXT, _ANY_TEXT, {"tau": _ANY_TEXT})
    return ".*".join(re.escape(piece.strip()) for piece in equation.split(_ANY_TEXT))
