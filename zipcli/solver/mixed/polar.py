"""The same objective, with an SD or a correlation as a parameter, so that it can be profiled."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from zipcli.arrays import Floats
from zipcli.solver.blocks import Store
from zipcli.solver.layout import Layout
from zipcli.solver.mixed.finish import integral_of
from zipcli.solver.mixed.integral import Integral
from zipcli.solver.mixed.store import patched
from zipcli.solver.mixed.structure import Structure
from zipcli.solver.problem import Problem
from zipcli.solver.sums import Sums

_STEP = 1e-4


@dataclass(frozen=True)
class Polar:
    """Its parameters are the user's loadings, as a triangle that starts with the chosen effects.
    So the first is an SD. With two effects chosen, the first three are instead the roots of their
    SDs, which thus keep their signs, and between them the angle whose cosine is their correlation.
    """

    structure: Structure
    chosen: tuple[int, ...]

    @cached_property
    def _orders(self) -> list[list[int]]:
        sets = self.structure.sets
        return [
            [e for e in self.chosen if e in s] + [e for e in s if e not in self.chosen]
            for s in sets
        ]

    @cached_property
    def scales(self) -> Floats:
        """Of the user's effects, where the working ones are 1."""
        return np.asarray(np.hypot.reduce(self.structure.transform, axis=1, initial=0))

    @cached_property
    def first(self) -> int:
        """The place of the chosen set's first parameter."""
        sets = self.structure.sets
        before = sets[: next(n for n, members in enumerate(sets) if self.chosen[0] in members)]
        return sum(len(members) * (len(members) + 1) // 2 for members in before)

    def from_triangle(self, own: Floats) -> Floats:
        natural, found = self.structure.natural_loadings(own) / self.scales[:, None], []
        for order in self._orders:
            lower = np.transpose(np.linalg.qr(natural[order].T, mode="r"))
            found.append(
                (lower * np.where(lower.diagonal() < 0, -1, 1))[np.tril_indices(len(order))]
            )
        values = np.concatenate(found)
        if len(self.chosen) == 2:
            a, b, c = values[self.first :][:3]
            values[self.first :][:3] = np.sqrt(a), np.arctan2(c, b), np.sqrt(np.hypot(b, c))
        return values

    def to_square(self, values: Floats) -> Floats:
        values, natural = values.copy(), np.zeros((self.structure.size,) * 2)
        if len(self.chosen) == 2:
            a, angle, b = values[self.first :][:3]
            values[self.first :][:3] = a * a, b * b * np.cos(angle), b * b * np.sin(angle)
        for order, members in zip(self._orders, self.structure.sets, strict=True):
            rows, columns = np.tril_indices(len(order))
            natural[np.take(order, rows), np.take(members, columns)] = values[: len(rows)]
            values = values[len(rows) :]
        working = np.linalg.solve(self.structure.transform, natural * self.scales[:, None])
        return np.asarray(working[self.square.entries])

    @cached_property
    def square(self) -> Structure:
        return replace(self.structure, is_square=True)

    def problem(self, problem: Problem) -> Problem:
        inner = replace(integral_of(problem), structure=self.square)
        store = patched(problem.store).copied()
        for place, memory in store.memories.items():  # which were of other parameters
            store.memories[place] = replace(memory, searched_at=None)
        return replace(problem, store=store, objective=_InPolar(**vars(inner), polar=self))


@dataclass(frozen=True, kw_only=True)
class _InPolar(Integral):
    polar: Polar

    @property
    def own_start(self) -> Sequence[float]:
        triangular = Integral(self.term, self.polar.structure, self.is_laplace)
        return list(self.polar.from_triangle(np.array(triangular.own_start)))

    def _mapped(self, layout: Layout, theta: Floats) -> tuple[Layout, Floats]:
        widths = {channel: layout.width(channel) for channel in layout.dense}
        square = Layout.of(widths, {}, False, self.structure.parameter_count)
        return square, np.r_[theta[: layout.own.start], self.polar.to_square(theta[layout.own])]

    def value(self, store: Store, layout: Layout, theta: Floats) -> float:
        return super().value(store, *self._mapped(layout, theta))

    def sums(self, store: Store, layout: Layout, theta: Floats) -> Sums:
        square, mapped = self._mapped(layout, theta)
        inner, own = super().sums(store, square, mapped), theta[layout.own]
        chain = np.eye(square.size, layout.size)
        chain[square.own, layout.own] = self._slopes(own)
        information = chain.T @ inner.core @ chain
        bends = [
            self._slopes(own + step) - self._slopes(own - step) for step in _STEP * np.eye(len(own))
        ]
        information[layout.own, layout.own] -= (
            inner.score[square.own] @ np.array(bends) / (2 * _STEP)
        )
        return replace(
            Sums.zeros(layout), value=inner.value, score=inner.score @ chain, core=information
        )

    def _slopes(self, own: Floats) -> Floats:
        to_square, steps = self.polar.to_square, _STEP * np.eye(len(own))
        changes = [to_square(own + step) - to_square(own - step) for step in steps]
        return np.asarray(np.transpose(changes) / (2 * _STEP))
