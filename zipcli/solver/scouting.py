"""Other maxima of a large fit, sought on samples, since a pass over all rows is dear.

A doubtful zero part on many rows is mostly faint or steep. Either way few rows bear on it, and the
count part hardly depends on it. So each scout climbs the zero part alone, on a sample that is drawn
again whenever it has turned. Only the best ends are left for the whole problem to confirm.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.jet import FAR, ZERO, Jet, Predictors
from zipcli.models.model import Model
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.cells import ZeroLevels
from zipcli.solver.climb import is_leaving
from zipcli.solver.coded import combined
from zipcli.solver.focus import Focus, Sampled, costs, zero_part_alone
from zipcli.solver.information import Freedom
from zipcli.solver.newton import Control, Point, ascend
from zipcli.solver.problem import Problem
from zipcli.solver.starts import ROUGH, single_directions, without_inflation

# Slopes are of the zero predictor, for each standard deviation along its direction.
_STEEP_SLOPE = 6.0
_GENTLE, _USUAL, _ABRUPT = (1.2, 30), (3.0, 30), (20.0, 1)  # a start's slope and excess zeros
_NORMAL_REACH = 4.0  # standard deviations
_LITTLE_INFORMATION = 100  # on the intercept
_ODD_ZEROS, _FEW_DIRECTIONS = 8, 8
_SCOUTS_BY_ROUND = (64, 64, 16, 10, 6, 5, 5, 5)
_LEAST_KEPT, _KEPT_BY_ROUND = 300, 10_000  # rows kept whole, by one sample and by all
_LEG = Control(max_iterations=8, tolerance=1e-3)
_TURNED, _ALIKE = 0.9, 0.99  # cosines
_SMALL_GAIN = 0.5
_QUIET, _NEARLY_DECIDED, _DECIDED = 5.0, 8.0, 12.0  # predictors


@dataclass(frozen=True)
class Lead:
    """A place where the whole problem may have a top."""

    theta: Floats
    freedom: Freedom
    value: float | None = None  # known only if its sample has all the rows that matter
    is_limit: bool = False


def is_steep(problem: Problem, point: Point) -> bool:
    """Whether a mixture's zero part rests on a few rows near one plane."""
    if not problem.model.is_mixture:
        return False
    place = problem.layout.dense[ZERO]
    information = abs(point.sums.core[place.start, place.start]) / problem.totals.unit
    if not (_slope(point.theta[place]) > _STEEP_SLOPE and information < _LITTLE_INFORMATION):
        return False
    # One level on its way to a limit looks steep too, whatever the others are like.
    return _rows_within(problem, point, _NEARLY_DECIDED) < 10 * _LEAST_KEPT


def _rows_within(problem: Problem, point: Point, size: float) -> float:
    """How many have a zero predictor nearer to 0 than this."""
    return problem.row_total(partial(_is_within, size), point.theta) / problem.totals.unit


def _is_within(size: float, block: Block, at: Predictors) -> Jet:
    return Jet(1.0 * (np.abs(at[ZERO]) < size))


def scout(problem: Problem, origin: Point) -> Iterator[Lead]:
    """The origin's zero part is one of the starts."""
    if not (levels := ZeroLevels.of(problem)):
        yield from _leads(problem, origin)
        return
    # Every scout would make for the levels' limit, and then all would look alike.
    for lead in _leads(levels.others, replace(origin, theta=levels.ordinary(origin.theta))):
        yield replace(lead, theta=levels.certain(lead.theta))


def _leads(problem: Problem, origin: Point) -> Iterator[Lead]:
    place, unit = problem.layout.dense[ZERO], problem.totals.unit
    zero_part = np.eye(problem.layout.core_size)[place]
    counts = problem.maximising(partial(_plain_unless_certain, problem.model))
    start = Point.at(counts, origin.theta, origin.freedom.holding(zero_part))
    plain = ascend(counts, start, ROUGH).theta
    plain_value = problem.row_total(partial(without_inflation, problem.model), plain)
    focus = Focus(zero_part_alone(problem, plain))

    def with_zero_part(gamma: Floats) -> Floats:
        return np.concatenate([plain[: place.start], gamma, plain[place.stop :]])

    ends = _ends(focus, _unlike([origin.theta[place], *_starts(focus)]))
    seen = set()
    for sample, start in _placed(focus, ends):
        end = ascend(sample.problem, start, Control(), partial(_is_over, sample.problem, start))
        value = plain_value + end.value + sample.shortfall
        if (key := round(value / unit, 3)) in seen:
            continue
        seen.add(key)
        is_exact = _rows_within(sample.problem, end, _DECIDED) < _LEAST_KEPT
        if _has_strayed(sample.problem, start, end) or (end.converged and not is_exact):
            yield Lead(with_zero_part(start.theta), Freedom())
        elif (far := _spent(sample.problem, end)) is not None:
            yield Lead(with_zero_part(far), Freedom().holding(zero_part), value, is_limit=True)
        else:
            known = value if is_exact else None
            yield Lead(with_zero_part(end.theta), Freedom(), known, is_limit=not end.converged)


def _plain_unless_certain(model: Model, block: Block, at: Predictors) -> Jet:
    """Zeros that are certain would drag the count part down."""
    jet = without_inflation(model, block, at)
    if not block.counts.are_zero:
        return jet
    return jet.scaled(1.0 * ((at[ZERO] if model.models_zero else -at[ZERO]) < _QUIET))


