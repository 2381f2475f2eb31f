"""The cluster of --scheduler local. Importing this needs Dask."""

import logging
import multiprocessing.context
import os
import threading
from contextlib import ExitStack, suppress
from typing import Any

import dask
import psutil
from distributed import LocalCluster, Nanny
from loky.backend.context import LokyContext
from loky.backend.process import LokyProcess

from zipcli.messages import ZipfitError
from zipcli.system.workers import (
    ONE_THREAD,
    WORKER_ENVIRONMENT,
    can_start_workers,
    interrupts_ignored,
    set_variable,
    start_resource_trackers,
)

_START_METHOD = "zipfit"


class _Process(LokyProcess):  # type: ignore[misc]
    """A worker's process. Dask's usual ones rerun a script that has no `__main__` guard."""

    def __init__(self, **arguments: Any) -> None:
        super().__init__(**arguments, env=WORKER_ENVIRONMENT)

    def kill(self) -> None:
        """Dask calls this on a worker that is slow to stop, and loky does not provide it."""
        if self.exitcode is None:
            with suppress(psutil.NoSuchProcess):
                psutil.Process(self.pid).kill()


class _Context(LokyContext):  # type: ignore[misc]
    Process = _Process


# Dask takes a start method only by name, and this is also how loky registers its own.
multiprocessing.context._concrete_contexts[_START_METHOD] = _Context()  # type: ignore[attr-defined]


class _Starting:
    """Settings of the whole process, which hold only while some worker is starting."""

    def __init__(self) -> None:
        self.lock, self.undo, self.workers = threading.Lock(), ExitStack(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.workers:
                method = {"distributed.worker.multiprocessing-method": _START_METHOD}
                self.undo.enter_context(dask.config.set(method))
                # Dask sets these for its workers to inherit, which would leave us one thread too.
                inherited = dask.config.get("distributed.nanny.pre-spawn-environ")
                for key in ("PYTHONHASHSEED", *inherited):
                    self.undo.callback(set_variable, key, os.environ.get(key))
            self.workers += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.workers -= 1
            if not self.workers:
                self.undo.close()


_starting = _Starting()


class _Nanny(Nanny):  # type: ignore[misc]
    async def instantiate(self) -> Any:
        """Starts the worker, and again whenever it dies."""
        with _starting:
            return await super().instantiate()


def local_cluster(workers: int) -> Any:
    """Start this many workers or, in a process that may start none, one worker in a thread."""
    try:
        if can_start_workers():
            start_resource_trackers()
            kind = {"n_workers": workers, "worker_class": _Nanny, "env": ONE_THREAD}
        else:
            kind = {"n_workers": 1, "processes": False, "protocol": "tcp://"}
        with interrupts_ignored():
            return LocalCluster(
                **kind,
                threads_per_worker=1,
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
