"""The recipe: plain data that turns any rows into the same design columns."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.design import expression
from zipcli.design.features import Factor, Feature, Inputs, Numeric
from zipcli.design.groups import Groups, groups_label
from zipcli.models.jet import COUNT, DISPERSION, ZERO, Channel

Term = tuple[Feature, ...]  # a product; the intercept is the empty one
PART_NAMES = {COUNT: "count", ZERO: "zero", DISPERSION: "dispersion"}
INTERCEPT = "Intercept"
# A column, one number for all rows, or the columns of successes and failures, which add up to it.
Trials = str | float | tuple[str, str] | None


def trial_columns(trials: Trials) -> tuple[str, ...]:
    if isinstance(trials, tuple):
        return trials
    return (trials,) if isinstance(trials, str) else ()


def term_name(term: Term, show: Callable[[str], str] = str) -> str:
    return "*".join(show(feature.label) for feature in term) or INTERCEPT


def term_width(term: Term) -> int:
    return math.prod(len(feature.suffixes) for feature in term)


@dataclass(frozen=True)
class RandomTerm:
    """An effect for each group on each column of a design."""

    columns: tuple[str, ...]  # whose combinations make the groups
    design: "Part"
    is_correlated: bool = True

    @property
    def label(self) -> str:
        return groups_label(self.columns)


@dataclass(frozen=True)
class Part:
    terms: tuple[Term, ...] = ()
    absorb: Factor | None = None
    offsets: tuple[Numeric, ...] = ()
    has_exposure: bool = False
    random: tuple[RandomTerm, ...] = ()

    @property
    def has_intercept(self) -> bool:
        return self.terms[:1] == ((),)

    @cached_property
    def width(self) -> int:
        return sum(map(term_width, self.terms))

    @cached_property
    def features(self) -> list[Feature]:
        """Those of the terms, each once."""
        return list(dict.fromkeys(feature for term in self.terms for feature in term))

    @cached_property
    def all_features(self) -> list[Feature]:
        """With those that have random slopes."""
        slopes = (feature for term in self.random for feature in term.design.features)
        return list(dict.fromkeys([*self.features, *slopes]))

    @cached_property
    def spans(self) -> dict[Term, slice]:
        """Each term's columns."""
        spans, start = {}, 0
        for term in self.terms:
            spans[term] = slice(start, start := start + term_width(term))
        return spans

    def column_names(self, show: Callable[[str], str] = str) -> list[str]:
        names = list(self._names(show))
        if max(Counter(names).values(), default=1) == 1:
            return names
        # A column called Intercept, or a*b beside the product of a and b.
        plain = {f.label for f in self.features if f.label.isidentifier()} - {INTERCEPT}
        return list(self._names(lambda label: show(label) if label in plain else f"`{label}`"))

    def _names(self, show: Callable[[str], str]) -> Iterator[str]:
        for term in self.terms:
            pieces = [
                [show(f.label) + ("" if suffix is None else f"[{suffix}]") for suffix in f.suffixes]
                for f in term
            ]
            yield from ("*".join(names) or INTERCEPT for names in product(*pieces))

    def matrix(self, inputs: Inputs) -> Floats:
        """Columns by rows."""
        columns = {feature: feature.columns(inputs) for feature in self.features}
        matrix = np.empty((self.width, inputs.size))
        for term, span in self.spans.items():
            values = columns[term[0]] if term else np.ones((1, 1))
            for feature in term[1:]:
                values = (values[:, None] * columns[feature]).reshape(
                    len(values) * len(columns[feature]), inputs.size
                )
            matrix[span] = values
        return matrix

    def without(self, term: Term) -> "Part":
        return replace(self, terms=tuple(other for other in self.terms if other != term))

    def changing_features(self, change: Callable[[Any], Any]) -> "Part":
        changed = {feature: change(feature) for feature in self.features}
        terms = (tuple(changed[feature] for feature in term) for term in self.terms)
        return replace(
            self,
            terms=tuple(dict.fromkeys(terms)),  # two spellings of a factor may turn out to be one
            absorb=self.absorb and change(self.absorb),
            offsets=tuple(map(change, self.offsets)),
            random=tuple(
                replace(t, design=t.design.changing_features(change)) for t in self.random
            ),
        )


