"""Other libraries' readers, with their warnings silenced and their failures as bad input."""

import warnings
from collections.abc import Callable
from typing import Any

from zipcli.messages import ZipfitError


def guarded(read: Callable[[], Any], source: str, kind: str) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return read()
    except (ZipfitError, MemoryError):
        raise
    except Exception as error:  # the readers raise many kinds for a damaged file
        cause = str(error).rstrip(".") or "it is damaged"
        is_encoding = isinstance(error, UnicodeError) or "byte sequence" in cause
        remedy = "Name its encoding with --encoding" if is_encoding else "Save it again, or as CSV"
        raise ZipfitError(f"{source} cannot be read as {kind}: {cause}. {remedy}.") from None
