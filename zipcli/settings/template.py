"""Templates: settings in a TOML file, with paths relative to that file."""

import os
import re
import textwrap
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from zipcli.messages import ZipfitError
from zipcli.settings.kinds import COLUMN, NAMES
from zipcli.settings.options import (
    DISPERSION_OPTIONS,
    OPTIONS,
    PATH_KEYS,
    RANDOM_OPTIONS,
    REPLACED_BY_FORMULA,
    Settings,
)
from zipcli.system.files import check_version, home_expanded, read_text

FORMAT_VERSION = 6
# What a format version brought: settings, and values of older settings.
_NEW_KEYS = {
    5: {*DISPERSION_OPTIONS},
    4: {"quantity", "at", "hypothesis", "select_by", "select_keep"},
    3: {"x_random", "z_random", *RANDOM_OPTIONS},
}
_NEW_VALUES = {
    5: {
        "family": {"nb1", "geometric", "genpois", "compois", "betabinomial"},
        "zeros": {"marginal"},
    },
    4: {
        "report": {
            *("overall", "contrasts", "curves", "hypotheses"),
            *("checks", "influence", "probabilities"),
        },
        "plot_kinds": {"curves", "influence"},
        "store_items": {"probability_limits", "influence"},
        "format": {"docx"},
    },
    3: {"report": {"groups"}, "plot_kinds": {"groups"}},
}
# The functions sin and cos, the constant pi inside a call, and a power of I().
_FORMULAS_OF_VERSION_6 = r"\b(sin|cos)\s*\(|\([^()]*\bpi\b|\bI\([^()]*\)\s*(\^|\*\*)"


def settings_from(template: str | os.PathLike[str] | None, values: Mapping[str, Any]) -> Settings:
    """A template's settings, if there is one, overridden by these values."""
    return _overridden(read_template(Path(template)) if template else Settings(), values)


def batch_settings_from(
    template: str | None, values: Mapping[str, Any]
) -> tuple[Settings, str | None, tuple[str, ...]]:
    """The same, and what only a batch's template can have: `by`, and a list for `y`."""
    base, by, ys = _read(Path(template)) if template else (Settings(), None, ())
    settings = _overridden(base, values)
    return settings, by, ys if settings.y else ()  # a formula may have named the counts instead


def _overridden(base: Settings, values: Mapping[str, Any]) -> Settings:
    if values.get("formula"):  # it states the whole model, so it overrides the template's lists
        names_y = not str(values["formula"]).lstrip().startswith("~")
        base = base.changed(dict.fromkeys((*REPLACED_BY_FORMULA, *["y"] * names_y)))
    return base.changed(values)


def read_template(path: Path) -> Settings:
    settings, by, ys = _read(path)
    if len(ys) > 1:
        raise ZipfitError(
            f"The template {path} lists {len(ys):,} columns as y, which asks for a fit to each. "
            f"Use zipfit batch --template {path} --out FOLDER, or name one column there."
        )
    if by:  # one fit to all the rows would pass for what the template describes
        raise ZipfitError(
            f"The template {path} has by = {_toml(by)}, which asks for a fit to each group. Use "
            f"zipfit batch --template {path} --out FOLDER, or remove that line to fit all rows."
        )
    return settings


def _read(path: Path) -> tuple[Settings, str | None, tuple[str, ...]]:
    try:
        values = tomllib.loads(read_text(path, "template"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ZipfitError(
            f"The template {path} is not valid TOML: {error}. Each line is key = value, with text "
            "in quotes; a path with backslashes needs 'single quotes'."
        ) from None
    check_version(values.pop("format_version", 1), FORMAT_VERSION, f"The template {path}")
    by = COLUMN.read(values.pop("by", ""), f"by in {path}")
    y, source = values.pop("y", ""), f"y in {path}"
    ys = NAMES.read(y if isinstance(y, list) else COLUMN.read(y, source) or (), source)
    settings = Settings().changed(values | {"y": next(iter(ys), None)}, where=str(path))
    paths: dict[str, Any] = {
        key: str(path.parent / home_expanded(value))
        for key in PATH_KEYS
        if (value := getattr(settings, key)) and value != "-"
    }
    return replace(settings, **paths), by, ys


def oldest_version(settings: Settings) -> int:
    """The first format whose releases read these settings rightly, and so can be let open them."""
    given = {key: v if isinstance(v, tuple) else (v,) for key, v in settings.chosen().items()}
    texts = (str(v) for key, values in given.items() if key not in PATH_KEYS for v in values)
    if (
        {"as_text", "date_order"} & given.keys()
        or any(re.search(r"(?<![\w.])days\(", text) for text in texts)
        or re.search(_FORMULAS_OF_VERSION_6, settings.formula or "")
    ):
        return 6
    outside = settings.formula or ""
    while (shorter := re.sub(r"`[^`]*`|\([^()`]*\)", "", outside)) != outside:
        outside = shorter
    if outside.count("|") > 1:  # a dispersion part
        return 5
    for version, keys in _NEW_KEYS.items():
        values = _NEW_VALUES[version]
        if keys & given.keys() or any(values[key] & {*given.get(key, ())} for key in values):
            return version
    if re.search(r"\([^()]*(\([^()]*\)[^()]*)*\|", settings.formula or ""):  # a random term
        return 3
    return 2 if settings.no_header or any("=" in code for code in settings.na) else 1


def template_text(settings: Settings, folder: Path) -> str:
    """The template for a file in this folder, with every setting explained."""
    given = settings.chosen()
    for key in PATH_KEYS:
        if given.get(key, "-") != "-":
            given[key] = _relative(given[key], folder)
    lines = [
        "# A zipfit template: zipfit run --template FILE",
        "# Flags override it. Paths are relative to this file. A setting behind a #",
        "# shows its default or, where it has none, an example.",
        f"format_version = {oldest_version(settings)}",
    ]
    tab = None
    for key, option in OPTIONS.items():
        if option.tab != tab:
            tab = option.tab
            lines += ["", f"# ==== {tab} ".ljust(78, "=")]
        choices = f" Choices: {', '.join(option.kind.choices)}." if option.kind.choices else ""
        lines += ["", *(f"# {line}" for line in textwrap.wrap(option.help + choices, 76))]
        shown = option.example if option.default is None else option.default
        lines.append(
            f"{key} = {_toml(given[key])}" if key in given else f"# {key} = {_toml(shown)}"
        )
    return "\n".join(lines) + "\n"


def _relative(path: str, folder: Path) -> str:
    try:
        relative = Path(os.path.relpath(Path(path).resolve(), folder.resolve())).as_posix()
    except ValueError:  # on another Windows drive
        return str(Path(path).resolve())
    return f"./{relative}" if relative.startswith("~") else relative  # or it could be a home


def _toml(value: Any) -> str:
    """A value on one line, so that it can stand behind a # and in any order."""
    import tomli_w

    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return tomli_w.dumps({"v": value}).removeprefix("v = ").rstrip("\n")
