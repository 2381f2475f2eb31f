"""A connection to a Dask cluster that never waits for ever, and tells each failure in words."""

import logging
import os
import socket
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, TypeVar

from zipcli.messages import Remedy, ZipfitError, counted
from zipcli.system.cluster import versions
from zipcli.system.extras import require
from zipcli.system.limits import core_count
from zipcli.system.progress import announce
from zipcli.version import __version__

Result = TypeVar("Result")

_CONNECT_SECONDS = 10
_ANSWER_SECONDS = 60
_FIRST_WORKER_SECONDS = 600  # it may be in a job queue
_NEW_WORKER_SECONDS = 120
_RESTART_SECONDS = 5  # a worker that is back by then needs no mention
_WATCH_SECONDS = 1.0
_CLOSE_SECONDS = 10


@dataclass(eq=False)
class Connection:
    client: Any
    address: str
    close: Callable[[], None]  # the client, and any cluster that was started for it
    remedy: str  # how to go on, once a cluster that failed is mended
    checked_workers: set[str] = field(default_factory=set)

    def map(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """A future for each item."""
        items, task = list(items), partial(versions.run_if_same, __version__, function)
        name = f"zipfit-{os.urandom(8).hex()}"
        keys = [f"{name}-{number}" for number in range(len(items))]
        with self._failures_explained(), warnings.catch_warnings():
            # Many groups make a task large, which a user can do nothing about.
            warnings.filterwarnings("ignore", "Sending large graph")
            return list(self.client.map(task, items, key=keys))

    def thread_count(self) -> int:
        with self._failures_explained():
            return max(sum(self.client.nthreads(callback_timeout=_ANSWER_SECONDS).values()), 1)

    def watched(self, call: Callable[[], Result]) -> Result:
        """Make a call that blocks on the cluster. Dask alone would outwait the last worker."""
        outcome: Future[Result] = Future()

        def make_call() -> None:
            try:
                outcome.set_result(call())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=make_call, daemon=True).start()
        with self._failures_explained():
            while not wait([outcome], _WATCH_SECONDS).done:
                self._need_workers(_NEW_WORKER_SECONDS, "has lost all its workers", outcome.done)
            return outcome.result()

    def abandon(self) -> None:
        """Close it for the garbage collector, which can strike while this thread holds a lock of
        Dask's. Closing would then wait for ever, so it gets a thread of its own."""
        if not threading.main_thread().is_alive():  # at exit, when no thread may start
            self.close()
            return
        closing = threading.Thread(target=self.close)
        closing.start()
        closing.join(_CLOSE_SECONDS)

    def check(self) -> None:
        with self._failures_explained():
            versions.check_scheduler(self.client, self.address, _ANSWER_SECONDS)
            self._need_workers(_FIRST_WORKER_SECONDS, "has no workers", lambda: False)

    def _need_workers(self, patience: int, lack: str, is_done: Callable[[], bool]) -> None:
        start, is_told = time.monotonic(), False
        while not (workers := self._workers()):
            waited = time.monotonic() - start
            if is_done():
                return
            if is_told and waited >= patience:
                raise ZipfitError(
                    f"The cluster at {self.address} {lack}, and none came in "
                    f"{counted(patience, 'second')}. Start some, with the same zipfit and Dask "
                    f"as here, then {self.remedy}."
                )
            if not is_told and waited >= _RESTART_SECONDS:
                is_told = True
                announce(
                    f"The cluster at {self.address} {lack}. Waiting up to "
                    f"{counted(patience, 'second')} for one."
                )
            time.sleep(_WATCH_SECONDS / 10)
        if newcomers := workers - self.checked_workers:
            versions.check_workers(self.client, newcomers, _ANSWER_SECONDS)
            self.checked_workers |= newcomers

    def _workers(self) -> set[str]:
        if self.client.status != "running":
            raise ConnectionError
        return set(self.client.nthreads(callback_timeout=_ANSWER_SECONDS))

    @contextmanager
    def _failures_explained(self) -> Iterator[None]:
        try:
            yield
        except (ZipfitError, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise ZipfitError(
                    f"The cluster at {self.address} stopped answering. Check its scheduler, then "
                    f"{self.remedy}."
                ) from None
            with suppress(OSError):  # other software is the likeliest cause
                versions.check_workers(self.client, self._workers(), _ANSWER_SECONDS)
                versions.check_scheduler(self.client, self.address, _ANSWER_SECONDS, exactly=True)
            if isinstance(cause := error.__cause__ or error, ImportError):
                raise ZipfitError(
                    f"The cluster at {self.address} cannot load zipfit's work: {cause}. Give its "
                    "scheduler and workers the same packages as here."
                ) from None
            raise


def connect(address: str, jobs: int | None, remedy: str = "run this again") -> Connection:
    if address != "local" and not address.rpartition(":")[2].isdecimal():
        raise ZipfitError(
            f"--scheduler must be local or an address such as tcp://host:8786, not {address!r}."
        )
    distributed = require("distributed", "dask", "--scheduler")
    # We report failures ourselves, in one message.
    for library in ("distributed", "distributed.client", "asyncio", "tornado"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        target = address
        if address == "local":
            from zipcli.system.cluster.local import local_cluster

            target = stack.enter_context(local_cluster(jobs or core_count()))
        client = _client(distributed, target, address)
        stack.callback(_close, client)
        connection = Connection(client, client.scheduler.address, stack.close, remedy)
        connection.check()
        connection.close = stack.pop_all().close
        return connection


def _client(distributed: Any, target: Any, address: str) -> Any:
    class Client(distributed.Client):  # type: ignore[misc]
        def __del__(self) -> None:
            """Dask's would wait, and print a traceback, if the client had never connected."""

    try:
        if address != "local":  # Dask would retry a closed port until its time was up
            host_and_port = distributed.comm.get_address_host_port(address)
            socket.create_connection(host_and_port, _CONNECT_SECONDS).close()
        mismatch = distributed.versions.VersionMismatchWarning  # those that matter are refused
        with warnings.catch_warnings(action="ignore", category=mismatch):
            return Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        local = Remedy({"scheduler": "local"}) if address != "local" else None
        raise ZipfitError(
            f"No Dask scheduler answers at {address} ({str(error) or 'timed out'})."
            + (f" Check the address, or use {local}." if local else ""),
            remedies=[local],
        ) from None
    except Exception as error:  # Dask's releases do not share a protocol
        raise ZipfitError(
            f"The scheduler at {address} does not understand Dask {distributed.__version__} "
            f"({error}). Install that version on the whole cluster."
        ) from None


def _close(client: Any) -> None:
    with suppress(OSError):  # a dead scheduler takes no leave
        client.close()
