"""That a cluster has the same zipfit and Dask as this process."""

from collections.abc import Callable, Collection
from pkgutil import resolve_name  # a probe that runs where zipfit is not installed
from typing import Any

from zipcli.messages import ZipfitError
from zipcli.version import __version__

_DASK, _ZIPFIT = "distributed:__version__", "zipcli:__version__"
_NAMES = {_DASK: "Dask", _ZIPFIT: "zipfit"}


def check_scheduler(client: Any, address: str, seconds: float, exactly: bool = False) -> None:
    """It only unpacks the tasks, which another release of zipfit can often do."""
    for probe in _NAMES:
        try:
            found = client.run_on_scheduler(resolve_name, probe, callback_timeout=seconds)
        except ImportError as error:
            found = error
        if probe == _DASK or exactly or isinstance(found, ImportError):
            _compare(f"The scheduler at {address}", probe, found)


def check_workers(client: Any, workers: Collection[str], seconds: float) -> None:
    for probe in _NAMES if workers else ():
        try:
            answers = client.run(
                resolve_name, probe, workers=[*workers], on_error="return", callback_timeout=seconds
            )
        except TimeoutError:  # a worker is busy, or frozen, and then the scheduler will drop it
            return
        for address, found in answers.items():
            if isinstance(found, str | ImportError):  # or else it has just died
                _compare(f"The worker at {address}", probe, found)


def run_if_same(version: str, function: Callable[[Any], Any], item: Any) -> Any:
    """A worker may join after the checks, and its numbers must not mix with the others'."""
    if version != __version__:
        raise _mismatch("A worker", "zipfit", __version__, version)
    return function(item)


def _compare(who: str, probe: str, found: str | ImportError) -> None:
    if found != (wanted := resolve_name(probe)):
        raise _mismatch(who, _NAMES[probe], found, wanted)


def _mismatch(who: str, package: str, found: str | ImportError, wanted: str) -> ZipfitError:
    has = f"{package} {found}" if isinstance(found, str) else f"no {package}"
    return ZipfitError(
        f"{who} has {has}. Install {package} {wanted}, as here, for the scheduler and every "
        "worker, and restart them."
    )
