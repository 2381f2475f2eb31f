"""Fits on a real Dask scheduler, with worker processes, on loopback."""

import logging
import os
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from distributed.utils import LoopRunner
from support import (
    COMMAND,
    assert_close,
    assert_same_numbers,
    codes,
    example,
    refusal,
    reports,
    zipfit,
)

import zipcli
from zipcli.fitting.partitioned import partitions, remote
from zipcli.inference import answers
from zipcli.inference.at import Setting
from zipcli.plots.observed import observed_means
from zipcli.solver import search
from zipcli.solver.blocks import Block
from zipcli.solver.mixed import finish, patches
from zipcli.system.cluster import connection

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


def assert_same_fit(spread, whole, names=("coefficients",), refused=None):
    """`refused` is a remedy that is offered only in memory."""
    assert spread.status == whole.status
    for found, wanted in zip(spread.warnings, whole.warnings, strict=True):
        if refused in wanted.get("remedies", ()):
            assert found["code"] == wanted["code"]
            assert found.get("remedies", []) == [r for r in wanted["remedies"] if r != refused]
            continue
        assert found.get("remedies") == wanted.get("remedies")
        assert found | {"remedies": 0} == pytest.approx(wanted | {"remedies": 0})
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
    refused = {"set": {"se": "robust"}, "add": {}} if "x_absorb" in more else None
    assert_same_fit(spread, whole, ("coefficients", "means", "fit", "covariance"), refused)
    assert_same_numbers(spread.predict(owls()), whole.predict(owls()), 1e-8)


@pytest.mark.parametrize("role", ["x_cat", "cluster", "x_random"])
def test_similar_levels_are_found_across_partitions_and_told_once(address, role):
    data = owls()
    data["g"] = np.resize(["a", "A", "b", "1.1"], len(data))
    data.loc[200:, "g"] = data["g"].replace({"b": "B", "1.1": "1.10"})
    split(data, "csv")
    fit = zipcli.fit("parts", y="Calls", zeros="none", scheduler=address, **{role: "g"})
    near, merged = (own["message"] for own in fit.warnings if own["code"] == "similar_levels")
    assert "'A'/'a' and 'B'/'b' differ only slightly" in near
    assert "'1.1'/'1.10' are one number" in merged


def test_scouts_beside_a_level_of_zeros(address):
    random = np.random.default_rng(0)
    a = np.sort(random.normal(size=21_000))
    is_counted = random.random(len(a)) > np.where(a > 2.5, 0.9, 0)
    data = pd.DataFrame({"a": a, "s": np.arange(len(a)) % 200 < 5})
    data["y"] = random.poisson(2, len(a)) * is_counted * ~data["s"]
    whole = zipcli.fit(split(data), y="y", z="a,s")
    spread = zipcli.fit("parts", y="y", z="a,s", scheduler=address)
    assert_close(spread.log_likelihood, whole.log_likelihood, 1e-11)
    assert_same_numbers(spread.report("coefficients"), whole.report("coefficients"), 1e-5)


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
        assert zipfit("run parts --store s.parquet --scheduler", address, FLAGS).status == 0
    assert len(list(Path("s.parquet").iterdir())) == 3
    items = ["mu", "pi", "mean", "raw", "pearson"]
    assert_close(pd.read_parquet("s.parquet")[items], pd.read_parquet("whole.parquet")[items], 1e-8)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--report residuals", "--report residuals needs all the rows in one process"),
        ("--ci bootstrap", "not offered with --scheduler"),
        ("--plots p --plot-kinds qq", "The qq plot needs"),
        ("--store parts/s.csv", "would mix with the input"),
        ("--filter \"Food == 'Depraved'\"", "has no level 'Depraved'"),
        ("--x-random Nest/Parent", "one random factor, and this model has Nest and Nest:Parent"),
        ("--x-random Nest --cluster Parent", "cuts across the groups of Nest"),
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


def test_a_batch_fits_each_file_in_memory_and_so_takes_several_random_factors(address):
    example("owls")[:200].to_csv("d.csv", index=False)
    flags = "--y Calls --zeros none --x-random Nest/Parent"
    assert zipfit("batch d.csv --out out --scheduler", address, flags).status == 0
    wanted = reports("run d.csv", flags)["summary"]["aic"]
    assert_close(pd.read_csv("out/summary.csv")["aic"], [wanted], 1e-10)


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


