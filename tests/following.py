"""Following zipfit's advice: run a command, take each remedy of one message, and run it again.

The cases are in tests/remedies. Each names the function that offers its remedies, so that
test_completeness.py can tell when a function offers one that no test follows.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import pytest
from support import ROOT, zipfit

from zipcli.messages import Notice, Remedy, ZipfitError, flag
from zipcli.reports.table import Caution
from zipcli.settings.options import OPTIONS


@dataclass
class Case:
    offered_by: str  # the module below zipcli and the function, as in "settings.rules:_problems"
    phrase: str  # it is in the message, and is gone once a remedy has been followed
    data: Path | Callable  # a file, or a function that writes one and returns its path
    settings: dict = field(default_factory=dict)  # as for zipcli.fit
    command: str = "run"  # with any arguments that are not settings
    # It takes the results before and after a remedy, and says whether the remedy helped. With it,
    # the phrase may stay, as when the remedy adds a report beside the warning.
    helps: Callable | None = None


def cases(listed):
    """Decorates a test that takes `case`."""
    names = [f"{case.offered_by.partition(':')[2]}-{case.phrase[:30]}" for case in listed]
    return pytest.mark.parametrize("case", listed, ids=names)


def follow(case):
    data = case.data() if callable(case.data) else case.data
    before, said, offerers = _run(case, data, case.settings)
    remedies = [r for text, offered in said if case.phrase in text for r in offered]
    assert remedies, f"No message with a remedy says {case.phrase!r}: {before.err}"
    assert any(case.offered_by in offerers.get(id(remedy), ()) for remedy in remedies)
    for remedy in {repr(remedy.as_dict()): remedy for remedy in remedies}.values():
        after, said, _ = _run(case, data, applied(remedy, case.settings))
        assert after.status == 0, f"{remedy.as_dict()} is refused: {after.err}"
        if case.helps:
            assert case.helps(before, after), f"{remedy.as_dict()} does not help"
        else:
            assert case.phrase not in " ".join(f"{after.out} {after.err}".split())


def applied(remedy, settings):
    changed = {**settings, **remedy.changes}
    for key, items in remedy.additions.items():
        changed[key] = [*OPTIONS[key].kind.read(changed.get(key) or [], key), *items]
    return {key: value for key, value in changed.items() if value is not None}


def _arguments(settings):
    for key, value in settings.items():
        if isinstance(value, bool):
            yield from [flag(key)] * value
        else:
            is_list = isinstance(value, list | tuple)
            yield from (f"{flag(key)}={item}" for item in (value if is_list else [value]))


class _Whole:
    """An argument that `zipfit` does not split."""

    def __init__(self, text):
        self.text = text

    def __str__(self):
        return self.text


def _run(case, data, settings):
    """Return the result, each message with its remedies, and the functions behind each remedy."""
    said, offerers, made = [], {}, []

    def watching(owner, name, record):
        original = getattr(owner, name)

        def watched(first, *args, **keywords):
            result = original(first, *args, **keywords)
            record(first if result is None else result)
            return result

        patch.setattr(owner, name, staticmethod(watched) if name == "__new__" else watched)

    def record_offerers(remedy):
        made.append(remedy)  # so that no later remedy has its id
        offerers[id(remedy)] = set(_callers())

    with pytest.MonkeyPatch.context() as patch:
        watching(Remedy, "__init__", record_offerers)
        watching(Notice, "__init__", lambda notice: said.append((notice.message, notice.remedies)))
        watching(ZipfitError, "__init__", lambda error: said.append((str(error), error.advised)))
        watching(Caution, "__new__", lambda caution: said.append((str(caution), caution.remedies)))
        settings = dict(settings)
        pieces = [settings.pop("data", data), *_arguments(settings)]
        result = zipfit(case.command, *(_Whole(str(piece)) for piece in pieces))
    return result, said, offerers


def _callers():
    frame = sys._getframe()
    while frame := frame.f_back:
        if Path(frame.f_code.co_filename).is_relative_to(ROOT / "zipcli"):
            module = frame.f_globals["__name__"].removeprefix("zipcli.")
            yield f"{module}:{frame.f_code.co_qualname.partition('.<locals>')[0]}"
