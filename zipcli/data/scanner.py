"""Reading column names out of typed text, for variable lists, custom models and filters."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from zipcli.data.table import Table
from zipcli.limits import MAX_NESTING
from zipcli.messages import ZipfitError, syntax_error


def _respellings(table: Table) -> dict[str, str]:
    """Columns by other programs' spellings: Brood Size as broodsize, brood_size and brood.size.

    A spelling that two columns share is left out.
    """
    owners: dict[str, set[str]] = {}
    for name in table.names:
        as_in_r = "X" * bool(re.match(r"[^\w.]|[\d_]|\.\d", name)) + re.sub(r"[^\w.]", ".", name)
        for spelling in (name, "_".join(name.split()), as_in_r):
            owners.setdefault(_squeezed(spelling), set()).add(name)
    return {spelling: names.pop() for spelling, names in owners.items() if len(names) == 1}


def _squeezed(name: str) -> str:
    return "".join(name.casefold().split())


def resolve_name(table: Table, name: str, source: str) -> str:
    """Like `Table.resolve`, but it also takes another program's spelling of the name."""
    found = table.find(name) or _respellings(table).get(_squeezed(name))
    return found or table.resolve(name, source)


@dataclass
class Scanner:
    text: str
    source: str  # the flag to blame
    table: Table
    position: int = 0
    depth: int = 0

    def error(self, problem: str, position: int | None = None) -> ZipfitError:
        place = self.position if position is None else position
        return syntax_error(self.source, self.text, place, problem)

    def peek(self) -> str:
        """The next character that is no blank, or nothing at the end."""
        while self.text[self.position : self.position + 1].isspace():
            self.position += 1
        return self.text[self.position : self.position + 1]

    def take(self, pattern: str) -> str | None:
        self.peek()
        found = re.compile(pattern, re.IGNORECASE | re.DOTALL).match(self.text, self.position)
        if found is None:
            return None
        self.position = found.end()
        return found.group()

    def open_bracket(self) -> bool:
        if self.take(r"\(") is None:
            return False
        self.descend()
        return True

    def descend(self) -> None:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.error(f"the limit is {MAX_NESTING} levels of nesting.", self.position - 1)

    def close_bracket(self, opened_at: int) -> None:
        if self.take(r"\)") is None:
            if self.peek():
                raise self.error("expected ')' here.")
            raise self.error("this '(' is never closed.", opened_at)
        self.depth -= 1

    def known_name(self, stops: str) -> str | None:
        """The longest real column name that stands here, ended by a blank or one of `stops`.

        Backticks quote a name; otherwise a real name wins over splitting.
        """
        if self.peek() == "`":
            quoted = self.take(r"`[^`]+`")
            if quoted is None:
                raise self.error("this backtick is never closed.")
            return resolve_name(self.table, quoted[1:-1], self.source)
        return self._longest(stops, self.table.find) or self._longest(stops, self._find_respelt)

    def _find_respelt(self, text: str) -> str | None:
        # log(x) stays a call, even beside a column named log (x).
        return None if "(" in text else self._respelt.get(_squeezed(text))

    @cached_property
    def _respelt(self) -> dict[str, str]:
        return _respellings(self.table)

    def _longest(self, stops: str, find: Callable[[str], str | None]) -> str | None:
        longest = max(map(len, self.table.names), default=0) + 8
        for end in range(min(len(self.text), self.position + longest), self.position, -1):
            after = self.text[end : end + 1]
            ends_here = after.isspace() or after in stops  # the empty text is in every text
            if ends_here and (name := find(self.text[self.position : end])):
                self.position = end
                return name
        return None

    def name(self, stops: str) -> str:
        if name := self.known_name(stops):
            return name
        word = self.take(rf"[^\s{re.escape(stops)}]+")
        if word is None:
            raise self.error("expected a column's name here.")
        return self.table.resolve(word, self.source)
