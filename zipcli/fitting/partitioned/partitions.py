"""A data set as pieces that a worker can read on its own."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from urllib.parse import unquote

import pyarrow as pa

from zipcli.data.arrow import Cells
from zipcli.data.column import Numbering
from zipcli.data.decoding import as_utf8
from zipcli.data.delimited import Shape, after_lines, find_shape, read_body
from zipcli.data.folders import list_data
from zipcli.data.missing_codes import with_column_codes
from zipcli.data.parquet import open_parquet, read_parquet
from zipcli.data.read import read_file
from zipcli.data.table import Table
from zipcli.messages import NOTE, Notice, ZipfitError, listed
from zipcli.settings.options import Settings
from zipcli.system.files import unreadable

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
    notices: tuple[Notice, ...] = ()  # about the data set as a whole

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
        table.notices += self.notices
        return with_column_codes(
            replace(table, headers=headers, cells=cells, numbering=numbering, is_one_of_many=True)
        )

    def _read_span(self, settings: Settings, start: int, stop: int, shape: Shape) -> Table:
        try:
            with self.path.open("rb") as stream:
                stream.seek(start)
                content = stream.read(stop - start)
                ends_file = not stream.read(1)
        except OSError as error:
            raise unreadable(self.path, "data file", error) from None
        source = f"{self.path} from byte {start:,}"
        content, guess = as_utf8(content, settings.encoding, source)
        shape = replace(shape, lines_above_data=0, guesses=[guess] if guess else [])
        return read_body(content, shape, settings, source, ends_file)


def find_partitions(settings: Settings) -> list[Partition]:
    """The data are a file, a folder of files, or a pattern such as 'parts/*.csv'."""
    listing = list_data(str(settings.data))
    skipped = tuple(str(path.relative_to(listing.top)) for path in listing.skipped)
    left_out = f" Left out as no data: {listed(skipped)}." if skipped else ""
    if not listing.files:
        raise ZipfitError(
            f"{settings.data} has no data files.{left_out} Name a file, a folder or a pattern."
        )
    notices = (Notice(NOTE, left_out.strip()),) if skipped else ()
    partitions = []
    for found in listing.files:
        # Keys are in the path as it was found, even if that leads through a link.
        folders = (name.partition("=") for name in found.relative_to(listing.top).parts[:-1])
        real = found.resolve()
        path = real if real.name == found.name else found.parent.resolve() / found.name
        keys = tuple((key, _key_value(value)) for key, is_key, value in folders if is_key)
        try:
            partitions += [
                replace(piece, keys=keys, notices=notices) for piece in _pieces(path, settings)
            ]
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
            if size - stream.tell() < PARTITION_BYTES // 1000:  # keep any notes with the last rows
                stream.seek(size)
            yield Partition(path, span=(position, stream.tell(), shape))
            position = stream.tell()
