"""From settings to a recipe: first its terms, from the columns' names and types alone, and then
the levels and constants that it learns from the rows that are used."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from zipcli.arrays import Floats
from zipcli.data.declaring import as_categorical
from zipcli.data.scanner import Scanner
from zipcli.data.table import Table
from zipcli.design.coding import FIXED_REFERENCE, FULL, WITH_REFERENCE
from zipcli.design.expression import column, level_tests
from zipcli.design.features import Factor, Feature, Inputs, Numeric
from zipcli.design.random_terms import listed_terms, with_random_options
from zipcli.design.recipe import PART_NAMES, Part, Recipe, Trials
from zipcli.design.terms import custom_terms, standard_terms
from zipcli.design.type_guesses import TypeGuesses
from zipcli.design.variables import Mention, Typist, read_list, with_coding
from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, advice, flag, listed
from zipcli.models.jet import COUNT, DISPERSION, ZERO, Channel
from zipcli.settings.chosen import has_exposure_in_zero, model_of
from zipcli.settings.options import Settings
from zipcli.settings.remedies import switch, usable_formula
from zipcli.settings.rules import why_no_dispersion
from zipcli.system.limits import MAX_COLUMNS, MAX_COUNT, too_many_columns

_ROLE_KEYS = (
    "exposure",
    "offset",
    "z_offset",
    "freq",
    "weights",
    "cluster",
    "x_absorb",
    "z_absorb",
)


def draft_recipe(
    settings: Settings,
    table: Table,
    is_categorical: Callable[[str], bool] | None = None,
    drop_idle_bar: bool = False,
) -> Recipe:
    """`drop_idle_bar` lets one formula serve models with and without zero terms."""
    guesses = TypeGuesses(settings, table, is_categorical or table.is_categorical)
    typist = Typist(table, settings.coding, guesses.is_categorical)
    roles = {
        key: table.resolve(name, flag(key))
        for key in _ROLE_KEYS
        if (name := getattr(settings, key))
    }
    trials: Trials = _trials(settings, table)
    y = _response(settings.y, typist) if settings.y else None
    x_random, z_random = (
        tuple(listed_terms(getattr(settings, key), flag(key), table))
        for key in ("x_random", "z_random")
    )
    if settings.formula:
        reserved = {
            *roles.values(),
            str(trials),
            *(c for t in (*x_random, *z_random) for c in t.columns),
        }
        y, count, zero, dispersion, in_formula = _from_formula(
            settings, typist, y, reserved, drop_idle_bar
        )
        trials = trials or in_formula
    else:
        count, zero = (_from_lists(settings, side, typist) for side in "xz")
        dispersion = None
    if settings.d or settings.d_cat or settings.d_model:
        if dispersion is not None:
            raise ZipfitError(
                "The formula's third part and the --d flags both give dispersion terms. Keep one."
            )
        dispersion = _from_lists(settings, "d", typist)
    assert y is not None
    count, zero = (
        replace(count, random=count.random + x_random),
        replace(zero, random=zero.random + z_random),
    )
    model = model_of(settings)
    if model.is_tied:
        zero = Part(((),) if model.has_zero_constant else ())
    elif model.has_cells:
        zero = replace(_cells(zero, settings, table), random=zero.random)
    parts = {COUNT: _completed(count, roles.get("x_absorb"), roles.get("offset"), True)}
    if model.has_zero_part:
        extras = roles.get("z_absorb"), roles.get("z_offset"), has_exposure_in_zero(settings)
        parts[ZERO] = _completed(zero, *extras)
    if dispersion is not None and model.family.shape:
        parts[DISPERSION] = dispersion
    for channel, part in parts.items():
        if not (part.terms or part.absorb or (channel == ZERO and model.is_tied)):
            raise _empty_part(channel, settings)
    if model.why_no_zero_effects and parts[ZERO].random:
        inflated = switch(settings, zeros="inflated") if model.is_marginal else None
        raise ZipfitError(
            f"--zeros {settings.zeros} takes no random effects in its zero part: "
            f"{model.why_no_zero_effects}"
            + advice("For ratios of the mean from --report overall, use", inflated),
            remedies=[inflated],
        )
    recipe = Recipe(y, parts, roles.get("exposure"), trials)
    explaining = replace(recipe, trials=None) if isinstance(trials, tuple) else recipe
    if y in recipe.factors or y in explaining.numeric_columns:
        raise ZipfitError(
            f"{y!r} is the counts, so it cannot also help to explain them. Remove it."
        )
    table.notices += [notice for notice in guesses.notices(recipe) if notice not in table.notices]
    return with_random_options(recipe, settings)


def _empty_part(channel: Channel, settings: Settings) -> ZipfitError:
    cause = (
        f"The {PART_NAMES[channel]} part has neither an intercept nor a variable, so there is "
        "nothing to fit"
    )
    if channel == ZERO and (remedy := switch(settings, zeros="none")):
        message = f"{cause}. For a model with no zero part, use {remedy}."
        return ZipfitError(message, remedies=[remedy])
    return ZipfitError(f"{cause}. Keep its intercept.")


def _response(text: str, typist: Typist) -> str:
    if found := typist.table.find(text):
        return found
    if len(pieces := text.replace(",", " ").split()) > 1 and all(map(typist.table.find, pieces)):
        raise ZipfitError("--y names one column. To fit several in turn, use zipfit batch.")
    return typist.table.resolve(text, "--y")


def _trials(settings: Settings, table: Table) -> str | float | None:
    if settings.trials is None or table.find(settings.trials):
        return settings.trials and table.find(settings.trials)
    try:
        number = float(settings.trials)
    except ValueError:
        return table.resolve(settings.trials, "--trials")
    if not (1 <= number <= MAX_COUNT and number.is_integer()):
        raise ZipfitError(f"--trials must be a column or a whole number from 1, not {number:g}.")
    return number


def _from_formula(
    settings: Settings, typist: Typist, y: str | None, reserved: set[str], drop_idle_bar: bool
) -> tuple[str, Part, Part, Part | None, Trials]:
    from zipcli.design.bar_notes import bar_notes, groups_after_bar
    from zipcli.design.formula import read_formula

    formula = read_formula(str(settings.formula), typist, y, reserved)
    if not (y or formula.y) or (y and formula.y and y != formula.y):
        raise ZipfitError("Name the counts once: before the formula's ~, or with --y.")
    model = model_of(settings)
    is_placeholder = formula.dispersion is not None and formula.zero in (Part(), Part(((),)))
    if formula.zero is not None and not (model.has_zero_terms or drop_idle_bar or is_placeholder):
        cause = f"--zeros {settings.zeros} has no zero terms"
        if groups := groups_after_bar(settings, formula.count, formula.zero, typist.table):
            raise _shorter_formula(
                f"{cause}, which are what follows a formula's bar.{groups.advice} To leave "
                f"{listed(groups.names)} out of the model, remove the bar and the rest",
                settings,
                groups.remedy,
            )
        what = "Remove the formula's bar and the rest"
        if formula.dispersion is not None:
            what = "Write 1 between the formula's bars"
        raise _shorter_formula(f"{cause}. {what}", settings)
    if formula.dispersion is not None and not (model.family.shape or drop_idle_bar):
        raise _shorter_formula(
            f"The formula's third part is of the dispersion, and has no meaning with --family "
            f"{settings.family}: {why_no_dispersion(settings)}. Remove it",
            settings,
        )
    if formula.dispersion is not None and formula.dispersion.random:
        raise ZipfitError("Random effects go in the count and zero parts, not the dispersion part.")
    same_in_both = Part(((),)) if model.has_cells else replace(formula.count, random=())
    if model.is_marginal:
        same_in_both = replace(same_in_both, offsets=())
    if (
        formula.zero is None
        and formula.count.random
        and model.has_zero_terms
        and not settings.z_random
    ):
        message = (
            "With no bar between the parts, the zero part has the formula's fixed terms, and the "
            "random effects stay in the count part."
        )
        typist.table.notices.append(Notice(NOTE, message))
    if model.has_zero_terms:
        typist.table.notices.extend(bar_notes(settings, formula.count, formula.zero, typist.table))
    zero = formula.zero or same_in_both
    return str(y or formula.y), formula.count, zero, formula.dispersion, formula.trials


def _shorter_formula(message: str, settings: Settings, other: Remedy | None = None) -> ZipfitError:
    """Return the error with the formula that keeps only the parts which the model can have."""
    remedy = Remedy({"formula": usable_formula(settings)})
    return ZipfitError(f"{message}: {remedy}.", remedies=[other, remedy])


def _from_lists(settings: Settings, side: str, typist: Typist) -> Part:
    mentions: dict[str, Mention] = {}

    def remember(mention: Mention, source: str) -> Mention:
        known = mentions.setdefault(mention.name, mention)
        old, new = ((m.scheme, m.reference) for m in (known, mention))
        if any(old) and any(new) and old != new:
            raise ZipfitError(f"{source} gives {mention.name!r} a second coding. Keep one.")
        if mention.is_declared_categorical and not any(old):
            mentions[mention.name] = mention
        return mentions[mention.name]

    for key in (side, *["xz"] * (side in "xz"), f"{side}_cat"):
        for mention in read_list(getattr(settings, key), flag(key), typist):
            declared = mention.is_declared_categorical or key.endswith("_cat")
            remember(replace(mention, is_declared_categorical=declared), flag(key))
    max_order, source = getattr(settings, f"{side}_max_order", None), flag(f"{side}_model")

    def read_feature(scanner: Scanner) -> Feature:
        mention = with_coding(scanner.name("+*|(),"), scanner, typist)
        return typist.feature(remember(mention, source))

    if model := getattr(settings, f"{side}_model"):
        # The first reading gathers the codings, which hold wherever in the model they stand.
        for _ in range(2):
            terms = custom_terms(Scanner(model, source, typist.table), read_feature, max_order)
        used = {feature.label for term in terms for feature in term}
        if unused := [name for name in mentions if name not in used]:
            message = f"{source} leaves out {listed(unused)}."
            typist.table.notices.append(Notice(NOTE, message))
    else:
        features = [typist.feature(mention) for mention in mentions.values()]
        kind = getattr(settings, f"{side}_terms")
        terms = standard_terms(features, kind, max_order, f"--{side}-terms {kind}")
    return Part(tuple(terms if getattr(settings, f"no_{side}_intercept", False) else [(), *terms]))


def _cells(part: Part, settings: Settings, table: Table) -> Part:
    """The zero-modified model's p: one for each combination of levels."""
    cells: dict[str, Factor] = {}
    for feature in (*part.features, *part.offsets):
        if not isinstance(feature, Factor):
            is_column = feature.expression == column(feature.label) and feature not in part.offsets
            declared = as_categorical(settings, feature.label, table.names, "z")
            remedies = [declared if is_column else None, switch(settings, zeros="hurdle")]
            raise ZipfitError(
                f"With --zeros modified, p varies only by categories, and {feature.label!r} is "
                f"numeric.{advice('Use', *remedies)}",
                remedies=remedies,
            )
        cells.setdefault(feature.label, Factor(feature.label, FULL, levels=feature.levels))
    return Part((tuple(cells.values()),))


