"""A fit as bytes, without its ties to open files and to the columns that it did not use."""

import io
import pickle
from copy import copy
from functools import partial
from typing import Any

import pyarrow as pa

from zipcli.data.arrow import Cells
from zipcli.data.column import Column
from zipcli.data.table import Table
from zipcli.inference.analysis import Analysis
from zipcli.messages import ZipfitError


def pickled(source: object) -> bytes:
    stream = io.BytesIO()
    _Pickler(stream, pickle.HIGHEST_PROTOCOL).dump(source)
    return stream.getvalue()


def unpickled(content: bytes) -> Any:
    try:
        source = pickle.loads(content)
    except (AttributeError, ImportError, TypeError) as error:
        raise ZipfitError(
            f"This fit was pickled by another release of zipfit, or with other libraries, and "
            f"cannot be opened here ({error}). Fit the data again, or open it there and use its "
            "save(), whose file every later release reads."
        ) from None
    if isinstance(source, Analysis):  # an earlier release's sample has its counts, but no name
        vars(source.sample).setdefault("y_column", source.estimate.recipe.y)
    return source


class _Pickler(pickle.Pickler):
    """Tables do not do this themselves: one that moves between Dask workers needs every column."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, Table):
            changes: dict[str, Any] = {
                "cells": _left_behind,
                "checksum": partial(copy, item.checksum()),
                "is_categorical_elsewhere": frozenset().__contains__,
            }
        elif isinstance(item, Column):
            # A column lets go of its cells only once it has them as numbers.
            numbers = vars(item).get("_plain_numbers")
            has_numbers = numbers is not None
            changes = {
                "load": partial(pa.chunked_array, [numbers]) if has_numbers else _left_behind
            }
        else:
            return NotImplemented
        return object.__new__, (type(item),), vars(item) | changes


def _left_behind(index: int = 0) -> Cells:
    raise ZipfitError("A pickled fit keeps only the columns that it used. Fit the data again.")
