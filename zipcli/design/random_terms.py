"""Random terms from flags and formulas, and the combinations of them that are refused."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from zipcli.data.scanner import Scanner
from zipcli.data.table import Table
from zipcli.design.features import Factor
from zipcli.design.other_syntax import refuse_other_grouping
from zipcli.design.recipe import PART_NAMES, Part, RandomTerm, Recipe
from zipcli.messages import Remedy, ZipfitError, advice, flag
from zipcli.models.jet import COUNT, ZERO
from zipcli.settings.chosen import model_of
from zipcli.settings.options import RANDOM_OPTIONS, Settings
from zipcli.settings.remedies import switch
from zipcli.system.limits import MAX_EFFECTS

_STOPS = ",/:+*|()"


def read_groupings(scanner: Scanner) -> list[tuple[str, ...]]:
    """a:b is one factor of their combinations, and a/b is a and a:b."""
    found, columns = [], [_column(scanner)]
    while operator := scanner.take("[/:]"):
        found += [tuple(columns)] * (operator == "/")
        start = scanner.position
        if (name := _column(scanner)) in columns:
            raise scanner.error(f"{name!r} cannot be nested in itself.", start)
        columns.append(name)
    return [*found, tuple(columns)]


def _column(scanner: Scanner) -> str:
    if (name := scanner.known_name(_STOPS)) is not None:
        return name
    refuse_other_grouping(scanner)
    start = scanner.position
    if not scanner.take(r"(C|factor|as\.factor)\s*\("):
        return scanner.name(_STOPS)
    scanner.descend()
    name = scanner.name(_STOPS)
    scanner.close_bracket(start)
    return name


def listed_terms(items: Iterable[str], source: str, table: Table) -> Iterator[RandomTerm]:
    for item in items:
        scanner = Scanner(item, source, table)
        while scanner.take(r"[,\s]*") is not None and scanner.peek():
            start = scanner.position
            is_column = scanner.known_name(_STOPS) is not None and scanner.peek() not in tuple(
                "|+*"
            )
            scanner.position = start
            if not is_column and scanner.take(r"(?=[^,]*[|+*])") is not None:
                raise scanner.error(
                    "a list holds only factors, such as Site, Site/Plot or Site:Plot. Terms such "
                    "as (1 + x|Site) go in --formula."
                )
            yield from (RandomTerm(columns, Part(((),))) for columns in read_groupings(scanner))


def with_random_options(recipe: Recipe, settings: Settings) -> Recipe:
    if not recipe.random_terms:
        return recipe
    spellings: dict[frozenset[str], tuple[str, ...]] = {}  # a:b and b:a are one factor
    for channel, part in recipe.parts.items():
        terms = (
            replace(term, columns=spellings.setdefault(frozenset(term.columns), term.columns))
            for term in part.random
        )
        recipe = recipe.with_part(channel, replace(part, random=tuple(terms)))
    recipe = replace(
        recipe, is_gamma=settings.random_dist == "gamma", correlates_parts=settings.correlate_parts
    )
    for problem in _problems(recipe, settings):
        raise problem
    return recipe


def _problems(recipe: Recipe, settings: Settings) -> Iterator[ZipfitError]:
    if why := model_of(settings).why_no_random:
        hurdle = switch(settings, zeros="hurdle")
        yield ZipfitError(
            f"--zeros {settings.zeros} takes no random effects: {why}{advice('Use', hurdle)}",
            remedies=[hurdle],
        )
    if settings.method == "em":
        yield ZipfitError(
            "--method em is not offered with random effects. Remove it.",
            remedies=[Remedy({"method": None})],
        )
    if settings.weights:
        yield ZipfitError(
            "--weights is not offered with random effects, as a row's weight does not say what its "
            "group's should be. For repeated rows use --freq; for sampling weights, --cluster with "
            "no random effect."
        )
    if recipe.y in recipe.group_columns:
        yield ZipfitError(
            f"{recipe.y!r} is the counts, so it cannot also be a random factor. Remove it."
        )
    yield from _also_fixed(recipe)
    yield from _also_absorbed(recipe)
    if recipe.is_gamma:
        (channel, term), *others = recipe.random_terms
        if others or channel != COUNT or term.design.terms != ((),):
            yield ZipfitError(
                "--random-dist gamma is one multiplier for each group of one factor in the count "
                "part, as from --x-random Board. Other random effects must be normal.",
                remedies=[Remedy({"random_dist": None})],
            )
        if settings.integration == "laplace":
            yield ZipfitError(
                "--random-dist gamma is always integrated by quadrature. Remove --integration.",
                remedies=[Remedy({"integration": None})],
            )
    for label in recipe.random_factors if recipe.correlates_parts else ():
        counts = [[t.label for t in part.random].count(label) for part in recipe.parts.values()]
        is_split = any(
            not term.is_correlated and term.design.width != 1
            for _, term in recipe.random_terms
            if term.label == label
        )
        if min(counts) and len(counts) > 1 and (max(counts) > 1 or is_split):
            yield ZipfitError(
                f"--correlate-parts correlates all the effects of {label}, but the formula keeps "
                f"some apart. Give them as one term in each part, as in (1 + x|{label})."
            )


def _also_fixed(recipe: Recipe) -> Iterator[ZipfitError]:
    for channel, part in recipe.parts.items():
        for term in part.random:
            is_fixed = any(
                len(own) == 1 and isinstance(own[0], Factor) and own[0].label == term.label
                for own in part.terms
            )
            is_absorbed = part.absorb and part.absorb.label == term.label
            if term.design.has_intercept and (is_fixed or is_absorbed):
                yield ZipfitError(
                    f"{term.label} is both random and "
                    f"{'a fixed factor' if is_fixed else 'absorbed'} in the {PART_NAMES[channel]} "
                    "part. Its fixed effects would leave the random ones nothing to explain. Keep "
                    "one."
                )


def _also_absorbed(recipe: Recipe) -> Iterator[ZipfitError]:
    for channel, part in recipe.parts.items():
        if part.absorb:
            side, name = "xz"[channel], part.absorb.label
            random = Remedy({f"{side}_absorb": None}, {f"{side}_random": [name]})
            yield ZipfitError(
                f"--{side}-absorb is not offered with random effects. List {name} as a "
                f"categorical variable instead, or make it random too, with {random}.",
                remedies=[random],
            )


def check_effect_count(recipe: Recipe) -> None:
    if (count := sum(term.design.width for _, term in recipe.random_terms)) > MAX_EFFECTS:
        raise ZipfitError(
            f"The random terms have {count:,} effects in all, and the limit is {MAX_EFFECTS}. A "
            "factor before the bar has one for each level: for many levels, use (1|group:factor)."
        )


def check_options_apply(settings: Settings, recipes: Iterable[Recipe]) -> None:
    """An option that none of these models has a use for is a slip."""
    recipes, given = list(recipes), settings.chosen()
    for key in RANDOM_OPTIONS if not any(recipe.random_terms for recipe in recipes) else ():
        if key in given:
            raise ZipfitError(
                f"{flag(key)} has no meaning without a random effect. Add one, as with --x-random "
                "COLUMN, or remove it.",
                remedies=[Remedy({key: None})],
            )
    if settings.correlate_parts and not any(map(_has_factor_in_both_parts, recipes)):
        raise ZipfitError(
            "--correlate-parts needs a factor that is random in both parts, as from --x-random "
            "Nest --z-random Nest.",
            remedies=[Remedy({"correlate_parts": None})],
        )


def _has_factor_in_both_parts(recipe: Recipe) -> bool:
    count, zero = ({t.label for c, t in recipe.random_terms if c == side} for side in (COUNT, ZERO))
    return bool(count & zero)
