"""A problem whose identical rows are merged into one, with their total frequency and weight."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.solver.blocks import Block, LocalStore, joined
from zipcli.solver.coded import combined
from zipcli.solver.problem import Problem


def merged(problem: Problem, most_rows: int) -> Problem | None:
    """Return the same likelihood on the distinct rows, or None if there are more than `most_rows`.

    The rows must be independent. They come out in an order that does not depend on the data's.
    """
    blocks: list[Block] = []
    for share in problem.store.map(partial(_merged_blocks, most_rows)):
        if share is None:
            return None
        blocks += share
    distinct = _merged_blocks(most_rows, blocks)
    return None if distinct is None else problem.on(LocalStore(distinct))


def _merged_blocks(most_rows: int, blocks: Sequence[Block]) -> list[Block] | None:
    found: list[Block] = []
    for block in blocks:
        found = [_merged_block(kind) for kind in joined([*found, _merged_block(block)])]
        if sum(map(len, found)) > most_rows:
            return None
    return found


def _merged_block(block: Block) -> Block:
    _, first, place = np.unique(_keys(block), return_index=True, return_inverse=True)
    frequencies = np.bincount(place, block.frequencies).astype(float)
    weights = np.bincount(place, block.weighted(1.0))
    return replace(block.take(first), frequencies=frequencies, weights=weights, clusters=None)


def _keys(block: Block) -> Floats:
    """Return a number for each row that tells it from any different row.

    It is a linear combination of the row's values, with complex factors so that two sums must
    agree. Sorting whole rows would take many times as long.
    """
    others = [block.counts.y, block.counts.trials, *block.offsets.values()]
    others += [grouping.codes for grouping in block.groups.values()]
    # The logarithmic scale keeps a huge count from swamping the digits of the other values.
    parts = [np.arcsinh(values[None]) for values in others if values is not None]
    keys, start = np.zeros(len(block), dtype=complex), 1
    for columns in (*block.matrices.values(), *parts):
        angles = np.arange(start, start := start + len(columns)) ** 1.5
        keys += combined(np.cos(angles), columns) + 1j * combined(np.sin(angles), columns)
    return np.asarray(keys.round(12))