def _completed(part: Part, absorb: str | None, offset: str | None, has_exposure: bool) -> Part:
    offsets = part.offsets + ((Numeric(offset, column(offset)),) if offset else ())
    if absorb:
        part = replace(part.without(()), absorb=Factor(absorb))
    return replace(part, offsets=offsets, has_exposure=has_exposure)


def learn_recipe(
    draft: Recipe,
    settings: Settings,
    levels: Mapping[str, Mapping[str, float]],
    fitted_rows: Callable[[], tuple[Inputs, Floats]],
) -> Recipe:
    """`levels` has each categorical column's levels, in order, with their frequencies.

    The codes of `fitted_rows` follow `level_orders`.
    """
    orders = level_orders(draft, levels)

    def learned(feature: Feature) -> Feature:
        if isinstance(feature, Numeric):
            feature = feature.with_levels(orders)
            is_curved = feature.curve and not feature.is_logical
            return feature.learned(*fitted_rows()) if is_curved else feature
        factor = feature.learned(levels[feature.label], settings.reference)
        goes_by_order = factor.scheme not in (FULL, *WITH_REFERENCE, *FIXED_REFERENCE)
        if goes_by_order and factor.levels != orders[factor.label]:
            raise ZipfitError(
                f"Coding {factor.scheme} goes by the order of the levels, and {factor.label!r} "
                "has two orders. Give it the same levels= wherever it stands."
            )
        return replace(factor, levels=orders[factor.label])

    parts = {channel: part.changing_features(learned) for channel, part in draft.parts.items()}
    if (width := sum(part.width for part in parts.values())) > MAX_COLUMNS:
        raise too_many_columns("The model", f"{width:,}, more")
    return replace(draft, parts=parts)


