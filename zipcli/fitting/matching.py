"""Which of a model's levels new rows mean, when one file has codes and the other their labels."""

from collections.abc import Sequence

import numpy as np

from zipcli.arrays import Indices
from zipcli.data.table import Table
from zipcli.fitting.domain import Domain, levels_by_code
from zipcli.fitting.sample import UNSEEN, level_codes
from zipcli.messages import NOTE, Notice, ZipfitError, listed

_TRUTHS = {"0": "false", "1": "true"}


def matched_codes(table: Table, name: str, levels: Sequence[str], domain: Domain | None) -> Indices:
    """Like `level_codes`, but it translates the column if more of its values are then known."""
    plain, categories = level_codes(table, name, levels), table.column(name).categories
    if not (translation := _translation(table, name, levels, domain)):
        return plain
    place = {level: index for index, level in enumerate(levels)}
    # A value without a translation stands for itself, unless that is another value's meaning.
    known = dict.fromkeys(translation.values(), "") | translation
    meanings = [known.get(label, label) for label in categories.labels]
    translated = np.array([*(place.get(m, UNSEEN) for m in meanings), -1])[categories.codes]
    if np.array_equal(plain, translated):
        return plain
    # A row for each different value.
    rows = np.unique(categories.codes, return_index=True)[1]
    as_written, as_meant = plain[rows], translated[rows]
    lost_as_written, lost_as_meant = (as_written == UNSEEN).sum(), (as_meant == UNSEEN).sum()
    clashes = rows[(as_written >= 0) & (as_meant >= 0) & (as_written != as_meant)]
    if len(clashes) and bool(lost_as_written) == bool(lost_as_meant):
        code = categories.codes[clashes[0]]
        raise ZipfitError(
            f"In column {name!r}, {categories.labels[code]} could be the model's level "
            f"{categories.labels[code]!r} or, going by the value labels, {meanings[code]!r}. Fit "
            "and predict from files that both have the labels, or that both lack them."
        )
    if lost_as_written <= lost_as_meant:
        return plain
    changed = categories.codes[rows[(as_meant >= 0) & (as_meant != as_written)]]
    pairs = listed((f"{categories.labels[code]} as {meanings[code]}" for code in changed), most=4)
    table.notices.append(Notice(NOTE, f"In column {name!r}, the model takes {pairs}."))
    return translated


def _translation(
    table: Table, name: str, levels: Sequence[str], domain: Domain | None
) -> dict[str, str]:
    """From the new rows' levels to the model's. Two labelled files are matched by label alone."""
    column = table.column(name)
    fitted, own = domain.value_labels.get(name) if domain else None, levels_by_code(column)
    if own:
        # A model that does not say what labels it had may well have had these.
        had_labels = fitted if domain else set(own.values()) & set(levels)
        return {} if had_labels else {level: code for code, level in own.items()}
    if fitted:
        return fitted
    # Only plain 0 and 1 are booleans: in a column of 1 and 2, the 1 could be either.
    new, old = ({x.casefold(): x for x in side} for side in (column.categories.labels, levels))
    for pairs in (_TRUTHS, {word: code for code, word in _TRUTHS.items()}):
        if new.keys() <= pairs.keys() and old.keys() == set(pairs.values()):
            return {label: old[pairs[label.casefold()]] for label in column.categories.labels}
    return {}
