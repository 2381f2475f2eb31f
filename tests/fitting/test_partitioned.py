"""Fits on a real Dask scheduler, with worker processes, on loopback."""

import logging
import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from support import COMMAND, assert_close, assert_same_numbers, example, refusal, reports, zipfit

import zipcli
from zipcli.fitting.partitioned import partitions, remote

pytestmark = pytest.mark.xdist_group("cluster")
OWLS = {"y": "Calls", "x": "Food(R),Arrival", "z": "Parent", "exposure": "BroodSize"}
FLAGS = "--y Calls --x Food,Arrival"


@pytest.fixture(scope="module")
def client():
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            silence_logs=logging.CRITICAL,
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture
def address(client):
    return client.scheduler.address


def split(data, extension="parquet"):
    """In uneven parts, one of them empty, none of which has all the levels."""
    Path("parts").mkdir()
    for number, (start, stop) in enumerate([(0, 3), (3, 3), (3, 200), (200, len(data))]):
        getattr(data[start:stop], f"to_{extension}")(f"parts/p{number}.{extension}", index=False)
    return data


def owls():
    data = example("owls").sort_values("Food", ascending=False, ignore_index=True)
    data.loc[[0, 1, 2, 300], "Arrival"] = np.nan
    return data


def assert_same_fit(spread, whole, names=("coefficients",)):
    assert spread.status == whole.status
    assert spread.warnings == [pytest.approx(warning) for warning in whole.warnings]
    assert_close(spread.log_likelihood, whole.log_likelihood, 1e-11)
    for name in names:
        assert_same_numbers(spread.report(name), whole.report(name), 1e-8)


@pytest.mark.parametrize(
    ("extension", "more"),
    [
        ("parquet", {"family": "negbin", "zeros": "hurdle", "se": "robust"}),
        ("csv", {"cluster": "Nest", "filter": "Nest != 'Oleyes'", "reference": "most-frequent"}),
        (
            "parquet",
            {"x_absorb": "Parent", "zeros": "modified", "weights": "BroodSize", "method": "em"},
        ),
    ],
)
def test_the_estimates_are_those_in_memory(address, extension, more):
    whole = zipcli.fit(split(owls(), extension), **OWLS | more)
    spread = zipcli.fit("parts", **OWLS | more, scheduler=address)
    assert_same_fit(spread, whole, ("coefficients", "means", "fit", "covariance"))
    assert_same_numbers(spread.predict(owls()), whole.predict(owls()), 1e-8)


def test_separation_is_diagnosed(address):
    data = split(example("owls").assign(Quiet=lambda d: (d.index % 5 == 0) & (d["Calls"] == 0)))
    settings = {"y": "Calls", "x": "Arrival,Quiet", "zeros": "none"}
    spread, whole = zipcli.fit("parts", **settings, scheduler=address), zipcli.fit(data, **settings)
    assert list(spread.report("coefficients")["flag"]) == [None, None, "-inf"]
    assert_same_numbers(spread.report("coefficients"), whole.report("coefficients"), 1e-8)


def test_one_large_file_and_folders_named_by_key(address, monkeypatch):
    monkeypatch.setattr(partitions, "PARTITION_BYTES", 5_000)
    monkeypatch.setattr(partitions, "PARTITION_ROWS", 150)
    data = example("owls")
    Path("d.csv").write_text("Title\n" + data.to_csv(index=False, sep=";", decimal=","))
    data.to_parquet("d.parquet", row_group_size=100)
    data.to_parquet("keyed", partition_cols=["Food"])
    settings = OWLS | {"zeros": "hurdle"}
    for source, pieces in (("d.csv", 4), ("d.parquet", 3), ("keyed", 2)):
        spread = zipcli.fit(source, **settings, scheduler=address)
        assert len(spread._source.estimate.samples.partitions) == pieces
        assert_same_fit(spread, zipcli.fit(data, **settings))


