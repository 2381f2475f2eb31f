"""The plain table that every report is, and the document that holds them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from zipcli.messages import NOTE, Notice, Remedy

Style = Literal[
    "text", "integer", "coefficient", "statistic", "p", "ratio", "mean", "value", "fixed", "free"
]


class Caution(str):
    """A report's note that limits how far its numbers hold. Formats for programs carry it too."""

    remedies: tuple[Remedy, ...]

    def __new__(cls, text: str, remedies: Iterable[Remedy | None] = ()) -> "Caution":
        caution = super().__new__(cls, text)
        caution.remedies = tuple(filter(None, remedies))
        return caution


@dataclass(frozen=True)
class Field:
    key: str
    heading: str | None  # None: for programs only
    style: Style
    values: Any  # a list or an array; None or NaN where there is no value
    shown: Sequence[str | None] | None = None  # texts that people see in the values' place

    def take(self, rows: Sequence[int]) -> "Field":
        shown = self.shown and [self.shown[row] for row in rows]
        return replace(self, values=[self.values[row] for row in rows], shown=shown)

    def as_list(self) -> list[Any]:
        values = self.values.tolist() if hasattr(self.values, "tolist") else list(self.values)
        if self.style == "integer":
            return [None if value is None or value != value else int(value) for value in values]
        return [None if value != value else value for value in values]


@dataclass(frozen=True)
class Report:
    name: str
    title: str
    fields: Sequence[Field]
    notes: Sequence[str] = ()
    # A record has one row and is shown as a list of items; prose is a heading and a paragraph.
    layout: Literal["table", "record", "prose"] = "table"
    # The keys of the fields that people see first. Programs get the fields in their own order.
    leading: Sequence[str] = ()
    # The places of the rows that people see, if not all. Programs get every row.
    shown_rows: Sequence[int] | None = None

    def __len__(self) -> int:
        return len(self.fields[0].values)

    @property
    def cautions(self) -> list[str]:
        return [str(note) for note in self.notes if isinstance(note, Caution)]

    @property
    def visible(self) -> list[Field]:
        places = {key: place for place, key in enumerate(self.leading)}
        shown = [item for item in self.fields if item.heading is not None]
        if self.shown_rows is not None:
            shown = [item.take(self.shown_rows) for item in shown]
        return sorted(shown, key=lambda item: places.get(item.key, len(places)))


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes
    reports: Sequence[str] = ()  # it stands beside the first of these that the document has


@dataclass(frozen=True)
class Document:
    title: str
    status: str
    notices: Sequence[Notice]
    reports: Sequence[Report]
    record: dict[str, Any]  # the version, data and settings: enough to repeat the run
    decimals: int | str | None = None
    precision: str = "single"
    pictures: Sequence[Picture] = field(default=())

    def pictures_of(self, name: str | None) -> list[Picture]:
        """Those that stand beside this report or, for None, beside none."""
        names = {report.name for report in self.reports}
        return [
            p for p in self.pictures if next((n for n in p.reports if n in names), None) == name
        ]

    @property
    def warnings(self) -> list[Notice]:
        return [notice for notice in self.notices if notice.code != NOTE]

    @property
    def cautions(self) -> list[str]:
        return [note for report in self.reports for note in report.cautions]

    @property
    def notes(self) -> list[str]:
        return [notice.message for notice in self.notices if notice.code == NOTE]


def with_cautions_once(reports: Sequence[Report]) -> list[Report]:
    said: set[str] = set()
    shortened = []
    for report in reports:
        shortened.append(replace(report, notes=[note for note in report.notes if note not in said]))
        said.update(report.cautions)
    return shortened