def test_averages_are_those_in_memory(address, monkeypatch):
    monkeypatch.setattr(remote, "_ADDED_AT_ONCE", 2)  # so that workers do some of the adding
    monkeypatch.setattr(answers, "MOST_PLOTTED_ROWS", 100)
    data = owls().assign(Late=lambda d: 1 * (d["Arrival"] > 25), Noise=np.sin(np.arange(599)))
    settings = {
        "formula": "Calls ~ Food * log(Arrival) + Late + Noise + offset(log(BroodSize)) | Food",
        "zeros": "hurdle",
        "weights": "BroodSize",
        "at": ["Late=0,1"],
    }
    whole, spread = (
        zipcli.fit(split(data), **settings),
        zipcli.fit("parts", **settings, scheduler=address),
    )
    assert_same_fit(spread, whole, ("margins", "contrasts", "effects", "overall"))
    found, wanted = (fit._source.answers for fit in (spread, whole))
    for curve, expected in zip(found.plotted_curves, wanted.plotted_curves, strict=True):
        assert_close([curve.values, curve.found.upper], [expected.values, expected.found.upper])
    points = [("Arrival", Setting()), ("Late", Setting()), ("Arrival", found.at.settings()[1])]
    for means in zip(*(observed_means(a.estimate, points) for a in (found, wanted)), strict=True):
        assert_close(*means, 1e-12)


def assert_same_files(address, settings, names):
    """The reports, the stored columns and the saved model. Gives the stored rows."""
    settings = settings | {"store_items": ["all", "probability_limits"], "counts": [1]}
    whole = zipcli.fit(split(grouped()), **settings, store="whole.parquet")
    spread = zipcli.fit("parts", **settings, store="s.parquet", scheduler=address)
    assert_same_fit(spread, whole, names)
    stored, wanted = pd.read_parquet("s.parquet"), pd.read_parquet("whole.parquet")
    items = wanted.columns[grouped().shape[1] :].drop("quantile")  # which is random
    assert_close(stored[items], wanted[items], 1e-8)
    spread.save("model.json")
    for model in (zipcli.load("model.json"), pickle.loads(pickle.dumps(spread))):
        assert_same_numbers(model.predict(grouped()[:9]), whole.predict(grouped()[:9]), 1e-8)
    return stored


def grouped():
    """Every group straddles the partitions, of which the first has no row to predict."""
    random, size = np.random.default_rng(3), 480
    group, x = random.integers(40, size=size), random.normal(size=size)
    level, slope, zero = random.normal(size=(3, 40))[:, group]
    y = random.poisson(np.exp(1.2 + 0.7 * level + (0.3 + 0.3 * slope) * x))
    order = [f"g{7 * n % 40}" for n in range(40)]
    data = pd.DataFrame({"y": 1.0 * y * (random.logistic(size=size) > zero - 1), "x": x})
    data["g"] = pd.Categorical.from_codes(group, order, ordered=True)
    data["k"] = pd.Categorical.from_codes(
        1 * (np.arange(size) < 300), ["low", "high"], ordered=True
    )
    data = data.assign(site=group % 9, times=1 + group % 2, n=y + 1 + np.arange(size) % 4)
    data.loc[:2, "x"], data.loc[[5, 400], ["y", "site"]] = np.nan, [np.nan, 99]
    return data


@pytest.mark.parametrize(
    "settings",
    [
        {"family": "compois", "zeros": "none", "d": "k", "filter": "n < 7"},
        {"family": "betabinomial", "trials": "n", "zeros": "hurdle"},
        {"family": "nb1", "zeros": "marginal"},
    ],
    ids=lambda settings: settings["family"],
)
def test_other_families(address, settings):
    assert_same_files(address, {"y": "y", "x": "x,k", **settings}, ("coefficients", "overall"))


@pytest.fixture
def small_patches(monkeypatch):
    monkeypatch.setattr(patches, "_PATCH_ROWS", 200)


def test_a_random_intercept(address, small_patches):
    settings = {"y": "y", "x": "x,k", "x_random": "site:g", "given": "groups", "se": "robust"}
    names = ("summary", "coefficients", "groups", "margins", "effects", "fit")
    stored = assert_same_files(address, settings, names)
    assert abs(stored["quantile"].mean()) < 0.15 and 0.85 < stored["quantile"].std() < 1.15


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "y ~ x + (1|g) | (1|g)", "correlate_parts": True, "cluster": "times"},
        {
            "formula": "y ~ x + (1 + x|g)",
            "zeros": "none",
            "integration": "laplace",
            "freq": "times",
        },
        {"formula": "y ~ 1 + (1|site)", "zeros": "none", "random_dist": "gamma", "ci": "profile"},
    ],
    ids=["both parts", "slope", "gamma"],
)
def test_other_effects_of_one_factor(address, small_patches, settings):
    whole = zipcli.fit(split(grouped()), **settings)
    assert_same_fit(zipcli.fit("parts", **settings, scheduler=address), whole)


def test_groups_stay_on_the_workers_and_outlive_one(client, address, small_patches, monkeypatch):
    monkeypatch.setattr(search, "THIN_FROM_ROWS", 400)
    monkeypatch.setattr(search, "MANY_ROWS", 200)
    monkeypatch.setattr(finish, "_FEWEST_THINNED_UNITS", 10)
    settings = {"y": "y", "x": "x", "zeros": "none", "x_random": "g"}
    whole, received, compute = zipcli.fit(split(grouped()), **settings), [], remote.Cluster.compute

    def watched(cluster, function, items):
        if len(received) == 24:  # during the climb
            busiest, _ = max(client.has_what().items(), key=lambda pair: len(pair[1]))
            os.kill(client.run(os.getpid)[busiest], signal.SIGKILL)
        received.append(pickle.dumps(results := compute(cluster, function, items)))
        return results

    monkeypatch.setattr(remote.Cluster, "compute", watched)
    spread = zipcli.fit("parts", **settings, scheduler=address)
    assert len(received) > 25 and len(spread._source.estimate.problem.store.plans) == 2
    assert_same_fit(spread, whole, ("coefficients", "groups"))
    assert not any(Block.__name__.encode() in message for message in received)
    client.wait_for_workers(2)


