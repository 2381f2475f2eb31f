"""Using matplotlib without heeding a user's settings for it, or changing them."""

import locale
import logging
import os
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from zipcli.messages import ZipfitError

_drawing = threading.Lock()  # matplotlib's settings are the whole process's


@contextmanager
def matplotlib_with(style: Mapping[str, Any]) -> Iterator[None]:
    """Its factory settings, and then these."""
    with _drawing, ExitStack() as stack:
        for logger in map(logging.getLogger, ("matplotlib", "fontTools")):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.ERROR)
        matplotlib = _imported()
        factory = matplotlib.rcParamsDefault
        settings = {key: factory[key] for key in factory if not key.startswith("backend")}
        with matplotlib.rc_context(settings | dict(style)):
            yield


def _imported() -> Any:
    """Files need no backend, but the import fails if MPLBACKEND names one that is not here."""
    backend = None if "matplotlib" in sys.modules else os.environ.pop("MPLBACKEND", None)
    try:
        import matplotlib
    except (UnicodeError, OSError, locale.Error) as error:
        raise ZipfitError(
            f"matplotlib cannot start ({error}). Correct or remove its matplotlibrc file, which "
            "must be UTF-8 text."
        ) from None
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    if backend:  # as the import would have, for a caller's own plots
        with suppress(ValueError):
            matplotlib.rcParams["backend"] = backend
    return matplotlib
