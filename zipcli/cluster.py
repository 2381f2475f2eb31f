"""Connecting to a Dask cluster, or starting one on this machine."""

import logging
import socket
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any

from zipcli.extras import require
from zipcli.limits import core_count
from zipcli.messages import ZipfitError
from zipcli.version import __version__
from zipcli.workers import ONE_THREAD, interrupts_ignored

_CONNECT_SECONDS = 10
_WORKER_WAIT_SECONDS = 600


def connect(address: str, jobs: int | None) -> tuple[Any, Callable[[], None]]:
    """A client, and the function that closes it and any cluster started for it."""
    if address != "local" and not address.rpartition(":")[2].isdecimal():
        raise ZipfitError(
            f"--scheduler must be local or an address such as tcp://host:8786, not {address!r}."
        )
    distributed = require("distributed", "dask", "--scheduler")
    for library in ("distributed", "asyncio"):  # we report failures ourselves, in one message
        logging.getLogger(library).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        target = address
        if address == "local":
            with interrupts_ignored():
                target = stack.enter_context(_local_cluster(distributed, jobs or core_count()))
        try:
            if address != "local":  # a client that fails to connect dies noisily
                host_and_port = distributed.comm.get_address_host_port(address)
                socket.create_connection(host_and_port, _CONNECT_SECONDS).close()
            client = distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise ZipfitError(
                f"No Dask scheduler answers at {address} ({error}). Check the address, or use "
                "--scheduler local."
            ) from None
        stack.callback(client.close)
        _check_workers(client, address)
        return client, stack.pop_all().close


def _local_cluster(distributed: Any, workers: int) -> Any:
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        env=ONE_THREAD,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        silence_logs=logging.CRITICAL,
    )


def _installed_version() -> str:
    return __version__


def _check_workers(client: Any, address: str) -> None:
    try:
        client.wait_for_workers(1, timeout=_WORKER_WAIT_SECONDS)
    except TimeoutError:
        raise ZipfitError(f"The scheduler at {address} has no workers. Start some.") from None
    try:
        versions = set(client.run(_installed_version).values())
    except ImportError:
        versions = set()
    if versions != {__version__}:
        raise ZipfitError(
            f"Every worker of {address} needs zipfit {__version__}. Install it there."
        )
