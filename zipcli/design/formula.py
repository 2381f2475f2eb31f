"""R formulas, read into the terms and codings that R would give them."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace

from zipcli.data.scanner import Scanner
from zipcli.design.calls import Atom, CallParser, Offset
from zipcli.design.coding import FULL
from zipcli.design.features import BOTH_TRUTHS, Factor, Feature, Numeric
from zipcli.design.operators import MOST_OPERATORS, OperatorParser
from zipcli.design.random_terms import read_groupings
from zipcli.design.recipe import Part, RandomTerm, Term, Trials, trial_columns
from zipcli.design.response import read_response
from zipcli.design.variables import Mention, Typist
from zipcli.messages import ZipfitError

_MISPLACED = {
    "|": "a formula has at most three parts: count | zero | dispersion. A random term goes in "
    "brackets: (1|g).",
    ",": "--formula takes only the formula. The other arguments of R's call are flags here.",
    **dict.fromkeys("<>=!&", "a comparison goes inside I(), as in I(x > 2)."),
}


@dataclass(frozen=True)
class Formula:
    y: str | None
    count: Part
    zero: Part | None  # None when there is no bar
    trials: Trials = None  # from cbind
    dispersion: Part | None = None


def read_formula(text: str, typist: Typist, y: str | None, reserved: set[str]) -> Formula:
    """`reserved` names the columns that a dot does not stand for."""
    scanner = Scanner(text, "--formula", typist.table)
    response = read_response(scanner)
    taken = {*reserved, response.y, y, *trial_columns(response.trials)}
    others = [name for name in typist.table.dot_names if name not in taken]
    count = _Side(CallParser(scanner, typist), others).read()
    zero = _Side(CallParser(scanner, typist), others).read() if scanner.take(r"\|") else None
    dispersion = _Side(CallParser(scanner, typist), others).read() if scanner.take(r"\|") else None
    if scanner.peek():
        raise scanner.error(_MISPLACED.get(scanner.peek(), "expected an operator such as + here."))
    return Formula(response.y, count, zero, response.trials, dispersion)


@dataclass(frozen=True)
class _Random:
    terms: list[RandomTerm]


def _opens_random_term(scanner: Scanner) -> bool:
    """Whether a bracket opens here that holds a bar, outside any inner bracket, quote or name."""
    if scanner.peek() != "(":
        return False
    names = sorted((name for name in scanner.table.names if "|" in name), key=len, reverse=True)
    hidden = "|".join([r"`[^`]*`", r"""(?<!\w)(?:'[^']*'|"[^"]*")""", *map(re.escape, names)])
    depth = 0
    for character in re.sub(hidden, "", scanner.text[scanner.position :]):
        depth += (character == "(") - (character == ")")
        if not depth or (depth == 1 and character == "|"):
            return bool(depth)
    return False


