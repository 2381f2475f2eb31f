"""Refusing a design in which a column looks aliased only because a variable is far from zero.

If x varies by 1 around 1e9, then x*w is nearly a multiple of w, and x^2 has lost its curvature to
rounding. The test is whether the design gains columns when x is moved close to zero.
"""

from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from zipcli.design.expression import has_steps
from zipcli.design.features import Factor, Numeric
from zipcli.design.recipe import PART_NAMES, Part, Recipe
from zipcli.fitting.sample import Sample, Samples, Survey, chunk_rows, design_block, read_inputs
from zipcli.messages import ZipfitError, listed
from zipcli.models.jet import Channel
from zipcli.solver.basis import Basis, find_basis
from zipcli.solver.blocks import Block

# These are ratios of a variable's size to its range.
_HARMS_POWERS_FROM = 30.0  # calendar years have about 100
_HARMS_OTHER_COLUMNS_FROM = 1e7  # it is then nearly constant, and can stand in for an intercept
_CONSTANT_FROM = 1e14  # its range is then only rounding
# A column is clearly independent if the earlier ones leave this share of its spread.
_CLEARLY_INDEPENDENT = 1e-4

Ranges = dict[str, tuple[float, float]]


def check_aliases(
    recipe: Recipe, channel: Channel, basis: Basis, samples: Samples, survey: Survey
) -> None:
    """Raise an error if a part's aliased columns would not be aliased nearer to zero."""
    part = recipe.parts[channel]
    if not (ranges := _far_variables(part, basis, survey.domain.ranges)):
        return
    if _true_rank(recipe, channel, ranges, samples) <= basis.kept.sum():
        return
    name, (low, high) = max(ranges.items(), key=lambda item: _size_over_range(*item[1]))
    lost = listed(compress(part.column_names(), ~basis.kept), 4)
    raise ZipfitError(
        f"{name} is too far from zero for its spread: its values are near {low:.6g} and differ by "
        f"only {high - low:.3g}. The {PART_NAMES[channel]} part's {lost} cannot then be computed "
        f"precisely enough. Subtract a constant from {name}, such as its smallest value."
    )


def _true_rank(recipe: Recipe, channel: Channel, far: Ranges, samples: Samples) -> int:
    """Return a lower bound on the rank that a part's design has in exact arithmetic."""
    part = recipe.parts[channel]
    # With a constant in the design, shifting a variable leaves its linear relations as they were.
    needs_intercept = not (part.has_intercept or part.absorb)
    whole = Part(((),) * needs_intercept + part.terms, part.absorb)
    groups = len(part.absorb.levels) if part.absorb else 0
    alone = replace(recipe, parts={channel: whole}, trials=None)

    def rank(shifts: dict[str, float], least_share: float = 0.0) -> int:
        store = samples.store(partial(_shifted_blocks, alone, shifts))
        columns = find_basis(store, channel, whole.has_intercept, groups).columns
        shares = np.abs(columns.diagonal()) / np.linalg.norm(columns, axis=0)
        return int((shares > least_share).sum())

    # The variables go to just above zero, where logarithms and roots still exist.
    to_zero = {name: 0.01 * (high - low) - low for name, (low, high) in far.items()}
    # A true relation that depends on the origin is broken by a small shift as well.
    nearby = {name: high - low for name, (low, high) in far.items()}
    unshifted = rank({})
    gained = rank(to_zero, _CLEARLY_INDEPENDENT) - max(rank(nearby), unshifted)
    has_constant = any(all(isinstance(f, Factor) for f in term) for term in part.terms)
    return unshifted + max(gained, 0) - (needs_intercept and not has_constant)


def _size_over_range(low: float, high: float) -> float:
    return max(abs(low), abs(high)) / (high - low) if high > low else np.inf


def _far_variables(part: Part, basis: Basis, ranges: Ranges) -> Ranges:
    """Return the ranges of the variables whose distance from zero may have aliased a column."""
    found = {}
    for term, span in part.spans.items():
        least = _HARMS_OTHER_COLUMNS_FROM if basis.kept[span].all() else _HARMS_POWERS_FROM
        smooth = (f for f in term if isinstance(f, Numeric) and not has_steps(f.expression))
        for name in (name for feature in smooth for name in feature.names if name in ranges):
            if least < _size_over_range(*ranges[name]) < _CONSTANT_FROM:
                found[name] = ranges[name]
    return found


def _shifted_blocks(recipe: Recipe, shifts: dict[str, float], sample: Sample) -> list[Block]:
    """Return the design of a recipe with one part, after adding the shifts to its variables."""
    inputs, length, blocks = read_inputs(recipe, sample.table), chunk_rows(recipe), []
    for start in range(0, len(sample.rows), length):
        rows = inputs.take(sample.rows[start : start + length])
        numbers = {name: values + shifts.get(name, 0) for name, values in rows.numbers.items()}
        (channel,) = recipe.parts
        with np.errstate(all="ignore"):
            block = design_block(recipe, replace(rows, numbers=numbers), np.ones(rows.size))
        block.matrices[channel] = np.nan_to_num(block.matrix(channel), posinf=0, neginf=0)
        blocks.append(block)
    return blocks
