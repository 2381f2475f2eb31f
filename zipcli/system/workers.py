"""Worker processes. loky's need no `__main__` guard in a user's script, and survive a death."""

import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

Result = TypeVar("Result")

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MOST_POOLS = 3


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

    return ProcessPoolExecutor(
        jobs, initializer=_start_worker, initargs=(os.getpid(),), env=ONE_THREAD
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
    """What a dead worker leaves undone goes to new workers, and in the end to this process."""
    from concurrent.futures import BrokenExecutor

    left = list(items)
    for _ in range(_MOST_POOLS if left else 0):
        with suppress(BrokenExecutor), worker_pool(jobs) as pool:
            with interrupts_ignored():  # the first one starts the workers
                futures = [pool.submit(work, left[0])]
            for future in futures + [pool.submit(work, item) for item in left[1:]]:
                yield future.result()
                del left[0]
            return
    yield from map(work, left)
