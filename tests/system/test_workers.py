"""Workers in awkward places: beside a user's scripts, without pgrep, and inside a Pool."""

import os
import subprocess
import sys
from multiprocessing import current_process
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import DATA, assert_close, assert_same_numbers, coefficients, example, zipfit

import zipcli
from zipcli.system import workers

# It starts workers of both kinds, and freezes Dask's so that it cannot stop when asked.
SCRIPT = """
import os, psutil
from zipcli.system.cluster.local import local_cluster
from zipcli.system.workers import from_workers

print(*from_workers(os.getenv, ["VECLIB_MAXIMUM_THREADS"], 1))
with local_cluster(1) as cluster:
    nanny = cluster.workers[0]
    worker = psutil.Process(nanny.pid)
    print(worker.environ()["VECLIB_MAXIMUM_THREADS"])
    worker.suspend()
    cluster.sync(nanny.close, timeout=1)
    print(worker.is_running(), os.getenv("PYTHONSAFEPATH"))
"""


def write_scripts_with_standard_names():
    for name in ("random", "select"):
        Path(f"{name}.py").write_text("open('imported', 'w'); raise SystemExit(1)")


def without_pgrep(*arguments):
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONSAFEPATH"} | {"PATH": ""}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, timeout=300
    )


def test_workers_ignore_the_working_folder_and_a_frozen_one_is_killed():
    write_scripts_with_standard_names()
    Path("scripts").mkdir()
    Path("scripts/start.py").write_text(SCRIPT)
    done = without_pgrep("scripts/start.py")
    assert (done.stderr, done.stdout.split()) == ("", ["1", "1", "False", "None"])
    assert not Path("imported").exists()


def test_the_command_ignores_the_working_folder():
    write_scripts_with_standard_names()
    flags = ["--y", "incidence", "--zeros", "none", "--out", "out"]
    done = without_pgrep("-m", "zipcli", "batch", DATA / "cbpp.csv", *flags)
    assert (done.returncode, "Traceback" in done.stderr) == (0, False), done.stderr
    assert not Path("imported").exists()


@pytest.fixture
def as_in_a_pool(monkeypatch):
    """Python refuses to start a process from one that is daemonic, as those of a Pool are."""
    monkeypatch.setattr(current_process(), "daemon", True)
    with pytest.raises(AssertionError, match="daemonic"), workers.worker_pool(1) as pool:
        pool.submit(abs, 1)


@pytest.mark.parametrize("kind", ["bootstrap", "profile"])
def test_intervals_inside_a_pool(as_in_a_pool, monkeypatch, kind):
    monkeypatch.setattr(f"zipcli.inference.{kind}._WORTH_WORKERS_SECONDS", 0)
    model = {"y": "incidence", "x_cat": "period", "zeros": "none", "ci": kind}
    model |= {"resamples": 20} if kind == "bootstrap" else {}
    shared, alone = (zipcli.fit(DATA / "cbpp.csv", **model, jobs=jobs) for jobs in (2, 1))
    assert_same_numbers(coefficients(shared), coefficients(alone))


@pytest.mark.parametrize("more", ["", "--scheduler local"])
def test_a_batch_inside_a_pool(as_in_a_pool, more):
    flags = "--y incidence --by period --zeros none --jobs 2 --out out"
    assert zipfit("batch", DATA / "cbpp.csv", flags, more).status == 0
    means = example("cbpp").groupby("period")["incidence"].mean()
    assert_close(pd.read_csv("out/coefficients.csv")["estimate"], np.log(means))
