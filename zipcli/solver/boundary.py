"""Finding the directions along which the likelihood climbs to infinity.

A row is *quiet* in a channel when that predictor has almost stopped mattering to it. If the
other rows leave some direction undetermined, and along it every quiet row moves towards its own
limit, the top lies at infinity. The fit is then pushed so far that way that those rows are
*spent*, and continues in the directions that are left. No threshold on coefficients is involved,
and the likelihood is always the true one, at a finite if distant point.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from zipcli.arrays import Floats, Indices, Mask
from zipcli.models.jet import COUNT, FAR, ZERO, Channel, Jet
from zipcli.models.model import Model
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.coded import combined, raw_products, unmixed
from zipcli.solver.cones import FIRST_OF_MANY, MANY_CONSTRAINTS, MOVES, separating_direction
from zipcli.solver.information import Freedom
from zipcli.solver.layout import Layout
from zipcli.solver.newton import Point
from zipcli.solver.problem import Problem

_QUIET = 1e-4
_SPENT = 1e-13
_NEAR_LIMIT = 1e-2
_FAR_OUT = 3.0
_PAIRED_ROWS = 30


@dataclass(frozen=True)
class Slack:
    """What a channel's live rows leave undetermined."""

    directions: Floats  # orthonormal columns, in the channel's own coefficients
    group_means: Floats  # of the live rows: columns by groups
    free_groups: Mask  # groups without a live row

    def __bool__(self) -> bool:
        return bool(self.directions.size or self.free_groups.any())


@dataclass(frozen=True)
class Movable:
    """The rows that a channel's slack can move."""

    coordinates: Floats  # rows by slack directions
    predictor: Floats
    sign: Floats  # the way to the row's limit, or 0 when either will do
    zero_making_sign: Floats  # the same, but where either will do, the way that makes a zero
    groups: Indices
    is_zero: Mask
    frequency: Floats


def push_to_limit(problem: Problem, point: Point) -> Point | None:
    """The point moved out to the limit that it is heading for; None if it is heading for none."""
    slack = find_slack(problem, point.theta, _QUIET)
    if not any(slack.values()):
        return None
    theta, value, is_refused = _pushed(problem, point.theta, point.value, slack)
    spent = spent_slack(problem, theta)
    if is_refused:  # some quiet rows may yet come back, but the spent ones must not stay halfway
        theta = _pushed(problem, theta, value, spent)[0]
    freedom = freedom_left(problem.layout, spent)
    if theta is point.theta and _dimension(freedom) >= _dimension(point.freedom):
        return None
    moved = point.moved(theta, problem.sums(theta), "limit")
    return Point(theta, moved.sums, freedom, moved.trace)


def _pushed(
    problem: Problem, theta: Floats, value: float, slack: dict[Channel, Slack]
) -> tuple[Floats, float, bool]:
    """With its value, and whether some part stayed because its push would lose."""
    allowance = problem.noise + 1e-8 * problem.totals.unit
    # A zero that is certain for one reason first tries to be so for the other too, so that a
    # level of all zeros reads the same whichever way the ascent happened to approach it.
    origin, movable, is_refused = None, {}, False
    for prefer_zero in (True, False):
        if origin is not theta:
            origin = theta
            movable = {c: movable_rows(problem, origin, c, own) for c, own in slack.items() if own}
        for channel, rows in movable.items():
            rows = replace(rows, sign=rows.zero_making_sign) if prefer_zero else rows
            if (shift := _push(problem.layout, origin, channel, slack[channel], rows)) is None:
                continue
            if (pushed := problem.value(theta + shift)) >= value - allowance:
                theta, value = theta + shift, pushed
            elif not prefer_zero:
                is_refused = True
    return theta, value, is_refused


def spent_slack(problem: Problem, theta: Floats) -> dict[Channel, Slack]:
    return find_slack(problem, theta, _SPENT)


def _dimension(freedom: Freedom) -> int:
    """Zero for full freedom, and less for each direction that is held."""
    core = 0 if freedom.core is None else freedom.core.shape[1] - freedom.core.shape[0]
    return core - (0 if freedom.frozen is None else int(freedom.frozen.sum()))


def flat_directions(layout: Layout, slack: dict[Channel, Slack]) -> Floats:
    """The undetermined directions of the core, as rows."""
    rows = []
    for channel, loose in slack.items():
        dense = np.zeros((loose.directions.shape[1], layout.core_size))
        dense[:, layout.dense[channel]] = loose.directions.T
        rows.append(dense)
        if channel in layout.groups and channel not in layout.tail:
            rows.append(np.eye(layout.core_size)[layout.groups[channel]][loose.free_groups])
    return np.vstack(rows)


