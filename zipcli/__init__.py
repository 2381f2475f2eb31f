"""Regression for counts with too many, too few or no zeros. Only these names are public."""

from typing import TYPE_CHECKING, Any

from zipcli.messages import ZipfitError
from zipcli.version import __version__

if TYPE_CHECKING:
    from zipcli.api import Fit, fit, load

__all__ = ["Fit", "ZipfitError", "__version__", "fit", "load"]


def __getattr__(name: str) -> Any:
    # On first use, so that `zipfit --help` does not wait for NumPy.
    if name in __all__:
        from zipcli import api

        return getattr(api, name)
    raise AttributeError(f"module 'zipcli' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