def _ends(focus: Focus, moving: list[Floats]) -> list[Floats]:
    """Ever fewer scouts go on. Each is judged on a new sample, as it has climbed the noise of its
    last."""
    resting: list[Floats] = []
    for most in _SCOUTS_BY_ROUND:
        ranked = sorted(_placed(focus, moving), key=lambda pair: -pair[0].shortfall - pair[1].value)
        moving = []
        for sample, start in ranked[:most]:
            end = ascend(sample.problem, start, _LEG, partial(_is_over, sample.problem, start))
            is_resting = end.converged and _cosine(start.theta, end.theta) > _ALIKE
            (resting if is_resting else moving).append(end.theta)
        moving = _unlike(moving, resting)
    return _unlike(resting + moving)


def _placed(focus: Focus, gammas: Sequence[Floats]) -> list[tuple[Sampled, Point]]:
    """Each on a sample of its own. The fewer there are, the larger; but a steep one needs few."""
    share = max(_KEPT_BY_ROUND // max(len(gammas), 5), _LEAST_KEPT)
    sizes = [_LEAST_KEPT if _slope(gamma) > _STEEP_SLOPE else share for gamma in gammas]
    pairs = zip(focus.on(gammas, sizes), gammas, strict=True)
    return [(sample, Point.at(sample.problem, gamma)) for sample, gamma in pairs]


def _is_over(sample: Problem, start: Point, here: Point, step: Floats, decrement: float) -> bool:
    return _has_strayed(sample, start, here) or is_leaving(sample, here, step, decrement)


def _has_strayed(sample: Problem, start: Point, here: Point) -> bool:
    """To where its sample is thin, so that what it has gained may be noise."""
    has_gained = here.value - start.value > _SMALL_GAIN * sample.totals.unit
    return has_gained and _cosine(start.theta, here.theta) < _TURNED


def _spent(sample: Problem, end: Point) -> Floats | None:
    """The same plane made so steep that every row is at its limit, if that loses nothing."""
    zetas = each_block(sample.store, partial(sample.layout.predictors, end.theta))
    nearest = min(float(np.abs(at[ZERO]).min()) for at in zetas)
    if not nearest > _QUIET:
        return None
    far = end.theta * max(FAR / nearest, 1)
    return far if sample.value(far) > end.value - 1e-5 * sample.totals.unit else None


def _slope(gamma: Floats) -> float:
    return float(gamma[1:] @ gamma[1:]) ** 0.5  # type: ignore[no-any-return]


def _cosine(a: Floats, b: Floats) -> float:
    lengths = _slope(a) * _slope(b)
    return float(a[1:] @ b[1:] / lengths) if lengths else 1.0


def _unlike(gammas: Sequence[Floats], known: Sequence[Floats] = ()) -> list[Floats]:
    """Without those that repeat a known or an earlier one."""
    kept = list(known)
    for gamma in gammas:
        alike = (other for other in kept if _cosine(gamma, other) > _ALIKE)
        if not any(0.75 < (_slope(gamma) + 1) / (_slope(other) + 1) < 1.33 for other in alike):
            kept.append(gamma)
    return kept[len(known) :]


def _starts(focus: Focus) -> Iterator[Floats]:
    axes = [sign * way for way in single_directions(focus.whole) for sign in (1, -1)]
    odd = _towards_odd_zeros(focus.whole)
    yield from (_in_far_tail(focus, direction, *_USUAL) for direction in axes + odd)
    if len(axes) <= _FEW_DIRECTIONS:  # few enough to try again in other ways
        yield from (_in_far_tail(focus, direction, *_GENTLE) for direction in axes)
        yield from (_in_far_tail(focus, direction, *_ABRUPT) for direction in odd)


def _towards_odd_zeros(whole: Problem) -> list[Floats]:
    """Steep maxima form round the zeros that are both unlikely and far out."""
    found = np.hstack(each_block(whole.store, _oddest))
    rows = found[1:, np.argsort(-found[0], kind="stable")[:_ODD_ZEROS]].T
    rows[:, 0] = 0
    return [row / _slope(row) for row in rows if _slope(row) > 1e-6]


def _oddest(block: Block) -> Floats:
    """Their surprise, above their rows of the design."""
    if not block.counts.are_zero:
        return np.zeros((len(block.matrices[ZERO]) + 1, 0))
    matrix = block.matrix(ZERO)
    surprise = costs(block) + np.einsum("ij,ij->j", matrix, matrix) / 2
    surprise[block.weighted(1.0) == 0] = -np.inf
    rows = np.argsort(-surprise)[:_ODD_ZEROS]
    return np.vstack([surprise[rows], matrix[:, rows]])


def _in_far_tail(focus: Focus, direction: Floats, slope: float, excess: float) -> Floats:
    """A zero state that is likely only beyond nearly all rows."""
    along = np.concatenate([combined(direction, block.matrices[ZERO]) for block in focus.spread])
    slope *= _NORMAL_REACH / max(along.max(), _NORMAL_REACH)
    sign = 1 if focus.whole.model.models_zero else -1
    offsets = [block.offsets.get(ZERO, np.zeros(len(block))) for block in focus.spread]
    zetas = slope * along + sign * np.concatenate(offsets)
    odds = np.exp(zetas - zetas.max()).sum() * focus.spacing
    gamma = slope * direction
    gamma[0] = -zetas.max() - np.log(odds / excess)
    return sign * gamma
