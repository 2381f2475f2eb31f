"""What may stand inside a formula's call: arithmetic, comparisons and logic, with R's ranks."""

import math
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

from zipcli.data.comparing import MIRRORED, compares_as_date, level_for_number, rounded_ties
from zipcli.data.dates import days_in
from zipcli.data.exact import TypedNumber
from zipcli.data.levels import number_label
from zipcli.data.scanner import Scanner
from zipcli.data.table import days_name
from zipcli.design.expression import FUNCTIONS, Expression, column, is_logical
from zipcli.design.variables import Typist, holds_truths
from zipcli.messages import ZipfitError, nearest

NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?(?![\w.])"
STOPS = "~+-*/:^|&()%,<>=!"
AS_FACTOR = ("C", "factor", "as.factor", "relevel")
_QUOTED = r"'[^']*'|\"[^\"]*\""
_CALL = r"(?:splines::)?[a-z_][\w.]*\s*\("
_INNER = ("I", "as.numeric", "days", *FUNCTIONS)
_KNOWN = ("Q", "offset", "scale", "poly", "bs", "ns", *AS_FACTOR, *_INNER)
_INSTEAD = {
    **dict.fromkeys(("cr", "cc"), "For a spline, use ns(x, df=4)."),
    **dict.fromkeys(("center", "standardize", "mean", "sd"), "Use scale(x), or I(x - 3)."),
    **dict.fromkeys(("as.Date", "julian"), "Use days(x), or compare as in I(x > '2020-03-16')."),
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
        """Read a list of levels. A number that its float would respell stays as text."""
        return [
            item.text if isinstance(item, TypedNumber) and item.text != number_label(item) else item
            for item in self._listed()
        ]

    def _listed(self) -> list[str | TypedNumber]:
        """c('a', 'b'), c(1, 2) or 1:3."""
        scanner = self.scanner
        is_list, found = scanner.take(r"c\(|\["), list[str | TypedNumber]()
        while not found or (is_list and scanner.take(",")):
            if run := scanner.take(r"-?\d{1,9}\s*:\s*-?\d{1,9}(?![\w.])"):
                first, last = map(int, run.split(":"))
                if abs(last - first) > _MOST_LISTED:
                    raise scanner.error(f"a list holds at most {_MOST_LISTED:,} values.")
                step = 1 if first <= last else -1
                found += (TypedNumber.of(str(n)) for n in range(first, last + step, step))
            elif word := scanner.take(r"(true|false)\b"):
                found.append(word)
            else:
                is_quoted = scanner.peek() in "'\""
                found.append(self.text() if is_quoted else TypedNumber.of(self.text()))
        if is_list and not scanner.take(r"[)\]]"):
            raise scanner.error("expected a comma or the list's closing bracket here.")
        return found

    def argument(self, function: str) -> Expression:
        """What the call that has just opened makes of its first argument."""
        if function == "as.numeric":
            return self._as_numbers()
        if function == "days":
            return self._days()
        inner = self._number(self._either())
        return self._applied(function, inner) if function in FUNCTIONS else inner

    def _days(self) -> Expression:
        """Read the column, or the date in quotes, whose days since 1970-01-01 are wanted."""
        scanner = self.scanner
        is_quoted, start = scanner.peek() in ("'", '"'), scanner.position
        if not is_quoted:
            return column(days_name(self.column_name(self.function(), start)))
        days = days_in(self.text(), scanner.table.conventions.settings.date_order)
        if math.isnan(days):
            raise scanner.error("expected a date such as '2020-03-16' here.", start)
        return "number", days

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
                "a text can only be compared with a column, by == or !=, as in I(g == 'b'), or "
                "with a column of dates, as in I(day >= '2020-03-16').",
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
        if left[0] == right[0] == "column":
            return self._between_columns(symbol, left[1], right[1])
        (name, other), turned = (left, right), symbol
        if right[0] == "column":
            (name, other), turned = (right, left), MIRRORED.get(symbol, symbol)
        if name[0] == "column" and (found := self._with_constant(name[1], turned, other)):
            return found
        return self._applied(symbol, self._as_stored(left, right), self._as_stored(right, left))

    def _with_constant(self, name: str, symbol: str, other: Expression) -> Expression | None:
        """Return a column's comparison with a constant, unless it is a plain one of two floats."""
        table, levels = self.scanner.table, []
        values, by_order = table.column(name), symbol in MIRRORED
        if other[0] == _TEXT:
            is_date = compares_as_date(table, values, symbol, other[1])
            if by_order and is_date:
                day = table.dates(name).day_of(symbol, other[1])
                return self._applied(symbol, column(days_name(name)), ("number", day))
            if not by_order:
                levels = (table.dates(name).levels_on(other[1]) if is_date else []) or [other[1]]
        elif (number := _typed_number(other)) is not None:
            if by_order and number.is_long and values.is_exact and values.is_numeric:
                return self._applied(symbol, ("sign", name, number.text), ("number", 0.0))
            if not by_order and (level := level_for_number(table, values, number)):
                levels = [level]
        if not levels:
            return None
        found = reduce(partial(self._applied, "|"), (("level", name, level) for level in levels))
        return found if symbol == "==" else self._applied("!", found)

    def _between_columns(self, symbol: str, *names: str) -> Expression:
        table = self.scanner.table
        if all(table.dates(name).holds_dates for name in names):
            return self._applied(symbol, *(column(days_name(name)) for name in names))
        if rounded_ties(*map(table.column, names)):
            raise self.scanner.error(
                f"{names[0]!r} and {names[1]!r} hold whole numbers that are too long to compare "
                "in a formula. Make the comparison a column of its own."
            )
        return self._applied(symbol, *map(column, names))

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
            for v in self._listed()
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
        if date := scanner.take(r"[12]\d{3}-[01]\d-[0-3]\d(?![\w.])"):
            return _TEXT, date, start
        if scanner.take(r"""as\.Date\s*\((?=\s*['"])"""):
            scanner.descend()
            date = self.text()
            scanner.close_bracket(start)
            return _TEXT, date, start
        if number := scanner.take(NUMBER):
            if float(number) == float("inf"):
                raise scanner.error("this number is too large.", start)
            return "number", TypedNumber.of(number)
        if scanner.peek() in ("'", '"'):
            return _TEXT, self.text(), start
        function = "I" if scanner.open_bracket() else self.function()
        if function is None:
            if name := scanner.known_name(STOPS):
                return column(name)
            if word := scanner.take(r"(true|false)(?![\w.])"):
                return "number", float(word.lower() == "true")
            if scanner.take(r"(np\.|math\.)?pi(?![\w.])"):
                return "number", math.pi
        if function is None or function == "Q":
            return column(self.column_name(function, start))
        if function not in _INNER:
            raise scanner.error(f"{function} must be a term of its own, not inside another.", start)
        inner = self.argument(function)
        scanner.close_bracket(start)
        return inner


def _typed_number(operand: Expression) -> TypedNumber | None:
    match operand:
        case ("number", TypedNumber() as number):
            return number
        case ("-", ("number", 0.0), ("number", TypedNumber() as number)):
            return TypedNumber.of(f"-{number.text}")
    return None
