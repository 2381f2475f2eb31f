"""The left side of a formula: the counts and, in cbind, their trials."""

import re
from dataclasses import dataclass

from zipcli.data.scanner import Scanner
from zipcli.design.arithmetic import NUMBER, STOPS
from zipcli.design.recipe import Trials
from zipcli.messages import Remedy, ZipfitError
from zipcli.system.limits import MAX_COUNT

_WHOLE_CALL = r"\s*(?:[\w.]+\s*(?:<-|=)\s*)?(?:\w+::)?([\w.]+)\s*\(\s*(?:formula\s*=\s*)?"
_FLAGS_OF_CALL = {
    "hurdle": {"zeros": "hurdle"},
    **{name: {"zeros": "none"} for name in ("glm", "glmer")},
    **{name: {"zeros": "none", "family": "negbin"} for name in ("glm.nb", "glmer.nb")},
}
_CBIND = (
    "cbind takes a column of successes and then the failures, as in cbind(k, n - k) or "
    "cbind(successes, failures)."
)


@dataclass(frozen=True)
class Response:
    y: str | None
    trials: Trials = None


def read_response(scanner: Scanner) -> Response:
    """Everything up to the tilde, and the tilde."""
    if (y := scanner.known_name("~")) or scanner.peek() == "~":
        response = Response(y)
    elif scanner.take(r"cbind\s*\("):
        response = _successes_and_failures(scanner)
    else:
        _refuse_whole_call(scanner.text)
        if scanner.take(r"(?=[\w.]*\(|\d+\s*[*/])") is not None:
            raise _not_a_column(scanner)
        response = Response(scanner.name(STOPS))
    if scanner.take("~"):
        return response
    _refuse_whole_call(scanner.text)
    if scanner.take(r"(?=[-+*/^(<>=].*~)") is not None:
        raise _not_a_column(scanner)
    raise scanner.error("expected ~ here. A formula reads: counts ~ count terms | zero terms.")


def _not_a_column(scanner: Scanner) -> ZipfitError:
    return scanner.error(
        "the left side must be a column of counts. For a rate, put the counts there and their "
        "denominator in --exposure; for a proportion, use cbind(k, n - k) with --family binomial.",
        0,
    )


def _successes_and_failures(scanner: Scanner) -> Response:
    def column() -> str:
        if scanner.take(r"(?=[\w.]*\(|[\d.]+\s*[-,)])") is not None:
            raise scanner.error(_CBIND)
        return scanner.name(STOPS)

    y = scanner.known_name(STOPS) or column()
    if not scanner.take(","):
        raise scanner.error(_CBIND)
    start, number = scanner.position, scanner.take(NUMBER)
    second = float(number) if number else scanner.known_name(STOPS) or column()
    is_total = scanner.take("-") is not None
    is_valid = scanner.known_name(STOPS) == y if is_total else not number
    if not (is_valid and second != y and scanner.take(r"\)")):
        raise scanner.error(_CBIND, start)
    if isinstance(second, str):
        return Response(y, second if is_total else (y, second))
    if not (1 <= second <= MAX_COUNT and second.is_integer()):
        raise scanner.error("the trials must be a column or a whole number from 1.", start)
    return Response(y, second)


def _refuse_whole_call(text: str) -> None:
    if not (call := re.match(_WHOLE_CALL, text)):
        return
    depth, end = 0, call.end()
    while end < len(text) and (depth or text[end] not in ",)"):
        depth += (text[end] == "(") - (text[end] == ")")
        end += 1
    if "~" in (formula := text[call.end() : end].strip().strip("'\"")):
        remedy = Remedy({"formula": formula} | _FLAGS_OF_CALL.get(call[1], {}))
        if call[1] == "glmmTMB" and not re.search(r"\bzi\w*\s*=", text):
            remedy = Remedy({"formula": formula, "zeros": "none"})
        raise ZipfitError(
            f"--formula takes only the formula, not the whole {call[1]}() call. Write {remedy}, "
            "and give its other arguments as flags, such as --family and --zero-link.",
            remedies=[remedy],
        )
