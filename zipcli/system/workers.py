"""Worker processes. loky's need no `__main__` guard in a user's script, and survive a death."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from zipcli.system.limits import BLAS_THREAD_VARIABLES

Result = TypeVar("Result")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", *BLAS_THREAD_VARIABLES), "1")
# Without this, a new Python takes a user's random.py in the working folder for the standard one.
_SAFE_PATH = "PYTHONSAFEPATH"
WORKER_ENVIRONMENT = ONE_THREAD | {_SAFE_PATH: "1"}
_MOST_POOLS = 3
_changing_environment = threading.Lock()


def can_start_workers() -> bool:
    """Python forbids a daemonic process, such as one of a multiprocessing.Pool, to start any."""
    from multiprocessing import current_process

    return not current_process().daemon


def start_resource_trackers() -> None:
    """Start the processes that clear up after workers, which take this process's environment."""
    from multiprocessing import resource_tracker

    from loky.backend import resource_tracker as loky_tracker

    with _changing_environment:
        former = os.environ.get(_SAFE_PATH)
        os.environ[_SAFE_PATH] = "1"
        try:
            loky_tracker.ensure_running()
            if os.name == "posix":
                resource_tracker.ensure_running()
        finally:
            set_variable(_SAFE_PATH, former)


def set_variable(name: str, value: str | None) -> None:
    if value is None:
        os.environ.pop(name, None)
    else:
        os.environ[name] = value


def _start_worker(parent: int) -> None:
    """Interrupts are the parent's to handle; and if it is killed, no worker lingers."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    gc.set_threshold(100_000)  # a fit makes many small objects and few cycles

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def interrupts_ignored() -> Iterator[None]:
    """Processes that start meanwhile go on ignoring Ctrl-C, and so print no traceback for it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def new_pool(jobs: int) -> Any:
    from loky import ProcessPoolExecutor

    start_resource_trackers()
    return ProcessPoolExecutor(
        jobs, initializer=_start_worker, initargs=(os.getpid(),), env=WORKER_ENVIRONMENT
    )


@contextmanager
def worker_pool(jobs: int) -> Iterator[Any]:
    pool = new_pool(jobs)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def from_workers(
    work: Callable[[Any], Result], items: Sequence[Any], jobs: int
) -> Iterator[Result]:
    """Yield each item's result, in order.

    What a dead worker leaves undone goes to new workers, and in the end to this process, which
    also does all the work where it may start no workers.
    """
    from concurrent.futures import BrokenExecutor

    left = list(items)
    for _ in range(_MOST_POOLS if left and can_start_workers() else 0):
        with suppress(BrokenExecutor), worker_pool(jobs) as pool:
            with interrupts_ignored():  # the first one starts the workers
                futures = [pool.submit(work, left[0])]
            for future in futures + [pool.submit(work, item) for item in left[1:]]:
                yield future.result()
                del left[0]
            return
    yield from map(work, left)
