"""The types of the predictors that the user has not declared, and what to say about them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from zipcli.data.declaring import UnclearTypeError, as_categorical, as_days
from zipcli.data.table import Table
from zipcli.design.recipe import Recipe
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError
from zipcli.settings.options import Settings

DATE_AS_FACTOR = "date_as_factor"


@dataclass
class TypeGuesses:
    settings: Settings
    table: Table
    guess: Callable[[str], bool]
    guessed: set[str] = field(default_factory=set)

    def is_categorical(self, name: str) -> bool:
        """Say whether a column is categorical. A refusal says how this model can declare it."""
        try:
            found = self.guess(name)
        except UnclearTypeError as error:
            raise self._with_advice(error, name) from None
        self.guessed.add(name)
        return found

    @property
    def _verb(self) -> str:
        return "write" if self.settings.formula else "use"

    def _with_advice(self, error: ZipfitError, name: str) -> ZipfitError:
        if self.table.dates(name).holds_dates:
            sentences, remedies = self._for_dates(name)
            return ZipfitError(f"Column {name!r} holds dates. {sentences}", remedies=remedies)
        remedy = as_categorical(self.settings, name, self.table.names)
        advice = f" If it is categorical, {self._verb} {remedy}." if remedy else ""
        return ZipfitError(f"{error}{advice}", remedies=[*error.advised, remedy])

    def _for_dates(self, name: str) -> tuple[str, list[Remedy | None]]:
        trend = as_days(self.settings, name, self.table.names)
        levels = as_categorical(self.settings, name, self.table.names)
        sentences = f"For a trend over time, {self._verb} {trend}" if trend else ""
        if trend and not self.table.dates(name).has_one_reading:
            sentences += ", once every cell is a date in a known order (--date-order)"
            trend = None
        sentences += ". " * bool(sentences)
        sentences += f"For an effect of each date, {self._verb} {levels}." if levels else ""
        return sentences.strip(), [trend, levels]

    def notices(self, recipe: Recipe) -> Iterator[Notice]:
        """Yield what a user should know about how the model's factors were read."""
        for name in dict.fromkeys([*recipe.factors, *recipe.group_columns]):
            if twins := self.table.dates(name).twin_warning():
                yield twins
        predictors = {f.label for part in recipe.parts.values() for f in part.all_features}
        for name in filter(predictors.__contains__, recipe.factors):
            column, dates = self.table.column(name), self.table.dates(name)
            if name in column.conventions.lost_orders:
                yield Notice(
                    NOTE,
                    f"{self.table.source} says that the levels of {name!r} are ordered, but does "
                    "not store their order, so they are sorted. A formula can give the order, as "
                    f"in factor({name}, levels=c(...)).",
                )
            is_guessed = name in self.guessed and not column.is_declared_categorical
            if is_guessed and dates.holds_dates and dates.holds_days:
                sentences, remedies = self._for_dates(name)
                yield Notice(
                    DATE_AS_FACTOR,
                    f"Column {name!r} holds dates, and is fitted as a factor with a level for each "
                    f"date. {sentences}",
                    remedies=remedies,
                )