@dataclass
class _Side:
    """One side of the bar. Only the columns that stay in it are typed, so any can be removed."""

    calls: CallParser
    other_columns: list[str]
    atoms: list[Atom | _Random] = field(default_factory=list)
    numbers: dict[object, int] = field(default_factory=dict)  # places in `atoms`
    is_random: bool = False  # it is what stands before a random term's bar

    def read(self) -> Part:
        scanner = self.calls.scanner
        scanner.peek()
        start, parser = scanner.position, OperatorParser(scanner, self._variables, self._random)
        products = parser.terms()
        offsets = {n: a.feature for n, a in enumerate(self.atoms) if isinstance(a, Offset)}
        if any(len(product) > 1 and offsets.keys() & product for product in products):
            raise scanner.error("an offset cannot be part of an interaction.", start)
        if any([number] not in products for number in offsets):  # R would add it all the same
            raise scanner.error(
                "an offset cannot be removed or subtracted. For its negative, use offset(-x).",
                start,
            )
        random = {n: a.terms for n, a in enumerate(self.atoms) if isinstance(a, _Random)}
        if any(random.keys() & p for p in products if len(p) > 1) or any(
            [n] not in products for n in random
        ):
            raise scanner.error("a random term can only be added, as in x + (1|g).", start)
        if self.is_random and offsets:
            raise scanner.error("an offset cannot be random.", start)
        products = [product for product in products if product[0] not in random]
        used = sorted({number for product in products for number in product} - offsets.keys())
        features = {number: self._feature(self.atoms[number]) for number in used}
        terms: list[Term] = [()] if parser.has_intercept else []
        terms += [tuple(features[n] for n in p) for p in products if p[0] not in offsets]
        every = tuple(term for own in random.values() for term in own)
        return Part(_coded_as_in_r(terms), offsets=tuple(offsets.values()), random=every)

    def _random(self) -> int | None:
        scanner = self.calls.scanner
        start = scanner.position
        if not _opens_random_term(scanner):
            return None
        if self.is_random:
            raise scanner.error("a random term cannot hold another.")
        scanner.open_bracket()
        design = _Side(self.calls, self.other_columns, is_random=True).read()
        if not (bar := scanner.take(r"\|\|?")):
            raise scanner.error("expected the random term's bar here, as in (1 + x|g).")
        if not design.terms:
            raise scanner.error("this random term has no effect. An intercept is (1|g).", start)
        terms = [RandomTerm(columns, design, bar == "|") for columns in read_groupings(scanner)]
        if scanner.peek() in tuple("+*"):
            raise scanner.error("each factor needs its own term, as in (1|a) + (1|b), or (1|a/b).")
        scanner.close_bracket(start)
        self.atoms.append(_Random(terms))
        return len(self.atoms) - 1

    def _feature(self, atom: Atom | _Random) -> Feature:
        assert not isinstance(atom, _Random)
        if not isinstance(atom, Mention):
            return atom.feature if isinstance(atom, Offset) else atom
        return self.calls.typist.feature(atom)

    def _variables(self) -> list[int]:
        scanner = self.calls.scanner
        start = scanner.position
        if not scanner.take(r"\.(?![\w.])"):
            return [self._number(self.calls.atom())]
        if not 0 < len(self.other_columns) <= MOST_OPERATORS:
            raise scanner.error(f"the dot must stand for 1 to {MOST_OPERATORS} columns.", start)
        return [self._number(Mention(name)) for name in self.other_columns]

    def _number(self, atom: Atom) -> int:
        key = self._known_twin(atom) or _without_blanks(atom)
        if key not in self.numbers:
            self.numbers[key] = len(self.atoms)
            self.atoms.append(atom)
        return self.numbers[key]

    def _known_twin(self, atom: Atom) -> Atom | None:
        """g and C(g) are one variable if g is categorical anyway."""
        if isinstance(atom, Mention | Factor):
            typist, name = self.calls.typist, atom.name if isinstance(atom, Mention) else atom.label
            twins: list[Atom] = [Mention(name), Factor(name, typist.default_scheme)]
            if atom in twins and (twin := twins[atom == twins[0]]) in self.numbers:
                with suppress(ZipfitError):
                    return twin if typist.is_categorical(name) else None
        return None


def _without_blanks(atom: Atom) -> Atom:
    """So that - log(x+1) removes log(x + 1)."""
    if isinstance(atom, Offset):
        return Offset(replace(atom.feature, label=atom.feature.label.replace(" ", "")))
    return replace(atom, label=atom.label.replace(" ", "")) if isinstance(atom, Numeric) else atom


def _coded_as_in_r(terms: list[Term]) -> tuple[Term, ...]:
    """A factor gets an indicator for every level where the rest of its term is not in the model.

    To R, a comparison is a factor with the levels FALSE and TRUE.
    """
    needs_constant, coded = () not in terms, []
    for index, term in enumerate(terms):
        features = []
        for feature in term:
            if isinstance(feature, Factor) or feature.is_logical:
                margin = set(term) - {feature}
                has_margin = not margin or any(margin <= set(other) for other in terms[:index])
                if needs_constant or not has_margin:
                    feature, needs_constant = _with_every_level(feature), False
            features.append(feature)
        coded.append(tuple(features))
    return tuple(coded)


def _with_every_level(feature: Feature) -> Feature:
    if isinstance(feature, Factor):
        return replace(feature, scheme=FULL, reference=None)
    return replace(feature, curve=BOTH_TRUTHS)
