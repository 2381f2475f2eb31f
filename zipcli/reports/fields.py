"""Columns that several reports build alike."""

from typing import Any

from zipcli.design.recipe import term_name
from zipcli.inference.analysis import Analysis
from zipcli.messages import percent
from zipcli.reports.table import Field, Style
from zipcli.settings.options import Settings


def attribute_fields(items: Any, *specs: tuple[str, str | None, Style]) -> list[Field]:
    return [Field(key, head, style, [getattr(i, key) for i in items]) for key, head, style in specs]


def limit_fields(
    settings: Settings, style: Style, lower: Any, upper: Any, start: str = ""
) -> list[Field]:
    level = percent(settings.alpha)
    return [
        Field(f"{start}lower", f"Lower {level}", style, lower),
        Field(f"{start}upper", f"Upper {level}", style, upper),
    ]


def term_field(analysis: Analysis, heading: str, terms: list[Any]) -> Field:
    names, labels = ([t and term_name(t, show) for t in terms] for show in (str, analysis.label))
    return Field("term", heading, "text", names, labels)
