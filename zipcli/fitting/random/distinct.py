"""Whether the data can tell each random effect from the fixed terms, and from the others."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import combinations_with_replacement, compress

import numpy as np

from zipcli.arrays import Floats
from zipcli.design import revisions
from zipcli.design.effects import Effect, correlation_name
from zipcli.design.groups import combined
from zipcli.design.recipe import INTERCEPT, PART_NAMES
from zipcli.messages import Remedy, ZipfitError, advice, listed
from zipcli.models.jet import Channel
from zipcli.settings.options import Settings
from zipcli.solver.blocks import Block
from zipcli.solver.mixed.store import Patched
from zipcli.solver.mixed.structure import Structure
from zipcli.solver.problem import Problem
from zipcli.solver.span import coefficients_giving

_SINGULAR = 1e-10  # an eigenvalue below this, of a matrix scaled to a unit diagonal, is rounding


def check_not_fixed(problem: Problem, structure: Structure, effects: list[Effect]) -> None:
    """Whether the fixed columns can make any values of an effect, as tangled ones will show."""
    for place, effect in enumerate(effects):
        values = partial(_tangled, structure, place)
        if coefficients_giving(problem, structure.channels[place], values, 1e-9) is not None:
            raise ZipfitError(
                f"The fixed terms of the {PART_NAMES[effect.channel]} part already give each group "
                f"of {effect.factor} its own {effect.column}, so {effect.sd_name} has nothing to "
                "explain. Remove the random effect, or those terms."
            )


def _tangled(structure: Structure, place: int, block: Block) -> Floats:
    groups = block.members[structure.owners[place]]
    return np.asarray(block.effects[place] * np.sin(1.7 * groups**1.5 + 1))


def check_distinct(store: Patched, effects: list[Effect], settings: Settings) -> None:
    """Each variance and covariance makes a pattern of covariances among the rows. They can be told
    apart only if those patterns are linearly independent."""
    structure = store.structure
    if structure.size == 1:
        return
    shares = store.map_whole(partial(_patterns, structure))
    for channel in set(structure.channels):
        pairs = _pairs(structure, channel)
        gram, products = (np.sum([s[channel][part] for s in shares], axis=0) for part in (0, 1))
        squares = {a: gram[k, k] / 2 for k, (a, b) in enumerate(pairs) if a == b}
        sizes = np.array([(squares[a] * squares[b]) ** 0.25 for a, b in pairs])
        gram = gram / sizes / sizes[:, None]
        values, axes = np.linalg.eigh(gram)
        if values[0] >= _SINGULAR:
            continue
        is_involved = np.abs(axes[:, 0]) > 1e-4
        places = sorted({p for pair in compress(pairs, is_involved) for p in pair})
        tangled = [effects[place] for place in places]
        _refuse_repeats(tangled)
        if _is_singular(products[np.ix_(places, places)]):
            raise _redundant(tangled, settings)
        # The working columns mix correlated effects, so || is judged on the user's own columns.
        plain = store.map_whole(
            partial(_patterns, replace(structure, transform=np.eye(len(effects))))
        )
        variances = [k for k, (a, b) in enumerate(pairs) if a == b]
        gram = np.sum([share[channel][0] for share in plain], axis=0)[np.ix_(variances, variances)]
        raise _constant_slope(tangled, settings, _is_singular(gram))


def _is_singular(gram: Floats) -> bool:
    sizes = np.diag(gram) ** 0.5
    return bool(np.linalg.eigvalsh(gram / sizes / sizes[:, None])[0] < _SINGULAR)


def _pairs(structure: Structure, channel: Channel) -> list[tuple[int, int]]:
    return [
        (a, b)
        for a, b in zip(*structure.entries, strict=True)
        if structure.channels[a] == structure.channels[b] == channel
    ]


def _patterns(
    structure: Structure, blocks: Sequence[Block]
) -> dict[Channel, tuple[Floats, Floats]]:
    """Return, for each part, the cross-products of the patterns and of the effects' columns."""
    members, owners = np.hstack([b.members for b in blocks]), structure.owners
    columns = structure.transform.T @ np.hstack(
        [b.effects * b.weighted(1.0) ** 0.5 for b in blocks]
    )
    cells = {
        (a, b): np.unique(combined(members[[a, b]]), return_inverse=True)[1]
        for a, b in combinations_with_replacement(range(len(members)), 2)
    }
    found: dict[Channel, tuple[Floats, Floats]] = {}
    for channel in set(structure.channels):
        places = [place for place, own in enumerate(structure.channels) if own == channel]
        sums = {
            (a, b): np.bincount(
                cells[owners[min(a, b)], owners[max(a, b)]], columns[a] * columns[b]
            )
            for a in places
            for b in places
        }
        pairs = _pairs(structure, channel)
        gram = [
            [sums[a, c] @ sums[b, d] + sums[a, d] @ sums[b, c] for c, d in pairs] for a, b in pairs
        ]
        found[channel] = np.array(gram), columns @ columns.T
    return found


def _refuse_repeats(effects: list[Effect]) -> None:
    names = list(dict.fromkeys(effect.sd_name for effect in effects))
    factors = list(dict.fromkeys(effect.factor for effect in effects))
    if len(names) < len(effects):
        raise ZipfitError(
            f"The random effect behind {listed(names, last='or')} is given twice. Keep one."
        )
    if len(factors) > 1 and len({effect.column for effect in effects}) == 1:
        raise ZipfitError(
            f"{listed(factors)} divide the rows into the same groups, so {listed(names)} cannot be "
            "told apart. Keep one."
        )
    if len(factors) > 1:
        raise ZipfitError(
            f"The effects of {listed(factors)} describe the same variation, so {listed(names)} "
            "cannot be told apart. Keep the term of one factor."
        )


def _redundant(effects: list[Effect], settings: Settings) -> ZipfitError:
    """Return the error for effects whose columns are linearly dependent."""
    remedy = None
    if any(effect.column == INTERCEPT for effect in effects):
        remedy = _rewritten(settings, effects, revisions.random_intercept_replaced)
    return ZipfitError(
        f"The data cannot tell {listed(effect.sd_name for effect in effects)} apart: one of these "
        "columns is a combination of the others, as an intercept is the sum of a factor's "
        f"indicators.{advice('Leave out the intercept, with', remedy) or ' Remove one of them.'}",
        remedies=[remedy],
    )


def _constant_slope(effects: list[Effect], settings: Settings, is_hopeless: bool) -> ZipfitError:
    """Return the error for a slope that does not vary enough within groups.

    `is_hopeless` says that the variances could not be told apart even without the correlations.
    """
    names, factor = [effect.sd_name for effect in effects], effects[0].factor
    remedy = None
    if not is_hopeless:
        names += [correlation_name(*effects)] if len(effects) == 2 else []
        remedy = _rewritten(settings, effects, revisions.random_effects_uncorrelated)
    uncorrelated = f", or make the effects uncorrelated with {remedy}" if remedy else ""
    return ZipfitError(
        f"The data cannot tell {listed(names)} apart: a variable with a random slope must vary "
        f"within the groups of {factor}. Remove that slope{uncorrelated}.",
        remedies=[remedy],
    )


def _rewritten(
    settings: Settings, effects: list[Effect], edit: Callable[[str, str], str]
) -> Remedy | None:
    """Return the remedy that edits these effects' factor in their part of the formula."""
    channel, factor = effects[0].channel, effects[0].factor
    formula = revisions.with_part_edited(settings.formula, channel, lambda part: edit(part, factor))
    return Remedy({"formula": formula}) if formula and not settings.correlate_parts else None
