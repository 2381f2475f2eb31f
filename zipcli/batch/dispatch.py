"""Handing jobs to this machine's cores or to a cluster. A dead worker costs only its own fit."""

from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from itertools import product
from typing import Any

from zipcli.batch.jobs import Job, Outcome
from zipcli.limits import core_count
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings
from zipcli.workers import new_pool

_DIED = Outcome("error", "The worker process died on this fit, perhaps for lack of memory.")
_TRIES = 2
# More jobs wait at each worker, so that none idles while its last result is filed.
_QUEUED = 3


def _fit(job: Job, settings: Settings) -> Outcome:
    from zipcli.batch.work import fit_job  # only the workers need the numerical libraries

    return fit_job(job, settings)


def outcomes(jobs: Sequence[Job], settings: Settings) -> Iterator[tuple[Job, Outcome]]:
    """In the order in which they finish."""
    if not jobs:
        return iter(())
    return _on_cluster(jobs, settings) if settings.scheduler else _on_cores(jobs, settings)


class _Worker:
    """A process of its own, so that when it dies it is known which job it was on."""

    def __init__(self) -> None:
        self.pool = new_pool(1)
        self.held: deque[tuple[Job, int, Any]] = deque()  # a job, its tries, its future

    def give(self, waiting: deque[tuple[Job, int]], settings: Settings, depth: int) -> None:
        while waiting and len(self.held) < depth:
            try:
                future = self.pool.submit(_fit, waiting[0][0], settings)
            except BrokenExecutor:
                if self.held:
                    return
                self.restart()
            else:
                self.held.append((*waiting.popleft(), future))

    def restart(self) -> None:
        self.pool.shutdown(kill_workers=True)
        self.pool = new_pool(1)
        self.held.clear()


def _on_cores(jobs: Sequence[Job], settings: Settings) -> Iterator[tuple[Job, Outcome]]:
    waiting = deque((job, 0) for job in jobs)
    workers = [_Worker() for _ in range(min(settings.jobs or core_count(), len(jobs)))]
    try:
        while True:
            for depth, worker in product(range(1, _QUEUED + 1), workers):
                # Near the end, a queued job could sit behind a slow one while other workers idle.
                if depth == 1 or len(waiting) >= len(workers):
                    worker.give(waiting, settings, depth)
            if not (current := {worker.held[0][2]: worker for worker in workers if worker.held}):
                return
            for future in wait(current, return_when=FIRST_COMPLETED).done:
                worker = current[future]
                job, tries, _ = worker.held.popleft()
                if future.exception() is None:
                    yield job, future.result()
                    continue
                waiting.extendleft(held[:2] for held in worker.held)
                worker.restart()
                if tries + 1 < _TRIES:
                    waiting.appendleft((job, tries + 1))
                else:
                    yield job, _DIED
    finally:
        for worker in workers:
            worker.pool.shutdown(kill_workers=True)


def _on_cluster(jobs: Sequence[Job], settings: Settings) -> Iterator[tuple[Job, Outcome]]:
    from zipcli.cluster import connect

    client, close = connect(str(settings.scheduler), settings.jobs)
    from distributed import KilledWorker, as_completed

    try:
        futures = dict(
            zip(client.map(_fit, jobs, settings=settings, pure=False), jobs, strict=True)
        )
        for future in as_completed(list(futures), loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = _DIED
            except (OSError, CancelledError) as error:
                raise ZipfitError(
                    f"The cluster stopped answering ({error}). Check it, then add --resume."
                ) from None
            yield futures.pop(future), outcome
            future.release()
    finally:
        close()
