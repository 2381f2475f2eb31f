"""What may stand inside a formula's call: arithmetic, comparisons and logic, with R's ranks."""

from dataclasses import dataclass
from typing import Any

from zipcli.data.scanner import Scanner
from zipcli.design.expression import FUNCTIONS, Expression, column, is_logical
from zipcli.design.variables import Typist, holds_truths
from zipcli.messages import ZipfitError, nearest

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?(?![\w.])"
STOPS = "~+-*/:^|&()%,<>=!"
AS_FACTOR = ("C", "factor", "as.factor", "relevel")
_QUOTED = r"'[^']*'|\"[^\"]*\""
_CALL = r"(?:splines::)?[a-z_][\w.]*\s*\("
_INNER = ("I", "as.numeric", *FUNCTIONS)
_KNOWN = ("Q", "offset", "scale", "poly", "bs", "ns", *AS_FACTOR, *_INNER)
_INSTEAD = {
    **dict.fromkeys(("cr", "cc", "s"), "For a spline, use ns(x, df=4)."),
    **dict.fromkeys(("center", "standardize", "mean", "sd"), "Use scale(x), or I(x - 3)."),
    **dict.fromkeys(("as.integer", "ifelse"), "For 0 or 1, use as.numeric(x > 2)."),
}
_MOST_OPERATIONS = 200
_MOST_LISTED = 5_000
_TEXT = "text"  # an operand that only a comparison with a column can take


