"""A table's rows as a model sees them, and the blocks that they make for the solver."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Protocol, TypeVar

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.data.arrow import release_unused
from zipcli.data.filter import passing_rows
from zipcli.data.levels import sorted_labels
from zipcli.data.table import Table
from zipcli.design.columns import columns_of, stored_width
from zipcli.design.effects import effect_columns, effects_of, members
from zipcli.design.features import Inputs
from zipcli.design.groups import groups_key
from zipcli.design.recipe import Recipe
from zipcli.fitting import consuming
from zipcli.fitting.domain import Domain
from zipcli.fitting.sieve import FILTERED, RowSet, Sieve, covariate_numbers
from zipcli.messages import Notice, Remedy, ZipfitError, advice, flag
from zipcli.models.family import Counts
from zipcli.models.jet import Channel
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings
from zipcli.settings.remedies import switch
from zipcli.solver.blocks import BLOCK_ROWS, Block, Grouping, LocalStore, Store
from zipcli.solver.coded import Coded
from zipcli.system.threads import in_threads

Result = TypeVar("Result")
UNSEEN = -2  # the code of a level that the model does not have
_FIRST_LOOK = 2_000


@dataclass(frozen=True)
class Survey:
    """What is known of the rows before fitting. Those of a data set's partitions add up."""

    rows_read: int
    rows_used: int
    dropped: dict[str, RowSet]
    levels: dict[str, dict[str, float]]  # in order, with their frequencies
    ordered: frozenset[str]  # the columns whose file gives the order
    cluster: str | None
    notices: tuple[Notice, ...]
    domain: Domain = field(default_factory=Domain)

    def __add__(self, other: "Survey") -> "Survey":
        levels = {}
        for name, mine in self.levels.items():
            theirs = other.levels[name]
            order = list(mine | theirs) if name in self.ordered else sorted_labels({*mine, *theirs})
            levels[name] = {label: mine.get(label, 0) + theirs.get(label, 0) for label in order}
        dropped = {
            reason: self.dropped.get(reason, RowSet()) + other.dropped.get(reason, RowSet())
            for reason in self.dropped | other.dropped
        }
        read, used = self.rows_read + other.rows_read, self.rows_used + other.rows_used
        notices, domain = self.notices + other.notices, self.domain + other.domain
        return Survey(read, used, dropped, levels, self.ordered, self.cluster, notices, domain)

    @property
    def rows_eligible(self) -> int:
        """The number of rows that pass the filter."""
        return self.rows_read - self.dropped.get(FILTERED, RowSet()).count

    @cached_property
    def levels_used(self) -> dict[str, dict[str, float]]:
        """A level that occurs only in dropped rows is no level of the model."""
        return {
            name: {label: total for label, total in totals.items() if total}
            for name, totals in self.levels.items()
        }


