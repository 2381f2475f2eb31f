"""Optional dependencies, each named with the command that installs it."""

import importlib
from typing import Any

from zipcli.messages import ZipfitError

_PACKAGES = {
    "excel": "python-calamine xlsxwriter",
    "word": "python-docx",
    "stats": "pyreadstat",
    "r": "rdata",
    "dask": "'dask[distributed]'",
}


def require(module: str, extra: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise ZipfitError(
            f"{purpose} needs zipfit's {extra!r} extra. Install it with:\n"
            f"    pip install {_PACKAGES[extra]}"
        ) from None
