"""Dietz and Böhning's (2000) two steps: the truncated fit, then p given that fit.

The zero part's columns are indicators of the cells that each have their own p.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.messages import ZipfitError
from zipcli.models.jet import COUNT, FAR, ZERO, Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.boundary import movable_rows, spent_slack
from zipcli.solver.climb import Solution
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Control, Iteration
from zipcli.solver.problem import Problem
from zipcli.solver.starts import positive_counts_only


class UnknownMeanError(ZipfitError):
    """The first step leaves some row without the mean that the second step needs."""


@dataclass(frozen=True)
class TwoSteps:
    solution: Solution
    at_bound: Mask  # for each cell


def fit_in_two_steps(
    problem: Problem, control: Control, maximise: Callable[[Problem, Control], Solution]
) -> TwoSteps:
    place = problem.layout.dense[ZERO]
    first = maximise(problem.first_step, control)
    _check_mu_is_known(problem, first)
    theta = first.point.theta.copy()
    theta[place], at_bound = _conditional_p(problem, theta)
    sums = problem.sums(theta)
    freedom = first.point.freedom.holding(np.eye(problem.layout.core_size)[place][at_bound])
    trace = (*first.point.trace, Iteration("p step", sums.value, np.nan))
    point = replace(first.point, theta=theta, sums=sums, freedom=freedom, trace=trace)
    return TwoSteps(replace(first, point=point), at_bound)


def _check_mu_is_known(problem: Problem, first: Solution) -> None:
    """The second step needs every row's mu. It can be 0 only where the count is 0 too."""
    if first.status != "boundary":
        return
    theta = first.point.theta
    slack = spent_slack(problem.first_step, theta)[COUNT]
    rows = movable_rows(problem.first_step, theta, COUNT, slack)
    vanishes = rows.predictor < -FAR / 2
    if (
        first.runaway
        or (np.abs(rows.predictor) < FAR / 2).any()
        or (vanishes & ~rows.is_zero).any()
    ):
        shapes = "".join(f", or {s.name} be infinite" for s in problem.model.shapes.values())
        raise UnknownMeanError(
            "The zero-modified model needs a mean for every row from its first step, the truncated "
            "fit, and these data do not give one: some level's positive counts may all be 1"
            f"{shapes}."
        )


def staged(problem: Problem) -> Problem:
    """The two steps' own objectives side by side. Their scores are uncorrelated, because the
    first conditions on which counts are zero and the second sees nothing else."""
    return problem.maximising(partial(_both_steps, problem.model))


def _both_steps(model: Model, block: Block, at: Predictors) -> Jet:
    whole = model.log_density(block.counts, at)
    second_step = Jet.of(ZERO, (0.0, whole.first[ZERO], whole.second[ZERO, ZERO]))
    return positive_counts_only(model, block, at) + second_step


def _conditional_p(problem: Problem, theta: Floats) -> tuple[Floats, Mask]:
    """Each cell's score falls as p rises, so its root is bracketed by 0 and p's bound."""
    place = problem.layout.dense[ZERO]
    survey = partial(_survey_cells, problem.model, problem.layout, theta)
    largest_nonzero, has_positive = np.max(each_block(problem.store, survey), axis=0)
    bound = 1 / np.where(largest_nonzero > 0, largest_nonzero, 1)  # a resample can lack a cell

    def score_and_information(p: Floats) -> tuple[Floats, Floats]:
        trial = theta.copy()
        trial[place] = p
        sums = problem.sums(trial)
        return sums.score[place], sums.core.diagonal()[place]

    at_top = score_and_information(bound * (1 - 1e-12))[0] >= 0
    at_bound = at_top | (has_positive == 0)
    low, high = np.zeros_like(bound), bound.copy()
    p = bound / 2
    for _ in range(200):
        score, information = score_and_information(p)
        low, high = np.where(score > 0, p, low), np.where(score > 0, high, p)
        newton = p + score / information
        following = np.where((low <= newton) & (newton < high), newton, (low + high) / 2)
        settled = at_bound | (np.abs(newton - p) <= 1e-13 * p)
        if settled.all():
            break
        p = np.where(settled, p, following)
    return np.where(has_positive == 0, 0.0, np.where(at_top, bound, p)), at_bound


def _survey_cells(model: Model, layout: Layout, theta: Floats, block: Block) -> Floats:
    cells = block.matrices[ZERO]
    nonzero = model.family.log_nonzero(layout.predictors(theta, block), block.counts.trials)
    has_positive = cells.max(axis=1) * (not block.counts.are_zero)
    return np.array([(cells * np.exp(nonzero.value)).max(axis=1), has_positive])
