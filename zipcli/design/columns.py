"""A part's columns with its wide terms left as codes, so that neither time nor memory grows with
rows times levels."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.features import Factor, Feature, Inputs
from zipcli.design.recipe import Part, Recipe, Term, term_width
from zipcli.solver.coded import Coded, Piece

WIDE_FROM = 24  # columns of one term
WRITTEN_OUT_BELOW = 200_000  # rows times columns: so few numbers are quicker as they are


def wide_terms(recipe: Recipe, part: Part) -> list[Term]:
    """None with absorbed or random effects, whose sums need the columns by group."""
    if recipe.random_terms or any(other.absorb for other in recipe.parts.values()):
        return []
    if not part.has_intercept and len(part.terms) == 1:  # which may be a zero-modified model's p
        return []
    has_factor = (term for term in part.terms if any(isinstance(f, Factor) for f in term))
    return [term for term in has_factor if term_width(term) >= WIDE_FROM]


def stored_width(recipe: Recipe, part: Part) -> int:
    """Roughly, the numbers that a row takes."""
    return part.width - sum(term_width(term) - len(term) for term in wide_terms(recipe, part))


def columns_of(recipe: Recipe, part: Part, inputs: Inputs) -> Floats | Coded:
    if not (wide := wide_terms(recipe, part)):
        return part.matrix(inputs)
    narrow = replace(part, terms=tuple(term for term in part.terms if term not in wide))
    places = np.r_[(np.zeros(0, np.intp), *(part.spans[term] for term in narrow.terms))]
    plain = Piece.plain(places, narrow.matrix(inputs))
    pieces = (piece_of(term, part.spans[term], inputs) for term in wide)
    return Coded((plain, *pieces), part.width, inputs.size)


def piece_of(
    term: Term, span: slice, inputs: Inputs, is_constant: Callable[[Feature], bool] | None = None
) -> Piece:
    codes, values, codings = None, None, []
    for feature in term:
        if is_constant and is_constant(feature):
            codings.append(feature.columns(inputs.take(np.zeros(1, np.intp)))[..., None])
        elif isinstance(feature, Factor):
            own = inputs.codes[feature.label]
            codes = own if codes is None else codes * len(feature.levels) + own
            codings.append(feature.coding[..., None])
        else:
            columns = feature.columns(inputs)
            codings.append(np.eye(len(columns))[:, None])
            if values is not None:
                columns = (values[:, None] * columns).reshape(
                    len(values) * len(columns), inputs.size
                )
            values = columns
    return Piece(span, reduce(np.kron, codings) if codings else np.ones((1, 1, 1)), codes, values)
