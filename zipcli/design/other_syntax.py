"""Terms from the formulas of other packages, each refused with its equivalent in zipfit."""

import re
from dataclasses import dataclass

from zipcli.data.scanner import Scanner
from zipcli.messages import Remedy, ZipfitError, ZipfitSyntaxError
from zipcli.settings.remedies import outer_pieces

# glmmTMB's covariance structures that zipfit does not have, by what they describe.
_STRUCTURES = {
    **dict.fromkeys(("cs", "homcs"), "compound symmetry"),
    **dict.fromkeys(("ar1", "hetar1", "ou", "toep", "homtoep"), "correlation in time"),
    **dict.fromkeys(("exp", "gau", "mat"), "correlation in space"),
    **dict.fromkeys(("rr", "propto", "equalto"), "this covariance structure"),
}


@dataclass(frozen=True)
class _Call:
    scanner: Scanner
    name: str
    arguments: list[str]  # those given by position
    keywords: dict[str, str]
    start: int
    end: int

    def refused(self, cause: str, equivalent: str | None = None) -> ZipfitError:
        return refusal(self.scanner, cause, self.start, self.end, equivalent)


def refusal(
    scanner: Scanner, cause: str, start: int, end: int, equivalent: str | None
) -> ZipfitError:
    """Return the error for one stretch of a formula, with the text to write in its place."""
    if equivalent is None:
        return scanner.error(cause, start)
    mended = scanner.text[:start] + equivalent + scanner.text[end:]
    remedy = Remedy({"formula": mended}) if scanner.source == "--formula" else None
    message = str(scanner.error(f"{cause} Write {equivalent}.", start))
    return ZipfitSyntaxError(message, remedies=[remedy])


def refuse_other_term(scanner: Scanner) -> None:
    """Raise an error if the term that starts here is one of glmmTMB, mgcv, fixest or rms."""
    if (call := _call_at(scanner)) is None:
        return
    first = call.arguments[0]
    if len(sides := outer_pieces(first, "|")) == 2:
        _refuse_covariance_structure(call, *sides)
    elif call.name in ("s", "te", "ti", "t2"):
        raise _smooth(call)
    elif call.name == "interaction":
        crossed = " * ".join(f"C({name})" for name in call.arguments)
        raise call.refused("factors are crossed with * here.", f"({crossed})")
    elif call.name == "i" and len(call.arguments) == 1 and not call.keywords:
        raise call.refused("fixest's i() is C() here.", f"C({first})")
    elif call.name == "rcs":
        knots = call.arguments[1] if call.arguments[1:] else "5"
        spline = f"ns({first}, df={int(knots) - 1 if re.fullmatch('[3-7]', knots) else 4})"
        raise call.refused("a restricted cubic spline is ns() here, with other knots.", spline)


def refuse_other_grouping(scanner: Scanner) -> None:
    """Raise an error if R's interaction() stands where a random factor is expected."""
    if (call := _call_at(scanner)) and call.name == "interaction":
        raise call.refused("factors are combined with a colon here.", ":".join(call.arguments))


def _call_at(scanner: Scanner) -> _Call | None:
    """Return the call that starts at the scanner's position, which does not move."""
    scanner.peek()
    start, text = scanner.position, scanner.text
    if not (opening := re.compile(r"(?:\w+::)?(\w+)\s*\(").match(text, start)):
        return None
    inside, *rest = outer_pieces(text[opening.end() :], ")", strip=False)
    end = opening.end() + len(inside) + 1
    if not rest or scanner.table.find(text[start:end]):  # a column may be named s(x)
        return None
    pieces = [re.fullmatch(r"(?s)(?:([\w.]+)\s*=(?!=))?(.*)", p) for p in outer_pieces(inside, ",")]
    arguments = [piece[2] for piece in pieces if piece and not piece[1]]
    keywords = {piece[1]: piece[2].strip(" '\"") for piece in pieces if piece and piece[1]}
    return _Call(scanner, opening[1], arguments, keywords, start, end) if any(arguments) else None


def _refuse_covariance_structure(call: _Call, effects: str, group: str) -> None:
    # glmmTMB's structures are over the levels of one factor, written 0 + f or f + 0.
    factor = re.sub(r"^0\s*\+\s*|\s*(\+\s*0|-\s*1)$", "", effects)
    is_over_levels = factor != effects
    if call.name == "us":
        raise call.refused("effects are correlated by default.", f"({effects}|{group})")
    if call.name == "diag":
        raise call.refused("uncorrelated effects take two bars.", f"({effects}||{group})")
    if call.name == "homdiag" and is_over_levels:
        raise call.refused("effects with one SD are a nested factor.", f"(1|{group}:{factor})")
    if call.name in ("cs", "homcs") and is_over_levels:
        raise call.refused(
            "zipfit has compound symmetry only with equal variances and a positive correlation, "
            "as nested factors.",
            f"(1|{group}/{factor})",
        )
    # Without the 0, exp(a | b) is arithmetic on a condition.
    if call.name in _STRUCTURES and (is_over_levels or call.name != "exp"):
        raise call.refused(
            f"zipfit has no random effects with {_STRUCTURES[call.name]}, so {call.name}() has no "
            "equivalent. For errors that allow any correlation within independent groups, remove "
            "the term and name the groups with --cluster."
        )


def _smooth(call: _Call) -> ZipfitError:
    *slopes, last = call.arguments
    if call.keywords.get("bs") == "re" and len(slopes) <= 1 and "by" not in call.keywords:
        # mgcv takes the factor in either place.
        if slopes and _is_factor(call, slopes[0]):
            slopes, last = [last], slopes[0]
        term = f"(0 + {slopes[0]}|{last})" if slopes else f"(1|{last})"
        if slopes and _is_factor(call, slopes[0]):
            term = f"(1|{last}:{slopes[0]})"
        return call.refused("random effects are written as in lme4.", term)
    if call.keywords.get("bs") in ("cc", "cp"):
        return call.refused(
            "zipfit has no cyclic spline. For a cycle of length 12, write "
            f"sin(2*pi*{last}/12) + cos(2*pi*{last}/12)."
        )
    splines = [f"ns({name}, df={3 if slopes else 4})" for name in call.arguments]
    crossed = [*splines, *filter(None, [call.keywords.get("by")])]
    return call.refused(
        "zipfit has no penalised smooths, only splines with a chosen number of columns.",
        f"({' * '.join(crossed)})" if crossed[1:] else crossed[0],
    )


def _is_factor(call: _Call, text: str) -> bool:
    table = call.scanner.table
    return (name := table.find(text)) is not None and table.is_categorical(name)
