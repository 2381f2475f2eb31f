"""Which files make up a data set that is given as a folder or a pattern."""

import glob
import os
import re
from dataclasses import dataclass, field
from itertools import takewhile
from pathlib import Path

import pyarrow as pa

from zipcli.messages import ZipfitError, natural_order
from zipcli.system.files import data_files_in, is_hidden, unreadable

# These keep the files of former versions beside the present ones.
_VERSIONED = {"_delta_log": "Delta", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}
_PART_NAME = re.compile(r"\d+_\d+(_copy_\d+)?|part-[\w-]+")  # as Hive and Spark name theirs
_COPY_SUFFIXES = (".bak", ".old", ".orig", ".tmp", ".part", ".crc")


@dataclass
class Listing:
    top: Path  # the folders below it may be named key=value
    files: list[Path] = field(default_factory=list)
    skipped: list[Path] = field(default_factory=list)  # those that might have held rows


def list_data(pattern: str) -> Listing:
    path = Path(pattern)
    try:
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            listing = Listing(path.resolve())
            _add_folder(listing.top, listing)
        elif os.path.exists(path):  # noqa: PTH110
            return Listing(path.absolute().parent, [path.absolute()] if path.is_file() else [])
        else:
            listing = _matches(path.absolute())
        for folder in dict.fromkeys([listing.top, *(file.parent for file in listing.files)]):
            refuse_versioned(folder)
    except OSError as error:
        raise unreadable(path, "data", error) from None
    listing.files = _once_each(listing.files)
    entered = {*listing.files, *(folder for file in listing.files for folder in file.parents)}
    listing.skipped = [path for path in dict.fromkeys(listing.skipped) if path not in entered]
    return listing


def refuse_versioned(folder: Path) -> None:
    real = folder.resolve()
    for place in (real, *real.parents):
        for mark, kind in _VERSIONED.items():
            if glob.glob(mark, root_dir=place):  # noqa: PTH207
                raise ZipfitError(
                    f"{place} is a table in {kind} format (it has {mark}), whose files may include "
                    "the rows of old versions. Export its present rows to Parquet, and name that."
                )


def _matches(pattern: Path) -> Listing:
    fixed = takewhile(lambda name: not re.search(r"[*?[]", name), pattern.parts[:-1])
    listing = Listing(Path(*fixed))
    found = [Path(name) for name in sorted(glob.glob(str(pattern), recursive=True))]  # noqa: PTH207
    shown = [path for path in found if not _is_marker(path, listing.top, pattern)]
    has_files = any(path.is_file() for path in shown)
    for path in shown:
        if not path.exists():
            raise _broken_link(path)
        if path.is_file():
            listing.files.append(path)
        elif "=" in path.name or not has_files:
            _add_folder(path, listing)
        else:
            listing.skipped.append(path)
    return listing


def _is_marker(path: Path, top: Path, pattern: Path) -> bool:
    """A pattern that spells out a hidden name, or a suffix, means what it says."""
    if any(map(_is_left_out, pattern.relative_to(top).parts)):
        return False
    *folders, name = path.relative_to(top).parts or ("",)
    is_chosen = pattern.suffix not in ("", ".*") and path.is_file()
    return any(map(_is_left_out, folders)) or (_is_left_out(name) and not is_chosen)


def _is_left_out(name: str) -> bool:
    is_key = name.startswith("_") and "=" in name
    return is_hidden(name) and not is_key


def _add_folder(folder: Path, listing: Listing) -> None:
    import pyarrow.dataset

    def is_shown(path: Path) -> bool:
        return not any(map(_is_left_out, path.relative_to(folder).parts))

    for link in (path for path in folder.rglob("*") if path.is_symlink() and is_shown(path)):
        if not link.exists():
            raise _broken_link(link)
        if link.parent.resolve().is_relative_to(link.resolve()):
            raise ZipfitError(f"{link} is a link to a folder that it lies in. Remove it.")
    # With a schema given, no file is opened, so they may be of any format.
    found = pyarrow.dataset.dataset(folder, pa.schema([]), ignore_prefixes=["."]).files
    paths = [path for path in map(Path, sorted(found, key=natural_order)) if is_shown(path)]
    by_suffix = {file for parent in {p.parent for p in paths} for file in data_files_in(parent)}
    for path in paths:
        (listing.files if path in by_suffix or _is_part(path) else listing.skipped).append(path)


def _once_each(files: list[Path]) -> list[Path]:
    """A link such as `latest` is a second way to the same rows, unless it gives them other keys."""

    def keys(path: Path) -> set[str]:
        return {name for name in path.parent.parts if "=" in name}

    ways: dict[Path, list[Path]] = {}
    for path in sorted(files, key=lambda path: -len(keys(path))):
        known = ways.setdefault(path.parent.resolve() / path.name, [])
        if not any(keys(path) <= keys(other) for other in known):
            known.append(path)
    kept = {path for known in ways.values() for path in known}
    return [path for path in dict.fromkeys(files) if path in kept]


def _is_part(path: Path) -> bool:
    """Whether a file holds rows though its suffix does not say so."""
    if path.suffix.lower() in _COPY_SUFFIXES or path.name.endswith("~"):
        return False
    with path.open("rb") as stream:
        start = stream.read(6)
    return start.startswith((b"PAR1", b"ARROW1")) or bool(start and _PART_NAME.fullmatch(path.name))


def _broken_link(path: Path) -> ZipfitError:
    return ZipfitError(f"{path} is a link to nothing, so rows may be missing. Mend or remove it.")
