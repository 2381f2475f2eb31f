"""From the names on a command line to a batch's jobs."""

import os
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from zipcli.batch.jobs import Job
from zipcli.messages import ZipfitError, listed, natural_order
from zipcli.settings.options import Settings
from zipcli.system.files import data_files_in, file_checksum, unreadable

# Housekeeping such as .git, and a SAS catalogue, which is read with the data beside it.
_NO_CONCERN = re.compile(r"\.[^.]*|\.zipfit.*|.*\.sas7bcat", re.IGNORECASE)


def named_files(
    data: Sequence[str], own: Collection[Path], note: Callable[[str], None]
) -> list[str]:
    """A folder stands for the data files in it, but for `own`, which a batch wrote there."""
    if "-" in data:
        raise ZipfitError("A batch needs data files, and - has none. Name the files.")
    named, files = {Path(os.path.realpath(name)) for name in data}, []
    for name in data:
        if not Path(name).is_dir():
            files.append(name)
            continue
        from zipcli.data.folders import refuse_versioned

        refuse_versioned(Path(name))
        inside = [path for path in data_files_in(Path(name)) if path.resolve() not in own]
        skipped = _others_in(Path(name), {*own, *named, *(path.resolve() for path in inside)})
        if not inside:
            only = f", only {skipped}" if skipped else ""
            raise ZipfitError(
                f"A batch needs data files, and {name} has none{only}. Name the files."
            )
        if skipped:
            note(f"Skipped in {name}: {skipped}. To fit any of these, name it as well.")
        files += map(str, inside)
    return list(dict.fromkeys(files))


def _others_in(folder: Path, known: Collection[Path]) -> str:
    try:
        names = [
            path.name + "/" * path.is_dir()
            for path in folder.iterdir()
            if not _NO_CONCERN.fullmatch(path.name) and Path(os.path.realpath(path)) not in known
        ]
    except OSError as error:
        raise unreadable(folder, "folder", error) from None
    return listed(sorted(names, key=natural_order), most=50)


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
