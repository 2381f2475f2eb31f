"""Data frames in R's .rds and .rda files. Nothing in them is run."""

import codecs
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.data.arrow import Cells
from zipcli.data.conventions import Conventions
from zipcli.data.decoding import unknown_encoding
from zipcli.data.guarding import guarded
from zipcli.data.r_classes import CLASSES, PLAIN_CLASSES, Attributes, Vector, plain_cells
from zipcli.data.r_objects import attribute, chosen_frame, parsed_file
from zipcli.data.table import Table
from zipcli.messages import NOTE, Notice, ZipfitError
from zipcli.settings.options import Settings
from zipcli.system.extras import require


@dataclass(frozen=True)
class _Frame:
    columns: Mapping[str, Any]
    attributes: Attributes

    @property
    def size(self) -> int:
        names = self.attributes["row.names"]
        is_compact = len(names) == 2 and np.ma.is_masked(names)  # NA, and then the number of rows
        return abs(int(names[1])) if is_compact else len(names)


def read_r_file(content: bytes, settings: Settings, source: str) -> Table:
    rdata = require("rdata", "r", f"Reading {source}")
    try:
        codecs.lookup(settings.encoding or "utf-8")
    except LookupError:
        raise unknown_encoding(str(settings.encoding)) from None
    table: Table = guarded(partial(_read, rdata, content, settings, source), source, "an R file")
    return table


def _read(rdata: Any, content: bytes, settings: Settings, source: str) -> Table:
    parsed = parsed_file(rdata, content, source)
    encoding = settings.encoding or parsed.extra.encoding or "utf-8"
    chosen = chosen_frame(parsed.object, settings.sheet, encoding, source)
    classes = {"data.frame": _Frame, **CLASSES}
    convert = partial(rdata.conversion.convert, constructor_dict=classes, default_encoding=encoding)
    frame: _Frame = convert(chosen)
    if len(frame.columns) < len(frame.attributes["names"]):
        raise ZipfitError(f"{source} has columns of the same name. Rename all but one.")
    names = [name or "" for name in plain_cells(frame.attributes["names"]).to_pylist()]
    vectors = [
        _column(values, frame.size, _texts(convert, node, b"class"))
        for values, node in zip(frame.columns.values(), chosen.value, strict=True)
    ]
    notices: list[Notice] = []

    def cells(index: int) -> Cells:
        if remark := vectors[index].remark:  # said only of a column that is used
            note = Notice(NOTE, f"Column {names[index]!r} {remark}.")
            notices.extend([note] * (note not in notices))
        return pa.chunked_array([vectors[index].cells])

    labels = zip(names, _variable_labels(convert, chosen), strict=True)
    return Table(
        names,
        frame.size,
        cells,
        source,
        Conventions(settings),
        notices=notices,
        variable_labels={name: label for name, label in labels if label},
        value_labels={name: v.value_labels for name, v in zip(names, vectors, strict=True)},
    )


def _texts(convert: Callable[[Any], Any], node: Any, name: bytes) -> list[str]:
    """Return an attribute of an R object if it is text, and otherwise nothing."""
    found = attribute(node, name)
    if found is None or found.info.type.name != "STR":
        return []
    return [text or "" for text in plain_cells(convert(found)).to_pylist()]


def _variable_labels(convert: Callable[[Any], Any], frame: Any) -> list[str]:
    """The haven and Hmisc packages label each column; the foreign package labels the frame."""
    own = ["".join(_texts(convert, column, b"label")[:1]) for column in frame.value]
    for name in (b"variable.labels", b"var.labels"):
        if len(shared := _texts(convert, frame, name)) == len(own):
            return [label or other for label, other in zip(own, shared, strict=True)]
    return own


def _column(values: Any, size: int, classes: list[str]) -> Vector:
    if isinstance(values, Vector) and len(values.cells) == size:
        return values
    # scale() leaves a matrix of one column. Wider ones, and lists, are refused only when used.
    if getattr(values, "shape", None) not in ((size,), (size, 1)) or values.dtype.kind == "c":
        return Vector(pa.nulls(size, pa.list_(pa.string())))
    if not classes or values.dtype.kind in "OUS" or PLAIN_CLASSES & {*classes}:
        return Vector(plain_cells(values))
    remark = (
        f"has R's class {classes[0]}, which zipfit does not know. It is read as the numbers that "
        "unclass() shows"
    )
    return Vector(plain_cells(values), remark=remark)
