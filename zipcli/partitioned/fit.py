"""Finding a partitioned data set's rows, types and levels, and then fitting as usual."""

import hashlib
import weakref
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import accumulate
from typing import Any

import numpy as np

from zipcli.analysis import Analysis
from zipcli.cluster.connection import connect
from zipcli.data.filter import ABSENT_LEVEL
from zipcli.data.table import Table
from zipcli.design.plan import draft_recipe
from zipcli.design.recipe import Recipe
from zipcli.files import file_checksum
from zipcli.fitting.prepare import fit_samples, survey_of
from zipcli.fitting.sample import Survey
from zipcli.messages import NOTE, Notice, ZipfitError, listed
from zipcli.partitioned.partitions import Partition, find_partitions
from zipcli.partitioned.remote import Cluster, RemoteSamples, not_offered
from zipcli.partitioned.storage import check_store_folder
from zipcli.plots.catalogue import PLOTS_FROM_SUMS
from zipcli.progress import progress
from zipcli.reports.catalogue import NEED_ALL_ROWS
from zipcli.settings.options import Settings


def analyse_partitioned(settings: Settings, data: Any) -> Analysis:
    _check_offered(settings, data)
    partitions = find_partitions(settings)
    check_store_folder(settings, partitions)
    cluster = Cluster(connect(str(settings.scheduler), settings.jobs))
    # The fit needs the cluster for as long as it lives.
    close = weakref.finalize(cluster, cluster.connection.close)
    try:
        return _analyse(cluster, partitions, settings)
    except BaseException:
        close()
        raise


def _analyse(cluster: Cluster, partitions: list[Partition], settings: Settings) -> Analysis:
    with progress("Reading"):
        sizes = cluster.compute(partial(_size, settings), partitions)
        starts = accumulate(sizes, initial=1)
        numbered = [replace(p, first_row=row) for p, row in zip(partitions, starts, strict=False)]
        filled = [partition for partition, size in zip(numbered, sizes, strict=True) if size]
        first = (filled or numbered)[0].read(settings)
        draft = _draft(cluster, filled or numbered, settings, first)
        samples = RemoteSamples(cluster, filled or numbered, settings, draft)
        survey = _with_notices_of_the_whole(survey_of(samples, draft), len(filled), first)
    survey = replace(survey, notices=survey.notices + _omissions(settings))
    files = list(dict.fromkeys(partition.path for partition in partitions))
    first.checksum = cache(partial(_checksum, cluster, files))
    with progress("Fitting"):
        return Analysis.of(fit_samples(settings, draft, samples, survey), first)


def _check_offered(settings: Settings, data: Any) -> None:
    if data is not None or settings.data in (None, "-"):
        raise ZipfitError("With --scheduler the workers read the data, so name a file or a folder.")
    refused = [f"--report {name}" for name in settings.report if name in NEED_ALL_ROWS]
    refused += [f"The {k} plot" for k in settings.plot_kinds if k not in (*PLOTS_FROM_SUMS, "all")]
    refused += ["--ci bootstrap"] * (settings.ci == "bootstrap")
    if (settings.x_absorb or settings.z_absorb) and settings.is_robust and not settings.cluster:
        refused.append("--se robust with an absorbed factor and no --cluster")
    if refused:
        raise not_offered(refused[0])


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
            raise ZipfitError(
                f"Column {name!r} holds numbers in {where[False].path} and text in "
                f"{where[True].path}. Correct it or, if it is categorical, list it with --x-cat "
                "or --z-cat."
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


def _with_notices_of_the_whole(survey: Survey, partitions: int, first: Table) -> Survey:
    """A level is absent only if no partition has it; and one partition's notes speak for all."""
    absences = Counter(n.message for n in survey.notices if n.code == ABSENT_LEVEL)
    for message, count in absences.items():
        if count >= partitions:
            raise ZipfitError(f"{message} Check its spelling.")
    others = [notice for notice in survey.notices if notice.code not in (ABSENT_LEVEL, NOTE)]
    return replace(survey, notices=(*(n for n in first.notices if n.code == NOTE), *others))


def _omissions(settings: Settings) -> tuple[Notice, ...]:
    left_out = [f"the reports {listed(NEED_ALL_ROWS)}"] * ("all" in settings.report)
    left_out += ["the plots of rows and margins"] * bool(
        settings.plots and "all" in settings.plot_kinds
    )
    message = (
        f"With --scheduler, {' and '.join(left_out)} are left out: they need all rows at once."
    )
    return (Notice(NOTE, message),) if left_out else ()


def _checksum(cluster: Cluster, files: list[Any]) -> str:
    """A single file's SHA-256, or that of the files' own, joined in order."""
    sums = cluster.compute(file_checksum, files)
    return sums[0] if len(sums) == 1 else hashlib.sha256("".join(sums).encode()).hexdigest()
