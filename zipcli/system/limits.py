"""Limits, set well above real use so that a slip is refused instead of hanging."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from zipcli.messages import ZipfitError

MAX_COLUMNS = 5_000
MAX_NESTING = 50
MAX_DEGREE = 50
MAX_SECOND_ABSORBED_LEVELS = 2_000
MAX_EFFECTS = 30  # random ones, each with its SD
MAX_QUADRATURE_EFFECTS = 3
MAX_CROSSED_EFFECTS = 5_000  # of groups that are tied together, the largest factor's aside
MAX_COUNT = 10**12
MAX_TEXT_COLUMNS = 1_000_000
MAX_EXPANSION = 100  # times a compressed file's size,
ALWAYS_EXPANDED_BYTES = 2**30  # or this much if that is more

# OpenBLAS, Intel's MKL and macOS's Accelerate each read their own, when they are loaded.
BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_CONTROL_GROUP = Path("/sys/fs/cgroup")
# The files that hold a quota of processor time and its period, in cgroups of version 2 and 1.
_QUOTA_FILES = (("cpu.max",), ("cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"))


def too_many_columns(source: str, how_many: str = "more") -> ZipfitError:
    return ZipfitError(
        f"{source} would make {how_many} design columns than the limit of {MAX_COLUMNS:,}. Use "
        "fewer terms or a lower order, or absorb a factor that has many levels (--x-absorb, "
        "--z-absorb)."
    )


def check_expansion(source: str, packed: int, expanded: int) -> None:
    if expanded > max(ALWAYS_EXPANDED_BYTES, MAX_EXPANSION * packed):
        raise ZipfitError(
            f"{source} expands to more than {ALWAYS_EXPANDED_BYTES / 2**30:g} GiB and more than "
            f"{MAX_EXPANSION} times its size, which is the limit. If it really is a table, unpack "
            "it or save it as CSV first."
        )


@cache
def memory_bytes() -> float:
    """The machine's memory, or the container's share of it."""
    try:
        total = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return float("inf")
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # in cgroups of version 2 and 1
        with suppress(OSError, ValueError):
            return min(total, int((_CONTROL_GROUP / name).read_text()))
    return total


def check_memory(rows: int, columns: int, numbers_per_row: int) -> None:
    needed, available = 8 * rows * numbers_per_row, memory_bytes()
    if needed > 0.8 * available:
        raise ZipfitError(
            f"A design of {rows:,} rows by {columns:,} columns needs {needed / 2**30:,.0f} GiB, "
            f"and this machine has {available / 2**30:,.0f} GiB. Use fewer terms, or absorb a "
            "factor that has many levels (--x-absorb, --z-absorb)."
        )


def core_count() -> int:
    """Return the number of cores that this process can run on, within any container's quota."""
    return min(_visible_cores(), _quota() or _visible_cores())


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _quota() -> int | None:
    """Return a container's CPU quota in cores, rounded up, or None if it has none.

    loky reads it too, but importing loky would slow every small run.
    """
    for names in _QUOTA_FILES:
        with suppress(OSError, ValueError):  # "max" is no number, and means no quota
            text = " ".join((_CONTROL_GROUP / name).read_text() for name in names)
            quota, period = map(int, text.split())
            if quota > 0 and period > 0:
                return math.ceil(quota / period)
    return None


def asked_threads() -> int | None:
    """OMP_NUM_THREADS is how clusters, and our own worker processes, ask for fewer threads."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return int(asked) if asked.isdecimal() else None


def limit_blas_threads() -> None:
    """Call it before NumPy is imported. No BLAS heeds a quota, nor Accelerate OMP_NUM_THREADS."""
    most = asked_threads() if "OMP_NUM_THREADS" in os.environ else core_count()
    if most and most < _visible_cores():
        for name in BLAS_THREAD_VARIABLES:
            os.environ.setdefault(name, str(most))
