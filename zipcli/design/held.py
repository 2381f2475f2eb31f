"""A part's columns for rows in which some variables are held, without remaking the others."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.columns import piece_of
from zipcli.design.features import Factor, Feature, Inputs
from zipcli.design.recipe import Part, Term
from zipcli.solver.basis import Basis
from zipcli.solver.coded import Coded, Piece


@dataclass(frozen=True)
class Held:
    """New values: a level's place; a number for all rows, or one for each."""

    codes: Mapping[str, int] = field(default_factory=dict)
    numbers: Mapping[str, float | Floats] = field(default_factory=dict)

    def __or__(self, other: "Held") -> "Held":
        return Held({**self.codes, **other.codes}, {**self.numbers, **other.numbers})

    @staticmethod
    def level(factor: Factor, place: int) -> "Held":
        """The column may be numeric in the other part."""
        return Held({factor.label: place}, {factor.label: level_values(factor, [place])[0]})

    def take(self, rows: slice) -> "Held":
        numbers = {n: v[rows] if isinstance(v, np.ndarray) else v for n, v in self.numbers.items()}
        return Held(self.codes, numbers)

    def applied(self, inputs: Inputs) -> Inputs:
        def with_new(old: Mapping[str, np.ndarray], new: Mapping[str, object]) -> dict[str, Floats]:
            return {n: np.full(inputs.size, new[n]) if n in new else v for n, v in old.items()}

        numbers, codes = with_new(inputs.numbers, self.numbers), with_new(inputs.codes, self.codes)
        return Inputs(inputs.size, numbers, codes)

    def touches(self, term: Term) -> bool:
        return any(name in self.numbers for feature in term for name in variables_of(feature))

    def fixes(self, feature: Feature) -> bool:
        """Whether it is then the same in all rows."""
        return all(isinstance(self.numbers.get(name), float) for name in variables_of(feature))


def variables_of(feature: Feature) -> list[str]:
    if isinstance(feature, Factor):
        return [feature.label]
    return [*feature.names, *(factor.label for factor in feature.categories)]


def level_values(factor: Factor, places: Iterable[int] | None = None) -> Floats:
    levels = factor.levels if places is None else [factor.levels[place] for place in places]
    try:
        return np.array([float(level) for level in levels])
    except ValueError:
        return np.full(len(levels), np.nan)


@dataclass(frozen=True)
class HeldColumns:
    """Keeps the pieces of the terms that the last values held did not touch."""

    part: Part
    basis: Basis
    inputs: Inputs
    _untouched: dict[tuple[Term, ...], list[Piece]] = field(default_factory=dict)

    def working(self, held: Held, changed: Inputs) -> Coded:
        """`changed` are the inputs with those values applied."""
        part, centre = self.part, self.basis.centre
        touched = tuple(term for term in part.terms if held.touches(term))
        if touched not in self._untouched:
            rest = [self._piece(t, Held(), self.inputs) for t in part.terms if t not in touched]
            self._untouched.clear()
            self._untouched[touched] = _merged(rest)
        pieces = [*self._untouched[touched], *(self._piece(t, held, changed) for t in touched)]
        widths = [span.stop - span.start for span in part.spans.values()]
        is_centred = np.repeat([_is_centred(term) for term in part.terms], widths)
        left = centre - centre[:, :1] * is_centred[:, None]
        groups = changed.codes[part.absorb.label] if part.absorb else None
        pieces.append(Piece(slice(None), -left[..., None], groups))
        return Coded(tuple(pieces), part.width, changed.size, self.basis.transform)

    def _piece(self, term: Term, held: Held, inputs: Inputs) -> Piece:
        span = self.part.spans[term]
        piece = piece_of(term, span, inputs, held.fixes)
        if not _is_centred(term):
            return piece
        # A large offset, as in a date, must go before it is multiplied, or digits are lost.
        if piece.values is None:
            return Piece(span, piece.coding - self.basis.centre[span, :1, None])
        return Piece.plain(span, piece.flat @ piece.values - self.basis.centre[span, :1])


def _is_centred(term: Term) -> bool:
    return bool(term) and not any(isinstance(feature, Factor) for feature in term)


def _merged(pieces: list[Piece]) -> list[Piece]:
    """Those that are only numbers as one, which is then one product with their coefficients."""
    plain = [piece for piece in pieces if piece.codes is None and piece.values is not None]
    if len(plain) < 2:
        return pieces
    values = np.vstack([piece.flat @ np.asarray(piece.values) for piece in plain])
    others = [piece for piece in pieces if piece.codes is not None or piece.values is None]
    return [Piece.plain(np.r_[tuple(piece.span for piece in plain)], values), *others]
