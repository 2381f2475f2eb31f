"""A batch removes or replaces a fit's file only if it is still as zipfit wrote it."""

import hashlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path

from zipcli.batch.folder import remove_fit_files
from zipcli.system.files import blamed, file_checksum

Digests = Mapping[str, str | None]  # by a file's name within the batch; None if it is not known


def digest_of(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


@dataclass
class Keeper:
    out: Path
    kept: dict[str, str] = field(default_factory=dict)  # each spared file's name, then and now

    def remove(self, written: Iterable[tuple[str, str | None]]) -> None:
        for name, digest in written:
            if self._is_other_than(name, digest):
                self.kept.setdefault(name, name)
            else:
                remove_fit_files(self.out, [name])

    def make_room(self, new: Digests, former: Digests) -> None:
        """Move aside whatever would be lost under the new files."""
        for name, digest in new.items():
            path = self.out / name
            if self._is_other_than(name, digest, former.get(name)):
                places = (path.with_stem(f"{path.stem}.kept-{n}") for n in count(1))
                place = next(place for place in places if not place.exists())
                with blamed(place):
                    path.rename(place)
                self.kept[name] = place.relative_to(self.out).as_posix()
            else:
                self.kept.pop(name, None)

    def _is_other_than(self, name: str, *digests: str | None) -> bool:
        path = self.out / name
        with suppress(OSError):
            return path.is_file() and file_checksum(path) not in digests
        return True
