"""Arithmetic on columns, as plain data. Only the operations listed here can ever be applied."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from zipcli.arrays import Floats

# ("column", name), ("number", value), ("level", column's name, level), which is 1 in that level's
# rows and 0 elsewhere, or an operation's name and then its arguments. Whole numbers that are too
# long for a float are ordered by ("sign", column's name, number as text): that of their difference.
Expression = tuple[Any, ...]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
}
_LOGICAL: dict[str, Callable[..., Any]] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "&": np.logical_and,
    "|": np.logical_or,
    "!": np.logical_not,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    **_LOGICAL,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
}


def column(name: str) -> Expression:
    return ("column", name)


def pieces(expression: Expression) -> Iterator[Expression]:
    """Itself, and every expression within it."""
    yield expression
    for argument in expression[1:]:
        if isinstance(argument, tuple):
            yield from pieces(argument)


def columns_in(expression: Expression) -> list[str]:
    """Those that it takes as numbers."""
    return [piece[1] for piece in pieces(expression) if piece[0] == "column"]


def levels_in(expression: Expression) -> list[tuple[str, str]]:
    """The columns that it compares with a level, each with that level."""
    return [(piece[1], piece[2]) for piece in level_tests(expression)]


def level_tests(expression: Expression) -> list[Expression]:
    """Return the pieces that take a column by its levels."""
    return [piece for piece in pieces(expression) if piece[0] in ("level", "sign")]


def is_logical(expression: Expression) -> bool:
    return expression[0] == "level" or expression[0] in _LOGICAL


def has_steps(expression: Expression) -> bool:
    """Whether it compares numbers, and so jumps instead of having a slope."""
    return any(is_logical(piece) and columns_in(piece) for piece in pieces(expression))


def multiplicands(expression: Expression) -> list[Expression]:
    """What is multiplied together to make it, with a whole power written out."""
    kind, *arguments = expression
    if kind == "*":
        return [piece for argument in arguments for piece in multiplicands(argument)]
    if kind == "^" and arguments[1][0] == "number" and arguments[1][1] in range(1, 10):
        return multiplicands(arguments[0]) * int(arguments[1][1])
    return [expression]


def evaluate(expression: Expression, numbers: Mapping[Any, Floats]) -> Floats:
    """`numbers` has each column under its name, and each of the `level_tests` under itself."""
    kind, *arguments = expression
    if kind == "column":
        return numbers[arguments[0]]
    if kind in ("level", "sign"):
        return numbers[expression]
    if kind == "number":
        return np.asarray(arguments[0], dtype=float)
    operands = [evaluate(argument, numbers) for argument in arguments]
    with np.errstate(all="ignore"):  # the caller names the rows that come out infinite
        values = _OPERATIONS[kind](*operands)
    if kind in _LOGICAL:  # log(-1) > 0 is not false but unknown, unless the other side settles it
        unknown = np.isnan(operands[0]) | np.isnan(operands[-1])
        if kind == "&":
            unknown = unknown & values
        elif kind == "|":
            unknown = unknown & ~np.logical_or(*map(np.nan_to_num, operands))
        values = np.where(unknown, np.nan, values)
    return np.asarray(values, dtype=float)


def from_json(data: list[Any]) -> Expression:
    kind, *arguments = data
    if kind in ("column", "number"):
        (value,) = arguments
        return kind, str(value) if kind == "column" else float(value)
    if kind in ("level", "sign"):
        name, level = arguments
        return kind, str(name), str(level)
    if len(arguments) != (1 if kind in (*FUNCTIONS, "!") else 2) or kind not in _OPERATIONS:
        raise ValueError(f"unknown operation {kind!r}")
    return kind, *map(from_json, arguments)
