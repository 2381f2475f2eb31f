"""Variable lists: names separated by commas or blanks, each perhaps with a coding."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from zipcli.data.column import Column
from zipcli.data.scanner import Scanner
from zipcli.data.table import Table
from zipcli.design.coding import WITH_REFERENCE
from zipcli.design.expression import column
from zipcli.design.features import Factor, Feature, Numeric
from zipcli.settings.options import CODINGS


@dataclass(frozen=True)
class Mention:
    """A variable as the user wrote it."""

    name: str
    scheme: str | None = None
    reference: str | None = None
    is_declared_categorical: bool = False


@dataclass(frozen=True)
class Typist:
    """Decides what kind of feature a mention is."""

    table: Table
    default_scheme: str
    is_categorical: Callable[[str], bool]

    def feature(self, mention: Mention) -> Feature:
        if mention.is_declared_categorical or self.is_categorical(mention.name):
            return Factor(mention.name, mention.scheme or self.default_scheme, mention.reference)
        return Numeric(mention.name, column(mention.name))


def holds_truths(values: Column) -> bool:
    """Whether its cells are true and false, as booleans or as words."""
    labels = {label.casefold() for label in values.categories.labels}
    return bool(labels) and labels <= {"true", "false"} and not values.value_labels


def read_list(items: Iterable[str], source: str, typist: Typist) -> list[Mention]:
    mentions = []
    for item in items:
        scanner = Scanner(item, source, typist.table)
        while scanner.take(r"[,\s]*") is not None and scanner.peek():
            name = scanner.known_name(",(")
            if name is None and scanner.take(r"[^\s,(]*(?=[*|+:])") is not None:
                raise scanner.error(
                    "a list holds only names. Terms such as A*B go in --x-model or --z-model."
                )
            mentions.append(with_coding(name or scanner.name(",("), scanner, typist))
    return mentions


def with_coding(name: str, scanner: Scanner, typist: Typist) -> Mention:
    """The mention, with the (scheme;reference) that may follow the name directly."""
    opened_at = scanner.position
    if not scanner.text.startswith("(", opened_at):
        return Mention(name)
    # A reference may hold brackets of its own, as in Arm(R;Drug (low)).
    inside = scanner.take(r"\(.*?\)(?=$|[\s,+*|)])")
    if inside is None:
        raise scanner.error("this '(' is never closed.", opened_at)
    if inside.count("(") > inside.count(")") and scanner.text.startswith(")", scanner.position):
        inside += scanner.take(r"\)") or ""
    scheme, _, reference = (piece.strip() for piece in inside[1:-1].partition(";"))
    if scheme and scheme.upper() not in CODINGS:
        raise scanner.error(
            f"{scheme!r} is no coding. Write {name}(B) or {name}(R;level), with one of "
            f"{' '.join(CODINGS)}.",
            opened_at + 1,
        )
    if reference and (used := scheme.upper() or typist.default_scheme) not in WITH_REFERENCE:
        raise scanner.error(f"coding {used} takes no reference; only B, R and A do.", opened_at + 1)
    return Mention(name, scheme.upper() or None, reference or None, True)
