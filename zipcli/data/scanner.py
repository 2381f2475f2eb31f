"""Reading column names out of typed text, for variable lists, custom models and filters."""

import re
from dataclasses import dataclass, field

from zipcli.data.table import Table
from zipcli.messages import ZipfitError, syntax_error
from zipcli.system.limits import MAX_NESTING


@dataclass
class Cursor:
    text: str
    source: str  # the flag to blame
    position: int = field(default=0, kw_only=True)
    depth: int = field(default=0, kw_only=True)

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


@dataclass
class Scanner(Cursor):
    table: Table

    def known_name(self, stops: str) -> str | None:
        """The longest real column name that stands here, ended by a blank or one of `stops`.

        Backticks quote a name; otherwise a real name wins over splitting.
        """
        if self.peek() == "`":
            quoted = self.take(r"`[^`]+`")
            if quoted is None:
                raise self.error("this backtick is never closed.")
            return self.table.resolve(quoted[1:-1], self.source)
        longest = max(map(len, self.table.names), default=0) + 8
        for end in range(min(len(self.text), self.position + longest), self.position, -1):
            after = self.text[end : end + 1]
            ends_here = after.isspace() or after in stops  # the empty text is in every text
            if ends_here and (name := self.table.find(self.text[self.position : end])):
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
