"""How the C library hands out this process's memory."""

import sys
from contextlib import suppress

_M_ARENA_MAX = -8  # from glibc's malloc.h


def share_one_heap() -> None:
    """glibc gives each thread a heap of its own, where what one frees is of no use to the others.
    Blocks that threads rewrite could then take twice their size. Call it before threads start."""
    if sys.platform == "linux":
        with suppress(ImportError, OSError, AttributeError):  # another C library may lack mallopt
            import ctypes

            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)
