"""Which rows are used, and why the others are not."""

from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.data.table import Table
from zipcli.design.recipe import Recipe, trial_columns
from zipcli.design.variables import holds_truths
from zipcli.messages import Remedy, ZipfitError, counted, listed
from zipcli.system.limits import MAX_COUNT

FILTERED = "not passing the filter"
_EXAMPLES = 3
_MOST_MISSING_CODES = 4


@dataclass(frozen=True)
class RowSet:
    """How many rows, and the numbers of the first few."""

    count: int = 0
    examples: tuple[int, ...] = ()

    @staticmethod
    def of(mask: Mask, table: Table) -> "RowSet":
        places = np.flatnonzero(mask)
        return RowSet(len(places), tuple(table.numbering.of(places[:_EXAMPLES]).tolist()))

    def __add__(self, other: "RowSet") -> "RowSet":
        return RowSet(self.count + other.count, (self.examples + other.examples)[:_EXAMPLES])

    def __str__(self) -> str:
        more = ", ..." if self.count > len(self.examples) else ""
        return f"row{'s' if self.count > 1 else ''} {', '.join(map(str, self.examples))}{more}"


def covariate_numbers(table: Table, name: str) -> Floats:
    """Booleans are 0 and 1, also in a text file, which can only spell them."""
    column = table.column(name)
    with suppress(ZipfitError):  # what is wrong with other cells is told by `numbers`
        if not column.is_numeric and holds_truths(column):
            truths = [label.casefold() == "true" for label in column.categories.labels]
            return np.array([*truths, np.nan])[column.categories.codes]
    return column.numbers


@dataclass
class Sieve:
    """Takes rows out one reason at a time; a row is counted under the first that applies."""

    table: Table
    kept: Mask
    dropped: dict[str, RowSet] = field(default_factory=dict)

    def drop(self, rows: Mask, reason: str) -> None:
        if (rows := rows & self.kept).any():
            self.dropped[reason] = RowSet.of(rows, self.table)
            self.kept = self.kept & ~rows

    def numbers(self, name: str) -> Floats:
        """A column, after dropping the rows where it is missing."""
        return self._keep_finite(name, self.table.column(name).numbers)

    def _keep_finite(self, name: str, values: Floats) -> Floats:
        if not np.isfinite(values).all():
            self.drop(np.isnan(values), f"{name} missing")
            self.refuse(np.isinf(values), name, "must be finite", "Correct or empty those cells.")
        return values

    def refuse(
        self, bad: Mask, name: str, rule: str, advice: str, remedy: Remedy | None = None
    ) -> None:
        if (bad := bad & self.kept).any():
            places, values = np.flatnonzero(bad), self.table.column(name).numbers
            cells = [f"{values[p]:.15g} in row {self.table.numbering.of(p)}" for p in places[:4]]
            more = f" ({counted(len(places), 'row')} in all)" if len(places) > len(cells) else ""
            raise ZipfitError(
                f"Column {name!r} {rule}, but holds {listed(cells)}{more}. {advice}",
                remedies=[remedy],
            )

    def whole_numbers(
        self, name: str, role: str, advice: str, remedy: Remedy | None = None
    ) -> Floats:
        """Return a column of counts. The advice and its remedy are for cells with fractions."""
        values = self.numbers(name)
        rule = f"is {role}, so it must hold whole numbers from 0 up"
        if (negative := (values < 0) & self.kept).any():
            self.refuse(negative, name, rule, *_advice_for_negatives(name, values[negative]))
        self.refuse(values > MAX_COUNT, name, f"may hold at most {MAX_COUNT:,}", "Check the data.")
        whole = np.rint(values)
        if not np.array_equal(whole, values):
            # Arithmetic in a spreadsheet leaves 2.9999999999999996 for 3.
            with np.errstate(invalid="ignore"):
                self.refuse(np.abs(values - whole) > 1e-14 * whole, name, rule, advice, remedy)
            return np.asarray(whole)
        return values

    def drop_unpredictable(self, recipe: Recipe) -> None:
        for name in recipe.numeric_columns:
            self._keep_finite(name, covariate_numbers(self.table, name))
        for name in recipe.factors:
            self.drop(self.table.column(name).categories.codes < 0, f"{name} missing")
        if exposure := recipe.exposure_column:
            self.drop(self.table.column(exposure).numbers <= 0, f"exposure {exposure} not positive")
        if names := trial_columns(recipe.trials):
            roles = ["the trials"] if len(names) == 1 else ["the successes", "the failures"]
            counts = [
                self.whole_numbers(name, role, "Correct those cells.")
                for name, role in zip(names, roles, strict=True)
            ]
            self.drop(np.sum(counts, axis=0) == 0, f"no trials in {recipe.trials_label}")


def _advice_for_negatives(name: str, values: Floats) -> tuple[str, Remedy | None]:
    """A few distinct negative numbers may be codes for a missing value, but many cannot."""
    if len(codes := np.unique(values)) > _MOST_MISSING_CODES:
        return "Correct those cells.", None
    remedy = Remedy(additions={"na": [f"{name}={code:.15g}" for code in codes]})
    subject = "that is a code" if len(codes) == 1 else "those are codes"
    return f"If {subject} for missing, add {remedy}.", remedy


def describe_dropped(dropped: dict[str, RowSet]) -> str:
    return "; ".join(f"{rows.count:,} with {reason} ({rows})" for reason, rows in dropped.items())
