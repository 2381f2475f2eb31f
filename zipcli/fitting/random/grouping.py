"""The groups of a recipe's random factors, learned from the rows that are used."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.data.levels import Categories, sorted_labels
from zipcli.design.groups import Groups
from zipcli.design.random_terms import check_effect_count
from zipcli.design.recipe import PART_NAMES, Recipe
from zipcli.fitting.kept import kept
from zipcli.fitting.orders import in_file_order
from zipcli.fitting.sample import Sample, Samples, read_inputs
from zipcli.messages import Notice, ZipfitError
from zipcli.models.jet import COUNT, ZERO


@dataclass(frozen=True)
class _Seen:
    """What the used rows show of the groups. Those of a data set's partitions add up."""

    groups: dict[str, Groups]
    labels: dict[str, list[str]]  # all of each column's
    ordered: frozenset[str]  # the columns whose file gives the order
    observations: float
    is_binary: bool  # every row has one trial
    is_sum: bool = False  # so that its labels are yet to be sorted

    @staticmethod
    def of(recipe: Recipe, sample: Sample) -> "_Seen":
        table, rows = sample.table, sample.rows
        columns = {name: table.column(name).categories for name in recipe.group_columns}
        factors = {term.label: term.columns for _, term in recipe.random_terms}
        trials = None
        if recipe.trials:
            trials = recipe.trials_of(read_inputs(replace(recipe, groups={}), table).take(rows))
        return _Seen(
            {k: Groups.of({n: columns[n] for n in names}, rows) for k, names in factors.items()},
            {name: own.labels for name, own in columns.items()},
            frozenset(name for name, own in columns.items() if own.is_ordered),
            float(sample.used_frequencies.sum()),
            trials is not None and bool(np.all(trials == 1)),
        )

    def __add__(self, other: "_Seen") -> "_Seen":
        labels = {
            name: list(dict.fromkeys([*mine, *other.labels[name]]))
            for name, mine in self.labels.items()
        }
        return _Seen(
            {k: _united([mine, other.groups[k]], labels) for k, mine in self.groups.items()},
            labels,
            self.ordered | other.ordered,
            self.observations + other.observations,
            self.is_binary and other.is_binary,
            is_sum=True,
        )

    def groups_in_order(self, samples: Samples) -> dict[str, Groups]:
        if not self.is_sum:
            return self.groups
        ordered = in_file_order(samples, {name: {*self.labels[name]} for name in self.ordered})
        labels = {
            name: ordered.get(name) or sorted_labels({*own}) for name, own in self.labels.items()
        }
        return {label: _united([own], labels) for label, own in self.groups.items()}


def _united(pieces: list[Groups], labels: dict[str, list[str]]) -> Groups:
    """All their groups, in the order of these labels."""
    columns = {}
    for column, name in enumerate(pieces[0].levels):
        place = {label: index for index, label in enumerate(labels[name])}
        codes = [place[own.levels[name][n]] for own in pieces for n in own.places[column]]
        columns[name] = Categories(np.array(codes, dtype=np.intp), labels[name])
    return Groups.of(columns, np.arange(sum(map(len, pieces))))


def with_groups(recipe: Recipe, samples: Samples) -> tuple[Recipe, list[Notice]]:
    check_effect_count(recipe)
    seen = kept(samples, partial(_Seen.of, recipe)).total(lambda own: own)
    groups, observations, notices = seen.groups_in_order(samples), seen.observations, []
    for _, term in recipe.random_terms:
        if len(groups[term.label]) == 1:
            raise ZipfitError(
                f"The random factor {term.label} has only one group, "
                f"{groups[term.label].names[0]!r}, in the rows used, so nothing shows how groups "
                "vary. Remove it."
            )
    # One yes or no has no variance beyond what its probability gives it.
    is_binary = {ZERO: True, COUNT: seen.is_binary}
    for channel, part in recipe.parts.items():
        left = [
            t for t in part.random if not is_binary[channel] or len(groups[t.label]) < observations
        ]
        for label in dict.fromkeys(term.label for term in part.random if term not in left):
            message = (
                f"Left out, and not counted as a parameter: the random effect of {label} in the "
                f"{PART_NAMES[channel]} part. Each of its groups has one row, and one yes or no "
                "cannot show how groups vary."
            )
            notices.append(Notice("aliased", message))
        recipe = recipe.with_part(channel, replace(part, random=tuple(left)))
    return replace(recipe, groups=groups), notices