@dataclass
class ArithmeticParser:
    scanner: Scanner
    typist: Typist
    operations: int = 0

    def function(self) -> str | None:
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

    def text(self) -> str:
        quoted = self.scanner.take(_QUOTED)
        if (value := quoted[1:-1] if quoted else self.scanner.take(f"-?{NUMBER}")) is None:
            raise self.scanner.error("expected a number or a text in quotes here.")
        return value

    def column_name(self, function: str | None, start: int) -> str:
        """A plain name, or the one inside Q()."""
        if function is None:
            return self.scanner.name(STOPS)
        name = self.scanner.table.resolve(self.text(), self.scanner.source)
        self.scanner.close_bracket(start)
        return name

    def values(self) -> list[str | float]:
        """c('a', 'b'), c(1, 2) or 1:3."""
        scanner = self.scanner
        is_list, found = scanner.take(r"c\(|\["), list[str | float]()
        while not found or (is_list and scanner.take(",")):
            if run := scanner.take(r"-?\d{1,9}\s*:\s*-?\d{1,9}(?![\w.])"):
                first, last = map(int, run.split(":"))
                if abs(last - first) > _MOST_LISTED:
                    raise scanner.error(f"a list holds at most {_MOST_LISTED:,} values.")
                step = 1 if first <= last else -1
                found += map(float, range(first, last + step, step))
            elif word := scanner.take(r"(true|false)\b"):
                found.append(word)
            else:
                found.append(self.text() if scanner.peek() in "'\"" else float(self.text()))
        if is_list and not scanner.take(r"[)\]]"):
            raise scanner.error("expected a comma or the list's closing bracket here.")
        return found

    def argument(self, function: str) -> Expression:
        """What the call that has just opened makes of its first argument."""
        if function == "as.numeric":
            return self._as_numbers()
        inner = self._number(self._either())
        return self._applied(function, inner) if function in FUNCTIONS else inner

    def _as_numbers(self) -> Expression:
        scanner = self.scanner
        scanner.peek()
        start = scanner.position
        if scanner.take(r"as\.character\s*\("):
            scanner.descend()
            name = scanner.name(STOPS)
            scanner.close_bracket(start)
            if not scanner.table.column(name).value_labels:  # else R would read the labels
                return column(name)
        elif scanner.take(r"(as\.)?factor\s*\("):
            name = scanner.name(STOPS)
        else:
            inner = self._number(self._either())
            if inner[0] != "column":
                return self._applied("+", inner, ("number", 0.0)) if is_logical(inner) else inner
            name = inner[1]
            try:
                is_categorical = self.typist.is_categorical(name)
            except ZipfitError:  # a stray word, which is named when the numbers are read
                return inner
            if not is_categorical or holds_truths(scanner.table.column(name)):
                return inner
        raise scanner.error(
            f"as.numeric of the categorical {name!r} could mean its values or, as in R, its "
            f"levels' positions. For stored numbers write I({name}), and for levels C({name}); "
            "scores need a column of their own.",
            start,
        )

    def _number(self, value: Expression) -> Expression:
        if value[0] == _TEXT:
            raise self.scanner.error(
                "a text can only be compared with a column, by == or !=, as in I(g == 'b').",
                value[2],
            )
        return value

    def _applied(self, symbol: str, *arguments: Any) -> Expression:
        self.operations += 1
        if self.operations > _MOST_OPERATIONS:
            raise self.scanner.error(f"one term can hold at most {_MOST_OPERATIONS} operations.")
        return symbol, *map(self._number, arguments)

    def _either(self) -> Expression:
        left = self._both()
        while self.scanner.take(r"\|"):
            left = self._applied("|", left, self._both())
        return left

    def _both(self) -> Expression:
        left = self._negation()
        while self.scanner.take("&"):
            left = self._applied("&", left, self._negation())
        return left

    def _negation(self) -> Expression:
        marks = self.scanner.take(r"[!\s]*") or ""
        value = self._comparison()
        for _ in range(marks.count("!")):
            value = self._applied("!", value)
        return value

    def _comparison(self) -> Expression:
        left = self._sum()
        if not (symbol := self.scanner.take(r"[<>=!]=|[<>]")):
            return left
        compared = self._compared(symbol, left, self._sum())
        if self.scanner.peek() in ("<", ">"):
            raise self.scanner.error("comparisons are joined by &, as in I(x > 5 & x < 15).")
        return compared

    def _compared(self, symbol: str, left: Expression, right: Expression) -> Expression:
        name, text = (left, right) if right[0] == _TEXT else (right, left)
        if (name[0], text[0]) != ("column", _TEXT) or symbol not in ("==", "!="):
            return self._applied(symbol, self._as_stored(left, right), self._as_stored(right, left))
        level = ("level", name[1], text[1])
        return level if symbol == "==" else self._applied("!", level)

    def _as_stored(self, operand: Expression, other: Expression) -> Expression:
        """A number rounded as the column that it is compared with is, in single precision say."""
        match operand, other:
            case ("number", value), ("column", name):
                return "number", float(self.scanner.table.column(name).as_stored(value))
            case ("-", ("number", 0.0) as zero, negated), _:
                return "-", zero, self._as_stored(negated, other)
        return operand

    def _sum(self) -> Expression:
        left = self._product()
        while symbol := self.scanner.take(r"[-+]"):
            left = self._applied(symbol, left, self._product())
        return left

    def _product(self) -> Expression:
        left = self._membership()
        while symbol := self.scanner.take(r"[*/]"):
            left = self._applied(symbol, left, self._membership())
        return left

    def _membership(self) -> Expression:
        left = self._power()
        if not self.scanner.take("%in%"):
            return left
        start = self.scanner.position
        found, *others = (
            self._compared("==", left, (_TEXT, v, start) if isinstance(v, str) else ("number", v))
            for v in self.values()
        )
        for other in others:
            found = self._applied("|", found, other)
        return found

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
            return _TEXT, self.text(), start
        function = "I" if scanner.open_bracket() else self.function()
        if function is None:
            if name := scanner.known_name(STOPS):
                return column(name)
            if word := scanner.take(r"(true|false)(?![\w.])"):
                return "number", float(word.lower() == "true")
        if function is None or function == "Q":
            return column(self.column_name(function, start))
        if function not in _INNER:
            raise scanner.error(f"{function} must be a term of its own, not inside another.", start)
        inner = self.argument(function)
        scanner.close_bracket(start)
        return inner
