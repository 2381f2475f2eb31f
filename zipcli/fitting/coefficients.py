"""The estimate in the user's units: each coefficient has a standard error, or a flag."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import compress, product

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.recipe import PART_NAMES, Recipe, Term
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.random.variances import variation_names, variations, widening_effects
from zipcli.messages import listed
from zipcli.models.jet import COUNT, DISPERSION, FAR, TAU, ZERO, Channel, Jet, Predictors
from zipcli.models.model import Model
from zipcli.models.shape import Shape
from zipcli.solver.basis import INTERCEPT_ALONE, Basis
from zipcli.solver.blocks import Block
from zipcli.solver.boundary import Movable, Slack, constraints, movable_rows, spent_slack
from zipcli.solver.cones import forced_signs

_FLAG_OF_SIGN = {1: "+inf", -1: "-inf", 0: "undetermined"}


@dataclass(frozen=True)
class Coefficient:
    channel: Channel | None  # None for a random effect's SD or correlation
    term: str
    source: Term | None  # the model term that it belongs to; None for a shape
    functional: Floats  # of the core; for a shape it gives the solver's scale
    estimate: float = math.nan
    std_error: float = math.nan
    flag: str | None = None
    shape: Shape | None = None
    slope: float = 1.0  # of the estimate with respect to the functional
    effects: tuple[int, ...] = ()  # the random effect that it is the SD of, or the two correlated

    @property
    def lacks_only_error(self) -> bool:
        return self.flag is not None and not math.isnan(self.estimate)

    def prefix(self, model: Model) -> str:
        return "" if self.shape else prefix(model, self.channel)

    @property
    def part(self) -> str:
        if self.channel is None:
            return "random"
        return "shape" if self.shape else PART_NAMES[self.channel]


def column_names(
    model: Model, recipe: Recipe, channel: Channel, show: Callable[[str], str] = str
) -> list[str]:
    part = recipe.parts[channel]
    if channel == ZERO and model.has_cells:
        cells = product(*(feature.suffixes for feature in part.features))
        return [f"p[{','.join(map(str, cell))}]" if cell else "p" for cell in cells]
    return part.column_names(show)


def prefix(model: Model, channel: Channel | None) -> str:
    if channel is None:
        return ""
    return {COUNT: f"{model.family.prefix}_", ZERO: "Lg_", DISPERSION: "Ds_"}.get(channel, "")


def listed_names(estimate: Estimate, items: Iterable[Coefficient], most: int = 8) -> str:
    return listed((item.prefix(estimate.model) + item.term for item in items), most)


@dataclass(frozen=True)
class Infinities:
    """What is at infinity, or undetermined, in a boundary fit."""

    estimate: Estimate

    @cached_property
    def slack(self) -> dict[Channel, Slack]:
        if self.estimate.solution.status != "boundary":
            return {}
        found = spent_slack(self.estimate.problem.first_step, self.estimate.solution.point.theta)
        return {channel: slack for channel, slack in found.items() if slack}

    @cached_property
    def rows(self) -> dict[Channel, Movable]:
        """The rows that each slack moves, signed by the infinity they have reached, if any."""
        found, theta = {}, self.estimate.solution.point.theta
        for channel, slack in self.slack.items():
            rows = movable_rows(self.estimate.problem.first_step, theta, channel, slack)
            reached = np.sign(rows.predictor) * (np.abs(rows.predictor) > FAR / 2)
            # A row to which this predictor is nothing may have been swept along.
            is_own_way = (rows.sign == reached) | (rows.zero_making_sign == reached)
            found[channel] = replace(rows, sign=reached * is_own_way)
        return found

    @cached_property
    def no_inflation(self) -> bool:
        problem = self.estimate.problem
        if ZERO not in self.slack and TAU not in self.slack:
            return False
        total = problem.row_total(partial(_pi, problem.model), self.estimate.solution.point.theta)
        return total < 1e-12 * problem.totals.unit

    def has_vanished(self, channel: Channel) -> bool:
        """Whether a part with an intercept has no excess zeros, or no shape, left in any row."""
        part = self.estimate.recipe.parts.get(channel)
        if channel not in self.slack or not (part and part.has_intercept):
            return False
        if channel != DISPERSION:
            return channel == ZERO and self.no_inflation
        signs = self.rows[channel].sign
        is_whole = self.slack[channel].directions.shape[1] == self.estimate.problem.layout.width(
            channel
        )
        return bool(is_whole and (signs < 0).any() and not (signs > 0).any())

    def flags(
        self, channel: Channel, functionals: Floats, *, are_coefficients: bool
    ) -> list[str | None]:
        """Return the flag of each linear combination of one part's parameters.

        `functionals` has them as unit rows over the core. `are_coefficients` says that they are
        all the part's coefficients, in their order.
        """
        flags: list[str | None] = [None] * len(functionals)
        problem, ridges = self.estimate.problem, self.estimate.solution.ridges
        place = problem.layout.dense[channel]
        basis = problem.bases.get(channel, INTERCEPT_ALONE) if are_coefficients else None
        units = functionals[:, place]
        if ridges is not None:
            for index in np.flatnonzero(_moves(basis, units, ridges.T[place], 1e-4).any(axis=1)):
                flags[index] = "undetermined"
        if channel in self.slack:
            slack = self.slack[channel]
            loose = _moves(basis, units, slack.directions, 1e-8)
            lost = np.flatnonzero(loose.any(axis=1))
            if self.has_vanished(channel):
                # The intercept says so, and the slopes have no meaning.
                signs = [int(self.rows[channel].sign[0]) * (index == 0) for index in lost]
            else:
                signs = forced_signs(constraints(slack, self.rows[channel]), loose[lost])
            for index, sign in zip(lost, signs, strict=True):
                flags[index] = _FLAG_OF_SIGN[sign]
        return flags


def _moves(basis: Basis | None, units: Floats, directions: Floats, least: float) -> Floats:
    """Return how each coefficient moves along each direction, with zeros if it is negligible.

    `units` has the coefficients as unit rows, and `directions` has columns, both in a part's
    working coefficients. If a covariate is far from zero, as a year is, its slope makes up nearly
    all of the intercept's unit row and would hide the intercept's own movement. So the intercept
    is judged at the means of the covariates whose slopes do not move. Without a `basis`, the rows
    are any combinations of coefficients.
    """
    moves = units @ directions
    is_moved = np.abs(moves).max(axis=1, initial=0) > least
    if basis and basis.has_intercept and not is_moved[0]:
        intercept = basis.transform[0] - (basis.centre[:, 0] * is_moved) @ basis.transform
        moves[0] = intercept @ directions / np.hypot.reduce(intercept)
        is_moved[0] = np.abs(moves[0]).max(initial=0) > least
    return np.asarray(moves * is_moved[:, None])


def _pi(model: Model, block: Block, at: Predictors) -> Jet:
    return Jet(model.pi(at).value)


def coefficients_of(estimate: Estimate, infinities: Infinities) -> list[Coefficient]:
    problem, found = estimate.problem, []
    for channel in sorted(problem.layout.dense):
        shape = None if channel in estimate.recipe.parts else problem.model.shapes[channel]
        if shape:  # with no terms, it is reported on its own scale
            names = [shape.name]
            sources: list[Term | None] = [None]
        else:
            names = column_names(problem.model, estimate.recipe, channel)
            spans = estimate.recipe.parts[channel].spans.items()
            sources = [term for term, span in spans for _ in range(span.stop - span.start)]
        functionals = problem.natural(channel)
        # As unit rows, so that no unit of measurement can overflow a variance.
        sizes = np.hypot.reduce(functionals, axis=1, initial=0)
        units = functionals / np.where(sizes > 0, sizes, 1)[:, None]
        values = functionals @ estimate.solution.point.theta[: problem.layout.core_size]
        variances = ((units @ estimate.covariance.core) * units).sum(axis=1)
        errors = sizes * np.sqrt(np.maximum(variances, 0))
        errors[estimate.covariance.is_singular(units.T, variances)] = np.nan
        flags = infinities.flags(channel, units, are_coefficients=True)
        flags = _with_runaway(estimate, channel, units, flags)
        for index, name in enumerate(names):
            flag = flags[index] if sizes[index] else "aliased"
            numbers = float(values[index]), float(errors[index])
            found.append(
                Coefficient(
                    channel, name, sources[index], functionals[index], *numbers, flag, shape
                )
            )
    found = _with_p_at_bound(estimate, found)
    if estimate.recipe.random_terms:
        found = [*(_with_widening(estimate, item) for item in found), *_of_effects(estimate)]
    return [_finished(item) for item in found]


def _of_effects(estimate: Estimate) -> Iterator[Coefficient]:
    found = variations(estimate.recipe, estimate.problem, estimate.solution)
    for name, item in zip(variation_names(estimate.recipe), found, strict=True):
        size = float(np.hypot.reduce(item.gradient)) or 1.0
        error = size * float(estimate.covariance.std_errors(item.gradient[None] / size)[0])
        flag = item.flag or ("boundary" if estimate.is_at_corner else None)
        yield Coefficient(
            None, name, None, item.gradient, item.estimate, error, flag, effects=item.effects
        )


def _with_widening(estimate: Estimate, item: Coefficient) -> Coefficient:
    """A part's coefficients grow in step with an SD that has no top."""
    widenings, channels = estimate.solution.widenings, estimate.posterior.structure.channels
    if item.flag or not widenings:
        return item
    is_wide = widening_effects(estimate.problem, estimate.solution)
    if item.channel not in list(compress(channels, is_wide)):
        return item
    if estimate.has_laplace_failed:
        return replace(item, flag="undetermined")
    trend = float(item.functional @ widenings[-1].trend) / float(np.linalg.norm(item.functional))
    return replace(item, flag=_FLAG_OF_SIGN[int(np.sign(trend)) * (abs(trend) > 0.05)])


