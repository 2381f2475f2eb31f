"""Handing jobs to this machine's cores or to a cluster. A dead worker costs only its own fit."""

import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, wait
from contextlib import closing, contextmanager
from functools import partial
from importlib import import_module
from itertools import product
from typing import TYPE_CHECKING, Any

from zipcli.batch.jobs import Job, Outcome
from zipcli.settings.options import Settings
from zipcli.system.limits import core_count
from zipcli.system.workers import can_start_workers, interrupts_ignored, new_pool

if TYPE_CHECKING:
    from zipcli.system.cluster.connection import Connection

_DIED = Outcome("error", "The worker process died on this fit, perhaps for lack of memory.")
_TRIES = 2
# A second trip waits at each worker, so that none idles while its last results are filed.
_QUEUED = 2
# Quick fits share a trip, which costs a tenth of one. A kill loses no more than this much of them.
_MOST_IN_A_TRIP = 16
_TRIP_SECONDS = 0.2
_MANY_FILES = 20


def _started_pool() -> Any:
    pool = new_pool(1)
    with interrupts_ignored():
        pool.submit(_load)
    return pool


def _load() -> None:
    import_module("zipcli.batch.work")


def _fit(job: Job, settings: Settings) -> Outcome:
    from zipcli.batch.work import fit_job  # only the workers need the numerical libraries

    return fit_job(job, settings)


def _fit_in_turn(
    fit: Callable[[Job, Settings], Outcome], jobs: Sequence[Job], settings: Settings
) -> list[Outcome]:
    """The first jobs' outcomes: as many as there is time for."""
    outcomes, deadline = [], time.monotonic() + _TRIP_SECONDS
    for job in jobs:
        outcomes.append(fit(job, settings))
        if time.monotonic() > deadline:
            break
    return outcomes


@contextmanager
def started_early(files: int, settings: Settings) -> Iterator[list["Worker"]]:
    """Workers that load their libraries while a batch of many files is still being checked."""
    is_worth_it = files >= _MANY_FILES and not settings.scheduler and can_start_workers()
    workers = [Worker() for _ in range(min(settings.jobs or core_count(), files) * is_worth_it)]
    try:
        yield workers
    finally:
        for worker in workers:
            worker.pool.shutdown(kill_workers=True)


@contextmanager
def dispatched(
    jobs: Sequence[Job], settings: Settings, ready: Sequence["Worker"]
) -> Iterator[Iterator[tuple[Job, Outcome]]]:
    """Gives the outcomes in the order in which they finish, once any cluster has answered."""
    if jobs and settings.scheduler:
        from zipcli.system.cluster.connection import connect

        with closing(connect(settings.scheduler, settings.jobs, "add --resume")) as connection:
            yield _on_cluster(jobs, settings, connection)
    elif not can_start_workers():
        yield ((job, _fit(job, settings)) for job in jobs)
    else:
        with closing(_on_cores(jobs, settings, ready)) as outcomes:
            yield outcomes


class _Queue:
    """The jobs that no worker holds."""

    def __init__(self, jobs: Sequence[Job], workers: int) -> None:
        self.jobs, self.workers = deque(jobs), workers
        self.deaths: dict[Job, int] = {}  # of the jobs that travel alone

    def next_trip(self) -> list[Job]:
        """Trips shorten towards the end, so that the workers finish together."""
        most = min(len(self.jobs) // (2 * _QUEUED * self.workers), _MOST_IN_A_TRIP)
        trip = [self.jobs.popleft()]
        while len(trip) < most and not self.deaths.keys() & {trip[0], self.jobs[0]}:
            trip.append(self.jobs.popleft())
        return trip

    def put_back(self, jobs: Sequence[Job]) -> None:
        self.jobs.extendleft(reversed(jobs))

    def after_death(self, trip: Sequence[Job]) -> Job | None:
        """The job that is given up, if any. Only one that travelled alone can be blamed."""
        for job in trip:
            self.deaths[job] = self.deaths.get(job, 0) + (len(trip) == 1)
        if self.deaths[trip[0]] == _TRIES:
            return trip[0]
        self.put_back(trip)
        return None


class Worker:
    """A process of its own, so that when it dies it is known which trip it was on."""

    def __init__(self) -> None:
        self.pool = _started_pool()
        self.held: deque[tuple[list[Job], Any]] = deque()  # each trip, with its future

    def give(self, queue: _Queue, settings: Settings, depth: int) -> None:
        while queue.jobs and len(self.held) < depth:
            trip = queue.next_trip()
            try:
                self.held.append((trip, self.pool.submit(_fit_in_turn, _fit, trip, settings)))
            except BrokenExecutor:
                queue.put_back(trip)
                if self.held:
                    return
                self.restart()

    def restart(self) -> None:
        self.pool.shutdown(kill_workers=True)
        self.pool = _started_pool()
        self.held.clear()


def _on_cores(
    jobs: Sequence[Job], settings: Settings, ready: Sequence[Worker]
) -> Generator[tuple[Job, Outcome], None, None]:
    wanted = min(settings.jobs or core_count(), len(jobs))
    workers = [*ready, *(Worker() for _ in range(len(ready), wanted))]
    queue = _Queue(jobs, len(workers))
    try:
        while True:
            for depth, worker in product(range(1, _QUEUED + 1), workers):
                # Near the end, a queued job could sit behind a slow one while other workers idle.
                if depth == 1 or len(queue.jobs) >= len(workers):
                    worker.give(queue, settings, depth)
            if not (current := {worker.held[0][1]: worker for worker in workers if worker.held}):
                return
            for future in wait(current, return_when=FIRST_COMPLETED).done:
                worker = current[future]
                trip, _ = worker.held.popleft()
                if future.exception() is None:
                    outcomes = future.result()
                    queue.put_back(trip[len(outcomes) :])
                    yield from zip(trip, outcomes, strict=False)
                    continue
                queue.put_back([job for held, _ in worker.held for job in held])
                worker.restart()
                if lost := queue.after_death(trip):
                    yield lost, _DIED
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
