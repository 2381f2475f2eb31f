"""Turning a large file's columns into blocks without ever holding both whole."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.data.arrow import release_unused
from zipcli.data.column import Column
from zipcli.data.table import Table
from zipcli.solver.blocks import Block
from zipcli.system.threads import in_threads

BLOCKS_AT_ONCE = 24  # enough to keep every thread busy


def take_over(table: Table, numbers: dict[str, Floats]) -> None:
    """Make `numbers` the only holder of these columns' values."""
    table.may_let_go = False  # a column that has to come back may be wanted many times
    in_threads(Column.let_go, [table.column(name) for name in numbers])
    for name in numbers:
        # Only an array that owns its memory can be shortened, and one of Arrow's does not.
        numbers[name] = np.require(numbers[name], requirements="O")
        release_unused()


def consumed(
    numbers: dict[str, Floats], pieces: Sequence[Indices], build: Callable[[Indices], Block]
) -> list[Block]:
    """Each piece's block. The last rows go first, so the columns shrink as the blocks grow."""
    ends = [int(rows.max()) + 1 for rows in pieces]
    order = sorted(range(len(pieces)), key=ends.__getitem__, reverse=True)
    blocks: dict[int, Block] = {}
    for start in range(0, len(order), BLOCKS_AT_ONCE):
        places = order[start : start + BLOCKS_AT_ONCE]
        for name in numbers:
            with suppress(ValueError):  # NumPy refuses while anything else refers to the array
                numbers[name].resize(ends[places[0]])
        blocks.update(zip(places, in_threads(build, [pieces[p] for p in places]), strict=True))
    return [blocks[place] for place in range(len(pieces))]
