"""The function calls that a formula may hold. They are parsed here and never run as code."""

from dataclasses import dataclass
from typing import Any

from zipcli.data.scanner import Scanner
from zipcli.design.expression import FUNCTIONS, Expression, column, columns_in
from zipcli.design.features import Factor, Feature, Numeric
from zipcli.design.variables import Mention, Typist
from zipcli.limits import MAX_DEGREE
from zipcli.messages import nearest

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?(?![\w.])"
STOPS = "~+-*/:^|()%,<>=!"
_CALL = r"(?:splines::)?[a-z_][\w.]*\s*\("
_AS_FACTOR = ("C", "factor", "as.factor", "relevel")
_CURVE_OPTIONS: dict[str, dict[str, Any]] = {
    "scale": {},
    "poly": {"degree": 1, "raw": False},
    "bs": {"df": 1, "knots": None, "degree": 3},
    "ns": {"df": 1, "knots": None},
}
_KNOWN = ("I", "Q", "offset", *_AS_FACTOR, *_CURVE_OPTIONS, *FUNCTIONS)
_INSTEAD = {
    **dict.fromkeys(("cr", "cc", "s"), "For a spline, use ns(x, df=4)."),
    **dict.fromkeys(("center", "standardize", "mean", "sd"), "Use scale(x), or I(x - 3)."),
}
_MOST_OPERATIONS = 200


@dataclass(frozen=True)
class Offset:
    feature: Numeric


