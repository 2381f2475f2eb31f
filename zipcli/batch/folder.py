"""A batch's --out folder: one batch at a time, and nothing left over from another."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from zipcli.messages import ZipfitError
from zipcli.system.files import DRAFTS, blamed

FITS = "fits"
_LOCK = ".zipfit.lock"
_FIT_FOLDER = re.compile(r".+-[0-9a-f]{10}")


@contextmanager
def locked(out: Path, note: Callable[[str], None]) -> Iterator[None]:
    """The lock is the operating system's, so it ends with this process, however that ends."""
    from filelock import FileLock, Timeout

    with blamed(out):
        out.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        try:
            # A soft lock is a marker file, which would outlast a kill and block --resume.
            stack.enter_context(FileLock(out / _LOCK, timeout=0, fallback_to_soft=False))
        except Timeout:
            raise ZipfitError(
                f"Another zipfit batch is writing to {out}. Wait for it, or choose another --out."
            ) from None
        except (OSError, NotImplementedError):  # some network file systems have no locks
            note(f"{out} cannot be locked. Run no other batch into it until this one ends.")
        yield


def remove_fit_files(out: Path, names: Iterable[str]) -> None:
    """With the folders that this empties. A name that leads out of fits/ is not a batch's."""
    fits = (out / FITS).resolve()
    for path in (out / name for name in names):
        if path.resolve().is_relative_to(fits):
            with blamed(path), suppress(FileNotFoundError, NotADirectoryError):
                if not path.is_dir():
                    path.unlink()
            _remove_while_empty(path.parent, out)


def clear_drafts(out: Path) -> None:
    """What a kill left half-written, and the fits' folders that hold nothing else."""
    folders = _fit_folders(out)
    for draft in (*out.glob(DRAFTS), *(path for f in folders for path in f.rglob(DRAFTS))):
        with suppress(OSError):
            draft.unlink()
        _remove_while_empty(draft.parent, out)
    for folder in folders:
        _remove_while_empty(folder, out)


def other_fit_folders(out: Path, present: Collection[str]) -> list[str]:
    names = (f"{FITS}/{folder.name}" for folder in _fit_folders(out))
    return sorted(name for name in names if name not in present)


def _fit_folders(out: Path) -> list[Path]:
    return [path for path in (out / FITS).glob("*/") if _FIT_FOLDER.fullmatch(path.name)]


def _remove_while_empty(folder: Path, out: Path) -> None:
    with suppress(OSError):
        while folder != out:
            folder.rmdir()
            folder = folder.parent
