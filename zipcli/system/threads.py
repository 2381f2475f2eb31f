"""Sharing array work among threads. NumPy and Arrow release the interpreter while they work."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np

from zipcli.system.limits import asked_threads, core_count

Result = TypeVar("Result")

_ITEMS_PER_THREAD = 3
_limiting_blas = threading.Lock()


def apply_to_each(function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
    # Overflow at a trial point is expected, and a thread does not inherit its parent's errstate.
    with np.errstate(all="ignore"):
        return [function(item) for item in items]


def in_shares(function: Callable[[Sequence[Any]], Result], items: Sequence[Any]) -> list[Result]:
    """Split the items into consecutive shares, a thread for each when there are enough."""
    threads = len(items) // _ITEMS_PER_THREAD
    if threads < 2 or (threads := min(threads, _thread_count())) < 2:
        return [function(items)]
    from concurrent.futures import ThreadPoolExecutor

    edges = [len(items) * share // threads for share in range(threads + 1)]
    shares = [items[edges[share] : edges[share + 1]] for share in range(threads)]
    with one_blas_thread(), ThreadPoolExecutor(threads) as pool:
        return list(pool.map(function, shares))


def in_threads(function: Callable[[Any], Result], items: Sequence[Any]) -> list[Result]:
    return [
        result for share in in_shares(partial(apply_to_each, function), items) for result in share
    ]


def _thread_count() -> int:
    asked = asked_threads()
    return min(core_count(), 8) if asked is None else asked


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Our threads share the cores by blocks; BLAS's own would only fight them.

    The limit is the whole process's. A second fit must not set it too, or it would take the
    first one's limit for the state to restore.
    """
    if not _limiting_blas.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting_blas.release()
