"""The types that pandas records beside an Arrow schema, where the schema alone would mislead."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.data.arrow import Cells, to_numpy
from zipcli.data.guarding import guarded


@dataclass(frozen=True)
class PandasTypes:
    """Parquet stores categorical numbers as plain ones, and a period as its count since 1970."""

    categorical: set[str] = field(default_factory=set)
    ordered: set[str] = field(default_factory=set)
    periods: dict[str, str] = field(default_factory=dict)  # each with its type, such as period[M]

    @staticmethod
    def of(schema: Any) -> "PandasTypes":
        found = PandasTypes()
        with suppress(ValueError, LookupError, TypeError, AttributeError):  # it may be damaged
            for column in schema.pandas_metadata["columns"]:
                name = column.get("field_name", column["name"])
                if column["pandas_type"] == "categorical":
                    found.categorical.add(name)
                    found.ordered.update([name] if column["metadata"]["ordered"] else [])
                elif str(column["numpy_type"]).startswith("period["):
                    found.periods[name] = column["numpy_type"]
        for item in schema:
            if frequency := _period_frequency(item):
                found.periods[item.name] = f"period[{frequency}]"
        return found


def _period_frequency(item: Any) -> str | None:
    """Arrow knows the type of periods only once pandas has told it, and else keeps a record."""
    if getattr(item.type, "extension_name", None) == "pandas.period":
        return str(item.type.freq)
    record = item.metadata or {}
    if record.get(b"ARROW:extension:name") == b"pandas.period":
        found = re.search(rb'"freq": *"([\w-]+)"', record.get(b"ARROW:extension:metadata", b""))
        return found[1].decode() if found else None
    return None


def period_starts(cells: Cells, kind: str) -> Cells:
    """Return the timestamps at which periods begin."""
    import pandas as pd

    def read() -> Cells:
        counts = to_numpy(cells.cast("int64"), np.int64, pd.NaT.value)
        periods = pd.arrays.PeriodArray(np.array(counts), dtype=pd.PeriodDtype(kind))
        return pa.chunked_array([pa.array(periods.to_timestamp())])

    return guarded(read, f"A column of type {kind}", "dates")
