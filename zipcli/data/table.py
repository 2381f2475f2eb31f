"""A table whose columns are loaded and typed only when they are asked for."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial

from zipcli.data.arrow import Cells
from zipcli.data.column import Column, Conventions
from zipcli.messages import Notice, ZipfitError, nearest


@dataclass
class Table:
    headers: list[str]
    size: int
    cells: Callable[[int], Cells]  # by position, as they were typed
    source: str = "the data"
    conventions: Conventions = field(default_factory=Conventions)
    variable_labels: Mapping[str, str] = field(default_factory=dict)
    value_labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    checksum: Callable[[], str | None] = lambda: None
    first_row: int = 1  # the number of its first row, when it is part of a larger data set
    _columns: dict[str, Column] = field(default_factory=dict, init=False)

    @cached_property
    def names(self) -> list[str]:
        return [header for header in dict.fromkeys(self.headers) if header.strip()]

    @cached_property
    def _occurrences(self) -> Counter[str]:
        return Counter(self.headers)

    def find(self, name: str) -> str | None:
        """The column so named or, failing that, the only one that differs in case or spacing."""
        if name in self._occurrences:
            return name
        close = [other for other in self.names if _folded(other) == _folded(name)]
        return close[0] if len(close) == 1 else None

    def resolve(self, name: str, source: str) -> str:
        """Like `find`, but an error that blames `source` if there is none. Backticks quote."""
        quoted = len(name) > 2 and name[0] == name[-1] == "`"
        found = self.find(name) or (self.find(name[1:-1]) if quoted else None)
        if found is None:
            hint = nearest(name, self.names)
            raise ZipfitError(
                f"{source} names {name!r}, which is no column of {self.source}. {hint}"
            )
        return found

    def column(self, name: str) -> Column:
        if name not in self._columns:
            found = self.resolve(name, "The model")
            if self._occurrences[found] > 1:
                places = [str(i + 1) for i, header in enumerate(self.headers) if header == found]
                raise ZipfitError(
                    f"The header {found!r} is repeated in {self.source}, in columns "
                    f"{' and '.join(places)}. Rename all but one."
                )
            load = partial(self.cells, self.headers.index(found))
            labels = self.value_labels.get(found, {})
            self._columns[name] = Column(
                found, load, self.conventions, self.notices, labels, self.first_row
            )
        return self._columns[name]


def _folded(name: str) -> str:
    import unicodedata

    return " ".join(unicodedata.normalize("NFC", name).casefold().split())
