"""A batch's tables. The last one read is kept, since its groups and counts come in turn."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from threading import local

import numpy as np

from zipcli.batch.jobs import Job
from zipcli.data.filter import passing_rows
from zipcli.data.levels import SIMILAR_LEVELS
from zipcli.data.missing_codes import with_column_codes
from zipcli.data.read import read_file
from zipcli.data.scanner import Scanner
from zipcli.data.table import Table
from zipcli.design.plan import draft_recipe
from zipcli.design.random_terms import check_options_apply
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings

_last = local()


def read_cached(path: Path, file: str, checksum: str | None, settings: Settings) -> Table:
    key = path, checksum, settings
    if getattr(_last, "key", None) != key:
        _last.key = _last.table = None
        as_stored = replace(read_file(path, settings, source=file), is_one_of_many=True)
        _last.table = with_column_codes(as_stored)
        _last.notices, _last.key = list(_last.table.notices), key
    table: Table = _last.table
    return table


def as_read(table: Table) -> Table:
    """A copy that remembers nothing of earlier fits, whose warnings are not the next one's."""
    return replace(table, notices=list(_last.notices))


def listed_columns(items: Sequence[str], table: Table) -> list[str]:
    """A name that the table lacks is kept, so that it costs only its own fit."""
    names = []
    for item in items:
        scanner = Scanner(item, "--y", table)
        while scanner.take(r"[,\s]*") is not None and scanner.peek():
            names.append(scanner.known_name(",") or str(scanner.take(r"[^,\s]+")))
    return list(dict.fromkeys(names))


def groups_of(table: Table, by: str, settings: Settings) -> list[str | None]:
    """Those with a row that passes the filter."""
    categories = table.column(table.resolve(by, "--by")).categories
    if not table.size:
        raise ZipfitError("The data have a header but no rows.")
    codes = categories.codes
    if settings.filter:
        codes = codes[passing_rows(settings.filter, replace(as_read(table), is_one_of_many=False))]
    present = set(np.unique(codes).tolist())
    if not present:
        raise ZipfitError(f"No row passes --filter {settings.filter!r}. Check the condition.")
    labels = [label for code, label in enumerate(categories.labels) if code in present]
    return [*labels, *[None] * (-1 in present)]


def model_fault(job: Job, settings: Settings) -> ZipfitError | None:
    """What is wrong with the model's or the filter's text, if the file can be read."""
    try:
        table = as_read(read_cached(job.path, job.file, job.checksum, settings))
    except ZipfitError:
        return None
    headers = table.subset(np.zeros(0, dtype=int))
    try:
        typed = partial(_is_surely_categorical, table)
        check_options_apply(settings, [draft_recipe(settings.changed({"y": job.y}), table, typed)])
        if settings.filter:
            passing_rows(settings.filter, headers)
    except ZipfitError as error:
        return error
    return None


def _is_surely_categorical(table: Table, name: str) -> bool:
    # A stray word in one group's rows is no concern of the others.
    with suppress(ZipfitError):
        return table.is_categorical(name)
    return False


def group_table(table: Table, by: str, group: str) -> Table:
    column = table.column(table.resolve(by, "--by"))
    categories = column.categories
    subset = as_read(table).subset(
        np.flatnonzero(categories.codes == categories.labels.index(group))
    )
    subset.notices += [notice for notice in column.own_notices if notice.code == SIMILAR_LEVELS]
    return replace(
        subset, is_categorical_elsewhere=partial(_is_surely_categorical, table), whole=table
    )
