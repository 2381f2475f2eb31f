"""What to say of text in a column that has to hold numbers."""

import re
from collections.abc import Callable

import numpy as np

from zipcli.arrays import Mask
from zipcli.data.arrow import literal_pattern, matches
from zipcli.data.capping import KEEP_CAPPED_ROWS, is_capped
from zipcli.data.conventions import Conventions
from zipcli.data.dates import parse_date
from zipcli.data.declaring import in_formula
from zipcli.data.distinct import Distinct
from zipcli.data.prose import NOTE_ADVICE, resembles_note
from zipcli.messages import Notice, Remedy, ZipfitError, counted, listed

# Such as <5, "fewer than 3", 5-9, or <LOD for a value below the limit of detection.
_BAND = (
    r"(<=?|≤|under|below|(less|fewer) than|up to) ?\d.*|\d+ ?(-|\u2013|to) ?\d+"
    r"|\d+ or (less|fewer)|(<|below) ?(L?LO[DQ]|M?DL)|B(DL|LO?Q|LOD)|below (the )?detection.*"
)
_LONGEST_CODE = 19
_LONGEST_RANGE = 30  # characters; a longer text is a sentence
_MOST_EXAMINED = 200


def _is_range(text: str) -> bool:
    """Say whether a cell gives a range of numbers, and so is no code for a missing value."""
    is_band = re.fullmatch(_BAND, text, re.IGNORECASE)
    return len(text) <= _LONGEST_RANGE and bool(is_band or is_capped(text))


def as_missing(text: str) -> Remedy | None:
    """Return the remedy that takes a text for a missing value, if --na can name it."""
    is_nameable = len(text) <= _LONGEST_CODE and "," not in text
    return Remedy(additions={"na": [text]}) if is_nameable else None


def holds_times(name: str) -> ZipfitError:
    return ZipfitError(
        f"Column {name!r} holds dates or times, where numbers are needed. For a date, write "
        f"days({in_formula(name)}), the days since 1970-01-01. Turn a time into a number first."
    )


def not_numbers(
    name: str,
    texts: Distinct,
    words: Mask,
    has_numbers: bool,
    cell: Callable[[Mask], str],
    conventions: Conventions,
) -> ZipfitError:
    """Explain why a column cannot be used as numbers. `cell` says where some of its texts are."""
    if conventions.is_only_text:
        return _named_as_text(name, conventions)
    places = np.flatnonzero(words)[:_MOST_EXAMINED].tolist()
    found = {texts.values[place].as_py(): place for place in places}
    if not has_numbers and all(map(parse_date, found)):
        return holds_times(name)
    if ranges := sorted(filter(_is_range, found), key=is_capped, reverse=True):
        return _range_error(cell(np.arange(len(words)) == found[ranges[0]]), ranges[0])
    if not has_numbers and not any(re.search(r"\d", text) for text in found):
        return _only_text_error(name, list(found), conventions)
    return _word_error(cell(words), texts.first_row(words)[1], name, conventions)


def _named_as_text(name: str, conventions: Conventions) -> ZipfitError:
    items = [x.strip() for item in conventions.settings.as_text for x in item.split(",")]
    others = [item for item in items if item.strip("`").casefold() != name.casefold()]
    remedy = Remedy({"as_text": others or None}, wording="Take it out of that list")
    return ZipfitError(
        f"Column {name!r} is named by --as-text, so it cannot be used as numbers. {remedy}.",
        remedies=[remedy if others != items else None],
    )


def _range_error(cell: str, text: str) -> ZipfitError:
    instead = "Get the exact numbers, or use a program that fits censored data."
    if is_capped(text):
        return ZipfitError(
            f"{cell}, so its numbers are capped (right-censored). {KEEP_CAPPED_ROWS} Writing the "
            f"cap in their place would understate them. {instead}"
        )
    return ZipfitError(
        f"{cell}, which is a range and not a number. Do not leave those rows out: they are picked "
        f"by their values, so dropping them would bias the estimates. {instead}"
    )


def _only_text_error(name: str, levels: list[str], conventions: Conventions) -> ZipfitError:
    shown = listed((repr(level[:40]) for level in levels), most=4)
    cause = f"Column {name!r} holds only text ({shown}), where numbers are needed."
    if len(levels) != 2:
        return ZipfitError(f"{cause} Name a column of numbers, or recode this one.")
    settings = conventions.settings
    response = settings.y or (settings.formula or "").partition("~")[0]
    is_response = response.strip(" `").casefold() == name.casefold()
    then = ", and fit it with --family binomial --trials 1 --zeros none" * is_response
    return ZipfitError(f"{cause} Recode its two values as 0 and 1{then}.")


def _word_error(cell: str, text: str, name: str, conventions: Conventions) -> ZipfitError:
    if text == name:
        return ZipfitError(f"{cell}: the header is repeated there. Remove that line.")
    if re.fullmatch(r"[-+]?[\d.,]*\d[\d.,]*", text):
        return ZipfitError(
            f"{cell}, which is not written like the file's other numbers. Correct it, or "
            "give the decimal mark with --decimal."
        )
    if re.fullmatch(r"[^\w]*\d[\d., ]*[^\w]*", text):  # such as $5 or (12.5), which is not missing
        return ZipfitError(f"{cell}, which is not a number. Write it as a plain one.")
    could_be_note = text in conventions.doubted_texts or resembles_note(text)
    remedy = as_missing(text)
    otherwise = f" or, if it means a missing value, add {remedy}" if remedy else ""
    return ZipfitError(
        f"{cell}, which is not a number. Correct it{otherwise}.{f' {NOTE_ADVICE}' * could_be_note}",
        remedies=[remedy],
    )


def dropped_ranges(name: str, texts: Distinct, conventions: Conventions) -> Notice | None:
    """Warn if --na makes cells such as 10+ missing in a column of numbers."""
    for code in filter(is_capped, conventions.own_codes):
        if (found := matches(texts.values, f"(?i:{literal_pattern([code])})")).any():
            rows = counted(texts.spread(found, False).sum(), "row")
            return Notice(
                "missing_code",
                f"In column {name!r}, --na takes {code!r} as missing ({rows}), but those numbers "
                f"are capped and not missing. {KEEP_CAPPED_ROWS}",
            )
    return None