@dataclass(frozen=True)
class Sample:
    table: Table
    used: Mask
    predicted: Mask  # the used rows, and those that lack only their count
    y_column: str
    frequencies: Floats | None
    weights: Floats | None
    cluster: str | None
    dropped: dict[str, RowSet]
    order: Indices | None = None  # of the used rows, if not the table's

    @staticmethod
    def select(table: Table, recipe: Recipe, settings: Settings) -> "Sample":
        sieve = Sieve(table, np.ones(table.size, dtype=bool))
        if settings.filter:
            sieve.drop(~passing_rows(settings.filter, table), FILTERED)
        sieve.drop_unpredictable(recipe)
        for column in recipe.group_columns:
            sieve.drop(table.column(column).categories.codes < 0, f"{column} missing")
        unanswered = sieve.kept & np.isnan(table.column(recipe.y).numbers)
        if table.is_on_disk:
            release_unused()
        y = sieve.whole_numbers(recipe.y, "the counts", _advice_for_fractions(recipe, settings))
        if (trials := recipe.trials) and not isinstance(trials, tuple):
            most = table.column(trials).numbers if isinstance(trials, str) else trials
            source = "--trials" if settings.trials else "the formula's cbind"
            sieve.refuse(y > most, recipe.y, "cannot exceed the trials", f"Check {source}.")
        if not model_of(settings).has_zeros:
            sieve.drop(y == 0, "a count of zero, which a truncated model cannot have")
        named = {
            key: table.resolve(name, flag(key))
            for key in ("freq", "weights", "cluster")
            if (name := getattr(settings, key))
        }
        frequencies = weights = None
        if name := named.get("freq"):
            as_weights = _as_weights(recipe, settings)
            advised = advice("If they are sampling weights, use", as_weights) or " Correct them."
            frequencies = sieve.whole_numbers(name, "the frequencies", advised.strip(), as_weights)
            sieve.drop(frequencies == 0, "a frequency of zero")
        if name := named.get("weights"):
            weights = sieve.numbers(name)
            sieve.refuse(
                weights < 0, name, "is the weights, so it cannot be negative", "Correct it."
            )
            sieve.drop(weights == 0, "a weight of zero")
        if name := named.get("cluster"):
            sieve.drop(table.column(name).categories.codes < 0, f"{name} missing")
        used = sieve.kept
        table.notices += _sum_row(table, recipe.y, y, used)
        predicted = used | unanswered if unanswered.any() else used
        return Sample(table, used, predicted, recipe.y, frequencies, weights, name, sieve.dropped)

    @cached_property
    def y(self) -> Floats:
        return np.asarray(np.rint(self.table.column(self.y_column).numbers))

    @cached_property
    def rows(self) -> Indices:
        return np.flatnonzero(self.used) if self.order is None else self.order

    @cached_property
    def used_frequencies(self) -> Floats:
        return np.ones(len(self.rows)) if self.frequencies is None else self.frequencies[self.rows]

    @cached_property
    def used_weights(self) -> Floats:
        """Frequencies times weights."""
        return self.used_frequencies * (1 if self.weights is None else self.weights[self.rows])

    def survey(self, recipe: Recipe) -> Survey:
        levels, ordered = {}, set()
        for name in dict.fromkeys(filter(None, [*recipe.factors, self.cluster])):
            categories = self.table.column(name).categories
            size = len(categories.labels)
            frequencies = None if self.frequencies is None else self.used_frequencies
            totals = np.bincount(categories.codes[self.used], frequencies, size) * 1.0
            levels[name] = dict(zip(categories.labels, totals.tolist(), strict=True))
            ordered |= {name} if categories.is_ordered else set()
        read, used = self.table.size, int(self.used.sum())
        domain = Domain.of(recipe, self.table, self.used)
        notices = tuple({n.message: n for n in self.table.notices}.values())
        return Survey(
            read, used, self.dropped, levels, frozenset(ordered), self.cluster, notices, domain
        )

    def blocks(self, recipe: Recipe, cluster_levels: Sequence[str] = ()) -> list[Block]:
        inputs = read_inputs(recipe, self.table)
        numbers = {**inputs.numbers, recipe.y: self.table.column(recipe.y).numbers}
        inputs = replace(inputs, numbers=numbers)
        clusters = level_codes(self.table, self.cluster, cluster_levels) if self.cluster else None
        pieces = list(self._pieces(recipe, inputs))
        build = partial(self._block, recipe, inputs, clusters)
        # Random effects go back to the columns, as does a row that lacks only its count.
        is_last_use = not recipe.random_terms and self.predicted is self.used
        if not (self.table.may_let_go and is_last_use and len(pieces) > consuming.BLOCKS_AT_ONCE):
            return in_threads(build, pieces)
        consuming.take_over(self.table, numbers)
        return consuming.consumed(numbers, pieces, build)

    def _pieces(self, recipe: Recipe, inputs: Inputs) -> Iterator[Indices]:
        """Zeros apart from positive counts; and in order of the largest absorbed factor, whose
        sums are then sums over runs."""
        absorbed = [part.absorb for part in recipe.parts.values() if part.absorb]
        length = _rows_for(max(stored_width(recipe, part) for part in recipe.parts.values()))
        is_zero = inputs.numbers[recipe.y] == 0
        for wanted in (is_zero, ~is_zero):
            order = self.order
            rows = np.flatnonzero(wanted & self.used) if order is None else order[wanted[order]]
            if absorbed:
                largest = max(absorbed, key=lambda factor: len(factor.levels))
                codes = inputs.codes[largest.label][rows]
                small = codes.astype(np.min_scalar_type(len(largest.levels)))  # sorts by radix
                rows = rows[np.argsort(small, kind="stable")]
            yield from np.array_split(rows, -(-len(rows) // length)) if len(rows) else ()

    def _block(
        self, recipe: Recipe, inputs: Inputs, clusters: Indices | None, rows: Indices
    ) -> Block:
        own = inputs.take(rows)
        block = design_block(recipe, own, np.rint(own.numbers[recipe.y]))
        self._check_finite(recipe, block, rows)
        if self.frequencies is not None:
            block.weights = block.frequencies = self.frequencies[rows]
        if self.weights is not None:
            block.weights = block.weighted(self.weights[rows])
        return block if clusters is None else replace(block, clusters=clusters[rows])

    def _check_finite(self, recipe: Recipe, block: Block, rows: Indices) -> None:
        for channel, part in recipe.parts.items():
            columns = block.matrices[channel]
            values = [p.values for p in columns.pieces] if isinstance(columns, Coded) else [columns]
            if not all(own is None or np.abs(own.sum()) < 1e150 for own in values):
                self._check_columns(np.asarray(columns), part.column_names, rows)
            if channel in block.offsets:
                self._check_columns(block.offsets[channel][None], lambda: ["The offset"], rows)
        if recipe.random_terms:
            self._check_columns(block.effects, lambda: [e.column for e in effects_of(recipe)], rows)

    def _check_columns(self, values: Floats, names: Callable[[], list[str]], rows: Indices) -> None:
        if not np.abs(values.sum()) < 1e150 and (bad := ~(np.abs(values) < 1e100)).any():
            column, row = np.argwhere(bad)[0]
            raise ZipfitError(
                f"{names()[column]} is {values[column, row]:g} in row "
                f"{self.table.numbering.of(rows[row])}, which cannot be fitted. Shift or rescale "
                "the variable, or --filter the row out."
            )


def _advice_for_fractions(recipe: Recipe, settings: Settings) -> str:
    """Say what to do about a response that does not hold whole numbers."""
    if recipe.trials is None:
        return "If they are rates, give the counts as --y and their denominators as --exposure."
    if settings.formula:
        return (
            "If they are proportions, give the counts as cbind(successes, failures) before the ~."
        )
    return (
        "If they are proportions, give the counts of successes as --y and the totals as --trials."
    )


def _as_weights(recipe: Recipe, settings: Settings) -> Remedy | None:
    """Return the remedy that takes the frequencies as sampling weights, with robust errors."""
    if settings.weights or recipe.random_terms:
        return None
    changes = {"weights": settings.freq, "freq": None}
    return switch(settings, **changes, **{} if settings.is_robust else {"se": "robust"})


def _sum_row(table: Table, name: str, y: Floats, used: Mask) -> list[Notice]:
    """An unlabelled row of totals gives itself away by its count."""
    if table.size < 10 or not used[-1] or y[-1] < 10 or y[-1] != np.nansum(y[:-1]):
        return []
    message = (
        f"The last row's {name}, {y[-1]:.0f}, is the sum of all the others. It is read as data: if "
        "it is a total, remove it."
    )
    return (
        [] if any(n.code == "total_row" for n in table.notices) else [Notice("total_row", message)]
    )


class Samples(Protocol):
    """The samples of a data set's partitions, wherever they are. Usually there is just one."""

    @property
    def local(self) -> Sample | None:
        """All the rows, if they are in this process."""

    def survey(self, draft: Recipe) -> Survey: ...

    def map(self, function: Callable[[Sample], Result]) -> list[Result]: ...

    def store(self, function: Callable[[Sample], list[Block]]) -> Store: ...

    def whole(self, purpose: str) -> Sample:
        """All the rows at once, or an error saying that `purpose` is not offered without them."""


@dataclass(frozen=True)
class OneSample:
    local: Sample

    def survey(self, draft: Recipe) -> Survey:
        return self.local.survey(draft)

    def map(self, function: Callable[[Sample], Result]) -> list[Result]:
        return [function(self.local)]

    def store(self, function: Callable[[Sample], list[Block]]) -> Store:
        return LocalStore(function(self.local))

    def whole(self, purpose: str) -> Sample:
        return self.local


def chunk_rows(recipe: Recipe) -> int:
    """For work that writes all columns out."""
    return _rows_for(max(part.width for part in recipe.parts.values()))


def _rows_for(width: int) -> int:
    return max(min(BLOCK_ROWS, 2**21 // max(width, 1)), 2_048)


def level_codes(table: Table, name: str, levels: Sequence[str]) -> Indices:
    categories = table.column(name).categories
    place = {label: index for index, label in enumerate(levels)}
    # Each program has its own spelling of true and false.
    truths = {
        label.casefold(): i for label, i in place.items() if label.casefold() in ("true", "false")
    }
    found = (place.get(label, truths.get(label.casefold(), UNSEEN)) for label in categories.labels)
    return np.array([*found, -1])[categories.codes]


def read_inputs(recipe: Recipe, table: Table) -> Inputs:
    return Inputs(
        table.size,
        {name: covariate_numbers(table, name) for name in recipe.numeric_columns},
        read_codes(recipe, table),
    )


def distinct_inputs(inputs: Inputs, weights: Floats) -> tuple[Inputs, Floats]:
    """Identical rows merged, if a first look shows that many are."""
    keys = [*inputs.numbers.values(), *inputs.codes.values(), np.zeros(inputs.size)]
    first = np.array([key[:_FIRST_LOOK] for key in keys])
    if np.unique(first, axis=1).shape[1] > 0.9 * first.shape[1]:
        return inputs, weights
    distinct, totals = merged_rows(keys, weights)
    return inputs.take(distinct), totals


def merged_rows(keys: Sequence[Floats | Indices], weights: Floats) -> tuple[Indices, Floats]:
    """The first of each set of rows that agree in every key, sorted, and each set's weight."""
    order = np.lexsort(keys)
    is_new = np.any([np.diff(key[order], prepend=np.nan) != 0 for key in keys], axis=0)
    return order[is_new], np.add.reduceat(weights[order], np.flatnonzero(is_new))


def read_codes(
    recipe: Recipe,
    table: Table,
    match: Callable[[Table, str, Sequence[str]], Indices] = level_codes,
) -> dict[str, Indices]:
    """Of each factor, and of each random one whose columns the table has."""
    codes = {name: match(table, name, f.levels) for name, f in recipe.factors.items()}
    for label, groups in recipe.groups.items():
        if label in recipe.random_factors and all(map(table.find, groups.levels)):
            levels = [match(table, name, known) for name, known in groups.levels.items()]
            codes[groups_key(label)] = groups.codes(levels)
    return codes


def design_block(recipe: Recipe, inputs: Inputs, y: Floats) -> Block:
    """Parts with the same terms share one matrix."""
    matrices: dict[Channel, Any] = {}
    for channel, part in recipe.parts.items():
        twins = (m for c, m in matrices.items() if recipe.parts[c].terms == part.terms)
        twin = next(twins, None)
        matrices[channel] = columns_of(recipe, part, inputs) if twin is None else twin
    return block_around(matrices, recipe, inputs, y)


def block_around(matrices: dict[Channel, Any], recipe: Recipe, inputs: Inputs, y: Floats) -> Block:
    block = Block(Counts(y, recipe.trials_of(inputs)), matrices)
    for channel, part in recipe.parts.items():
        if (offset := recipe.offset(channel, inputs)) is not None:
            block.offsets[channel] = offset
        if part.absorb:
            block.groups[channel] = Grouping(inputs.codes[part.absorb.label])
    if recipe.random_terms:
        block.effects, block.members = effect_columns(recipe, inputs), members(recipe, inputs)
    return block