@dataclass
class CallParser:
    scanner: Scanner
    typist: Typist
    operations: int = 0

    def atom(self) -> Feature | Offset:
        """A column or a call, standing as a variable of the formula."""
        scanner, self.operations = self.scanner, 0
        scanner.peek()
        start = scanner.position
        function = self._function()
        if function is None or function == "Q":
            name = scanner.name(STOPS) if function is None else self._quoted_name(start)
            return self.typist.feature(Mention(name))
        if function in _AS_FACTOR:
            return self._factor(start)
        inner = self._comparison()
        curve = function if function in _CURVE_OPTIONS else None
        options = self._options(function) if curve else {}
        if function == "log" and scanner.peek() == ",":
            raise scanner.error("log takes no base here. Use log10, log2 or I(log(x)/log(3)).")
        scanner.close_bracket(start)
        if not columns_in(inner) and function != "offset":
            raise scanner.error("this term holds no column.", start)
        label = " ".join(scanner.text[start : scanner.position].split())
        feature = Numeric(
            label, (function, inner) if function in FUNCTIONS else inner, curve, options
        )
        return Offset(feature) if function == "offset" else feature

    def _function(self) -> str | None:
        """The name of the call that opens here, unless a column's own name has the bracket."""
        scanner = self.scanner
        scanner.peek()
        start = scanner.position
        is_column = scanner.known_name(STOPS) is not None and scanner.peek() != "("
        scanner.position = start
        if is_column or (call := scanner.take(_CALL)) is None:
            return None
        name = call[:-1].strip().removeprefix("np.").removeprefix("splines::")
        if name not in _KNOWN:
            hint = _INSTEAD.get(name) or nearest(name, _KNOWN)
            raise scanner.error(f"{name!r} is no function of a formula. {hint}", start)
        scanner.descend()
        return name

    def _text(self) -> str:
        quoted = self.scanner.take(r"'[^']*'|\"[^\"]*\"")
        if (value := quoted[1:-1] if quoted else self.scanner.take(f"-?{NUMBER}")) is None:
            raise self.scanner.error("expected a number or a text in quotes here.")
        return value

    def _quoted_name(self, start: int) -> str:
        name = self.scanner.table.resolve(self._text(), self.scanner.source)
        self.scanner.close_bracket(start)
        return name

    def _factor(self, start: int) -> Factor:
        scanner, scheme, reference = self.scanner, self.typist.default_scheme, None
        if scanner.take(r"(C|factor|as\.factor)\s*\("):  # as in relevel(factor(a), ref = "b")
            scanner.descend()
            name = self._factor(start).label
        else:
            name = scanner.name(STOPS)
        if scanner.take(","):
            if scanner.take(r"(contr\.)?sum\b(\(\))?"):
                scheme = "E"
            elif scanner.take(r"(contr\.)?treatment\s*\(\s*((reference|base)\s*=)?"):
                scheme, reference = "B", None if scanner.peek() == ")" else self._text()
                scanner.descend()
                scanner.close_bracket(start)
            elif scanner.take(r"(contr\.)?treatment\b"):
                scheme = "B"
            elif scanner.take(r"ref\s*=") or scanner.peek() in ("'", '"'):
                scheme, reference = "B", self._text()
            else:
                raise scanner.error("expected Treatment('level'), ref='level' or Sum here.")
        scanner.close_bracket(start)
        return Factor(name, scheme, reference)

    def _options(self, function: str) -> dict[str, Any]:
        scanner, options = self.scanner, dict(_CURVE_OPTIONS[function])
        unnamed = iter(options)
        while scanner.take(","):
            start, named = scanner.position, scanner.take(r"[a-z.]+\s*=")
            key = named[:-1].strip() if named else next(unnamed, "")
            if key not in options:
                takes = ", ".join(options) or "no options"
                raise scanner.error(f"after its variable, {function} takes {takes}.", start)
            options[key] = self._option(key)
        return options

    def _option(self, key: str) -> Any:
        scanner = self.scanner
        if key == "raw":
            if word := scanner.take(r"(true|false|t|f)\b"):
                return word.lower().startswith("t")
            raise scanner.error("expected TRUE or FALSE here.")
        if key == "knots":
            bracketed, knots = scanner.take(r"c?\(|\["), []
            while knot := scanner.take(f"-?{NUMBER}"):
                knots.append(float(knot))
                if not (bracketed and scanner.take(",")):
                    break
            if not knots or (bracketed and not scanner.take(r"[)\]]")):
                raise scanner.error("expected knots such as c(1, 2.5) here.")
            return knots
        start, number = scanner.position, scanner.take(r"[0-9]{1,9}(?![\w.])")
        if number is None or not 1 <= int(number) <= MAX_DEGREE:
            raise scanner.error(f"{key} must be a whole number from 1 to {MAX_DEGREE}.", start)
        return int(number)

    def _applied(self, *expression: Any) -> Expression:
        self.operations += 1
        if self.operations > _MOST_OPERATIONS:
            raise self.scanner.error(f"one term can hold at most {_MOST_OPERATIONS} operations.")
        return expression

    def _comparison(self) -> Expression:
        left = self._sum()
        symbol = self.scanner.take(r"[<>=!]=|[<>]")
        return self._applied(symbol, left, self._sum()) if symbol else left

    def _sum(self) -> Expression:
        left = self._product()
        while symbol := self.scanner.take(r"[-+]"):
            left = self._applied(symbol, left, self._product())
        return left

    def _product(self) -> Expression:
        left = self._power()
        while symbol := self.scanner.take(r"[*/]"):
            left = self._applied(symbol, left, self._power())
        return left

    def _power(self) -> Expression:
        scanner = self.scanner
        signs = scanner.take(r"[-+\s]*") or ""
        value = self._operand()
        if scanner.take(r"\^|\*\*"):
            scanner.descend()
            value = self._applied("^", value, self._power())
            scanner.depth -= 1
        return self._applied("-", ("number", 0.0), value) if signs.count("-") % 2 else value

    def _operand(self) -> Expression:
        scanner = self.scanner
        scanner.peek()
        start = scanner.position
        if number := scanner.take(NUMBER):
            if float(number) == float("inf"):
                raise scanner.error("this number is too large.", start)
            return "number", float(number)
        if scanner.peek() in ("'", '"'):
            raise scanner.error("a formula computes only with numbers. For levels, use C(column).")
        function = "I" if scanner.open_bracket() else self._function()
        if function is None or function == "Q":
            return column(scanner.name(STOPS) if function is None else self._quoted_name(start))
        if function not in ("I", *FUNCTIONS):
            raise scanner.error(f"{function} must be a term of its own, not inside another.", start)
        inner = self._comparison()
        scanner.close_bracket(start)
        return inner if function == "I" else self._applied(function, inner)
