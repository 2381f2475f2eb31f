"""A batch folder's memory: a line of JSON for each finished fit, from which a run resumes."""

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from zipcli.batch.jobs import Job, Outcome
from zipcli.files import blamed, bytes_writer, check_version, text_writer, write_files
from zipcli.messages import ZipfitError

FORMAT_VERSION = 1
NAME = "journal.jsonl"
_KIND = "zipfit batch"
_KEYS = {"fingerprint", "status", "message", "y", "summary", "coefficients", "files"}

Entry = dict[str, Any]


@dataclass
class Journal:
    folder: Path
    entries: dict[str, Entry] = field(default_factory=dict)  # by the job's identity

    @staticmethod
    def open(folder: Path) -> "Journal":
        journal, path = Journal(folder), folder / NAME
        with blamed(path):
            lines = path.read_bytes().splitlines() if path.exists() else []
        header, *entries = map(_parsed, lines or [_header().encode()])
        if header.get("kind") != _KIND:
            raise ZipfitError(f"{path} is not a zipfit batch's journal. Choose another --out.")
        check_version(header.get("format_version"), FORMAT_VERSION, f"The batch folder {folder}")
        # A kill can leave the last line torn; that fit is simply done again.
        journal.entries = {e["identity"]: e for e in entries if e.keys() >= {"identity", *_KEYS}}
        journal.rewrite()
        return journal

    def rewrite(self) -> None:
        lines = [_header(), *map(json.dumps, self.entries.values()), ""]
        write_files({self.folder / NAME: text_writer("\n".join(lines))})

    def has(self, job: Job, fingerprint: str) -> bool:
        """Whether this very fit is done and its files are still there. Errors are tried again."""
        entry = self.entries.get(job.identity)
        if entry is None or entry["fingerprint"] != fingerprint or entry["status"] == "error":
            return False
        return all((self.folder / name).is_file() for name in entry["files"])

    def record(self, job: Job, fingerprint: str, outcome: Outcome) -> None:
        files = {f"{job.folder}/{name}": content for name, content in outcome.files.items()}
        former = self.entries.get(job.identity)
        if former and files:  # until the new files are all in place, neither entry holds
            self._append(former | {"fingerprint": None})
        write_files({self.folder / name: bytes_writer(content) for name, content in files.items()})
        entry = {"identity": job.identity, "fingerprint": fingerprint, **vars(outcome)}
        self._append(entry | {"files": list(files)})
        self._remove({*former["files"]} - files.keys() if former else set())

    def _append(self, entry: Entry) -> None:
        self.entries[entry["identity"]] = entry
        with blamed(self.folder / NAME), (self.folder / NAME).open("a") as stream:
            stream.write(json.dumps(entry) + "\n")

    def _remove(self, names: set[str]) -> None:
        """A fit's files from other data or settings would pass for its present ones."""
        fits = (self.folder / "fits").resolve()
        for path in (self.folder / name for name in names):
            if path.resolve().is_relative_to(fits):
                with suppress(OSError):
                    path.unlink()


def _header() -> str:
    return json.dumps({"kind": _KIND, "format_version": FORMAT_VERSION})


def _parsed(line: bytes) -> Entry:
    with suppress(ValueError):
        if isinstance(value := json.loads(line), dict):
            return value
    return {}
