"""What zipfit says to its user: errors, warnings, and the phrases they share."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

NOTE = "note"  # the code of a notice that informs but does not warn


@dataclass(frozen=True)
class Remedy:
    """A change of settings that a message advises. As text, it is the flags to type.

    `changes` holds new values, where None removes a setting. `additions` holds items to append to
    settings that are lists. `wording` replaces the flags where a phrase is clearer than they are.
    """

    changes: Mapping[str, Any] = field(default_factory=dict)
    additions: Mapping[str, Sequence[str]] = field(default_factory=dict)
    wording: str | None = field(default=None, compare=False)

    def __str__(self) -> str:
        given = [*self.changes.items(), *self.additions.items()]
        return self.wording or " ".join(typed(k, value) for k, value in given if value is not None)

    def as_dict(self) -> dict[str, Any]:
        return {
            "set": {k: list(v) if isinstance(v, tuple) else v for k, v in self.changes.items()},
            "add": {key: list(items) for key, items in self.additions.items()},
        }


class ZipfitError(Exception):
    """Bad input. The message names the cause and the remedy.

    Where other settings would help, `remedies` lists them as a warning's `remedies` does.
    """

    __module__ = "zipcli"

    def __init__(self, *args: object, remedies: Iterable[Remedy | None] = ()) -> None:
        super().__init__(*args)
        self.advised = tuple(filter(None, remedies))

    @property
    def remedies(self) -> list[dict[str, Any]]:
        return [remedy.as_dict() for remedy in self.advised]


class ZipfitSyntaxError(ZipfitError):
    """A fault at one place in the text of a model, a formula or a filter."""


@dataclass(frozen=True)
class Notice:
    """A warning: a code for programs, a message for people, and any figures and remedies.

    A remedy of None, which stands for one that the model does not accept, is left out.
    """

    code: str
    message: str
    figures: dict[str, Any] = field(default_factory=dict)
    remedies: Sequence[Remedy | None] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "remedies", tuple(filter(None, self.remedies)))

    def as_dict(self) -> dict[str, Any]:
        remedies = [remedy.as_dict() for remedy in self.remedies if remedy]
        found = {"code": self.code, "message": self.message, **self.figures}
        return found | {"remedies": remedies} if remedies else found


def flag(key: str) -> str:
    return "--" + key.replace("_", "-")


def typed(key: str, value: Any) -> str:
    """Return a setting as it is typed at a shell."""
    if value is True:
        return flag(key)
    text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
    return f"{flag(key)}{'=' if text.startswith('-') else ' '}{shlex.quote(text)}"


def advice(verb: str, *options: Remedy | str | None) -> str:
    """Return a sentence such as " Use A or B.", or nothing if every option is None.

    It begins with a blank, so that it can follow the sentence that gives the cause.
    """
    offered = [option for option in options if option]
    return f" {verb} {listed(offered, last='or')}." if offered else ""


def counted(number: float, noun: str) -> str:
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def listed(items: Iterable[object], most: int = 8, last: str = "and") -> str:
    words = [str(item) for item in items]
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return f"{', '.join(words[:-1])} {last} {words[-1]}" if len(words) > 1 else "".join(words)


def natural_order(label: str) -> tuple[Any, ...]:
    """Sorts a2 before A10."""
    pieces = re.split(r"(\d{1,100})", label.casefold())
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)], label


def nearest(word: str, choices: Sequence[str]) -> str:
    """A sentence that offers the choices closest to a misspelt word, or else the first few."""
    from difflib import get_close_matches

    by_folded = {choice.casefold(): choice for choice in choices}
    close = get_close_matches(word.casefold(), by_folded, n=3, cutoff=0.6)
    if close:
        return f"Did you mean {listed((repr(by_folded[name]) for name in close), last='or')}?"
    return f"Choose from {listed(choices, most=20, last='or')}."


def syntax_error(source: str, text: str, position: int, problem: str) -> ZipfitSyntaxError:
    """An error that shows the text with a caret under the faulty place."""
    from rich.cells import cell_len

    start = max(0, position - 40)
    shown = "".join(c if c.isprintable() else " " for c in text[start : start + 70])
    caret = " " * cell_len(shown[: position - start]) + "^"
    return ZipfitSyntaxError(
        f"{source}, character {position + 1}: {problem}\n    {shown}\n    {caret}"
    )


def percent(alpha: float) -> str:
    return f"{100 * (1 - alpha):.10g}%"


def printable(text: str) -> str:
    """Without the control characters that could move a terminal's cursor or break a file."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]", " ", text)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]