def check_compared_levels(draft: Recipe, levels: Mapping[str, Mapping[str, float]]) -> None:
    """Refuse a level that only dropped rows have, lest 007 be taken for the 7 that is left."""
    for feature in draft.numerics:
        for kind, name, level in level_tests(feature.expression):
            if kind == "level" and levels[name].get(level) == 0:
                raise ZipfitError(
                    f"In {feature.label}, {level!r} is not a level of {name!r} in the rows used. "
                    "Only rows that were left out have it."
                )


def level_orders(
    draft: Recipe, levels: Mapping[str, Mapping[str, float]]
) -> dict[str, tuple[str, ...]]:
    """One order for each categorical column: the first that a formula lists, or else its own."""
    features = [feature for part in draft.parts.values() for feature in part.all_features]
    asked = {f.label: f for f in reversed(features) if isinstance(f, Factor) and f.levels}
    return {
        name: asked.get(name, factor).in_order(tuple(levels[name]))
        for name, factor in draft.factors.items()
    }


def coding_notes(recipe: Recipe) -> Iterator[Notice]:
    for channel, part in recipe.parts.items():
        factors = [feature for feature in part.features if isinstance(feature, Factor)]
        for factor in factors:
            if factor.scheme == "P" and _is_uneven(factor.levels):
                yield Notice(
                    NOTE,
                    f"Polynomial coding takes the levels of {factor.label!r} as evenly spaced, "
                    f"and {listed(factor.levels)} are not.",
                )
        coded = [factor.label for factor in factors if factor.scheme != FULL]
        if coded and len(coded) == len(factors) and not (part.has_intercept or part.absorb):
            yield Notice(
                NOTE,
                f"The {PART_NAMES[channel]} part has no intercept, but {listed(coded)} still "
                "gets one column fewer than it has levels, as in NCSS. For a coefficient for every "
                "level, use --formula with - 1.",
            )


def _is_uneven(levels: tuple[str, ...]) -> bool:
    try:
        gaps = np.diff([float(level) for level in levels])
    except ValueError:
        return False
    return not np.allclose(gaps, gaps[0], atol=0)
