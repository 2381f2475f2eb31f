"""A table whose columns are loaded and typed only when they are asked for."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial

import numpy as np

from zipcli.arrays import Indices
from zipcli.data.arrow import Cells, from_floats, from_numpy
from zipcli.data.column import Column, Numbering
from zipcli.data.conventions import Conventions
from zipcli.data.date_columns import DateColumn
from zipcli.data.numbers import looks_like_number
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, nearest
from zipcli.settings.options import Settings

_LONGEST_SHOWN = 200
_LISTED = re.compile(r"`[^`]+`|[^,`]+")
_ABOUT_THE_FILE = (NOTE, "notes_left_out", "note_as_data")  # and so about any of its rows


@dataclass
class Table:
    headers: list[str]
    size: int
    cells: Callable[[int], Cells]  # by position, as they were typed
    source: str
    conventions: Conventions
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    checksum: Callable[[], str | None] = lambda: None
    numbering: Numbering = field(default_factory=Numbering)
    is_one_of_many: bool = False  # a partition, or a batch's data set: it may lack some levels
    is_categorical_elsewhere: Callable[[str], bool] = lambda name: (
        False
    )  # by rows that are not here
    known_numeric: Collection[str] = ()  # columns known to hold no text without loading them
    is_on_disk: bool = False  # its cells are read from the file each time
    may_let_go: bool = False  # of the numbers that have gone into a fit
    whole: "Table | None" = None  # where these rows are one group, the table of all groups
    _columns: dict[str, Column] = field(default_factory=dict, init=False)

    @cached_property
    def names(self) -> list[str]:
        return [header for header in dict.fromkeys(self.headers) if header.strip()]

    @property
    def dot_names(self) -> list[str]:
        """The columns that a formula's dot stands for: not an unnamed index that pandas stored."""
        return [name for name in self.names if not re.fullmatch(r"__index_level_\d+__", name)]

    @cached_property
    def _occurrences(self) -> Counter[str]:
        return Counter(self.headers)

    def find(self, name: str) -> str | None:
        """The column so named or, failing that, the only one that differs in case or spacing.

        A column of dates also goes by days(NAME), under which it is a column of numbers.
        """
        if (found := self._stored(name)) is None and (dates := self._dates_in(name)):
            return days_name(dates)
        return found

    def _dates_in(self, name: str) -> str | None:
        """Return the column that days(NAME) names."""
        if not (call := re.fullmatch(r"days\(\s*(?:`(.+)`|(.+?))\s*\)", name, re.IGNORECASE)):
            return None
        is_coding = len(call[2] or "") == 1 and self._stored("days")  # as in days(P)
        return None if is_coding else self._stored(call[1] or call[2])

    def _stored(self, name: str) -> str | None:
        if name in self._occurrences:
            return name
        close = [other for other in self.names if _folded(other) == _folded(name)]
        # Only a single word, or a list such as "a b" could be taken for the column "ab".
        if not close and re.fullmatch(r"[\w.]+", name):
            close = [other for other in self.names if _folded(name) in _as_one_word(other)]
        return close[0] if len(close) == 1 else None

    def resolve(self, name: str, source: str) -> str:
        """Like `find`, but an error that blames `source` if there is none. Backticks quote."""
        quoted = len(name) > 2 and name[0] == name[-1] == "`"
        found = self.find(name) or (self.find(name[1:-1]) if quoted else None)
        if found is None:
            hint = nearest(name, [other[:_LONGEST_SHOWN] for other in self.names])
            if hint.startswith("Choose") and any("--skip" in n.message for n in self.notices):
                hint += " If that line is not the header, say how many lie above it with --skip."
            could_be_data = any(map(looks_like_number, self.names[:20]))
            is_numbered, remedy = re.fullmatch(r"V\d+", name), Remedy({"no_header": True})
            if could_be_data and (hint.startswith("Choose") or is_numbered):
                hint += f" If the file has no header, add {remedy}: its columns are V1, V2, ..."
            raise ZipfitError(
                f"{source} names {name!r}, which is no column of {self.source}. {hint}",
                remedies=[remedy if could_be_data and is_numbered else None],
            )
        return found

    def is_categorical(self, name: str) -> bool:
        return self.is_categorical_elsewhere(name) or self.column(name).is_categorical()

    def subset(self, rows: Indices) -> "Table":
        """These rows as a table of their own, under their original numbers."""
        places = from_numpy(rows)
        return replace(
            self,
            size=len(rows),
            cells=lambda index: self.cells(index).take(places),
            notices=[notice for notice in self.notices if notice.code in _ABOUT_THE_FILE],
            numbering=Numbering(chosen=rows),
        )

    def is_typed_as_text(self, name: str) -> bool:
        """Say whether a column's strings, if it has any, are text by its file or by --as-text."""
        conventions = self.conventions
        return conventions.has_types or name in conventions.text_columns or name in self._only_text

    def assume(self, name: str, value: float) -> None:
        """Let a column that is not there read as this number. It is never stored."""
        load = partial(from_floats, np.full(self.size, value))
        self._columns[name] = Column(name, load, self.conventions, self.notices, {}, self.numbering)

    def dates(self, name: str) -> DateColumn:
        if name not in self._date_columns:
            whole = self.whole.dates(name) if self.whole else None
            self._date_columns[name] = DateColumn(self.column(name), whole)
        return self._date_columns[name]

    @cached_property
    def _date_columns(self) -> dict[str, DateColumn]:
        return {}

    @cached_property
    def _only_text(self) -> set[str]:
        """The columns that --as-text names. New rows to predict need not have them all."""
        settings, names = self.conventions.settings, list[str]()
        for item in settings.as_text:
            for piece in [item] if self._stored(item) else _LISTED.findall(item):
                names += [piece] if self.find(piece.strip("` ")) else piece.split()
        if settings.y or settings.formula or self.is_one_of_many:
            return {self.resolve(name.strip(), "--as-text") for name in names}
        return {found for name in names if (found := self.find(name.strip("` ")))}

    def column(self, name: str) -> Column:
        if name not in self._columns:
            found = self.resolve(name, "The model")
            if found not in self._occurrences:
                self._columns[name] = self._days(found)
                return self._columns[name]
            if self._occurrences[found] > 1:
                places = [str(i + 1) for i, header in enumerate(self.headers) if header == found]
                raise ZipfitError(
                    f"The header {found!r} is repeated in {self.source}, in columns "
                    f"{' and '.join(places)}. Rename all but one."
                )
            load = partial(self.cells, self.headers.index(found))
            labels = self.value_labels.get(found, {})
            conventions = self.conventions.of_column(found)
            if found in self._only_text:
                conventions = replace(conventions, is_only_text=True)
            self._columns[name] = Column(
                found, load, conventions, self.notices, labels, self.numbering
            )
        return self._columns[name]

    def _days(self, name: str) -> Column:
        load = partial(_days_of, self.dates(str(self._dates_in(name))))
        return Column(name, load, Conventions(Settings()), self.notices, {}, self.numbering)


def days_name(name: str) -> str:
    return f"days({name})"


def _days_of(dates: DateColumn) -> Cells:
    return from_floats(dates.days())


def _as_one_word(name: str) -> set[str]:
    """Brood Size as people and programs write it where blanks are not allowed."""
    folded = _folded(name)
    as_in_r = "x" * bool(re.match(r"[^\w.]|[\d_]|\.\d", folded)) + re.sub(r"[^\w.]", ".", folded)
    return {as_in_r, *(joint.join(folded.split()) for joint in ("", "_"))}


@lru_cache(maxsize=4096)
def _folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())