def _with_runaway(
    estimate: Estimate, channel: Channel, units: Floats, flags: list[str | None]
) -> list[str | None]:
    """Add the flags of a diverging shape parameter, and of the coefficients that follow it."""
    problem, runaway = estimate.problem, estimate.solution.runaway
    if runaway is None:
        return flags
    place, basis = problem.layout.dense[channel], problem.bases.get(channel, INTERCEPT_ALONE)
    is_the_shape = channel == runaway.channel and channel not in estimate.recipe.parts
    may_follow = is_the_shape or channel == ZERO or not estimate.is_at_corner
    least = 0.0 if is_the_shape else 0.01
    trends = _moves(basis, units[:, place], runaway.trend[place, None], least)[:, 0] * may_follow
    otherwise = "boundary" if estimate.is_at_corner else None
    return [
        flag or (_FLAG_OF_SIGN[int(np.sign(trend))] if trend else otherwise)
        for flag, trend in zip(flags, trends, strict=True)
    ]


def _with_p_at_bound(estimate: Estimate, items: list[Coefficient]) -> list[Coefficient]:
    if estimate.p_at_bound is None:
        return items
    at_bound = iter(estimate.p_at_bound)
    cells = [item for item in items if item.channel != ZERO or item.flag != "aliased"]
    return [
        replace(item, flag="boundary") if item.channel == ZERO and next(at_bound) else item
        for item in cells
    ]


def _finished(item: Coefficient) -> Coefficient:
    """On its natural scale, and without the numbers that do not exist."""
    if item.shape:
        value, slope = item.shape.natural(item.estimate)
        item = replace(item, estimate=value, std_error=item.std_error * slope, slope=slope)
        if item.flag == "-inf" and value >= 0:
            item = replace(item, estimate=0.0, flag="boundary")
    if item.flag is None:  # a singular sandwich leaves the estimate, but not its error
        return replace(item, flag="undetermined") if math.isnan(item.std_error) else item
    value = item.estimate if item.flag == "boundary" else math.nan
    return replace(item, estimate=value, std_error=math.nan)
