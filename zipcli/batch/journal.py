"""A batch folder's memory: a line of JSON for each finished fit, from which a run resumes."""

import json
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from zipcli.batch.folder import clear_drafts
from zipcli.batch.jobs import Job, Outcome
from zipcli.batch.ownership import Digests, Keeper, digest_of
from zipcli.messages import ZipfitError
from zipcli.system.files import blamed, bytes_writer, check_version, text_writer, write_files

FORMAT_VERSION = 1  # an entry's "digests" and "warnings" are optional; older releases pass them by
NAME = "journal.jsonl"
_PENDING = ".zipfit-pending.json"  # names a fit's files until its entry does
_KIND = "zipfit batch"
_KEYS = {"fingerprint", "status", "message", "y", "summary", "coefficients", "files"}

Entry = dict[str, Any]


@dataclass
class Journal:
    folder: Path
    keeper: Keeper
    entries: dict[str, Entry] = field(default_factory=dict)  # by the job's identity

    @staticmethod
    def open(folder: Path) -> "Journal":
        """Clears up after a kill, so the folder must be locked."""
        journal, path = Journal(folder, Keeper(folder)), folder / NAME
        with blamed(path):
            lines = path.read_bytes().splitlines() if path.exists() else []
        header, *entries = map(_parsed, lines or [_header().encode()])
        if header.get("kind") != _KIND:
            raise ZipfitError(f"{path} is not a zipfit batch's journal. Choose another --out.")
        check_version(header.get("format_version"), FORMAT_VERSION, f"The batch folder {folder}")
        # A kill can leave the last line torn; that fit is simply done again.
        journal.entries = {e["identity"]: e for e in entries if e.keys() >= {"identity", *_KEYS}}
        with blamed(folder / _PENDING), suppress(FileNotFoundError):
            pending = _parsed((folder / _PENDING).read_bytes()).get("written", ())
            journal._settle(pending, journal.entries.values())
        clear_drafts(folder)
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
        new = {name: digest_of(content) for name, content in files.items()}
        old = _digests(former or {})
        if former and files:  # until the new files are all in place, neither entry holds
            self._append(former | {"fingerprint": None})
        self.keeper.make_room(new, old)
        touched = [*new.items(), *old.items()]
        if touched:
            with blamed(self.folder / _PENDING):
                (self.folder / _PENDING).write_text(json.dumps({"written": touched}))
        try:
            write_files({self.folder / name: bytes_writer(c) for name, c in files.items()})
            entry = {"identity": job.identity, "fingerprint": fingerprint, **vars(outcome)}
            self._append(entry | {"files": list(files), "digests": new})
        finally:
            if touched:
                self._settle(touched, [self.entries.get(job.identity, {})])

    def forget(self, identities: Collection[str]) -> None:
        """The files go first, for only their entries say that zipfit wrote them."""
        for identity in identities:
            self.keeper.remove(_digests(self.entries.pop(identity)).items())
        if identities:
            self.rewrite()

    def _append(self, entry: Entry) -> None:
        with blamed(self.folder / NAME), (self.folder / NAME).open("a") as stream:
            stream.write(json.dumps(entry) + "\n")
        self.entries[entry["identity"]] = entry

    def _settle(self, pending: Iterable[tuple[str, str | None]], entries: Iterable[Entry]) -> None:
        """Remove the pending files that no entry came to own."""
        owned = {name for entry in entries for name in entry.get("files", ())}
        self.keeper.remove((name, digest) for name, digest in pending if name not in owned)
        with blamed(self.folder / _PENDING):
            (self.folder / _PENDING).unlink(missing_ok=True)


def _digests(entry: Entry) -> Digests:
    return {name: entry.get("digests", {}).get(name) for name in entry.get("files", ())}


def _header() -> str:
    return json.dumps({"kind": _KIND, "format_version": FORMAT_VERSION})


def _parsed(line: bytes) -> Entry:
    with suppress(ValueError):
        if isinstance(value := json.loads(line), dict):
            return value
    return {}
