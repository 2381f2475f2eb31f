"""A data set as pieces that a worker can read on its own."""

import glob
import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from zipcli.data.arrow import Cells
from zipcli.data.column import Numbering
from zipcli.data.decoding import as_utf8
from zipcli.data.delimited import Shape, after_lines, find_shape, read_body
from zipcli.data.frames import open_parquet, read_parquet
from zipcli.data.read import read_file
from zipcli.data.table import Table
from zipcli.files import data_files_in, unreadable
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings

PARTITION_ROWS = 500_000
PARTITION_BYTES = 64 * 2**20
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")


@dataclass(frozen=True)
class Partition:
    path: Path
    keys: tuple[tuple[str, str], ...] = ()  # from folders named key=value
    row_groups: tuple[int, ...] | None = None  # of a Parquet file
    span: tuple[int, int, Shape] | None = None  # of a large text file, in bytes
    first_row: int = 1

    def read(self, settings: Settings) -> Table:
        if self.row_groups is not None:
            table = read_parquet(self.path, settings, str(self.path), self.row_groups)
        elif self.span is not None:
            table = self._read_span(settings, *self.span)
        else:
            table = read_file(self.path, settings)
        keys = [(key, value) for key, value in self.keys if key not in table.headers]
        own = len(table.headers)

        def cells(index: int) -> Cells:
            if index < own:
                return table.cells(index)
            return pa.chunked_array([pa.repeat(keys[index - own][1], table.size)])

        headers, numbering = [*table.headers, *dict(keys)], Numbering(self.first_row)
        return replace(
            table, headers=headers, cells=cells, numbering=numbering, is_one_of_many=True
        )

    def _read_span(self, settings: Settings, start: int, stop: int, shape: Shape) -> Table:
        try:
            with self.path.open("rb") as stream:
                stream.seek(start)
                content = stream.read(stop - start)
        except OSError as error:
            raise unreadable(self.path, "data file", error) from None
        source = f"{self.path} from byte {start:,}"
        content, guess = as_utf8(content, settings.encoding, source)
        shape = replace(shape, lines_above_data=0, guesses=[guess] if guess else [])
        return read_body(content, shape, settings, source)


def find_partitions(settings: Settings) -> list[Partition]:
    """The data are a file, a folder of files, or a pattern such as 'parts/*.csv'."""
    pattern = str(settings.data)
    root = Path(pattern).resolve()
    if root.is_dir():
        files = data_files_in(root, recursive=True)
    else:
        found = [pattern] if root.exists() else sorted(glob.glob(pattern, recursive=True))  # noqa: PTH207
        files = [Path(name).resolve() for name in found if Path(name).is_file()]
    if not files:
        raise ZipfitError(f"{pattern} has no data files. Name a file, a folder or a pattern.")
    top = root if root.is_dir() else Path(os.path.commonpath([path.parent for path in files]))
    partitions = []
    for path in files:
        folders = (name.partition("=") for name in path.relative_to(top).parts[:-1])
        keys = tuple((key, _key_value(value)) for key, is_key, value in folders if is_key)
        try:
            partitions += [replace(piece, keys=keys) for piece in _pieces(path, settings)]
        except OSError as error:
            raise unreadable(path, "data file", error) from None
    return partitions


def _key_value(text: str) -> str:
    return "" if text == "__HIVE_DEFAULT_PARTITION__" else unquote(text)


def _pieces(path: Path, settings: Settings) -> Iterator[Partition]:
    with path.open("rb") as stream:
        start = stream.read(2**20) + stream.readline(2**24)
    is_plain_text = path.suffix.lower() in _TEXT_SUFFIXES and b"\0" not in start
    if start.startswith(b"PAR1"):
        yield from _row_groups(path)
    elif is_plain_text and start.endswith(b"\n") and path.stat().st_size > PARTITION_BYTES:
        yield from _spans(path, start, settings)
    else:
        yield Partition(path)


def _row_groups(path: Path) -> Iterator[Partition]:
    metadata, rows = open_parquet(path, str(path)).metadata, 0
    groups: list[int] = []
    for group in range(metadata.num_row_groups):
        groups.append(group)
        rows += metadata.row_group(group).num_rows
        if rows >= PARTITION_ROWS and group + 1 < metadata.num_row_groups:
            yield Partition(path, row_groups=tuple(groups))
            groups, rows = [], 0
    yield Partition(path, row_groups=tuple(groups))


def _spans(path: Path, start: bytes, settings: Settings) -> Iterator[Partition]:
    """Cut at line ends. A cell that holds one is then an unclosed quote, and is refused."""
    shape = find_shape(as_utf8(start, settings.encoding, str(path))[0], settings, str(path))
    position, size = (
        len(start) - len(after_lines(start, shape.lines_above_data)),
        path.stat().st_size,
    )
    with path.open("rb") as stream:
        while position < size:
            stream.seek(min(position + PARTITION_BYTES, size))
            stream.readline()
            yield Partition(path, span=(position, stream.tell(), shape))
            position = stream.tell()
