"""Fits in several threads leave the process as they found it."""

import threading
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_info, threadpool_limits

from zipcli.system.threads import in_shares


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_threads_are_restored_when_the_first_to_start_is_the_first_to_end(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    first_started, second_started = threading.Event(), threading.Event()

    def early(share):
        first_started.set()
        second_started.wait()

    def late(share):
        second_started.set()
        first.result()

    with ThreadPoolExecutor(1) as pool:
        # From a thread that then ends: newer threadpoolctls heed only one living thread.
        original = in_a_passing_thread(threadpool_limits, 2, "blas")
        try:
            before = blas_threads()
            first = pool.submit(in_shares, early, range(6))
            first_started.wait()
            in_shares(late, range(6))
            assert blas_threads() == before
        finally:
            in_a_passing_thread(original.restore_original_limits)


def in_a_passing_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()
