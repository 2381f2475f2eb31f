"""Finding a partitioned data set's rows, and the types that all of them agree on."""

import hashlib
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import accumulate, compress
from typing import Any

import numpy as np

from zipcli.data.declaring import UnclearTypeError
from zipcli.data.table import Table
from zipcli.design.plan import draft_recipe
from zipcli.design.recipe import Recipe
from zipcli.design.type_guesses import DATE_AS_FACTOR
from zipcli.fitting.partitioned.partitions import Partition, find_partitions
from zipcli.fitting.partitioned.remote import Cluster, RemoteSamples, in_memory
from zipcli.messages import NOTE, ZipfitError, listed
from zipcli.settings.options import Settings
from zipcli.system.cluster.connection import connect
from zipcli.system.files import file_checksum
from zipcli.system.progress import progress


@dataclass(frozen=True)
class Partitioned:
    cluster: Cluster
    partitions: list[Partition]
    table: Table  # the first of them

    def draft(self, settings: Settings) -> Recipe:
        draft = _draft(self.cluster, self.partitions, settings, self.table)
        if len(draft.random_factors) > 1:
            remedy = in_memory(settings)
            raise ZipfitError(
                "--scheduler takes one random factor, and this model has "
                f"{listed(draft.random_factors)}. The groups of several can tie together more rows "
                f"than a worker holds. Keep one{f', or remove {remedy}' if remedy else ''}.",
                remedies=[remedy],
            )
        return draft

    def samples(self, settings: Settings, draft: Recipe) -> RemoteSamples:
        notes = tuple(
            notice for notice in self.table.notices if notice.code in (NOTE, DATE_AS_FACTOR)
        )
        return RemoteSamples(self.cluster, self.partitions, settings, draft, notes)


@contextmanager
def on_cluster(settings: Settings) -> Iterator[Partitioned]:
    partitions = find_partitions(settings)
    cluster = Cluster(connect(str(settings.scheduler), settings.jobs))
    close = weakref.finalize(cluster, cluster.connection.abandon)
    try:
        with progress("Reading"):
            sizes = cluster.compute(partial(_size, settings), partitions)
            starts = accumulate(sizes, initial=1)
            numbered = [replace(p, first_row=n) for p, n in zip(partitions, starts, strict=False)]
            filled = list(compress(numbered, sizes)) or numbered
            first = filled[0].read(settings)
        files = list(dict.fromkeys(partition.path for partition in partitions))
        first.checksum = cache(partial(_checksum, cluster, files))
        yield Partitioned(cluster, filled, first)
    except BaseException:
        close()
        raise


def _size(settings: Settings, partition: Partition) -> int:
    return partition.read(settings).size


def _draft(
    cluster: Cluster, partitions: list[Partition], settings: Settings, first: Table
) -> Recipe:
    """A trial draft learns which columns' types matter; then every partition has its say."""
    asked: dict[str, bool] = {}
    with suppress(ZipfitError):  # the trial's types are made up, and may not suit the model
        draft_recipe(settings, replace(first, notices=[]), lambda n: asked.setdefault(n, False))
    known: dict[str, bool] = {}
    with suppress(ZipfitError):  # raised again within the draft, which words it for a formula
        known = _agreed_types(cluster, partitions, settings, list(asked))

    def is_categorical(name: str) -> bool:
        if name not in known:
            known.update(_agreed_types(cluster, partitions, settings, [name]))
        return known[name]

    return draft_recipe(settings, first, is_categorical)


def _agreed_types(
    cluster: Cluster, partitions: list[Partition], settings: Settings, names: list[str]
) -> dict[str, bool]:
    found, agreed = cluster.compute(partial(_types, settings, names), partitions), {}
    for name in names:
        where = {types[name]: piece for types, piece in zip(found, partitions, strict=True)}
        if True in where and False in where:
            raise UnclearTypeError(
                f"Column {name!r} holds numbers in {where[False].path} and text in "
                f"{where[True].path}. Correct it."
            )
        agreed[name] = True in where
    return agreed


def _types(settings: Settings, names: list[str], partition: Partition) -> dict[str, bool | None]:
    """Whether each column is categorical; None where it has nothing but missing values."""
    table = partition.read(settings)
    return {
        name: table.is_categorical(name)
        or (None if np.isnan(table.column(name).numbers).all() else False)
        for name in names
    }


def _checksum(cluster: Cluster, files: list[Any]) -> str:
    """A single file's SHA-256, or that of the files' own, joined in order."""
    sums = cluster.compute(file_checksum, files)
    return sums[0] if len(sums) == 1 else hashlib.sha256("".join(sums).encode()).hexdigest()
