"""Windows shells leave ~ and patterns to the program. Only the names of files are expanded."""

import glob
import os
from collections.abc import Sequence

from zipcli.messages import natural_order
from zipcli.system.files import home_expanded

_SHELL_EXPANDS = os.name != "nt"


def typed_path(text: str) -> str:
    return text if _SHELL_EXPANDS else home_expanded(os.path.expandvars(text))


def matching_files(names: Sequence[str]) -> list[str]:
    """A file's own name is no pattern, and a pattern that matches nothing stays as typed."""
    files = []
    for name in names:
        is_literal = _SHELL_EXPANDS or os.path.lexists(name)
        found = [] if is_literal else glob.glob(name, recursive=True)  # noqa: PTH207
        files += sorted(found, key=natural_order) or [name]
    return files
