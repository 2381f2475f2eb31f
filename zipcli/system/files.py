"""Reading small files, and writing any file so that a failure loses nothing."""

import os
import re
import stat
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from zipcli.messages import ZipfitError, natural_order, nearest

Writer = Callable[[BinaryIO], object]

_DATA_SUFFIXES = (
    *(".csv", ".tsv", ".txt", ".gz", ".bz2", ".xz", ".zst"),
    *(".parquet", ".pq", ".feather", ".arrow", ".arrows", ".xlsx", ".xls", ".ods"),
    *(".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt", ".rds", ".rda", ".rdata"),
)
DRAFTS = f".zipfit-{'[0-9a-f]' * 12}.part"  # the pattern of draft_beside's names


def unreadable(path: Path, what: str, error: OSError) -> ZipfitError:
    if isinstance(error, FileNotFoundError):
        neighbours: list[str] = []
        with suppress(OSError):
            neighbours = [other.name for other in path.parent.iterdir()]
        hint = nearest(path.name, neighbours)
        hint = hint if hint.startswith("Did") else "Check the path."
        return ZipfitError(f"The {what} {path} does not exist. {hint}")
    return ZipfitError(f"The {what} {path} cannot be read: {error.strerror or error}.")


def read_text(path: Path, what: str) -> str:
    try:
        content = path.read_bytes()
        return content.decode(
            "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
        )
    except OSError as error:
        raise unreadable(path, what, error) from None
    except UnicodeDecodeError:
        raise ZipfitError(f"The {what} {path} is not UTF-8 text. Save it as UTF-8.") from None


def file_checksum(path: Path) -> str:
    import hashlib

    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def is_hidden(name: str) -> bool:
    """Whether it names one of the notes, locks and markers that lie among data."""
    return name.lower().startswith((".", "_", "~$", "readme"))


def data_files_in(folder: Path, recursive: bool = False) -> list[Path]:
    """In natural order, and without hidden ones."""

    def is_data(path: Path) -> bool:
        is_shown = not any(map(is_hidden, path.relative_to(folder).parts))
        return path.suffix.lower() in _DATA_SUFFIXES and is_shown and path.is_file()

    found = filter(is_data, folder.rglob("*") if recursive else folder.glob("*"))
    return sorted(found, key=lambda path: natural_order(str(path)))


def home_expanded(path: str) -> str:
    """~ and ~USER/ are home folders, but ~counts.csv is a file."""
    first, *rest = re.split(r"[/\\]", path, maxsplit=1)
    home = os.path.expanduser(first)  # noqa: PTH111 (Path.expanduser raises if there is no user)
    is_home = first == "~" or (rest and home != first and Path(home).is_dir())
    return home + path[len(first) :] if is_home else path


def safe_name(text: str) -> str:
    """Text as a file's name, on any file system and never leading out of its folder."""
    name = re.sub(r"[^\w.-]+", "_", text).strip("._-")
    return name.encode(errors="replace")[:100].decode(errors="ignore") or "_"


def check_version(found: object, known: int, what: str) -> None:
    if isinstance(found, bool) or not isinstance(found, int) or found < 1:
        raise ZipfitError(f"{what} has format_version {found!r}, which no zipfit has written.")
    if found > known:
        raise ZipfitError(
            f"{what} has format_version {found}, and this zipfit reads up to {known}. It was "
            "written by a newer release: upgrade zipfit to open it."
        )


def same_file(a: Path, b: Path) -> bool:
    return _identity(a) == _identity(b)


def _identity(path: Path) -> tuple[int, int] | str:
    """Return a file's place on its device or, failing that, its full name.

    A file that is not yet written has no place, and some drives on Windows give every file 0.
    """
    real = os.path.realpath(path)  # of missing/../a.csv, a file that may be there
    for candidate in (path, Path(real)):
        with suppress(OSError):
            if (found := candidate.stat()).st_ino:
                return found.st_dev, found.st_ino
    return os.path.normcase(real)


def check_targets(targets: Mapping[str, Path], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, outputs that would replace an input or each other."""
    taken = {_identity(path): f"the input {path}" for path in reversed(list(inputs))}
    for source, path in targets.items():
        if owner := taken.get(identity := _identity(path)):
            raise ZipfitError(f"{source} {path} would overwrite {owner}. Choose another name.")
        if os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            raise ZipfitError(f"{source} {path} is a folder. Name a file.")
        taken[identity] = f"the file of {source}"


def bytes_writer(content: bytes) -> Writer:
    return lambda stream: stream.write(content)


def text_writer(text: str) -> Writer:
    return bytes_writer(text.encode(errors="replace"))


def draft_beside(path: Path) -> Path:
    return path.with_name(f".zipfit-{os.urandom(6).hex()}.part")


def write_files(writers: Mapping[Path, Writer]) -> None:
    """Write each file beside its place, and move them in only once all are whole."""
    drafts: dict[Path, Path] = {}
    try:
        for path, write in writers.items():
            with blamed(path):
                if path.exists() and not path.is_file():  # a pipe or a device cannot be replaced
                    with path.open("wb") as stream:
                        write(stream)
                    continue
                target = Path(os.path.realpath(path))
                target.parent.mkdir(parents=True, exist_ok=True)
                drafts[target] = draft_beside(target)
                with drafts[target].open("xb") as stream:
                    write(stream)
                    stream.flush()
                    os.fsync(stream.fileno())
                if target.exists():
                    drafts[target].chmod(stat.S_IMODE(target.stat().st_mode))
        for target, draft in drafts.items():
            with blamed(target):
                draft.replace(target)
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


@contextmanager
def blamed(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        in_the_way = isinstance(error, FileExistsError | NotADirectoryError)
        reason = "a file stands where its folder should be" if in_the_way else error.strerror
        raise ZipfitError(f"{path} cannot be written: {reason or error}.") from None