@dataclass(frozen=True)
class Recipe:
    y: str
    parts: dict[Channel, Part]
    exposure: str | None = None
    trials: Trials = None
    groups: dict[str, Groups] = field(default_factory=dict)  # of the random factors
    is_gamma: bool = False
    correlates_parts: bool = False

    @cached_property
    def random_terms(self) -> list[tuple[Channel, RandomTerm]]:
        return [(channel, term) for channel, part in self.parts.items() for term in part.random]

    @cached_property
    def random_factors(self) -> list[str]:
        return list(dict.fromkeys(term.label for _, term in self.random_terms))

    @property
    def group_columns(self) -> list[str]:
        return list(dict.fromkeys(name for _, term in self.random_terms for name in term.columns))

    @cached_property
    def factors(self) -> dict[str, Factor]:
        """A factor for each categorical column. All that share a column share its levels."""
        found: list[Feature | None] = [f for feature in self.numerics for f in feature.categories]
        found += [f for part in self.parts.values() for f in (*part.all_features, part.absorb)]
        return {feature.label: feature for feature in found if isinstance(feature, Factor)}

    @cached_property
    def numerics(self) -> list[Numeric]:
        """The numeric features and the offsets."""
        found = [f for part in self.parts.values() for f in (*part.all_features, *part.offsets)]
        return [feature for feature in found if isinstance(feature, Numeric)]

    @cached_property
    def numeric_columns(self) -> list[str]:
        """The columns that a prediction needs as numbers."""
        names = [name for feature in self.numerics for name in feature.names]
        names += filter(None, [self.exposure, *trial_columns(self.trials)])
        return list(dict.fromkeys(names))

    @property
    def trials_label(self) -> str | None:
        if isinstance(self.trials, int | float):
            return f"{self.trials:.0f}"
        return " + ".join(trial_columns(self.trials)) or None

    @cached_property
    def exposure_column(self) -> str | None:
        """That of --exposure, or else t where the count part has just one offset(log(t)).

        Counts out of trials have no exposure, and their offset is on the logit scale.
        """
        if self.trials is not None:
            return None
        logged = [name for offset in self.parts[COUNT].offsets if (name := _logged_column(offset))]
        return self.exposure or (logged[0] if len(logged) == 1 else None)

    def has_exposure_in(self, channel: Channel) -> bool:
        part, name = self.parts.get(channel), self.exposure_column
        if part is None or name is None:
            return False
        in_offset = any(name in offset.names for offset in part.offsets)
        return in_offset or bool(self.exposure and part.has_exposure)

    @property
    def is_exposure_a_covariate(self) -> bool:
        features = (feature for part in self.parts.values() for feature in part.all_features)
        return any(isinstance(f, Numeric) and self.exposure_column in f.names for f in features)

    def at_exposure(self, inputs: Inputs, exposure: float | None) -> Inputs:
        """With this in place of the rows' own, wherever the model uses that column."""
        if exposure is None or (name := self.exposure_column) is None:
            return inputs
        return replace(inputs, numbers={**inputs.numbers, name: np.full(inputs.size, exposure)})

    def other_offsets(self, channel: Channel) -> list[Numeric]:
        """The part's offsets, but for one that is the exposure."""
        name = None if self.exposure else self.exposure_column
        return [o for o in self.parts[channel].offsets if not name or _logged_column(o) != name]

    def keeping(self, channels: Collection[Channel]) -> "Recipe":
        return replace(self, parts={c: part for c, part in self.parts.items() if c in channels})

    def with_part(self, channel: Channel, part: Part) -> "Recipe":
        return replace(self, parts={**self.parts, channel: part})

    def offset(self, channel: Channel, inputs: Inputs) -> Any:
        """The part's offset, or None."""
        part = self.parts[channel]
        pieces = [offset.columns(inputs)[0] for offset in part.offsets]
        if part.has_exposure and self.exposure:
            pieces.append(np.log(inputs.numbers[self.exposure]))
        return sum(pieces) if pieces else None

    def trials_of(self, inputs: Inputs) -> Floats | None:
        if isinstance(self.trials, str):
            return inputs.numbers[self.trials]
        if isinstance(self.trials, tuple):
            total = np.add(*(inputs.numbers[name] for name in self.trials))
            # A row's may be off by rounding; a mean over rows is no whole number.
            return np.where(np.abs(total - np.rint(total)) <= 1e-13 * total, np.rint(total), total)
        return None if self.trials is None else np.full(inputs.size, self.trials)

    def to_json(self) -> dict[str, Any]:
        parts = {PART_NAMES[channel]: _part_to_json(part) for channel, part in self.parts.items()}
        data = {"y": self.y, "exposure": self.exposure, "trials": self.trials, "parts": parts}
        if not self.random_terms:
            return data
        groups = {label: asdict(self.groups[label]) for label in self.random_factors}
        options = {"is_gamma": self.is_gamma, "correlates_parts": self.correlates_parts}
        return data | {"groups": groups} | options

    @staticmethod
    def from_json(data: dict[str, Any]) -> "Recipe":
        parts = {
            channel: _part_from_json(data["parts"][name])
            for channel, name in PART_NAMES.items()
            if name in data["parts"]
        }
        trials = tuple(data["trials"]) if isinstance(data["trials"], list) else data["trials"]
        groups = {label: Groups.from_json(own) for label, own in data.get("groups", {}).items()}
        options = (bool(data.get(key)) for key in ("is_gamma", "correlates_parts"))
        return Recipe(data["y"], parts, data["exposure"], trials, groups, *options)


