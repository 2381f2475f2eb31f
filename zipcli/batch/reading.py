"""A batch's tables. The last one read is kept, since its groups and counts come in turn."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import local

import numpy as np

from zipcli.data.read import read_file
from zipcli.data.scanner import Scanner
from zipcli.data.table import Table
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings

_last = local()


def read_cached(path: Path, file: str, checksum: str | None, settings: Settings) -> Table:
    key = path, checksum, replace(settings, y=None)
    if getattr(_last, "key", None) != key:
        _last.key = _last.table = None
        _last.table = replace(read_file(path, settings, source=file), is_one_of_many=True)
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


def groups_of(table: Table, by: str) -> list[str | None]:
    categories = table.column(table.resolve(by, "--by")).categories
    if not table.size:
        raise ZipfitError("The data have a header but no rows.")
    return [*categories.labels, *[None] * bool((categories.codes < 0).any())]


def group_table(table: Table, by: str, group: str) -> Table:
    categories = table.column(table.resolve(by, "--by")).categories
    subset = as_read(table).subset(
        np.flatnonzero(categories.codes == categories.labels.index(group))
    )

    def is_categorical_elsewhere(name: str) -> bool:
        # A stray word in another group's rows is no concern of this one.
        with suppress(ZipfitError):
            return table.is_categorical(name)
        return False

    return replace(subset, is_categorical_elsewhere=is_categorical_elsewhere)
