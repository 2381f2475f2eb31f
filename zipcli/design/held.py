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
    """Keeps each term's piece as the rows have it, for when nothing in the term is held."""

    part: Part
    basis: Basis
    inputs: Inputs
    _plain: dict[Term, Piece] = field(default_factory=dict)

    def working(self, held: Held, changed: Inputs) -> Coded:
        """`changed` are the inputs with those values applied."""
        pieces, centre = [], self.basis.centre.copy() if not self.part.absorb else None
        for term, span in self.part.spans.items():
            if held.touches(term):
                piece = self._piece(term, span, held, changed)
            elif (piece := self._plain.get(term)) is None:  # type: ignore[assignment]
                piece = self._plain[term] = self._piece(term, span, Held(), self.inputs)
            if centre is not None and _is_centred(term):
                centre[span] = 0
            pieces.append(piece)
        everything = slice(0, self.part.width)
        if centre is None and self.part.absorb:
            codes = changed.codes[self.part.absorb.label]
            pieces.append(Piece(everything, -self.basis.centre[..., None], codes))
        elif centre is not None:
            pieces.append(Piece(everything, -centre[..., None]))
        return Coded(tuple(pieces), self.part.width, changed.size, self.basis.transform)

    def _piece(self, term: Term, span: slice, held: Held, inputs: Inputs) -> Piece:
        piece = piece_of(term, span, inputs, held.fixes)
        if self.part.absorb or not _is_centred(term):
            return piece
        coding, values = piece.coding, piece.values
        # A large offset, as in a date, must go before it is multiplied, or digits are lost.
        if values is None:
            return Piece(span, coding - self.basis.centre[span, None])
        values = coding[:, 0] @ values - self.basis.centre[span]
        return Piece(span, np.eye(len(values))[:, None], None, values)


def _is_centred(term: Term) -> bool:
    return bool(term) and not any(isinstance(feature, Factor) for feature in term)
