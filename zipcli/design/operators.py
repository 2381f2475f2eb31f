"""The operators of one side of a formula, with R's meaning.

formulaic expands them, but ranks and reads some of them differently, and takes 1 for a term. So it
is given only aliases and fully bracketed operators, and the intercept is settled here.
"""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass

from zipcli.data.scanner import Scanner
from zipcli.design.arithmetic import NUMBER
from zipcli.design.other_syntax import refusal
from zipcli.system.limits import MAX_COLUMNS, too_many_columns

MOST_OPERATORS = 400


@dataclass(frozen=True)
class _Terms:
    text: str = ""  # for formulaic; empty if there are no terms
    most: int = 0  # a bound on their number, so that a huge model is refused before it is expanded

    def expanded(self) -> list[set[int]]:
        if re.fullmatch(r"[v\d+() ]*", self.text):  # formulaic takes longer to load than most fits
            return [{int(number)} for number in dict.fromkeys(re.findall(r"\d+", self.text))]
        from formulaic import Formula

        terms = Formula(f"0 + {self.text}")
        return [{int(factor.expr[1:]) for factor in term.factors} for term in terms]


@dataclass
class OperatorParser:
    """From loosest to tightest: + and -, * and /, %in%, the colon, a sign, ^."""

    scanner: Scanner
    read_variables: Callable[[], list[int]]  # one variable's number, or all those of a dot
    read_random: Callable[[], int | None]  # a random term's number, if one stands here
    has_intercept: bool = True
    _is_removing: bool = False
    _operators: int = 0
    _variables: int = 0

    def terms(self) -> list[list[int]]:
        """Lower orders first, and each term's variables in ascending order."""
        return sorted(map(sorted, self._sum().expanded()), key=len)

    def _take(self, pattern: str) -> str | None:
        if operator := self.scanner.take(pattern):
            self._operators += 1
            if self._operators > MOST_OPERATORS:
                raise self.scanner.error(
                    f"the limit is {MOST_OPERATORS} operators; list --x instead."
                )
        return operator

    def _bounded(self, text: str, most: int, work: int = 0) -> _Terms:
        size = min(most, 2**self._variables)
        if size > MAX_COLUMNS or (work or most) > 4 * MAX_COLUMNS:
            raise too_many_columns("--formula")
        return _Terms(f"({text})", size)

    def _removed(self, read: Callable[[], _Terms]) -> _Terms:
        self._is_removing = not self._is_removing
        terms = read()
        self._is_removing = not self._is_removing
        return terms

    def _sum(self) -> _Terms:
        pieces, most, sign = list[str](), 0, "+"
        while sign:
            terms = self._product() if sign == "+" else self._removed(self._product)
            if terms.text and (pieces or sign == "+"):
                pieces += [sign, terms.text]
                most += terms.most * (sign == "+")
            sign = self._take("[-+]") or ""
        if not pieces:
            return _Terms()
        total = self._bounded(" ".join(pieces[1:]), most)
        return _Terms() if "-" in pieces and not total.expanded() else total

    def _product(self) -> _Terms:
        is_signed, start = self.scanner.peek() == "-", self.scanner.position
        left = self._nesting()
        while operator := self._take(r"\*(?!\*)|/"):
            right = self._nesting(follows_operator=True)
            if not (left.text or is_signed):  # R would drop the right side too, without a word
                raise self.scanner.error(
                    f"there is no term here to stand before {operator}.", start
                )
            if left.text and right.text:
                most = left.most + right.most * (1 + left.most * (operator == "*"))
                left = self._bounded(f"{left.text} {operator} {right.text}", most)
        return left

    def _nesting(self, follows_operator: bool = False) -> _Terms:
        left = self._interaction(follows_operator)
        while self._take("%in%"):
            outer = set[int]().union(*self._interaction(follows_operator=True).expanded())
            if left.text:
                left = self._bounded(":".join([left.text, *(f"v{n}" for n in outer)]), left.most)
        return left

    def _interaction(self, follows_operator: bool) -> _Terms:
        left = self._signed(follows_operator)
        while self._take(":"):
            right = self._signed(follows_operator=True)
            if left.text and right.text:
                left = self._bounded(f"{left.text}:{right.text}", left.most * right.most)
            else:
                left = _Terms()
        return left

    def _signed(self, follows_operator: bool) -> _Terms:
        if follows_operator:
            return self._power(may_be_constant=False)
        sign = self._take("[-+]")
        if sign == "-":
            self._removed(self._power)
            return _Terms()
        return self._power()

    def _power(self, may_be_constant: bool = True) -> _Terms:
        scanner = self.scanner
        scanner.peek()
        start, base = scanner.position, self._operand(may_be_constant)
        if not (operator := self._take(r"\^|\*\*")):
            return base
        at = scanner.position - len(operator)
        if (digit := scanner.take(r"[1-9](?![\w.])")) is None:
            raise scanner.error("expected an order from 1 to 9. A power is I(x^2).")
        if base.text.isidentifier():
            cause = "in a formula ^ crosses terms, and does nothing to one variable."
            power = f"I({scanner.text[start:at].strip()}^{digit})"
            if re.match(r"I\((scale|poly|bs|ns|C|factor)\(", power):  # these cannot be inside I()
                raise scanner.error(f"{cause} Use I(x^2), or poly(x, 2).", at)
            raise refusal(scanner, cause, start, scanner.position, power)
        if not base.text:
            return base
        order = int(digit)
        most = sum(math.comb(base.most, k) for k in range(1, order + 1))
        work = base.most**order // 40  # formulaic forms every ordered product
        return self._bounded(f"{base.text}**{order}", most, work + 1)

    def _operand(self, may_be_constant: bool) -> _Terms:
        scanner = self.scanner
        scanner.peek()
        start = scanner.position
        if number := scanner.take(NUMBER):
            if number in ("0", "1") and may_be_constant and not re.match("[*:/^%]", scanner.peek()):
                # Wherever it stands, even in brackets, and the last one wins.
                self.has_intercept = (number == "1") != self._is_removing
                return _Terms()
            raise scanner.error("a number can only be + 1, - 1 or + 0 here; else use I().", start)
        if (random := self.read_random()) is not None:
            self._variables = max(self._variables, random + 1)
            return _Terms(f"v{random}", 1)
        if scanner.open_bracket():
            inside = self._sum()
            if scanner.peek() in ("<", ">", "=", "!", "&"):
                raise scanner.error("a comparison goes inside I(), as in I(x > 2).")
            scanner.close_bracket(start)
            return inside
        is_dot, numbers = scanner.peek() == ".", self.read_variables()
        self._variables = max(self._variables, max(numbers) + 1)
        text = " + ".join(f"v{number}" for number in numbers)
        return _Terms(f"({text})" if is_dot else text, len(numbers))
