"""Where a fit's rows are: in this process, or in partitions on a cluster."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Protocol

from zipcli.data.read import load_table
from zipcli.data.table import Table
from zipcli.design.plan import draft_recipe
from zipcli.design.recipe import Recipe
from zipcli.fitting.sample import OneSample, Sample, Samples
from zipcli.settings.options import Settings
from zipcli.system.progress import progress


class Source(Protocol):
    @property
    def table(self) -> Table:
        """It has the data's columns, notes and checksum, but perhaps not all of their rows."""

    def draft(self, settings: Settings) -> Recipe: ...

    def samples(self, settings: Settings, draft: Recipe) -> Samples: ...


@dataclass(frozen=True)
class InMemory:
    table: Table

    def draft(self, settings: Settings) -> Recipe:
        return draft_recipe(settings, self.table)

    def samples(self, settings: Settings, draft: Recipe) -> Samples:
        return OneSample(Sample.select(self.table, draft, settings))


@contextmanager
def opened(settings: Settings, data: Any, lets_go: bool = False) -> Iterator[Source]:
    """A cluster stays open for as long as the fit lives, unless the fitting fails.

    With `lets_go`, columns that can be read again are not held beside the solver's blocks.
    """
    if not settings.scheduler:
        with progress("Reading"):
            table = load_table(data, settings)
        table.may_let_go = lets_go and table.is_on_disk
        yield InMemory(table)
        return
    from zipcli.fitting.partitioned.source import on_cluster

    with on_cluster(settings) as source:
        yield source
