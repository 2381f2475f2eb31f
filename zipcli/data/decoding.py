"""Bytes to UTF-8, whatever they were encoded as."""

import codecs

from zipcli.messages import ZipfitError

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def unknown_encoding(name: str) -> ZipfitError:
    return ZipfitError(f"--encoding {name} is not known. Try utf-8, utf-16, cp1252 or latin-1.")


def as_utf8(content: bytes, encoding: str | None, source: str) -> tuple[bytes, str | None]:
    """The content in UTF-8, and what was guessed on the way."""
    guess = None
    if encoding is None:
        encoding, guess = _detect(content)
    if encoding != "utf-8" or not content.isascii():
        try:
            content = content.decode(encoding).encode()
        except LookupError:
            raise unknown_encoding(encoding) from None
        except UnicodeError as error:
            line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
            raise ZipfitError(
                f"Line {line} of {source} is not {encoding} text. Name its encoding with "
                "--encoding, or save it as UTF-8."
            ) from None
    if b"\0" in content:
        raise ZipfitError(
            f"{source} is not a table that zipfit can read: it is neither text, Parquet, Feather, "
            "Excel, R, Stata, SPSS nor SAS. If it is text, name its encoding with --encoding."
        )
    return content.removeprefix(codecs.BOM_UTF8).removesuffix(b"\x1a"), guess


def _detect(content: bytes) -> tuple[str, str | None]:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if content.startswith(mark):
            return encoding, None
    start = content[:2000]
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if start[offset::2].count(0) > 0.3 * len(start) > 10 * start[1 - offset :: 2].count(0):
            return encoding, "UTF-16 (--encoding)"
    if content.isascii() or content.startswith(codecs.BOM_UTF8):
        return "utf-8", None
    try:
        content.decode()
    except UnicodeDecodeError:
        if b"\0" in content:
            return "latin-1", None  # no text at all, which the caller will say
        return "cp1252", "the Western Windows code page (--encoding)"
    return "utf-8", None
