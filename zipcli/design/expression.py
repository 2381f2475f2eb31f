"""Arithmetic on columns, as plain data. Only the operations listed here can ever be applied."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from zipcli.arrays import Floats

# ("column", name), ("number", value), or an operation's name and then its arguments.
Expression = tuple[Any, ...]

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
}
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **FUNCTIONS,
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}


def column(name: str) -> Expression:
    return ("column", name)


def columns_in(expression: Expression) -> list[str]:
    kind, *arguments = expression
    if kind in ("column", "number"):
        return arguments if kind == "column" else []
    return [name for argument in arguments for name in columns_in(argument)]


def has_steps(expression: Expression) -> bool:
    """Whether it holds a comparison, and so jumps instead of having a slope."""
    kind, *arguments = expression
    return kind[0] in "<>=!" or any(isinstance(a, tuple) and has_steps(a) for a in arguments)


def multiplicands(expression: Expression) -> list[Expression]:
    """What is multiplied together to make it, with a whole power written out."""
    kind, *arguments = expression
    if kind == "*":
        return [piece for argument in arguments for piece in multiplicands(argument)]
    if kind == "^" and arguments[1][0] == "number" and arguments[1][1] in range(1, 10):
        return multiplicands(arguments[0]) * int(arguments[1][1])
    return [expression]


def evaluate(expression: Expression, numbers: Mapping[str, Floats]) -> Floats:
    kind, *arguments = expression
    if kind == "column":
        return numbers[arguments[0]]
    if kind == "number":
        return np.asarray(arguments[0], dtype=float)
    with np.errstate(all="ignore"):  # the caller names the rows that come out infinite
        values = _OPERATIONS[kind](*(evaluate(argument, numbers) for argument in arguments))
    return np.asarray(values, dtype=float)


def from_json(data: list[Any]) -> Expression:
    kind, *arguments = data
    if kind in ("column", "number"):
        (value,) = arguments
        return kind, str(value) if kind == "column" else float(value)
    if len(arguments) != (1 if kind in FUNCTIONS else 2) or kind not in _OPERATIONS:
        raise ValueError(f"unknown operation {kind!r}")
    return kind, *map(from_json, arguments)
