"""Samples and blocks that live on a cluster's workers.

Every task is a pure function of its partition, so Dask can redo what a dead worker held.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from operator import add
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from zipcli.data.comparing import check_partitions_agree
from zipcli.data.filter import ABSENT_LEVEL
from zipcli.data.levels import SIMILAR_LEVELS, Spelling, twin_notices
from zipcli.design.recipe import Recipe
from zipcli.fitting.orders import in_file_order
from zipcli.fitting.partitioned.partitions import Partition
from zipcli.fitting.sample import Sample, Survey
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, advice
from zipcli.settings.options import Settings
from zipcli.solver.blocks import Block, joined
from zipcli.system.cluster.connection import Connection

Result = TypeVar("Result")

_ADDED_AT_ONCE = 8


def in_memory(settings: Settings) -> Remedy | None:
    """Return the remedy of doing without --scheduler, unless a folder is to be read or stored."""
    if not Path(str(settings.data)).is_file() or (settings.store and Path(settings.store).is_dir()):
        return None
    return Remedy({"scheduler": None}, wording="--scheduler (to fit in memory)")


def not_offered(purpose: str, settings: Settings, without: Remedy | None = None) -> ZipfitError:
    """`without` is the remedy that gives up the purpose, where settings alone can do that."""
    remedies = [without, in_memory(settings)]
    return ZipfitError(
        f"{purpose} needs all the rows in one process, so it is not offered with --scheduler."
        + advice("Leave out", without or "that", remedies[1])
        + " --store writes each row's values by partition." * (not settings.store),
        remedies=remedies,
    )


def _quietly(function: Callable[[Any], Result], item: Any) -> Result:
    with np.errstate(all="ignore"):
        return function(item)


def _reported(function: Callable[[Any], Result], item: Any) -> Result | ZipfitError:
    """Bad input comes back as a value, so that the first partition's fault is the one told."""
    try:
        return _quietly(function, item)
    except ZipfitError as error:
        return error


@dataclass(frozen=True, eq=False)
class Cluster:
    connection: Connection

    def submit(
        self, function: Callable[[Any], Any], items: Iterable[Any], guard: Any = _quietly
    ) -> list[Any]:
        return self.connection.map(partial(guard, function), items)

    def compute(self, function: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
        from distributed import KilledWorker

        futures = self.submit(function, items, _reported)
        try:
            results = self.connection.watched(partial(self.connection.client.gather, futures))
        except KilledWorker:
            raise ZipfitError(
                "One partition killed every worker that tried it, probably for lack of memory. "
                "Use smaller partitions, or fewer workers (--jobs) with more memory each."
            ) from None
        for result in results:
            if isinstance(result, ZipfitError):
                raise result
        return list(results)

    def total(self, function: Callable[[Any], Result], items: Sequence[Any]) -> Result:
        """The results added up, mostly by the workers, so that only a few come back."""
        if len(items) <= _ADDED_AT_ONCE:
            return _added(self.compute(function, items))
        futures, starts = self.submit(function, items), range(0, len(items), _ADDED_AT_ONCE)
        batches = [futures[start : start + _ADDED_AT_ONCE] for start in starts]
        return cast(Result, self.total(_added, batches))


def _added(results: Sequence[Result]) -> Result:
    return reduce(add, results)


@dataclass(frozen=True)
class RemoteItems:
    cluster: Cluster
    futures: list[Any]

    def map(self, function: Callable[[Any], Result]) -> list[Result]:
        return self.cluster.compute(function, self.futures)

    def total(self, function: Callable[[Any], Result]) -> Result:
        return self.cluster.total(function, self.futures)

    def then(self, function: Callable[[Any], Any]) -> "RemoteItems":
        return replace(self, futures=self.cluster.submit(function, self.futures))

    def only(self, places: list[int]) -> "RemoteItems":
        return replace(self, futures=[self.futures[place] for place in places])


@dataclass(frozen=True)
class RemoteStore:
    cluster: Cluster
    shares: list[Any]  # futures of lists of blocks

    def map(self, function: Callable[[Sequence[Block]], Result]) -> list[Result]:
        return self.cluster.compute(function, self.shares)

    def rewritten(self, function: Callable[[Block], Block]) -> "RemoteStore":
        return replace(self, shares=self.cluster.submit(partial(_rewrite, function), self.shares))

    def compacted(self) -> "RemoteStore":
        return replace(self, shares=self.cluster.submit(joined, self.shares))


def _rewrite(function: Callable[[Block], Block], blocks: list[Block]) -> list[Block]:
    # On copies: the function may change its block, and the task may be run a second time.
    return [function(replace(block, matrices=dict(block.matrices))) for block in blocks]


@dataclass(frozen=True)
class RemoteSamples:
    cluster: Cluster
    partitions: list[Partition]
    settings: Settings
    draft: Recipe
    notes: tuple[Notice, ...]  # the first partition's speak for all
    local: None = None

    def survey(self, draft: Recipe) -> Survey:
        surveys, spellings = zip(*self.map(partial(_surveyed, draft)), strict=True)
        survey: Survey = reduce(Survey.__add__, surveys)
        check_partitions_agree(survey.notices)
        # A level is absent only if no partition has it.
        absences = Counter(n.message for n in survey.notices if n.code == ABSENT_LEVEL)
        for message, count in absences.items():
            if count >= len(self.partitions):
                raise ZipfitError(f"{message} Check its spelling.")
        others = (notice for notice in survey.notices if notice.code not in (ABSENT_LEVEL, NOTE))
        orders = in_file_order(self, {name: survey.levels[name] for name in survey.ordered})
        levels = {
            name: {label: totals[label] for label in orders.get(name, totals)}
            for name, totals in survey.levels.items()
        }
        twins = (
            notice
            for name in spellings[0]
            for notice in twin_notices(name, [cell for own in spellings for cell in own[name]])
        )
        return replace(survey, levels=levels, notices=(*self.notes, *others, *twins))

    def _on_partition(self, function: Callable[[Sample], Result]) -> Callable[[Partition], Result]:
        return partial(_with_sample, function, self.settings, self.draft)

    def map(self, function: Callable[[Sample], Result]) -> list[Result]:
        return self.cluster.compute(self._on_partition(function), self.partitions)

    def store(self, function: Callable[[Sample], list[Block]]) -> RemoteStore:
        return RemoteStore(self.cluster, self.kept(function).futures)

    def kept(self, function: Callable[[Sample], Any]) -> RemoteItems:
        return RemoteItems(
            self.cluster, self.cluster.submit(self._on_partition(function), self.partitions)
        )

    def whole(self, purpose: str) -> Sample:
        raise not_offered(purpose, self.settings)


def _surveyed(draft: Recipe, sample: Sample) -> tuple[Survey, dict[str, list[Spelling]]]:
    """With the levels' spellings in place of warnings about them, as a twin may lie elsewhere."""
    survey = sample.survey(draft)
    columns = [sample.table.column(name) for name in (*survey.levels, *draft.group_columns)]
    told = [n for column in columns for n in column.own_notices if n.code == SIMILAR_LEVELS]
    notices = tuple(notice for notice in survey.notices if notice not in told)
    return replace(survey, notices=notices), {column.name: column.spellings for column in columns}


def _with_sample(
    function: Callable[[Sample], Result], settings: Settings, draft: Recipe, partition: Partition
) -> Result:
    return function(Sample.select(partition.read(settings), draft, settings))
