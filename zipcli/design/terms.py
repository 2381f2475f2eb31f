"""NCSS's models: all products up to a degree, every interaction, or a custom expression."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import combinations, islice

from zipcli.data.scanner import Scanner
from zipcli.design.features import Factor, Feature
from zipcli.design.recipe import Term
from zipcli.system.limits import MAX_COLUMNS, MAX_DEGREE, too_many_columns

_Product = tuple[int, ...]  # places in a list of features, ascending


def standard_terms(
    features: Sequence[Feature], kind: str, max_order: int | None, source: str
) -> list[Term]:
    """`kind` is 1way to 4way, or interaction."""
    degree = len(features) if kind == "interaction" else int(kind[0])
    products = _all_products(features, min(degree, max_order or degree), kind != "interaction")
    found = list(islice(products, MAX_COLUMNS + 1))
    if len(found) > MAX_COLUMNS:
        raise too_many_columns(source)
    return [tuple(features[place] for place in product) for product in found]


def _all_products(features: Sequence[Feature], degree: int, powers: bool) -> Iterator[_Product]:
    numeric = {place for place, f in enumerate(features) if powers and not isinstance(f, Factor)}
    previous: list[_Product] = []
    for order in range(1, degree + 1):
        current = []
        for product in combinations(range(len(features)), order):
            current.append(product)
            yield product
        repeats = {tuple(sorted((*p, place))) for p in previous for place in numeric & set(p)}
        yield from sorted(repeats)
        previous = [*current, *repeats]


def custom_terms(
    scanner: Scanner, read_feature: Callable[[Scanner], Feature], max_order: int | None
) -> list[Term]:
    """Lower orders come first, so that if any columns are aliased it is the interactions'."""
    parser = _Parser(scanner, read_feature, max_order)
    products = parser.listing()
    if scanner.peek():
        raise scanner.error("this ')' closes nothing.")
    features = list(parser.places)
    return [tuple(features[place] for place in product) for product in sorted(products, key=len)]


@dataclass
class _Parser:
    """From loosest to tightest: + or a blank, then |, then *."""

    scanner: Scanner
    read_feature: Callable[[Scanner], Feature]
    max_order: int | None
    places: dict[Feature, int] = field(default_factory=dict)

    def listing(self) -> list[_Product]:
        products = self.bars()
        while self.scanner.take(r"\+") or self.scanner.peek() not in ")":
            products = self.distinct(products + self.bars())
        return products

    def bars(self) -> list[_Product]:
        products = self.stars()
        while self.scanner.take(r"\|"):
            at, right = self.scanner.position - 1, self.stars()
            products = self.distinct(products + right + self.multiply(products, right, at))
            products.sort(key=lambda product: (len(product), product))
        return products

    def stars(self) -> list[_Product]:
        products = self.atom()
        while self.scanner.take(r"\*"):
            at = self.scanner.position - 1
            products = self.multiply(products, self.atom(), at)
        return products

    def atom(self) -> list[_Product]:
        scanner = self.scanner
        scanner.peek()
        opened_at = scanner.position
        if scanner.open_bracket():
            products = self.listing()
            scanner.close_bracket(opened_at)
            return products
        return [(self.places.setdefault(self.read_feature(scanner), len(self.places)),)]

    def multiply(self, left: list[_Product], right: list[_Product], at: int) -> list[_Product]:
        factors = {place: f for f, place in self.places.items() if isinstance(f, Factor)}
        products: dict[_Product, None] = {}
        for a in left:
            for b in right:
                if self.max_order and len(a) + len(b) > self.max_order:
                    continue
                if len(a) + len(b) > MAX_DEGREE:
                    raise self.scanner.error(f"a term can have at most {MAX_DEGREE} variables.", at)
                for place in factors.keys() & a & set(b):
                    raise self.scanner.error(
                        f"{factors[place].label!r} is categorical, so it cannot multiply itself.",
                        at,
                    )
                products[tuple(sorted(a + b))] = None
            if len(products) > MAX_COLUMNS:
                raise too_many_columns(self.scanner.source)
        return list(products)

    def distinct(self, products: list[_Product]) -> list[_Product]:
        products = list(dict.fromkeys(products))
        if len(products) > MAX_COLUMNS:
            raise too_many_columns(self.scanner.source)
        return products