def test_rows_that_spill_to_disk(client, address, small_patches):
    def hold_at_most(size, dask_worker):
        before, dask_worker.data.n = dask_worker.data.n, size
        return before

    def traffic(dask_worker):
        return [
            dask_worker.data.cumulative_metrics[f"disk-{w}", "bytes"] for w in ("write", "read")
        ]

    settings = {"y": "y", "x": "x,k", "family": "genpois", "zeros": "none", "x_random": "g"}
    whole, usual = zipcli.fit(split(grouped()), **settings), client.run(hold_at_most, 5_000)
    before = np.sum(list(client.run(traffic).values()), axis=0)
    try:
        spread = zipcli.fit("parts", **settings, scheduler=address)
        on_disk = client.run(lambda dask_worker: list(dask_worker.data.slow))
        assert_same_fit(spread, whole, ("coefficients", "overall"))
    finally:
        client.run(hold_at_most, max(usual.values()))
    shares = {share.key for share in spread._source.estimate.problem.store.plain.shares}
    assert shares <= {key for keys in on_disk.values() for key in keys}
    written, read = np.sum(list(client.run(traffic).values()), axis=0) - before
    assert read > written > whole.report("summary")["rows_used"][0] * 8 * 4


def test_a_forgotten_fit_closes_even_while_dask_holds_its_lock(address, monkeypatch):
    monkeypatch.setattr(connection, "_CLOSE_SECONDS", 0.2)
    found = connection.connect(address, None)
    with LoopRunner._lock:  # as when the collector runs during the start of another client
        found.abandon()
    while found.client.status != "closed":
        time.sleep(0.01)
    assert found.client.scheduler is None


def test_all_means_all_that_sums_can_give(address):
    split(grouped())
    flags = "--y y --x x,k --family geometric --zeros none --x-random site --plots p --report all"
    found = reports("run parts --plot-format svg --scheduler", address, flags)
    assert {"margins", "contrasts", "effects", "overall", "curves", "groups"} < found.keys()
    assert "checks" in found
    assert not {"residuals", "influence"} & found.keys()
    drawn = {"coefficients", "rootogram", "margins_k", "curves_x", "groups_site"}
    assert {path.stem for path in Path("p").iterdir()} == drawn


@pytest.mark.parametrize("extra", [{"weights": "BroodSize"}, {"x_absorb": "Nest"}], ids=str)
def test_the_checks_are_those_in_memory(address, extra):
    whole = zipcli.fit(split(owls()), **OWLS, **extra).report("checks")
    spread = zipcli.fit("parts", **OWLS, **extra, scheduler=address).report("checks")
    assert_same_numbers(spread, whole)
    assert "above all in rows 172, 171" in spread["advice"][3]
    assert "above all in rows 172, 171" in whole["advice"][3]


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


def test_dates_and_text_in_partitions(address):
    days = pd.date_range("2020-01-13", periods=6, freq="32D").repeat(2)
    data = pd.DataFrame(
        {"day": days.strftime("%d/%m/%Y"), "g": ["1.1", "1.10"] * 6, "y": range(12)}
    )
    Path("parts").mkdir()
    for level, rows in data.groupby("g"):
        rows.to_csv(f"parts/{level}.csv", index=False)
    settings = {"y": "y", "zeros": "none", "scheduler": address}
    found = zipcli.fit(
        "parts", x="days(day),g", as_text="g", filter="day > '1 Feb 2020'", **settings
    )
    plain = data.assign(t=(days - pd.Timestamp(0)).days, g=[0, 1] * 6)[2:]
    wanted = zipcli.fit(plain, y="y", x="t,g", zeros="none")
    assert found.log_likelihood == pytest.approx(wanted.log_likelihood)
    assert "date_as_factor" in codes(zipcli.fit("parts", x="day", **settings))


def test_a_code_that_partitions_spell_differently(address):
    Path("parts").mkdir()
    for code in ("7", "07"):
        Path(f"parts/{code}.csv").write_text(f"g,y\n{code},{len(code)}\n8,5\n")
    settings = {"y": "y", "zeros": "none", "scheduler": address}
    with pytest.raises(zipcli.ZipfitError, match="7 could mean '07' or '7'"):
        zipcli.fit("parts", filter="g == 7", **settings)
    for condition, mean in (("g == '7'", 1), ("g == 07", 2)):
        fit = zipcli.fit("parts", filter=condition, **settings)
        assert_close(fit.report("coefficients")["estimate"], np.log([mean]))
