"""A real scheduler and worker on loopback, which die or have other software."""

import json
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from types import SimpleNamespace

import pytest
from distributed import Client
from support import COMMAND, DATA, refusal

from zipcli.messages import ZipfitError
from zipcli.system.cluster import connection, versions

pytestmark = pytest.mark.xdist_group("cluster")
MODEL = [DATA / "possums.csv", "--y", "no_lb"]
COMMANDS = [["run"], ["batch", "--out", "out"]]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture
def cluster():
    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
        process = stack.enter_context(
            subprocess.Popen([*command, "--scheduler-file", "s.json"], stderr=subprocess.DEVNULL)
        )
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        scheduler = start("scheduler", "--port", "0")
        worker = start("worker", "--no-nanny", "--nthreads", "1")
        while not (Path("s.json").exists() and Path("s.json").read_text().rstrip().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.05)
        address = json.loads(Path("s.json").read_text())["address"]
        with Client(address, set_as_default=False) as client:
            client.wait_for_workers(1)
        yield SimpleNamespace(address=address, scheduler=scheduler, worker=worker)


@pytest.mark.parametrize("command", COMMANDS, ids=["run", "batch"])
def test_when_every_worker_dies_the_wait_is_stated_and_ends(cluster, command, monkeypatch):
    check = connection.Connection.check

    def check_then_kill(self):
        check(self)
        cluster.worker.kill()

    monkeypatch.setattr(connection.Connection, "check", check_then_kill)
    for name, seconds in (("RESTART", 0), ("NEW_WORKER", 1), ("WATCH", 0.1)):
        monkeypatch.setattr(connection, f"_{name}_SECONDS", seconds)
    said = refusal(*command, *MODEL, "--scheduler", cluster.address)
    assert "has lost all its workers. Waiting up to 1 second for one." in said
    assert "none came in 1 second" in said


KILLING_THE_SCHEDULER = """
import os, signal, sys, zipcli.cli
from zipcli.system.cluster.connection import Connection
scheduler, watched = int(sys.argv.pop()), Connection.watched
Connection.watched = lambda *call: os.kill(scheduler, signal.SIGKILL) or watched(*call)
zipcli.cli.main()
"""


def test_a_dead_scheduler_is_one_message(cluster):
    arguments = ["run", *MODEL, "--scheduler", cluster.address]
    killing = [sys.executable, "-c", KILLING_THE_SCHEDULER, *arguments, str(cluster.scheduler.pid)]
    for command, said in ((killing, "stopped answering"), (COMMAND + arguments, "No Dask")):
        done = subprocess.run(command, capture_output=True, text=True, timeout=300)
        assert (done.returncode, done.stderr.count("\n")) == (2, 1), done.stderr
        assert said in done.stderr


def test_other_software_is_one_message(cluster):
    changes = [  # each is found before those made earlier
        ("run", "import zipcli; zipcli.__version__ = '0.0.1'", "worker", "zipfit 0.0.1"),
        ("run", "import sys; sys.modules['zipcli'] = None", "worker", "no zipfit"),
        ("run", "import distributed as d; d.__version__ = '2020.1'", "worker", "Dask 2020.1"),
        ("run_on_scheduler", "import sys; sys.modules['zipcli'] = None", "scheduler", "no zipfit"),
    ]
    with Client(cluster.address, set_as_default=False) as client:
        for method, code, who, what in changes:
            getattr(client, method)(exec, code, {})
            for command in COMMANDS:
                said = refusal(*command, *MODEL, "--scheduler", cluster.address)
                assert f"The {who} at " in said and f" has {what}. Install" in said


def test_a_worker_that_joins_later_runs_no_task_of_another_release():
    with pytest.raises(ZipfitError, match=r"Install zipfit 0\.0\.1"):
        versions.run_if_same("0.0.1", abs, 1)
