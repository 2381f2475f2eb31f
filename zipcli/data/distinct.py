"""A column's different cells, so that each is read only once."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.arrays import Floats, Indices, Mask
from zipcli.data.arrow import Cells, to_numpy


@dataclass(frozen=True)
class Distinct:
    """The different cells, and each row's place among them (-1 for a null)."""

    values: Cells
    places: Indices

    @staticmethod
    def of(cells: Cells) -> "Distinct":
        if not len(cells):  # Arrow 17 cannot combine no chunks
            return Distinct(pa.nulls(0, cells.type), np.zeros(0, np.intp))
        encoded = cells.dictionary_encode()
        if isinstance(encoded, pa.ChunkedArray):
            encoded = encoded.combine_chunks()
        return Distinct(encoded.dictionary, to_numpy(encoded.indices.cast("int32"), np.int32, -1))

    def spread(self, values: Any, null: Any) -> Floats:
        """Return for each row the value that its cell has."""
        return np.append(values, null)[self.places]

    def first_row(self, which: Mask) -> tuple[int, str]:
        row = int(np.argmax(self.spread(which, False)))
        return row, str(self.values[int(self.places[row])].as_py())
