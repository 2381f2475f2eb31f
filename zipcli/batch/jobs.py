"""What a batch has to fit, and what comes back from each fit."""

import hashlib
import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from zipcli.settings.options import Settings
from zipcli.system.files import safe_name
from zipcli.version import __version__


@dataclass(frozen=True)
class Job:
    file: str  # as the user named it
    path: Path  # as a worker can find it
    checksum: str | None
    dataset: str
    y: str | None
    by: str | None = None
    group: str | None = None  # with `by`, None stands for the rows that have no group
    problem: str | None = None  # a reason, known in advance, why it cannot be fitted

    @cached_property
    def identity(self) -> str:
        return _digest([self.file, self.by, self.group, self.y])

    @property
    def folder(self) -> str:
        """Readable, and made unique by a digest: a/data.csv and b/data.csv do not collide."""
        words = filter(None, (Path(self.file).stem, self.group, self.y))
        return f"fits/{safe_name('-'.join(words))}-{self.identity[:10]}"

    def fingerprint(self, settings: Settings) -> str:
        """Changes with anything that could change the result."""
        given = {k: v for k, v in settings.chosen().items() if k not in ("jobs", "scheduler")}
        return _digest([__version__, self.identity, self.checksum, given])


@dataclass(frozen=True)
class Outcome:
    status: str
    message: str
    y: str | None = None
    summary: dict[str, Any] = field(default_factory=dict)
    coefficients: list[dict[str, Any]] = field(default_factory=list)
    files: dict[str, bytes] = field(default_factory=dict)  # by path within the fit's folder
    warnings: dict[str, str] = field(default_factory=dict)  # the first message of each code


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
