"""The geometry of separation: cones of directions d with constraints @ d >= 0.

Very many constraints are dealt with sooner if those likeliest to bind come first.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.solver.nonnegative import nonnegative_residual

# In orthonormal columns a real movement is of order 1, and rounding of order 1e-15.
MOVES = 1e-7
_ROWS_PER_PROGRAM = 500
_MOST_RAYS = 80
_STRETCH = 2_048  # rows whose products with all aims stay in the cache
MANY_CONSTRAINTS, FIRST_OF_MANY = 6_000, 200


def separating_direction(constraints: Floats, guess: Floats) -> Floats:
    """A unit direction that makes as many constraints as possible strict, or else zeros."""
    if not (constraints := _felt(constraints)).size:
        return np.zeros_like(guess)
    # Where no constraint has a say, a guess is only rounding, which a push would magnify.
    _, sizes, axes = np.linalg.svd(np.linalg.qr(constraints, mode="r"), full_matrices=False)
    needed = axes[sizes > MOVES]
    return np.asarray(_separating(constraints @ needed.T, needed @ guess) @ needed)


def _separating(constraints: Floats, guess: Floats) -> Floats:
    # Usually the fit is already on its way, and no linear program is needed.
    for direction in (guess, constraints.mean(axis=0)):
        length = np.linalg.norm(direction)
        if length and (constraints @ direction).min() > 100 * MOVES * length:
            return np.asarray(direction / length)
    if len(guess) == 1:
        return np.zeros_like(guess)
    constraints = _distinct(constraints)
    return _within(constraints, _widest, guess)


def _felt(constraints: Floats) -> Floats:
    is_felt = np.einsum("ij,ij->i", constraints, constraints) > MOVES**2
    return constraints if is_felt.all() else constraints[is_felt]


def _distinct(constraints: Floats) -> Floats:
    """Very many that differ are left in their order, with any repeats."""
    units = constraints / np.sqrt(np.einsum("ij,ij->i", constraints, constraints))[:, None]
    if len(units) > MANY_CONSTRAINTS:  # sorting whole rows would take seconds
        keys = (units @ np.sqrt(np.arange(units.shape[1]) + np.pi)).round(14)
        if len(different := np.unique(keys)) > MANY_CONSTRAINTS:
            return np.asarray(units)
        chosen = np.empty(len(different), dtype=np.intp)
        chosen[np.searchsorted(different, keys)] = np.arange(len(keys))
        units = units[chosen]
    return np.asarray(units[np.unique(units.round(9), axis=0, return_index=True)[1]])


def _widest(constraints: Floats) -> Floats:
    """Maximise the sum of margins t, where 0 <= t <= 1 and t <= constraints @ d."""
    from scipy import sparse
    from scipy.optimize import linprog

    rows, size = constraints.shape
    margins: Any = sparse.hstack([sparse.csr_array(-constraints), sparse.eye_array(rows)])
    result = linprog(
        np.concatenate([np.zeros(size), -np.ones(rows)]),
        A_ub=margins,
        b_ub=np.zeros(rows),
        bounds=[(-1e5, 1e5)] * size + [(0, 1)] * rows,
    )
    if result.x is None or result.x[size:].max() < 0.5:
        return np.zeros(size)
    direction = result.x[:size]
    # The program is only as exact as its tolerance, and the push will magnify any error.
    level = constraints[result.x[size:] < 0.5]
    if len(level):
        _, sizes, rotation = np.linalg.svd(level, full_matrices=False)
        binding = rotation[sizes > MOVES]
        direction = direction - binding.T @ (binding @ direction)
    length = np.linalg.norm(direction)
    return direction / length if length > MOVES else np.zeros(size)


def forced_signs(constraints: Floats, functionals: Floats) -> list[int]:
    """For each functional, +1 or -1 if it has that sign throughout the open cone, else 0.

    By Farkas' lemma, that is when it, or its negative, is a nonnegative mix of the constraints.
    """
    if not (constraints := _felt(constraints)).size:
        return [0] * len(functionals)
    if constraints.shape[1] == 1:
        return [int(np.sign(row[0] * constraints.sum())) for row in functionals]
    constraints = _distinct(constraints)

    ways = _each_within(constraints, _along, np.vstack([-functionals, functionals]))
    can_fall, can_rise = ways.any(axis=1).reshape(2, -1)
    return [int(up) - int(down) for down, up in zip(can_fall, can_rise, strict=True)]


def _along(aim: Floats, constraints: Floats) -> Floats:
    """A direction of the cone that goes some way along the aim; zeros if there is none."""
    aim = aim / np.linalg.norm(aim)
    # The residual is the aim's projection on the cone. A linear program is surer, but far slower.
    if (direction := nonnegative_residual(constraints.T, -aim)) is None:
        direction = _furthest(aim, constraints)
        direction = direction * max(direction @ aim, 0) / max(direction @ direction, 1)
    length = np.linalg.norm(direction)
    return np.asarray(direction / length if length >= 1e-6 else 0 * aim)


def cone_rays(constraints: Floats) -> Floats:
    """Directions, as rows, that span the cone: exactly if it has two dimensions or independent
    constraints, as when levels separate, and otherwise a spread of its rays."""
    size = constraints.shape[1]
    if not (constraints := _felt(constraints)).size:
        return np.vstack([np.eye(size), -np.eye(size)])
    constraints = _distinct(constraints)
    if len(constraints) <= size and np.linalg.matrix_rank(constraints, MOVES) == len(constraints):
        free = np.linalg.svd(constraints)[2][len(constraints) :]
        rays = np.vstack([np.linalg.pinv(constraints).T, free, -free])
    else:
        spread = np.sin(np.outer(np.arange(1, 2 * size + 1), np.arange(1, size + 1) ** 1.5))
        aims = np.vstack([np.eye(size), -np.eye(size), spread])[:_MOST_RAYS]
        rays = _each_within(constraints, _furthest, aims)
    return _distinct(rays[np.linalg.norm(rays, axis=1) > MOVES])


def _furthest(aim: Floats, constraints: Floats) -> Floats:
    from scipy.optimize import linprog

    result = linprog(-aim, A_ub=-constraints, b_ub=np.zeros(len(constraints)), bounds=(-1, 1))
    return np.zeros_like(aim) if result.x is None else np.asarray(result.x)


def _each_within(
    constraints: Floats, program: Callable[[Floats, Floats], Floats], aims: Floats
) -> Floats:
    """For each aim. Of many constraints the first mostly decide, and one pass checks them all."""
    found, is_open = np.zeros_like(aims), np.ones(len(aims), dtype=bool)
    if len(constraints) > MANY_CONSTRAINTS and len(aims):
        found = np.array([program(aim, constraints[:FIRST_OF_MANY]) for aim in aims])
        stretches = np.array_split(constraints[FIRST_OF_MANY:], len(constraints) // _STRETCH)
        is_open = np.min([(found @ rows.T).min(axis=1) for rows in stretches], axis=0) < -MOVES
    for place in np.flatnonzero(is_open):
        found[place] = _within(constraints, partial(program, aims[place]), aims[place])
    return found


def _within(constraints: Floats, program: Callable[[Floats], Floats], guess: Floats) -> Floats:
    """The program's direction. It is given a few constraints, and then those that it breaks."""
    if len(constraints) > MANY_CONSTRAINTS:
        chosen = np.arange(FIRST_OF_MANY)
    else:
        chosen = np.argsort(constraints @ guess)[:_ROWS_PER_PROGRAM]
    while True:
        direction = program(constraints[chosen])
        slopes = constraints @ direction
        slopes[chosen] = 0
        if not len(broken := np.flatnonzero(slopes < -MOVES)):
            return direction
        chosen = np.concatenate([chosen, broken[np.argsort(slopes[broken])[:_ROWS_PER_PROGRAM]]])
