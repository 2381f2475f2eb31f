"""Limits, set well above real use so that a slip is refused instead of hanging."""

import os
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
    try:
        return min(total, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    except (OSError, ValueError):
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
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
