"""Handing jobs to this machine's cores or to a cluster. A dead worker costs only its own fit."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import closing, contextmanager
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

from zipcli.batch.jobs import Job, Outcome
from zipcli.settings.options import Settings
from zipcli.system.limits import core_count
from zipcli.system.workers import new_pool

if TYPE_CHECKING:
    from zipcli.system.cluster.connection import Connection

_DIED = Outcome("error", "The worker process died on this fit, perhaps for lack of memory.")
_TRIES = 2
# More jobs wait at each worker, so that none idles while its last result is filed.
_QUEUED = 3


def _fit(job: Job, settings: Settings) -> Outcome:
    from zipcli.batch.work import fit_job  # only the workers need the numerical libraries

    return fit_job(job, settings)


@contextmanager
def dispatched(jobs: Sequence[Job], settings: Settings) -> Iterator[Iterator[tuple[Job, Outcome]]]:
    """Gives the outcomes in the order in which they finish, once any cluster has answered."""
    if jobs and settings.scheduler:
        from zipcli.system.cluster.connection import connect

        with closing(connect(settings.scheduler, settings.jobs, "add --resume")) as connection:
            yield _on_cluster(jobs, settings, connection)
    else:
        with closing(_on_cores(jobs, settings)) as outcomes:
            yield outcomes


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


def _on_cores(
    jobs: Sequence[Job], settings: Settings
) -> Generator[tuple[Job, Outcome], None, None]:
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


def _on_cluster(
    jobs: Sequence[Job], settings: Settings, connection: "Connection"
) -> Iterator[tuple[Job, Outcome]]:
    from distributed import KilledWorker, as_completed

    futures = dict(zip(connection.map(partial(_fit, settings=settings), jobs), jobs, strict=True))
    finished = as_completed(list(futures), loop=connection.client.loop)

    def next_outcome() -> tuple[Job, Outcome]:
        future = next(finished)
        try:
            outcome = future.result()
        except KilledWorker:
            outcome = _DIED
        job = futures.pop(future)
        future.release()
        return job, outcome

    for _ in jobs:
        yield connection.watched(next_outcome)
