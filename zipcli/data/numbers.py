"""Numbers as people write them: either decimal mark, and separators between thousands."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.data.arrow import Cells, matches, to_floats

_OTHER_SEPARATORS = " '\u2019\u00a0\u202f\u2009"
_MINUS = "\u2212"


def _pattern(mark: str, separator: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator}{_OTHER_SEPARATORS}]\d{{3}})+"
    digits = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return rf"[-+{_MINUS}]?(?:(?:{digits})(?:[eE][-+]?\d+)?|[Ii]nf|[Ii]nfinity|INF)"


PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def looks_like_number(cell: str) -> bool:
    return any(re.fullmatch(pattern, cell.strip(), re.ASCII) for pattern in PATTERNS.values())


def decimal_mark_shown(cells: Iterable[str]) -> str | None:
    """The mark that these cells prove, if they agree on one. 1,234 proves neither."""
    point, comma = (re.compile(pattern, re.ASCII).fullmatch for pattern in PATTERNS.values())
    marked = (cell.strip() for cell in cells if "." in cell or "," in cell)
    votes = {bool(point(cell)) - bool(comma(cell)) for cell in marked} - {0}
    return "point" if votes == {1} else "comma" if votes == {-1} else None


def proves_point(numbers: Cells) -> bool:
    """Whether texts that are all plain numbers can only have a point as their decimal mark."""
    if not matches(numbers[:2_000], PATTERNS["comma"]).all():
        return True
    return not matches(numbers, r".*\..*").any()


@dataclass(frozen=True)
class Readings:
    """Which trimmed texts are numbers under each decimal mark."""

    texts: Cells
    valid: dict[str, Mask]

    @staticmethod
    def of(texts: Cells) -> "Readings":
        return Readings(texts, {mark: matches(texts, p) for mark, p in PATTERNS.items()})

    def values(self, mark: str) -> Floats:
        """NaN where a text is no number."""
        import pyarrow.compute as pc

        valid = pc.match_substring_regex(self.texts, f"^(?:{PATTERNS[mark]})$")
        separators = _OTHER_SEPARATORS + ("," if mark == "point" else ".")
        plain = pc.replace_substring_regex(self.texts.filter(valid), f"[{separators}+]", "")
        plain = pc.replace_substring(pc.replace_substring(plain, ",", "."), _MINUS, "-")
        values = np.full(len(self.texts), np.nan)
        values[self.valid[mark]] = to_floats(plain)
        return values
