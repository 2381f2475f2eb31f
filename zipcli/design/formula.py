"""R formulas. formulaic expands the operators, and sees only aliases of our making."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any

from zipcli.data.scanner import Scanner
from zipcli.design.calls import NUMBER, STOPS, CallParser, Offset
from zipcli.design.coding import FULL
from zipcli.design.features import Factor, Feature
from zipcli.design.recipe import Part, Term
from zipcli.design.variables import Mention, Typist
from zipcli.limits import MAX_COLUMNS, too_many_columns

_OPERATOR = r"%in%|\*\*|[-+*/:^]"
_MOST_OPERATORS = 400


@dataclass(frozen=True)
class Formula:
    y: str | None
    count: Part
    zero: Part | None  # None when there is no bar


def read_formula(text: str, typist: Typist, y: str | None, reserved: set[str]) -> Formula:
    """`reserved` names the columns that a dot does not stand for."""
    scanner = Scanner(text, "--formula", typist.table)
    if not scanner.known_name("~") and re.match(r"\s*[\w.]+\(", text):
        raise scanner.error(
            "the left side must be a column of counts. For binomial counts, give their totals "
            "with --family binomial --trials.",
            0,
        )
    scanner.position = 0
    named = None if scanner.peek() == "~" else scanner.name(STOPS)
    if not scanner.take("~"):
        raise scanner.error("expected ~ here. A formula reads: counts ~ count terms | zero terms.")
    others = [name for name in typist.table.names if name not in {*reserved, named, y}]
    count = _Side(CallParser(scanner, typist), others).read()
    zero = _Side(CallParser(scanner, typist), others).read() if scanner.take(r"\|") else None
    if scanner.peek():
        problem = "a formula has at most one bar." if scanner.peek() == "|" else None
        raise scanner.error(problem or "expected an operator such as + here.")
    return Formula(named, count, zero)


@dataclass
class _Side:
    """One side of the bar. It is checked token by token, so that errors can point at a place."""

    calls: CallParser
    other_columns: list[str]
    aliases: dict[Feature | Offset, str] = field(default_factory=dict)
    operators: int = 0

    def read(self) -> Part:
        from formulaic.errors import FormulaicError
        from formulaic.parser import DefaultFormulaParser

        scanner = self.calls.scanner
        start, aliased = scanner.position, self._sum()
        parser = DefaultFormulaParser()
        try:
            _most_terms(parser.get_ast(aliased), len(self.aliases))
            (expanded,) = parser.get_terms(aliased)._flatten()
        except (FormulaicError, ValueError, TypeError, StopIteration):
            raise scanner.error("these operators do not make a model.", start) from None
        atoms = {alias: atom for atom, alias in self.aliases.items()}
        order = list(atoms)
        terms, offsets = [], []
        for term in sorted(expanded, key=lambda term: term.degree):
            names = sorted((f.expr for f in term.factors if f.expr in atoms), key=order.index)
            members: list[Any] = [atoms[name] for name in names]
            if not any(isinstance(member, Offset) for member in members):
                terms.append(tuple(members))
            elif len(members) == 1:
                offsets.append(members[0].feature)
            else:
                raise scanner.error("an offset cannot be part of an interaction.", start)
        return Part(_coded_as_in_r(list(dict.fromkeys(terms))), offsets=tuple(offsets))

    def _sum(self) -> str:
        scanner = self.calls.scanner
        pieces = [scanner.take(r"[-+]") or "", self._operand(may_be_constant=True)]
        while operator := scanner.take(_OPERATOR):
            self.operators += 1
            if self.operators > _MOST_OPERATORS:
                raise scanner.error(f"the limit is {_MOST_OPERATORS} operators; list --x instead.")
            if operator in ("^", "**"):
                if (power := scanner.take(r"[1-9](?![\w.])")) is None:
                    raise scanner.error("expected an order from 1 to 9. A power is I(x^2).")
                if pieces[-1].isidentifier():
                    raise scanner.error(
                        "in a formula ^ crosses terms, and does nothing to one variable. A power "
                        "is written I(x^2).",
                        scanner.position - 1 - len(operator),
                    )
                pieces += ["**", power]
            else:
                pieces += [operator.replace("%in%", " %in% "), self._operand(operator in "+-")]
        return " ".join(pieces)

    def _operand(self, may_be_constant: bool) -> str:
        scanner = self.calls.scanner
        scanner.peek()
        start = scanner.position
        if number := scanner.take(NUMBER):
            if number in ("0", "1") and may_be_constant and not re.match("[*:/^%]", scanner.peek()):
                return number
            raise scanner.error("a number can only be + 1, - 1 or + 0 here; else use I().", start)
        if scanner.open_bracket():
            inside = self._sum()
            if scanner.peek() == "|":
                raise scanner.error("there are no random effects. Use --x-absorb or --cluster.")
            if scanner.peek() in ("<", ">", "=", "!"):
                raise scanner.error("a comparison goes inside I(), as in I(x > 2).")
            scanner.close_bracket(start)
            return f"({inside})"
        if scanner.take(r"\.(?![\w.])"):
            if not 0 < len(self.other_columns) <= _MOST_OPERATORS:
                raise scanner.error(
                    f"the dot must stand for 1 to {_MOST_OPERATORS} columns.", start
                )
            features = (self.calls.typist.feature(Mention(name)) for name in self.other_columns)
            return f"({' + '.join(map(self._alias, features))})"
        return self._alias(self.calls.atom())

    def _alias(self, atom: Feature | Offset) -> str:
        return self.aliases.setdefault(atom, f"v{len(self.aliases)}")


def _most_terms(node: Any, variables: int) -> int:
    """A bound on an expression's terms, so that a huge one is refused before it is expanded."""
    if not hasattr(node, "operator"):
        return 1
    symbol, sizes = node.operator.symbol, [_most_terms(arg, variables) for arg in node.args]
    work = size = sum(sizes)
    if symbol in ("*", ":"):
        work = size = math.prod(sizes) + (size if symbol == "*" else 0)
    elif symbol in ("**", "^"):
        order = int(node.args[1].token)
        work = sizes[0] ** order // 40  # formulaic forms every ordered product
        size = sum(math.comb(sizes[0], k) for k in range(1, order + 1))
    size = min(size, 2**variables)
    if size > MAX_COLUMNS or work > 4 * MAX_COLUMNS:
        raise too_many_columns("--formula")
    return size


def _coded_as_in_r(terms: list[Term]) -> tuple[Term, ...]:
    """A factor gets an indicator for every level where the rest of its term is not in the model."""
    needs_constant, coded = () not in terms, []
    for index, term in enumerate(terms):
        features = []
        for feature in term:
            if isinstance(feature, Factor):
                margin = set(term) - {feature}
                has_margin = not margin or any(margin <= set(other) for other in terms[:index])
                if needs_constant or not has_margin:
                    feature, needs_constant = replace(feature, scheme=FULL, reference=None), False
            features.append(feature)
        coded.append(tuple(features))
    return tuple(coded)
