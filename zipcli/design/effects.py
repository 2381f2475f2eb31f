"""A recipe's random effects one by one, in the order that the solver has them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.design.features import Inputs
from zipcli.design.groups import UNKNOWN, groups_key
from zipcli.design.recipe import PART_NAMES, RandomTerm, Recipe
from zipcli.models.jet import Channel

MULTIPLIER = "Multiplier"


@dataclass(frozen=True)
class Effect:
    channel: Channel
    factor: str
    column: str
    companions: object  # the same for the effects that may be correlated

    @property
    def name(self) -> str:
        return f"{PART_NAMES[self.channel]}:{self.column}"

    @property
    def sd_name(self) -> str:
        return f"SD({self.name}|{self.factor})"


def correlation_name(first: Effect, second: Effect) -> str:
    return f"Cor({first.name},{second.name}|{first.factor})"


def _in_order(recipe: Recipe) -> list[tuple[Channel, RandomTerm]]:
    return sorted(recipe.random_terms, key=lambda pair: recipe.random_factors.index(pair[1].label))


def effects_of(recipe: Recipe, show: Callable[[str], str] = str) -> list[Effect]:
    found, terms = list[Effect](), _in_order(recipe)
    for place, (channel, term) in enumerate(terms):
        in_both = len({c for c, other in terms if other.label == term.label}) > 1
        factor = ":".join(map(show, term.columns))
        for column in [MULTIPLIER] if recipe.is_gamma else term.design.column_names(show):
            companions: object = place if term.is_correlated else (place, column)
            if recipe.correlates_parts and in_both:
                companions = term.label
            found.append(Effect(channel, factor, column, companions))
    return found


def correlated_sets(recipe: Recipe) -> tuple[tuple[int, ...], ...]:
    sets: dict[object, list[int]] = {}
    for place, effect in enumerate(effects_of(recipe)):
        sets.setdefault(effect.companions, []).append(place)
    return tuple(map(tuple, sets.values()))


def effect_columns(recipe: Recipe, inputs: Inputs) -> Floats:
    return np.vstack([term.design.matrix(inputs) for _, term in _in_order(recipe)])


def members(recipe: Recipe, inputs: Inputs) -> Indices:
    """Each row's group in each factor."""
    unknown = np.full(inputs.size, UNKNOWN)
    return np.array([inputs.codes.get(groups_key(f), unknown) for f in recipe.random_factors])
