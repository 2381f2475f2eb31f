"""The EM algorithm: Lambert's (1992) for inflated models, Dietz and Böhning's (2000) for
truncated counts. EM slows to a crawl near the top, so Newton's method takes the last steps."""

from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import Jet, Predictors
from zipcli.models.zeros import Hurdle, Inflated, Model, TwoState
from zipcli.solver.blocks import Block
from zipcli.solver.climb import Solution, climb
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Control, Point, ascend
from zipcli.solver.problem import Problem
from zipcli.solver.search import maximise

_M_STEP = Control(max_iterations=10, tolerance=1e-6)
_HANDOVER_GAIN = 1e-5


def maximise_by_em(problem: Problem, control: Control) -> Solution:
    """EM from the start that leads to the highest maximum."""
    best = maximise(problem, control)
    tie = problem.totals.rounding + 1e-6 * problem.totals.unit
    # EM's path can end on another peak than Newton's from the same start; then start nearer.
    for share in (0, 0.5, 0.9):
        start = best.start + share * (best.point.theta - best.start)
        found = climb(problem, _cycle(problem, Point.at(problem, start), control), control)
        if best.status == "not_converged":
            return found
        if found.status == best.status and found.value > best.value - tie:
            return replace(found, higher_at_boundary=best.higher_at_boundary, rivals=best.rivals)
    return best


def _cycle(problem: Problem, point: Point, control: Control) -> Point:
    model = problem.model
    for _ in range(control.max_iterations):
        store = problem.store.rewritten(partial(_expect, model, problem.layout, point.theta))
        complete = replace(problem, store=store, stand_in=partial(_complete_data, model))
        theta = ascend(complete, Point.at(complete, point.theta), _M_STEP).theta
        sums = problem.sums(theta)
        gain = sums.value - point.value
        if not gain > 0:
            break
        point = point.moved(theta, sums, "em")
        if gain < _HANDOVER_GAIN * problem.totals.unit:
            break
    return point


def _expect(model: Model, layout: Layout, theta: Floats, block: Block) -> Block:
    """The E step: a zero's chance of being an excess zero, or a positive row's unseen zeros."""
    at, trials = layout.predictors(theta, block), block.counts.trials
    if isinstance(model, Inflated) and block.counts.are_zero:
        log_latent = model.log_pi(at).value - model.log_zero(at, trials).value
    elif not isinstance(model, Inflated) and not block.counts.are_zero:
        family = model.family
        log_latent = family.log_zero(at, trials).value - family.log_nonzero(at, trials).value
    else:
        return block
    return replace(block, latent=np.exp(log_latent))


def _complete_data(model: Model, block: Block, at: Predictors) -> Jet:
    """The log-likelihood that the M step maximises."""
    if block.latent is None:
        return model.log_density(block.counts, at)
    log_zero = model.family.log_zero(at, block.counts.trials)
    if block.counts.are_zero:
        assert isinstance(model, TwoState)
        counted = (model.log_not_pi(at) + log_zero).scaled(1 - block.latent)
        return model.log_pi(at).scaled(block.latent) + counted
    augmented = model.family.log_pmf(block.counts, at) + log_zero.scaled(block.latent)
    return augmented + model.log_not_pi(at) if isinstance(model, Hurdle) else augmented
