"""How far Laplace's approximation is from the integral, by importance sampling.

Plain sampling fails with many groups, as one draw takes all the weight. So only the rest is drawn.
Given it, each group of the lead factor is integrated alone.
"""

from functools import partial
from itertools import product

import numpy as np

from zipcli.arrays import Floats
from zipcli.solver.layout import Layout
from zipcli.solver.mixed.finish import apart, integral_of
from zipcli.solver.mixed.grid import normalised
from zipcli.solver.mixed.integral import Integral
from zipcli.solver.mixed.laplace import Laplace
from zipcli.solver.mixed.modes import Site
from zipcli.solver.mixed.rules import rule
from zipcli.solver.mixed.store import Visit, patched
from zipcli.solver.problem import Problem

_BUDGET = 6 * 10**6  # rows times nodes times draws
_FEWEST_PAIRS, _MOST_PAIRS = 3, 150
_LEVELS = {1: 3, 2: 2, 3: 1}  # by dimensions; with more, the nodes are drawn too
_DRAWN_NODES = 400
_SEED = 1
# Factors for the coefficients and the SDs. In simulated binary data, the true maximum is usually
# near one of these when the approximation fails.
_SHRINKAGES = ((0.5, 0.5), (0.5, 0.25))


def laplace_error(problem: Problem, theta: Floats) -> float:
    """Its log-likelihood less the true one."""
    of_patch = partial(_of_patch, integral_of(problem), problem.layout, theta, problem.totals.rows)
    return sum(patched(problem.store).copied().each_patch(of_patch))


def gain_from_shrinking(problem: Problem, theta: Floats, error: float) -> float:
    """Return how much the true log-likelihood can be raised by shrinking one part's parameters.

    With few rows in a group and a binary outcome, the approximation can inflate a part's SDs and
    coefficients together. `error` is the approximation's error at `theta`.
    """
    structure, layout = integral_of(problem).structure, problem.layout
    problem = apart(problem)
    here, values = problem.value(theta) - error, []
    for channel, (of_coefficients, of_sds) in product(set(structure.channels), _SHRINKAGES):
        shrunk, is_in_part = theta.copy(), np.equal(structure.channels, channel)
        shrunk[layout.dense[channel]] *= of_coefficients
        shrunk[layout.own][is_in_part[structure.entries[0]]] *= of_sds
        values.append(problem.value(shrunk) - laplace_error(problem, shrunk))
    return float(np.nan_to_num(values, nan=-np.inf).max() - here)


def _of_patch(integral: Integral, layout: Layout, theta: Floats, rows: int, visit: Visit) -> float:
    peak, random = integral.peak(layout, theta, visit), np.random.default_rng([_SEED, visit.place])
    patch, spread = peak.joint.patch, peak.soft_spread
    size, (_, width) = patch.lead_size, patch.lead_shape
    nodes, log_weights = _inner_rule(width, patch.size == size, random)
    volumes = np.linalg.slogdet(spread.lead_root)[1]
    if patch.size == size:
        return Laplace(peak).value - float(
            _given_rest(peak, peak.u, nodes, log_weights).sum() + volumes.sum()
        )
    pairs = int(np.clip(_BUDGET / (2 * rows * len(log_weights)), _FEWEST_PAIRS, _MOST_PAIRS))
    noise = random.normal(size=(pairs, patch.size))
    noise[:, :size] = 0
    logs, is_rest = [], np.arange(patch.size) >= size
    for draw in (*noise, *-noise):
        u = peak.u + spread.from_standard(draw)
        of_groups = _given_rest(peak, u, nodes, log_weights)
        of_rest = patch.by_unit((draw**2 - u**2) / 2 * is_rest)
        logs.append(np.bincount(patch.units[patch.lead], of_groups) + of_rest)
    means = normalised(np.array(logs), 0)[0] - np.log(len(logs))
    return Laplace(peak).value - float(means.sum() + spread.log_volume)


def _inner_rule(width: int, is_alone: bool, random: np.random.Generator) -> tuple[Floats, Floats]:
    if width in _LEVELS:
        found = rule(width, _LEVELS[width] + 4 * is_alone * (width < 3) + 2 * is_alone)
        return found.nodes, found.log_weights
    half = random.normal(size=(width, _DRAWN_NODES // 2))
    nodes = np.hstack([half, -half])
    return nodes, ((nodes**2).sum(axis=0) + width * np.log(2 * np.pi)) / 2 - np.log(_DRAWN_NODES)


def _given_rest(peak: Site, u: Floats, nodes: Floats, log_weights: Floats) -> Floats:
    """Each lead group's log-integral, but for the volume of its nodes."""
    joint, patch = peak.joint, peak.joint.patch
    own, predictors = patch.lead_effects, joint.predictors(u)
    logs, length = [], max(2**17 // patch.rows, 1)
    for start in range(0, nodes.shape[1], length):
        moves = np.einsum(
            "gad,dk->kag", peak.soft_spread.lead_root, nodes[:, start : start + length]
        )
        total = joint.prior.log_density(u[patch.places[patch.lead]] + moves)[0].sum(axis=1)
        for block, rows, at, reach in zip(
            patch.blocks, patch.by_lead, predictors, joint.reaches, strict=True
        ):
            near = moves.take(rows.codes, axis=-1)
            moved = {c: at[c] + (along[own] * near).sum(axis=1) for c, along in reach.items()}
            rows.add(total, block.weighted(joint.term(block, at | moved).value))
        logs.append(total)
    return normalised(np.vstack(logs) + log_weights[:, None], 0)[0]
