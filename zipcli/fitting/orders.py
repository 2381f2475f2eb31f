"""The order that a file gives a column's levels, when no partition need have them all."""

import heapq
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Sequence
from functools import partial
from itertools import pairwise

import pyarrow as pa

from zipcli.data.table import Table
from zipcli.fitting.domain import levels_by_code
from zipcli.fitting.sample import Sample, Samples


def in_file_order(samples: Samples, labels: dict[str, Collection[str]]) -> dict[str, list[str]]:
    """These labels of each column, as all partitions order them."""
    found = samples.map(partial(_orders, list(labels))) if labels else []
    merged = {name: _merged(order for own in found for order in own[name]) for name in labels}
    return {name: [x for x in merged[name] if x in own] for name, own in labels.items()}


def _orders(names: Sequence[str], sample: Sample) -> dict[str, list[tuple[str, ...]]]:
    table = sample.table
    return {n: [_declared(table, n), tuple(table.column(n).categories.labels)] for n in names}


def _declared(table: Table, name: str) -> tuple[str, ...]:
    """With the levels that none of these rows has."""
    cells = table.cells(table.headers.index(name))
    if pa.types.is_dictionary(cells.type) and cells.num_chunks:
        texts = cells.unify_dictionaries().chunks[0].dictionary.cast("string").to_pylist()
        return tuple(dict.fromkeys(unicodedata.normalize("NFC", x.strip()) for x in texts if x))
    by_code = levels_by_code(table.column(name))
    return tuple(by_code[code] for code in sorted(by_code, key=float))


def _merged(orders: Iterable[tuple[str, ...]]) -> list[str]:
    """One order that keeps each of these. Where they leave it open or disagree, the first seen
    comes first."""
    orders = list(dict.fromkeys(orders))
    labels = list(dict.fromkeys(label for order in orders for label in order))
    places = {label: place for place, label in enumerate(labels)}
    later: defaultdict[int, set[int]] = defaultdict(set)
    for order in orders:
        for before, after in pairwise(places[label] for label in order):
            later[before].add(after)
    waits = Counter(place for own in later.values() for place in own)
    ready, found = [place for place in range(len(labels)) if not waits[place]], []
    while ready:
        found.append(labels[place := heapq.heappop(ready)])
        for after in later[place]:
            waits[after] -= 1
            if not waits[after]:
                heapq.heappush(ready, after)
    return found if len(found) == len(labels) else labels
