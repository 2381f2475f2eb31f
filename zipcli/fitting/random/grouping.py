"""The groups of a recipe's random factors, learned from the rows that are used."""

from dataclasses import replace

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.data.table import Table
from zipcli.design.groups import Groups
from zipcli.design.random_terms import check_effect_count
from zipcli.design.recipe import PART_NAMES, Recipe
from zipcli.messages import Notice, ZipfitError
from zipcli.models.jet import COUNT, ZERO


def with_groups(
    recipe: Recipe, table: Table, rows: Indices, observations: float, trials: Floats | None
) -> tuple[Recipe, list[Notice]]:
    check_effect_count(recipe)
    groups, notices = {}, []
    for _, term in recipe.random_terms:
        if term.label not in groups:
            columns = {name: table.column(name).categories for name in term.columns}
            groups[term.label] = Groups.of(columns, rows)
        if len(groups[term.label]) == 1:
            raise ZipfitError(
                f"The random factor {term.label} has only one group, "
                f"{groups[term.label].names[0]!r}, in the rows used, so nothing shows how groups "
                "vary. Remove it."
            )
    # One yes or no has no variance beyond what its probability gives it.
    is_binary = {ZERO: True, COUNT: trials is not None and bool(np.all(trials == 1))}
    for channel, part in recipe.parts.items():
        kept = [
            t for t in part.random if not is_binary[channel] or len(groups[t.label]) < observations
        ]
        for label in dict.fromkeys(term.label for term in part.random if term not in kept):
            message = (
                f"Left out, and not counted as a parameter: the random effect of {label} in the "
                f"{PART_NAMES[channel]} part. Each of its groups has one row, and one yes or no "
                "cannot show how groups vary."
            )
            notices.append(Notice("aliased", message))
        recipe = recipe.with_part(channel, replace(part, random=tuple(kept)))
    return replace(recipe, groups=groups), notices
