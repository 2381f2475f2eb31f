"""What a batch has to fit, and what comes back from each fit."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from zipcli.files import data_files_in, file_checksum, safe_name
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings
from zipcli.version import __version__


@dataclass(frozen=True)
class Job:
    file: str  # as the user named it
    path: Path  # as a worker can find it
    checksum: str | None
    dataset: str
    y: str | None
    by: str | None = None
    group: str | None = None  # with `by`, None stands for the rows that have no group
    problem: str | None = None  # a reason, known in advance, why it cannot be fitted

    @cached_property
    def identity(self) -> str:
        return _digest([self.file, self.by, self.group, self.y])

    @property
    def folder(self) -> str:
        """Readable, and made unique by a digest: a/data.csv and b/data.csv do not collide."""
        words = filter(None, (Path(self.file).stem, self.group, self.y))
        return f"fits/{safe_name('-'.join(words))}-{self.identity[:10]}"

    def fingerprint(self, settings: Settings) -> str:
        """Changes with anything that could change the result."""
        given = {k: v for k, v in settings.given().items() if k not in ("jobs", "scheduler")}
        return _digest([__version__, self.identity, self.checksum, given])


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    y: str | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    coefficients: list[dict[str, Any]] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)  # by path within the fit's folder


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


def named_files(data: Sequence[str], own: Sequence[Path]) -> list[str]:
    """A folder stands for the data files in it, but for `own`, an earlier run's tables."""
    files: list[str] = []
    for name in data:
        inside = data_files_in(Path(name)) if Path(name).is_dir() else None
        if inside == [] or name == "-":
            raise ZipfitError(f"A batch needs data files, and {name} has none. Name the files.")
        files += [name] if inside is None else [str(p) for p in inside if p.resolve() not in own]
    return list(dict.fromkeys(files))


def plan_jobs(
    files: Sequence[str], ys: Sequence[str], by: str | None, settings: Settings
) -> list[Job]:
    """In the order of the files, then of the groups, then of --y."""
    return [job for file in files for job in _jobs_of(file, ys, by, settings, len(files) == 1)]


def _jobs_of(
    file: str, ys: Sequence[str], by: str | None, settings: Settings, is_alone: bool
) -> Iterator[Job]:
    path, checksum = Path(file).absolute(), None
    with suppress(OSError):  # the fit will say why it cannot be read
        checksum = file_checksum(path)
    names: Sequence[str | None] = ys or [None]
    groups: Sequence[str | None] = [None]
    try:
        if by or any(character in y for y in ys for character in ", `"):
            from zipcli.batch.reading import groups_of, listed_columns, read_cached

            table = read_cached(path, file, checksum, settings)
            names = listed_columns(ys, table) or [None]
            groups = groups_of(table, by, settings) if by else [None]
    except ZipfitError as error:
        if is_alone:
            raise
        yield Job(file, path, checksum, file, ",".join(ys) or None, problem=str(error))
        return
    for group in groups:
        label = "(missing)" if group is None else group
        dataset = file if not by else label if is_alone else f"{file}:{label}"
        problem = f"Rows with {by} missing are in no group." if by and group is None else None
        yield from (Job(file, path, checksum, dataset, y, by, group, problem) for y in names)
