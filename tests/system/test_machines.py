"""Containers and file systems that are imitated, as a test cannot choose its own."""

import errno
import os
from pathlib import Path

import pytest
from support import DATA, refusal, reports, zipfit

from zipcli.system import limits


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Write the control group's files on a host of 64 cores."""

    def write(files):
        for name, text in files.items():
            Path(name).parent.mkdir(exist_ok=True)
            Path(name).write_text(f"{text}\n")

    monkeypatch.setattr(limits, "_CONTROL_GROUP", tmp_path)
    monkeypatch.setattr(limits, "_quota", limits._quota.__wrapped__)
    monkeypatch.setattr(limits, "_visible_cores", lambda: 64)
    return write


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "10000 100000"}, 1),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu.max": "9900000 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": 200000, "cpu/cpu.cfs_period_us": 100000}, 2),
        ({"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
        ({}, 64),
    ],
)
def test_a_cpu_quota_is_the_number_of_cores(container, files, cores):
    container(files)
    assert limits.core_count() == cores


@pytest.mark.parametrize("name", ["memory.max", "memory/memory.limit_in_bytes"])
def test_a_containers_memory(container, name):
    container({name: 2**20})
    assert limits.memory_bytes.__wrapped__() == 2**20


@pytest.mark.parametrize(
    ("quota", "given", "openblas", "accelerate"),
    [
        ("max", {}, None, None),
        ("200000", {}, "2", "2"),
        ("max", {"OMP_NUM_THREADS": "3"}, "3", "3"),
        ("200000", {"OPENBLAS_NUM_THREADS": "5"}, "5", "2"),
    ],
)
def test_blas_threads(container, monkeypatch, quota, given, openblas, accelerate):
    container({"cpu.max": f"{quota} 100000"})
    with monkeypatch.context() as patch:
        patch.setattr(os, "environ", environment := dict(given))
        limits.limit_blas_threads()
    assert environment.get("OPENBLAS_NUM_THREADS") == openblas
    assert environment.get("VECLIB_MAXIMUM_THREADS") == accelerate


def test_a_drive_that_numbers_every_file_0(monkeypatch):
    Path("d.csv").write_text("y\n1\n2\n")
    Path("s.csv").write_text("An earlier run wrote this.")
    stat = Path.stat

    def unnumbered(path, **options):
        mode, _, *rest = stat(path, **options)
        return os.stat_result((mode, 0, *rest))

    monkeypatch.setattr(Path, "stat", unnumbered)
    reports("run d.csv --y y --zeros none --store s.csv")
    assert Path("s.csv").read_text().startswith("y,")
    assert "would overwrite the input" in refusal("run d.csv --y y --store missing/../d.csv")


def test_a_file_system_without_flock(monkeypatch):
    def not_implemented(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", not_implemented)
    monkeypatch.setattr("zipcli.batch.dispatch.can_start_workers", lambda: False)
    Path("out").mkdir()
    Path("out/.zipfit.lock").write_text("1\nanother-host\n")  # as a killed batch could leave it
    result = zipfit("batch", DATA / "cbpp.csv", "--y incidence --zeros none --out out --resume")
    assert (result.status, "out cannot be locked" in result.err) == (0, True)
