"""Finding the data frames in an R file, without converting the fits and functions beside them."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from zipcli.data.r_altrep import Constructors, UnknownRepresentationError
from zipcli.messages import Remedy, ZipfitError, listed, nearest

_CODE = {"CLO", "ENV", "LANG", "PROM", "BCODE", "EXTPTR", "S4"}
_ALONE = 'In R, save the data frame alone with saveRDS(frame, "data.rds"), and name that file.'
# What the reader says of the kinds of object that R writes and it does not know.
_UNKNOWN_KIND = re.compile(r"(24[5-8]|25[02]) is not a valid RObjectType|Type .* not implemented")


def parsed_file(rdata: Any, content: bytes, source: str) -> Any:
    try:
        return rdata.parser.parse_data(content, altrep_constructor_dict=Constructors())
    except MemoryError:
        raise
    except UnknownRepresentationError as error:
        raise ZipfitError(
            f"{source} holds a vector in a package's own representation, {error}, which zipfit "
            'cannot expand. In R, save it again with saveRDS(frame, "data.rds", version = 2).'
        ) from None
    except Exception as error:  # the reader raises many kinds
        cause = (
            "it holds an object that zipfit cannot read past, such as a fitted model or raw bytes"
        )
        if not _UNKNOWN_KIND.match(str(error)):
            cause = f"either it is damaged, or {cause}"
        raise ZipfitError(f"{source} cannot be read as an R file: {cause}. {_ALONE}") from None


def chosen_frame(top: Any, wanted: str | None, encoding: str, source: str) -> Any:
    if _is_frame(top):
        if wanted:
            removal = Remedy({"sheet": None}, wording="Remove it")
            raise ZipfitError(
                f"{source} is one data frame, so it takes no --sheet. {removal}.",
                remedies=[removal],
            )
        return _without_code(top)
    frames = {
        name.decode(encoding, "replace"): item for name, item in _members(top) if _is_frame(item)
    }
    if not frames:
        raise ZipfitError(
            f"{source} holds no data frame. In R, save one with saveRDS(as.data.frame(x), file)."
        )
    if wanted and wanted not in frames:
        hint = nearest(wanted, list(frames))
        raise ZipfitError(f"--sheet {wanted!r} is no data frame of {source}. {hint}")
    if not wanted and len(frames) > 1:
        raise ZipfitError(
            f"{source} holds several data frames: {listed(map(repr, frames), most=20)}. Choose "
            "one with --sheet."
        )
    return _without_code(frames[wanted or next(iter(frames))])


def _members(node: Any) -> Iterator[tuple[bytes, Any]]:
    """Of a named list, or of the chain of pairs in which R keeps a workspace or attributes."""
    if node is not None and node.info.type.name == "VEC":
        yield from zip(_raw_texts(node, b"names"), node.value, strict=False)
    while node is not None and node.info.type.name == "LIST":
        if node.tag is not None:
            yield (node.tag.referenced_object or node.tag).value.value, node.value[0]
        node = node.value[1]


def attribute(node: Any, name: bytes) -> Any:
    """Return an attribute of a parsed R object, itself as a parsed object, or None."""
    return dict(_members(node.attributes)).get(name)


def _raw_texts(node: Any, name: bytes) -> list[bytes]:
    found = attribute(node, name)
    return [text.value or b"" for text in found.value] if found else []


def _is_frame(node: Any) -> bool:
    return b"data.frame" in _raw_texts(node, b"class")


def _without_code(node: Any) -> Any:
    """With NULL for the formulas and functions that a frame's attributes or lists may hold."""
    if node is None:
        return None
    kind = (node.referenced_object or node).info.type
    if kind.name in _CODE:
        null = replace(node.info, type=type(kind).NILVALUE, object=False, attributes=False)
        return replace(node, info=null, value=None, attributes=None, referenced_object=None)
    value = [*map(_without_code, node.value)] if kind.name in ("VEC", "LIST") else node.value
    return replace(node, value=value, attributes=_without_code(node.attributes))
