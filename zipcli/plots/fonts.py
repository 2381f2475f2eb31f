"""Installed fonts for the characters that matplotlib's own lacks. Importing this imports it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_BUNDLED = Path(matplotlib.get_data_path())
_USUAL = str(_BUNDLED / "fonts" / "ttf" / "DejaVuSans.ttf")
_PREFERRED = (
    *("Noto Sans CJK JP", "Noto Sans", "Arial Unicode MS", "Hiragino Sans", "Yu Gothic"),
    *("Microsoft YaHei", "WenQuanYi Zen Hei"),
)
# These claim characters, and then draw a placeholder or nothing.
_UNUSABLE = ("lastresort", "coloremoji", "adobeblank")


def fonts_for(text: str) -> tuple[str, ...]:
    """The files of the further fonts that this text needs."""
    usual = font_manager.get_font(_USUAL)
    lacking = frozenset(
        c for c in set(text) if c.isprintable() and not usual.get_char_index(ord(c))
    )
    if not lacking:
        return ()
    # matplotlib lists the system's fonts once, on its first run, and misses any installed since.
    known = (font.fname for font in font_manager.fontManager.ttflist)
    added = (path for path in known if not Path(path).is_relative_to(_BUNDLED))
    return _covering(lacking, frozenset({*font_manager.findSystemFonts(), *added}))


@lru_cache(maxsize=32)
def _covering(characters: frozenset[str], paths: frozenset[str]) -> tuple[str, ...]:
    candidates = []
    for path in paths:
        with suppress(OSError, RuntimeError, ValueError):  # a damaged font, or one since removed
            font = FT2Font(path)
            family, is_plain = font.family_name, font.style_name in ("Regular", "Book", "Normal")
            if font.scalable and not any(x in family.replace(" ", "").lower() for x in _UNUSABLE):
                rank = _PREFERRED.index(family) if family in _PREFERRED else len(_PREFERRED)
                has = {c for c in characters if font.get_char_index(ord(c))}
                candidates.append((rank, -len(has), not is_plain, path, has))
    chosen, lacking = [], set(characters)
    for *_, path, has in sorted(candidates):
        if has & lacking:
            chosen.append(path)
            lacking -= has
    return tuple(chosen)


@contextmanager
def falling_back_on(paths: tuple[str, ...]) -> Iterator[None]:
    manager, families = font_manager.fontManager, []
    listed = manager.ttflist
    manager.ttflist = []
    try:
        for path in (_USUAL, *paths):
            first = len(manager.ttflist)
            manager.addfont(path)
            families.append(manager.ttflist[first].name)
        with matplotlib.rc_context({"font.family": families}):
            yield
    finally:
        manager.addfont(_USUAL)  # the public way to make it forget the look-ups made meanwhile
        manager.ttflist = listed
