"""The EM algorithm: Lambert's (1992) for inflated models, Dietz and Böhning's (2000) for
truncated counts. EM slows to a crawl near the top, so Newton's method takes the last steps."""

from dataclasses import replace
from functools import partial

from zipcli.arrays import Floats
from zipcli.models.jet import Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.blocks import Block
from zipcli.solver.climb import Disagreement, Solution, climb
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Control, Point, ascend
from zipcli.solver.problem import Problem
from zipcli.solver.search import maximise

_M_STEP = Control(max_iterations=10, tolerance=1e-6)
_HANDOVER_GAIN = 1e-5


def maximise_by_em(problem: Problem, control: Control) -> Solution:
    """Run Newton's whole search, and then EM from the start that led to its answer.

    EM's path can end on a lower peak. It is then started nearer, and Newton's answer is the last
    resort.
    """
    best, first = maximise(problem, control), None
    tie = problem.totals.rounding + 1e-6 * problem.totals.unit
    answer, restart = best, None
    for share in (0.0, 0.5, 0.9):
        start = best.start + share * (best.point.theta - best.start)
        found = climb(problem, _cycle(problem, Point.at(problem, start), control), control)
        if best.status == "not_converged":
            return found
        first = first or found
        if found.status == best.status and found.value > best.value - tie:
            answer = replace(
                found, higher_at_boundary=best.higher_at_boundary, other_ends=best.other_ends
            )
            restart = share
            break
    assert first is not None
    if restart == 0 and first.value < best.value + 100 * tie:
        return answer
    ends = Disagreement(first.status, first.value, best.status, best.value, restart)
    return replace(answer, disagreement=ends)


def _cycle(problem: Problem, point: Point, control: Control) -> Point:
    model = problem.model
    for _ in range(control.max_iterations):
        store = problem.store.rewritten(partial(_expect, model, problem.layout, point.theta))
        complete = replace(problem, store=store).maximising(partial(_complete_data, model))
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
    return replace(block, latent=model.latent(block.counts, layout.predictors(theta, block)))


def _complete_data(model: Model, block: Block, at: Predictors) -> Jet:
    if block.latent is None:
        return model.log_density(block.counts, at)
    return model.complete_data(block.counts, block.latent, at)