def freedom_left(layout: Layout, slack: dict[Channel, Slack]) -> Freedom:
    frozen = np.array([slack[channel].free_groups for channel in layout.tail])
    freedom = Freedom(None, frozen if frozen.any() else None)
    for channel, own in slack.items():  # one at a time, so that no axis mixes two parts
        freedom = freedom.holding(flat_directions(layout, {channel: own}))
    return freedom


def along_slack(layout: Layout, channel: Channel, slack: Slack, amounts: Floats) -> Floats:
    """A change of all parameters that moves along the slack and leaves every live row alone."""
    shift = np.zeros(layout.size)
    shift[layout.dense[channel]] = direction = slack.directions @ amounts
    if channel in layout.groups:
        shift[layout.groups[channel]] = -direction @ slack.group_means
    return shift


def find_slack(problem: Problem, theta: Floats, threshold: float) -> dict[Channel, Slack]:
    layout = problem.layout
    shares = problem.store.map(partial(_live_sums, problem.row_jets(theta), layout, threshold))
    slack = {}
    for channel in layout.dense:
        products, totals = (sum(share[channel][part] for share in shares) for part in (0, 1))
        assert isinstance(totals, np.ndarray)
        means = totals[:-1] / np.maximum(totals[-1], 1)
        values, vectors = np.linalg.eigh(products - means @ totals[:-1].T)
        undetermined = values <= 1e-13 * max(np.trace(products), problem.totals.rows)
        slack[channel] = Slack(_settled(vectors[:, undetermined]), means, totals[-1] == 0)
    return slack


def _settled(directions: Floats) -> Floats:
    """Axes that depend on their span alone, where eigh would let rounding choose."""
    size, count = directions.shape
    if not count:
        return directions
    aims = np.sin(np.outer(np.arange(1, size + 1) ** 1.5, np.arange(1, count + 1)))
    rotation, triangle = np.linalg.qr(directions.T @ aims)
    return np.asarray(directions @ (rotation * np.where(triangle.diagonal() < 0, -1, 1)))


def _activity(jet: Jet, channel: Channel, rows: int) -> Floats:
    slope, curvature = jet.first.get(channel, 0.0), jet.second.get((channel, channel), 0.0)
    return np.broadcast_to(np.abs(slope) + np.abs(curvature), rows)


def _live_sums(
    jets: Callable[[Block], Jet], layout: Layout, threshold: float, blocks: Sequence[Block]
) -> dict[Channel, tuple[Floats, Floats]]:
    """For each channel, the live rows' cross-products, and their sums and number by group."""
    sums = {
        channel: (
            np.zeros((layout.width(channel),) * 2),
            np.zeros((layout.width(channel) + 1, layout.group_count(channel))),
        )
        for channel in layout.dense
    }
    raw: dict[Channel, Floats] = {}
    with np.errstate(all="ignore"):
        for block in blocks:
            jet = jets(block)
            for channel, (_, totals) in sums.items():
                live = (_activity(jet, channel, len(block)) > threshold).astype(float)
                columns = block.columns(channel)
                raw[channel] = raw.get(channel, 0) + raw_products(columns, columns, live)
                if channel in layout.groups:
                    block.groups[channel].add(totals[:-1], columns * live)
                    block.groups[channel].add(totals[-1], live)
    for channel, own in raw.items():
        sums[channel][0][:] = unmixed(blocks[0].columns(channel), blocks[0].columns(channel), own)
    return sums


def movable_rows(problem: Problem, theta: Floats, channel: Channel, slack: Slack) -> Movable:
    select = partial(_movable, problem.model, problem.layout, theta, channel, slack)
    return Movable(*map(np.concatenate, zip(*each_block(problem.store, select), strict=True)))