def test_a_worker_killed_mid_fit_changes_nothing(client, address, monkeypatch):
    whole, calls, compute = zipcli.fit(split(owls()), **OWLS), [], remote.Cluster.compute
    victims = list(client.run(os.getpid).values())

    def sabotaged(cluster, function, items):
        calls.append(function)
        if len(calls) in (10, 12):  # among Newton's iterations, when the workers hold the blocks
            os.kill(victims.pop(), signal.SIGKILL)
        return compute(cluster, function, items)

    monkeypatch.setattr(remote.Cluster, "compute", sabotaged)
    assert_same_fit(zipcli.fit("parts", **OWLS, scheduler=address), whole)
    assert not victims
    client.wait_for_workers(2)


def test_stored_columns_are_written_by_partition(address):
    split(owls(), "csv").to_csv("whole.csv", index=False)
    zipfit("run whole.csv --store whole.parquet", FLAGS)
    for _ in range(2):  # an earlier run's folder is replaced
        assert (
            zipfit("run parts --store s.parquet --plots p --scheduler", address, FLAGS).status == 0
        )
    assert len(list(Path("s.parquet").iterdir())) == 3
    items = ["mu", "pi", "mean", "raw", "pearson"]
    assert_close(pd.read_parquet("s.parquet")[items], pd.read_parquet("whole.parquet")[items], 1e-8)
    assert sorted(path.stem for path in Path("p").iterdir()) == ["coefficients", "rootogram"]


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--report residuals", "--report residuals needs all the rows in one process"),
        ("--ci bootstrap", "not offered with --scheduler"),
        ("--plots p --plot-kinds qq", "The qq plot needs"),
        ("--store parts/s.csv", "would mix with the input"),
        ("--filter \"Food == 'Depraved'\"", "has no level 'Depraved'"),
        ("--z BroodSize", "Row 401 of column 'BroodSize' holds 'five'"),
    ],
)
def test_refusals(address, flags, said):
    data = owls().astype({"BroodSize": str})
    data.loc[400, "BroodSize"] = "five"
    split(data, "csv")
    assert said in refusal("run parts --scheduler", address, FLAGS, flags)


def test_a_batch_on_the_cluster(address):
    split(owls(), "csv")
    for folder, more in (("here", ""), ("there", f"--scheduler {address}")):
        assert zipfit("batch parts --out", folder, FLAGS, more).status == 1
    here, there = (pd.read_csv(f"{folder}/coefficients.csv") for folder in ("here", "there"))
    assert_same_numbers(there, here, 1e-10)
    assert set(there["dataset"]) == {"parts/p3.csv"}  # the others lack a level, or all their rows


def test_a_local_cluster_starts_and_stops_quietly():
    split(example("owls")).to_csv("whole.csv", index=False)
    command = [*COMMAND, "run", "parts", *FLAGS.split(), "--scheduler", "local", "--format", "csv"]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (done.returncode, done.stderr) == (0, zipfit("run whole.csv", FLAGS).err)
    assert f"{reports('run whole.csv', FLAGS)['summary']['aic']:.6f}"[:-1] in done.stdout


def test_formulas_and_fitted_ranges(address):
    data = split(owls().assign(Date=np.datetime64("2020-01-01")))
    formula = "Calls ~ . - Date - Nest - Food + I(Food == 'Satiated') | Arrival:I(BroodSize > 4)"
    spread = zipcli.fit("parts", formula=formula, scheduler=address)
    whole, late = zipcli.fit(data, formula=formula), data[5:7].assign(Arrival=40)
    assert_same_fit(spread, whole)
    span = f"Arrival ({data['Arrival'].min()} to {data['Arrival'].max()})"
    assert span in str(spread.predict(late).attrs["warnings"])
    assert "write C(Date)" in refusal("run parts --formula 'Calls ~ Date' --scheduler", address)


UNGUARDED = """
import os, zipcli
print("started")
fit = zipcli.fit("parts", y="Calls", zeros="none", scheduler="local", jobs=1)
print(fit.report("coefficients")["estimate"][0], os.environ.get("OMP_NUM_THREADS"))
"""


def test_a_script_needs_no_main_guard_and_keeps_its_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    mean = split(example("owls"))["Calls"].mean()
    Path("script.py").write_text(UNGUARDED)
    done = subprocess.run(
        [sys.executable, "script.py"], capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stderr) == (0, "")
    started, intercept, threads = done.stdout.split()
    assert (started, threads) == ("started", "None")
    assert_close(float(intercept), np.log(mean))
