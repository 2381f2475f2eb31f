"""A large Parquet file's columns are let go as its blocks are built, and no number changes."""

import os
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import reports

import zipcli
from zipcli.data.column import Column
from zipcli.fitting import consuming, sample
from zipcli.procedure import run
from zipcli.reports.catalogue import build_report
from zipcli.settings.options import Settings

TEN = [f"x{n}" for n in range(10)]


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    """So that modest data count as large."""
    monkeypatch.setattr(sample, "BLOCK_ROWS", 2_048)
    monkeypatch.setattr(consuming, "BLOCKS_AT_ONCE", 2)


@pytest.fixture
def let_go(monkeypatch):
    names, original = [], Column.let_go
    monkeypatch.setattr(Column, "let_go", lambda self: (names.append(self.name), original(self)))
    return names


def simulated(size):
    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(size, 10)), columns=TEN)
    data["y"] = random.poisson(np.exp(1 + 0.3 * data.x0)) * (random.logistic(size=size) > data.x1)
    return data.assign(
        g=random.integers(5, size=size), t=random.uniform(1, 2, size), b=random.random(size) < 0.5
    )


@pytest.mark.parametrize("group_size", [30_000, None])
def test_a_plain_run_holds_the_numbers_little_more_than_once(group_size):
    size = 400_000
    simulated(size).to_parquet("d.parquet", row_group_size=group_size)
    command = f"run d.parquet --y y --xz {','.join(TEN)}"
    wanted = reports(command)  # which also imports all that it needs
    tracemalloc.start()
    try:
        assert reports(command) == wanted
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert 1 < peak / (88 * size) < 1.5


@pytest.mark.parametrize(
    "flags",
    [
        "--xz x0,x1,b --report all",
        "--xz x0,x1,t --weights t --filter 'x2 > -1' --cluster g --report coefficients,residuals",
        "--xz x0,x1,g --cluster g --exposure t --z-offset x3 --report coefficients,means",
        "--xz x0,x1 --x-absorb g --freq g --na x0=0 --report summary,predicted",
        "--xz x0,x1,x2 --x-cat g --select backward",
        "--formula 'y ~ poly(x0, 2) + x1 * C(g) | x1' --report coefficients,effects",
    ],
)
def test_columns_come_back_for_whatever_needs_them(flags, monkeypatch, let_go):
    simulated(8_000).to_parquet("d.parquet", row_group_size=3_000)
    command = f"run d.parquet --y y {flags} --store s.parquet"
    wanted, stored = reports(command), pd.read_parquet("s.parquet")
    assert not let_go
    monkeypatch.setattr(run, "_returns_to_rows", lambda settings: False)
    assert reports(command) == wanted
    assert let_go.count("x0") == 1
    pd.testing.assert_frame_equal(pd.read_parquet("s.parquet"), stored, check_exact=True)


def overwrite(data):
    """In place, and with the old size and time, so that only the numbers tell."""
    before = Path("d.parquet").stat()
    data.assign(x0=data.x0.to_numpy()[::-1]).to_parquet("d.parquet", **PLAIN)
    os.utime("d.parquet", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert Path("d.parquet").stat().st_size == before.st_size


PLAIN = {"compression": None, "use_dictionary": False}
SETTINGS = {"data": "d.parquet", "y": "y", "xz": "x0,x1"}


def test_a_file_that_changed_meanwhile_is_refused():
    (data := simulated(8_000)).to_parquet("d.parquet", **PLAIN)
    analysis = run.analyse(Settings().changed(SETTINGS), is_kept=False)
    overwrite(data)
    for _ in range(2):
        with pytest.raises(zipcli.ZipfitError, match=r"changed while .* column 'x0'"):
            build_report(analysis, "residuals")


def test_a_fit_in_python_outlives_its_file():
    (data := simulated(8_000)).to_parquet("d.parquet", **PLAIN)
    wanted, fit = zipcli.fit(**SETTINGS).report("residuals"), zipcli.fit(**SETTINGS)
    overwrite(data)
    pd.testing.assert_frame_equal(fit.report("residuals"), wanted, check_exact=True)
