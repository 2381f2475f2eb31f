"""Stata, SPSS and SAS files, with their variable and value labels."""

import codecs
import io
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from zipcli.data.arrow import Cells, to_floats
from zipcli.data.decoding import unknown_encoding
from zipcli.data.frames import from_frame, series_cells
from zipcli.data.guarding import guarded
from zipcli.data.table import Table
from zipcli.messages import Remedy, ZipfitError
from zipcli.settings.options import Settings
from zipcli.system.extras import require

Reader = Callable[..., Any]

# Formats that may be of dates or times. The reader has the last word.
_TIME_FORMAT = re.compile(r"^%-?[td]|DATE|TIME|YY|YMD|8601|AMPM|HHMM|TOD")
_DAY_SECONDS = 86_400


def read_package_file(
    content: bytes, kind: str, settings: Settings, source: str, path: Path | None
) -> Table:
    pyreadstat = require("pyreadstat", "stats", f"Reading {source}")
    if settings.encoding and kind == "por":
        removal = Remedy({"encoding": None}, wording="Remove it")
        raise ZipfitError(
            f"{source} is a portable file, which takes no --encoding. {removal}.",
            remedies=[removal],
        )

    def read(**options: Any) -> Any:
        reader = getattr(pyreadstat, f"read_{kind}")
        return _decoded(lambda **more: reader(io.BytesIO(content), **options, **more), settings)

    # One date beyond the calendar would block the whole file, used or not.
    frame, about = guarded(
        partial(read, disable_datetime_conversion=True), source, f"a .{kind} file"
    )
    # The reader widens Stata's single precision, after which 0.1 would no longer equal 0.1.
    single = [name for name, type in about.readstat_variable_types.items() if type == "float"]
    frame = frame.astype({name: "float32" for name in single if frame[name].dtype == "float64"})
    stored, formats = from_frame(frame, settings, source), about.original_variable_types

    @cache
    def times(index: int) -> Cells:
        return _as_times(stored.cells(index), read, stored.headers[index], kind)

    def cells(index: int) -> Cells:
        may_be_times = _TIME_FORMAT.search(formats.get(stored.headers[index]) or "")
        return times(index) if may_be_times else stored.cells(index)

    value_labels = about.variable_value_labels
    if kind in ("sas7bdat", "xport"):
        value_labels = _catalogue_labels(pyreadstat, formats, path, settings) if path else {}
    return replace(
        stored,
        cells=cells,
        variable_labels={name: text for name, text in about.column_names_to_labels.items() if text},
        value_labels={
            name: {float(code): text for code, text in labels.items() if not isinstance(code, str)}
            for name, labels in value_labels.items()
        },
    )


def _decoded(read: Reader, settings: Settings) -> Any:
    """The reader takes iconv's names for encodings, which are not always Python's."""
    if not settings.encoding:
        return read()
    spellings = [settings.encoding]
    with suppress(LookupError):
        name = codecs.lookup(settings.encoding).name.removesuffix("-sig")
        spellings += [name, name.replace("_", "-"), name.replace("mac-roman", "macintosh")]
    for spelling in spellings:
        try:
            return read(encoding=spelling)
        except Exception as error:
            if "unsupported character set" not in str(error):
                raise
    raise unknown_encoding(settings.encoding)


def _as_times(numbers: Cells, read: Reader, name: str, kind: str) -> Cells:
    """A column of dates that the calendar cannot hold stays as the numbers stored."""
    try:
        cells = series_cells(guarded(partial(read, usecols=[name]), name, "dates")[0], 0)
    except ZipfitError:
        return numbers
    if not pa.types.is_time(cells.type):
        return cells
    seconds = to_floats(numbers) / (1000 if kind == "dta" else 1)
    if not ((seconds < 0) | (seconds >= _DAY_SECONDS)).any():
        return cells
    # A clock would show 25 hours as 1.
    return pa.chunked_array([[None if np.isnan(s) else _elapsed(s) for s in seconds]], pa.string())


def _elapsed(seconds: float) -> str:
    """Written as Arrow writes a time of day."""
    minutes, microseconds = divmod(round(abs(seconds) * 10**6), 60 * 10**6)
    sign = "-" if seconds < 0 else ""
    return f"{sign}{minutes // 60:02d}:{minutes % 60:02d}:{microseconds / 10**6:09.6f}"


def _catalogue_labels(
    pyreadstat: Any, formats: dict[str, str | None], data: Path, settings: Settings
) -> dict[str, dict[Any, str]]:
    """SAS keeps value labels apart, as formats in a catalogue that lies beside the data."""
    for name in (f"{data.stem}.sas7bcat", "formats.sas7bcat", "FORMATS.sas7bcat"):
        if (path := data.with_name(name)).is_file():
            read = partial(_decoded, partial(pyreadstat.read_sas7bcat, str(path)), settings)
            found = guarded(read, str(path), "a SAS catalogue")[1].value_labels
            catalogue = {_format_name(key): labels for key, labels in found.items()}
            used = {column: _format_name(key) for column, key in formats.items() if key}
            return {column: catalogue[key] for column, key in used.items() if key in catalogue}
    return {}


def _format_name(text: str) -> str:
    """Without its width and the dot, which some releases of the reader keep."""
    return text.rstrip("0123456789.").upper()
