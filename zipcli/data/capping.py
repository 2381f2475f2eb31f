"""Recognising a cell or a value label, such as "10 or more", that caps the values above it."""

import re

_OPEN_END = re.compile(
    r"""
      \d \s* (\+ (?!\s*\d) | plus\b)
    | \d .* (\b or | \b and | &) \s+ (more|over|above|up|higher|greater|older|longer) \b
    | (> =? | ≥ | \b (over | above | at\ least | (more|greater)\ than (\ or\ equal\ to)?)) \s* \d
    | \b (top [-\ ]? cod | capped | TNTC \b | too\ numerous)
    | ^ > \s* U? LO[DQ] $
    """,
    re.IGNORECASE | re.VERBOSE,
)

KEEP_CAPPED_ROWS = (
    "Do not leave those rows out: they have the largest values, so dropping them would bias the "
    "estimates."
)


def is_capped(text: str) -> bool:
    """Say whether the text stands for some number and everything above it."""
    return bool(_OPEN_END.search(text))
