"""Telling --na COLUMN=CODE, which touches one column, from a code that holds an equals sign."""

import re
import shlex
from dataclasses import replace

import pyarrow as pa

from zipcli.data.arrow import is_text, literal_pattern, matches
from zipcli.data.table import Table
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, nearest, typed

_PIECE = re.compile(r"(?:`[^`]+`|[^,])+")


def with_column_codes(table: Table) -> Table:
    """Settled once for the whole table, so that its groups of rows agree."""
    settings = table.conventions.settings
    if not any("=" in item for item in settings.na):
        return table
    shared: list[str] = []
    by_column: dict[str, tuple[str, ...]] = {}
    for item in settings.na:
        if "=" not in item:
            shared.append(item)
            continue
        whole = _column_and_code(item, table)  # a real name may hold a comma
        pieces = [item] if whole and "," not in whole[1] else _PIECE.findall(item)
        column = None
        for piece in filter(None, map(str.strip, pieces)):
            if found := _for_one_column(piece, table):
                column, code = found
                by_column[column] = (*by_column.get(column, ()), code)
            elif column and "=" not in piece:
                raise _whose_code(item, piece, column, table)
            else:
                shared.append(piece)
    conventions = replace(table.conventions, settings=replace(settings, na=tuple(shared)))
    return replace(table, conventions=replace(conventions, codes_by_column=by_column))


def _whose_code(item: str, piece: str, column: str, table: Table) -> ZipfitError:
    """Return the error for a bare code that follows one column's code in the same --na."""
    others = [other for other in table.conventions.settings.na if other != item]
    pieces = [own.strip() for own in _PIECE.findall(item)]
    named, owner = [], ""
    for own in pieces:
        owner = own.rpartition("=")[0] or owner
        named.append(f"{owner}={own}" if owner and "=" not in own else own)
    remedies = [
        Remedy({"na": [*others, *named]}, wording=f"Write {column}={piece}"),
        Remedy({"na": [*others, *pieces]}, wording="give it an --na of its own"),
    ]
    return ZipfitError(
        f"In --na {shlex.quote(item)}, {piece} could be meant for {column!r} or for every column. "
        f"{remedies[0]}, or {remedies[1]}. A decimal takes a point here.",
        remedies=remedies,
    )


def _column_and_code(piece: str, table: Table) -> tuple[str, str] | None:
    for sign in re.finditer("=", piece):
        name, code = piece[: sign.start()].strip(), piece[sign.end() :].strip()
        if name and code and (column := table.find(name) or table.find(name.strip("`") or name)):
            return column, code
    return None


def _for_one_column(piece: str, table: Table) -> tuple[str, str] | None:
    found = _column_and_code(piece, table)
    name, _, code = piece.partition("=")
    could_name_a_column = code and re.search(r"[\w`)]\s*$", name)  # unlike <=5
    if not (found or could_name_a_column):
        return None
    if not _is_in_a_cell(piece, table):
        if not found:
            _doubt(piece, name.strip("` "), table)
        return found
    if found:
        quoted = f"`{found[0]}`={found[1]}"
        codes = [item.replace(piece, quoted) for item in table.conventions.settings.na]
        remedy = Remedy({"na": codes}, wording=typed("na", quoted))
        message = (
            f"Some cells hold {piece!r}, so --na takes it as one code. For column {found[0]!r} "
            f"alone, write {remedy}."
        )
        # Other partitions or data sets may lack such cells, and then read the flag otherwise.
        code = "missing_code" if table.is_one_of_many else NOTE
        table.notices.append(Notice(code, message, remedies=[remedy]))
    return None


def _is_in_a_cell(text: str, table: Table) -> bool:
    if any(text in labels.values() for labels in table.value_labels.values()):
        return True
    pattern = rf"\s*(?i:{literal_pattern([text])})\s*"
    places = (i for i, name in enumerate(table.headers) if name not in table.known_numeric)
    for cells in map(table.cells, places):
        kind = cells.type.value_type if pa.types.is_dictionary(cells.type) else cells.type
        if is_text(kind) and matches(cells.cast(kind), pattern).any():
            return True
    return False


def _doubt(piece: str, name: str, table: Table) -> None:
    """A misspelt name would leave its code among the numbers."""
    settings, hint = table.conventions.settings, nearest(name, table.names)
    is_near = hint.startswith("Did")
    is_fit = bool(settings.y or settings.formula or table.is_one_of_many)
    problem = f"--na {shlex.quote(piece)} names no column, and no cell holds that text."
    if is_near and is_fit and not table.is_one_of_many:
        raise ZipfitError(f"{problem} {hint}")
    if is_near or is_fit:  # new rows to predict need not have all the fit's columns
        message = f"{problem} {hint if is_near else 'It has no effect.'}"
        table.notices.append(Notice("missing_code", message))
