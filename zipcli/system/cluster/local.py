"""The cluster of --scheduler local. Importing this needs Dask."""

import logging
import os
import threading
from contextlib import ExitStack
from typing import Any

import dask
import loky.backend.context  # noqa: F401 (makes "loky" a start method of multiprocessing)
from distributed import LocalCluster, Nanny

from zipcli.messages import ZipfitError
from zipcli.system.workers import ONE_THREAD, interrupts_ignored


class _Starting:
    """Settings of the whole process, which hold only while some worker is starting."""

    def __init__(self) -> None:
        self.lock, self.undo, self.workers = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.workers:
                # Dask's usual workers run a script again, unless it has a `__main__` guard.
                method = {"distributed.worker.multiprocessing-method": "loky"}
                self.undo.enter_context(dask.config.set(method))
                # Dask sets these for its workers to inherit, which would leave us one thread too.
                inherited = dask.config.get("distributed.nanny.pre-spawn-environ")
                for key in ("PYTHONHASHSEED", *inherited):
                    self.undo.callback(_set_variable, key, os.environ.get(key))
            self.workers += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.workers -= 1
            if not self.workers:
                self.undo.close()


_starting = _Starting()


def _set_variable(key: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(key, None)
    else:
        os.environ[key] = value


class _Nanny(Nanny):  # type: ignore[misc]
    async def instantiate(self) -> Any:
        """Starts the worker, and again whenever it dies."""
        with _starting:
            return await super().instantiate()


def local_cluster(workers: int) -> Any:
    try:
        with interrupts_ignored():
            return LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                worker_class=_Nanny,
                env=ONE_THREAD,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
    except (OSError, RuntimeError) as error:
        raise ZipfitError(
            f"--scheduler local could not start its workers ({error.__cause__ or error}). Try "
            "fewer --jobs."
        ) from None