def _movable(
    model: Model, layout: Layout, theta: Floats, channel: Channel, slack: Slack, block: Block
) -> tuple[Floats, ...]:
    matrix, groups = block.columns(channel), np.zeros(len(block), dtype=np.intp)
    in_free_group = np.zeros(len(block), dtype=bool)
    if channel in layout.groups:
        groups = block.groups[channel].codes
        matrix, in_free_group = matrix - slack.group_means[:, groups], slack.free_groups[groups]
    coordinates = combined(slack.directions.T, matrix).T
    rows = in_free_group | (np.abs(coordinates) > MOVES).any(axis=1)
    if not rows.all():
        block = block.take(np.flatnonzero(rows)) if rows.any() else block.take(slice(1))
        coordinates, groups = coordinates[rows], groups[rows]
    at = layout.predictors(theta, block)

    def log_density_at(predictor: Floats) -> Floats:
        return np.asarray(model.log_density(block.counts, {**at, channel: predictor}).value)

    far = FAR + np.abs(at[channel])
    here, up, down = map(log_density_at, (at[channel], far, -far))
    near_up, near_down = np.abs(up - here) < _NEAR_LIMIT, np.abs(down - here) < _NEAR_LIMIT
    better = np.where(np.abs(up - down) > _SPENT, np.sign(up - down), 0)
    stays = (np.abs(at[channel]) > _FAR_OUT) & (better != 0)  # far out already, it keeps its side
    tie = _zero_making_sign(model, channel) if block.counts.are_zero else 0
    choices = np.where(stays, np.sign(at[channel]), better), np.where(better == 0, tie, better)
    signs = [np.where(near_up & near_down, own, near_up * 1.0 - near_down) for own in choices]
    frequency = 1.0 if block.frequencies is None else block.frequencies
    others = at[channel], *signs, groups, block.counts.are_zero, frequency
    return coordinates, *(np.broadcast_to(values, len(groups)) for values in others)


def _zero_making_sign(model: Model, channel: Channel) -> int:
    if not model.has_count_zeros or channel in model.shapes:
        return 0
    return {COUNT: -1, ZERO: 1 if model.models_zero else -1}[channel]


def constraints(slack: Slack, rows: Movable) -> Floats:
    """Rows c such that a direction d must have c @ d >= 0, the likeliest to bind first."""
    free = slack.free_groups[rows.groups] if len(slack.free_groups) else np.zeros(1, dtype=bool)
    anchored = np.flatnonzero((rows.sign != 0) & ~free)
    if len(anchored) > MANY_CONSTRAINTS:
        sizes = np.abs(rows.predictor[anchored])
        is_near = sizes <= np.sort(sizes)[FIRST_OF_MANY]
        anchored = np.concatenate([anchored[is_near], anchored[~is_near]])
    found = [rows.coordinates.take(anchored, axis=0) * rows.sign[anchored, None]]
    if rows.coordinates.shape[1] and free.any():
        # A free group's own effect can follow, provided its rising rows outrun its falling ones.
        rising, falling = free & (rows.sign > 0), free & (rows.sign < 0)
        for group in np.intersect1d(rows.groups[rising], rows.groups[falling]):
            up, down = (
                rows.coordinates[side][np.argsort(np.abs(rows.predictor[side]))[:_PAIRED_ROWS]]
                for side in (rising & (rows.groups == group), falling & (rows.groups == group))
            )
            found.append((up[:, None] - down).reshape(-1, up.shape[1]))
    return np.vstack(found)


def _push(
    layout: Layout, theta: Floats, channel: Channel, slack: Slack, rows: Movable
) -> Floats | None:
    heading = slack.directions.T @ theta[layout.dense[channel]]
    amounts = separating_direction(constraints(slack, rows), heading)
    shift, speed = along_slack(layout, channel, slack, amounts), rows.coordinates @ amounts
    if slack.free_groups.any():
        effects = _group_speeds(slack.free_groups, rows, speed)
        shift[layout.groups[channel]] += effects
        speed = speed + effects[rows.groups]
    distance, speed = FAR - rows.sign * rows.predictor, rows.sign * speed
    to_go = (speed > MOVES) & (distance > 1)
    return shift * (distance[to_go] / speed[to_go]).max() if to_go.any() else None


def _group_speeds(free: Mask, rows: Movable, speed: Floats) -> Floats:
    """How fast each free group's effect must move for all of its rows to go their own way."""
    least, most = np.full(len(free), -np.inf), np.full(len(free), np.inf)
    np.maximum.at(least, rows.groups[rows.sign > 0], -speed[rows.sign > 0])
    np.minimum.at(most, rows.groups[rows.sign < 0], -speed[rows.sign < 0])
    bounded_below, bounded_above = free & np.isfinite(least), free & np.isfinite(most)
    effects = np.zeros(len(free))
    effects[bounded_below] = least[bounded_below] + 1
    effects[bounded_above] = most[bounded_above] - 1
    both = bounded_below & bounded_above
    effects[both] = (least[both] + most[both]) / 2
    return effects
