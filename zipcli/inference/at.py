"""The values at which --at holds variables."""

import math
import re
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import reduce
from itertools import product

from zipcli.data.dates import days_in
from zipcli.data.table import Table
from zipcli.design.features import Factor, matching_level, number_or_nan
from zipcli.design.held import Held
from zipcli.design.recipe import Recipe, trial_columns
from zipcli.fitting.domain import Domain
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, advice, listed, nearest
from zipcli.settings.options import Settings

_MOST_COMBINATIONS = 10_000
_MOST_LINES = 1_000_000  # of one report, which then takes over a gigabyte


@dataclass(frozen=True)
class Value:
    name: str
    text: str
    held: Held


@dataclass(frozen=True)
class Setting:
    """One value of each of some variables."""

    values: tuple[Value, ...] = ()

    @property
    def held(self) -> Held:
        return reduce(Held.__or__, (value.held for value in self.values), Held())

    def text(self, show: Callable[[str], str] = str) -> str | None:
        return ", ".join(f"{show(value.name)}={value.text}" for value in self.values) or None


@dataclass(frozen=True)
class At:
    values: dict[str, list[Value]]

    @staticmethod
    def read(settings: Settings, recipe: Recipe, table: Table) -> "At":
        found: dict[str, dict[str, Value]] = {}
        for item in settings.at:
            name, texts = _split(item, table)
            if name in recipe.group_columns and name not in _variables(recipe):
                raise _random_factor_error(name, item, settings, recipe)
            for value in _values(name, texts, recipe):
                found.setdefault(name, {})[value.text] = value
        if (size := math.prod(map(len, found.values()))) > _MOST_COMBINATIONS:
            raise ZipfitError(
                f"--at gives {size:,} combinations of values, and the limit is "
                f"{_MOST_COMBINATIONS:,}. Name fewer."
            )
        return At({name: list(values.values()) for name, values in found.items()})

    def settings(self, without: Collection[str] = ()) -> list[Setting]:
        """Every combination, but of variables that the caller sets itself."""
        lists = [values for name, values in self.values.items() if name not in without]
        return [Setting(values) for values in product(*lists)]

    def count(self, without: Collection[str] = ()) -> int:
        """Return the number of those combinations."""
        return math.prod(len(values) for name, values in self.values.items() if name not in without)

    def numbers(self, name: str) -> list[float]:
        return [float(value.held.numbers[name]) for value in self.values.get(name, ())]

    def notices(self, recipe: Recipe, domain: Domain) -> Iterator[Notice]:
        if gone := [n for n in self.values if n not in _variables(recipe)]:
            yield Notice(NOTE, f"--select removed {listed(gone)}, so holding that changes nothing.")
        spans = {
            name: f"{name} ({low:.8g} to {high:.8g})"
            for name, (low, high) in domain.ranges.items()
            if any(not low <= number <= high for number in self.numbers(name))
        }
        if spans:
            message = f"--at goes beyond the fitted range of {listed(spans.values())}."
            yield Notice("extrapolation", message, {"variables": list(spans)})


def check_lines(lines: int) -> None:
    """Refuse a report of averages that would be too long, before any of it is worked out."""
    if lines > _MOST_LINES:
        raise ZipfitError(
            f"A report of averages would have {lines:,} lines, and the limit is {_MOST_LINES:,}. "
            "Each combination of --at values repeats all its lines, so name fewer values, or fit "
            "factors with fewer levels."
        )


def _variables(recipe: Recipe) -> list[str]:
    return list(dict.fromkeys([*recipe.factors, *recipe.numeric_columns]))


def _random_factor_error(name: str, item: str, settings: Settings, recipe: Recipe) -> ZipfitError:
    others = tuple(own for own in settings.at if own != item)
    remedy = None
    if name in recipe.random_factors and not recipe.factors.keys() & {*recipe.random_factors}:
        changes = {"at": others or None, "given": "groups"}
        wording = "--given groups --report margins in its place"
        remedy = Remedy(changes, {"report": ["margins"]}, wording)
    return ZipfitError(
        f"--at cannot hold {name}, which is a random factor."
        + advice("For each of its groups, use", remedy),
        remedies=[remedy],
    )


def _split(item: str, table: Table) -> tuple[str, str | None]:
    """A real column name wins over an equals sign."""
    if name := table.find(item.strip()):
        return name, None
    for sign in re.finditer("=", item):
        if name := table.find(item[: sign.start()].strip().removeprefix("`").removesuffix("`")):
            return name, item[sign.end() :]
    return table.resolve(item.partition("=")[0].strip(), "--at"), None


def _values(name: str, texts: str | None, recipe: Recipe) -> Iterator[Value]:
    if factor := recipe.factors.get(name):
        for level in factor.levels if texts is None else _levels(factor, texts):
            yield Value(name, level, Held.level(factor, factor.levels.index(level)))
    elif isinstance(recipe.trials, tuple) and name in recipe.trials:
        raise ZipfitError(
            f"--at cannot hold {name}, which is part of the response. To hold the trials, fit with "
            "cbind(k, n - k) or --trials."
        )
    elif name in recipe.numeric_columns:
        if not texts:
            raise ZipfitError(f"{name} is numeric, so --at needs its values: --at '{name}=1,2'.")
        for text in texts.split(","):
            number = _number(name, text, recipe)
            yield Value(name, f"{number:.15g}", Held({}, {name: number}))
    else:
        names = _variables(recipe)
        hint = nearest(name, names) if names else "It has none."
        raise ZipfitError(f"--at names {name!r}, which is no variable of the model. {hint}")


def _levels(factor: Factor, texts: str) -> Iterator[str]:
    """A real level wins over splitting at its commas."""
    pieces = texts.split(",")
    while pieces:
        for end in range(len(pieces), 0, -1):
            text = ",".join(pieces[:end]).strip()
            spellings = (matching_level(factor.levels, x) for x in (text, text.strip("'\"`")))
            if (level := next(filter(None, spellings), None)) is not None:
                break
        else:
            raise ZipfitError(
                f"--at gives {factor.label} = {text!r}, which is not one of its levels in the rows "
                f"used. {nearest(text, factor.levels)}"
            )
        yield level
        del pieces[:end]


def _number(name: str, text: str, recipe: Recipe) -> float:
    number = number_or_nan(text) + 0.0
    if name.startswith("days(") and math.isnan(number):
        number = days_in(text)
    wanted = "a number" if not math.isfinite(number) else None
    if name == recipe.exposure_column and not number > 0:
        wanted = "above 0, as it is the exposure"
    if name in trial_columns(recipe.trials) and not (number >= 1 and number.is_integer()):
        wanted = "a whole number from 1 up, as it gives the trials"
    if wanted:
        raise ZipfitError(
            f"--at gives {name} = {text.strip()!r}, which must be {wanted}. Give each variable its "
            "own --at, with commas between its values."
        )
    return number
