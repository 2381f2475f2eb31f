"""The function calls that a formula may hold. They are parsed here and never run as code."""

import math
from dataclasses import dataclass, replace
from typing import Any

from zipcli.data.levels import number_label
from zipcli.design.arithmetic import AS_FACTOR, NUMBER, STOPS, ArithmeticParser
from zipcli.design.expression import columns_in, levels_in
from zipcli.design.features import Factor, Numeric
from zipcli.design.other_syntax import refuse_other_term
from zipcli.design.variables import Mention
from zipcli.messages import NOTE, Notice
from zipcli.system.limits import MAX_DEGREE

_CURVE_OPTIONS: dict[str, dict[str, Any]] = {
    "scale": {"center": True, "scale": True},
    "poly": {"degree": 1, "raw": False},
    "bs": {"df": 1, "knots": None, "degree": 3},
    "ns": {"df": 1, "knots": None},
}


@dataclass(frozen=True)
class Offset:
    feature: Numeric


Atom = Mention | Factor | Numeric | Offset


@dataclass
class CallParser(ArithmeticParser):
    def atom(self) -> Atom:
        """A column or a call, standing as a variable of the formula."""
        scanner, self.operations = self.scanner, 0
        scanner.peek()
        start = scanner.position
        refuse_other_term(scanner)
        function = self.function()
        if function is None or function == "Q":
            return Mention(self.column_name(function, start))
        if function in AS_FACTOR:
            return self._factor(start)
        inner = self.argument(function)
        curve = function if function in _CURVE_OPTIONS else None
        options = self._options(function) if curve else {}
        if function == "log" and scanner.peek() == ",":
            raise scanner.error("log takes no base here. Use log10, log2 or I(log(x)/log(3)).")
        scanner.close_bracket(start)
        if function == "I" and (power := scanner.take(r"(\^|\*\*)\s*[2-9](?![\w.])")):
            inner = self._applied("^", inner, ("number", float(power[-1])))
            self._note_power(start, power)
        categories = tuple(dict.fromkeys(Factor(name) for name, _ in levels_in(inner)))
        if not (columns_in(inner) or categories) and function != "offset":
            raise scanner.error("this term holds no column.", start)
        label = " ".join(scanner.text[start : scanner.position].split())
        feature = Numeric(label, inner, curve, options, categories=categories)
        return Offset(feature) if function == "offset" else feature

    def _note_power(self, start: int, power: str) -> None:
        written = self.scanner.text[start : self.scanner.position]
        message = (
            f"{written} is fitted as a power. R would ignore the {power}, because it stands "
            "outside I()."
        )
        if (notice := Notice(NOTE, message)) not in self.scanner.table.notices:
            self.scanner.table.notices.append(notice)

    def _factor(self, start: int) -> Factor:
        scanner, scheme = self.scanner, self.typist.default_scheme
        if scanner.take(r"(C|factor|as\.factor)\s*\("):  # as in relevel(factor(a), ref = "b")
            scanner.descend()
            factor = self._factor(start)
        else:
            factor = Factor(scanner.name(STOPS), scheme)
        if scanner.take(r",\s*(levels\s*=|(?=c\())"):
            wanted = (v if isinstance(v, str) else number_label(v) for v in self.values())
            factor = replace(factor, levels=tuple(wanted))
        if scanner.take(","):
            factor = self._coded(factor, start)
        scanner.close_bracket(start)
        return factor

    def _coded(self, factor: Factor, start: int) -> Factor:
        scanner, reference = self.scanner, None
        if scanner.take(r"(contr\.)?sum\b(\(\))?"):
            return replace(factor, scheme="E", reference=None)
        if call := scanner.take(r"(contr\.)?treatment\s*\(\s*((reference|base)\s*=)?"):
            if scanner.peek() != ")":
                reference = self._reference(factor, is_from_r=call.startswith("contr."))
            scanner.descend()
            scanner.close_bracket(start)
        elif scanner.take(r"ref\s*=") or scanner.peek() in ("'", '"'):
            reference = self._reference(factor, is_from_r=True)
        elif not scanner.take(r"(contr\.)?treatment\b"):
            raise scanner.error("expected levels=c(...), Treatment('level'), ref='level' or Sum.")
        return replace(factor, scheme="B", reference=reference)

    def _reference(self, factor: Factor, is_from_r: bool) -> str:
        is_bare, level = self.scanner.peek() not in "'\"", self.text()
        if is_from_r and is_bare and level.isdecimal() and 0 < float(level) <= 1e6:
            table, place = self.scanner.table, int(level)
            levels = factor.levels or table.column(factor.label).categories.labels
            if place <= len(levels) and levels[place - 1] != level:
                message = (
                    f"The reference of {factor.label!r} is the level {level}. R takes a bare "
                    f"number for a position, which here is the level {levels[place - 1]!r}. Put "
                    "the one you mean in quotes."
                )
                table.notices.append(Notice(NOTE, message))
        return level

    def _options(self, function: str) -> dict[str, Any]:
        scanner, options = self.scanner, dict(_CURVE_OPTIONS[function])
        unnamed = list(options)
        while scanner.take(","):
            start, named = scanner.position, scanner.take(r"[a-z.]+\s*=")
            key = named[:-1].strip() if named else next(iter(unnamed), "")
            if key not in options:
                takes = ", ".join(options) or "no options"
                raise scanner.error(f"after its variable, {function} takes {takes}.", start)
            unnamed = [other for other in unnamed if other != key]
            options[key] = self._option(key)
        return options

    def _option(self, key: str) -> Any:
        scanner = self.scanner
        if key in ("raw", "center", "scale"):
            if word := scanner.take(r"(true|false|t|f)\b"):
                return word.lower().startswith("t")
            if key == "raw":
                raise scanner.error("expected TRUE or FALSE here.")
            start, value = scanner.position, float(scanner.take(f"-?{NUMBER}") or "nan")
            if not math.isfinite(value) or (key == "scale" and not value):
                divisor = " other than 0" * (key == "scale")
                raise scanner.error(f"expected TRUE, FALSE or a number{divisor} here.", start)
            return value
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
