"""The groups that share a random effect: a column's levels, or their combinations in several."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from zipcli.arrays import Indices
from zipcli.data.levels import Categories

UNKNOWN = -1  # the code of a row whose group is missing, or was not fitted


def groups_label(columns: Sequence[str]) -> str:
    return ":".join(columns)


def groups_key(label: str) -> str:
    """Where rows' groups are among their codes: apart from those of a factor with that name."""
    return f"(1|{label})"


@dataclass(frozen=True)
class Groups:
    levels: dict[str, tuple[str, ...]]  # of each column
    places: tuple[tuple[int, ...], ...]  # for each column, each group's level

    @staticmethod
    def of(columns: dict[str, Categories], rows: Indices) -> "Groups":
        levels, codes = {}, []
        for name, categories in columns.items():
            present, places = np.unique(categories.codes[rows], return_inverse=True)
            levels[name] = tuple(categories.labels[code] for code in present.tolist())
            codes.append(places)
        first = np.unique(combined(np.array(codes)), return_index=True)[1]
        return Groups(levels, tuple(tuple(places[first].tolist()) for places in codes))

    @staticmethod
    def from_json(data: dict[str, Any]) -> "Groups":
        levels = {name: tuple(map(str, found)) for name, found in data["levels"].items()}
        return Groups(levels, tuple(tuple(map(int, places)) for places in data["places"]))

    def __len__(self) -> int:
        return len(self.places[0])

    @cached_property
    def names(self) -> list[str]:
        pairs = zip(self.levels.values(), self.places, strict=True)
        return list(map(":".join, zip(*([ls[p] for p in ps] for ls, ps in pairs), strict=True)))

    def codes(self, levels: Sequence[Indices]) -> Indices:
        """Each row's group, from its level in each column."""
        if len(levels) == 1:
            return np.maximum(levels[0], UNKNOWN)
        return places_among(np.array(self.places), np.array(levels))


def combined(codes: Indices) -> Indices:
    """One number for each column of codes, in their order."""
    keys = codes[0]
    for more in codes[1:] - codes.min(initial=0):
        keys = np.unique(keys, return_inverse=True)[1] * (more.max(initial=0) + 1) + more
    return np.asarray(keys)


def places_among(known: Indices, wanted: Indices) -> Indices:
    """Where each wanted column of codes is among the known ones."""
    keys = np.unique(combined(np.hstack([known, wanted])), return_inverse=True)[1]
    places = np.full(keys.max() + 1, UNKNOWN)
    places[keys[: known.shape[1]]] = np.arange(known.shape[1])
    return np.asarray(places[keys[known.shape[1] :]])