def _logged_column(offset: Numeric) -> str | None:
    match offset.expression:
        case ("log", ("column", str(name))):
            return name
    return None


def _part_to_json(part: Part) -> dict[str, Any]:
    place = {feature: index for index, feature in enumerate(part.features)}
    random = [vars(term) | {"design": _part_to_json(term.design)} for term in part.random]
    return {
        "features": [_feature_to_json(feature) for feature in place],
        "terms": [[place[feature] for feature in term] for term in part.terms],
        "absorb": part.absorb and asdict(part.absorb),
        "offsets": [_feature_to_json(offset) for offset in part.offsets],
        "has_exposure": part.has_exposure,
    } | ({"random": random} if random else {})


def _feature_to_json(feature: Feature) -> dict[str, Any]:
    # Format version 1 has no such key.
    return {key: value for key, value in asdict(feature).items() if key != "categories" or value}


def _feature_from_json(data: dict[str, Any]) -> Any:
    if "levels" in data:
        return Factor(**{**data, "levels": tuple(data["levels"])})
    categories = tuple(map(_feature_from_json, data.get("categories", ())))
    parsed = expression.from_json(data["expression"])
    return Numeric(**{**data, "expression": parsed, "categories": categories})


def _part_from_json(data: dict[str, Any]) -> Part:
    features = [_feature_from_json(feature) for feature in data["features"]]
    return Part(
        tuple(tuple(features[index] for index in term) for term in data["terms"]),
        data["absorb"] and _feature_from_json(data["absorb"]),
        tuple(_feature_from_json(offset) for offset in data["offsets"]),
        data["has_exposure"],
        tuple(
            RandomTerm(
                tuple(term["columns"]), _part_from_json(term["design"]), term["is_correlated"]
            )
            for term in data.get("random", ())
        ),
    )
