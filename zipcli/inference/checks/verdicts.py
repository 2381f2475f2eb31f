"""Each check's statistic and p-value."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.fitting.estimate import Estimate
from zipcli.inference.checks import residuals
from zipcli.inference.checks.moments import Moments, Probe, moments_of
from zipcli.inference.checks.residuals import DISPERSION, OUTLIERS, SCORES, UNIFORMITY, ZEROS
from zipcli.inference.p_values import chi_square_p, upper_p
from zipcli.inference.rows import FittedRows, Stretch
from zipcli.models.jet import Channel

_OUTLYING_ROWS, _WIDEST_TAIL = 2.5, 0.025  # expected in each tail, and that tail's probability
_MOST_LEVELS = 12
# A sum of which the fit leaves less than this share of the variance is mostly second-order noise.
_LEAST_LEFT, _LEAST_LEFT_OF_SEVERAL, _LEAST_LEFT_OF_A_SCORE = 1e-3, 0.02, 1e-6


@dataclass(frozen=True)
class Check:
    check: str
    observed: float
    expected: float
    statistic: float = math.nan  # normal, or chi-square if it has degrees of freedom
    p_value: float = math.nan
    df: int | None = None
    variable: str | None = None
    channel: Channel | None = None  # where a pattern is clearest
    has_few_values: bool = False  # the variable
    rows: tuple[int, ...] = ()  # the furthest outliers


def checks_of(estimate: Estimate, rows: FittedRows) -> list[Check]:
    model, totals = estimate.model, estimate.problem.totals
    tail = min(_OUTLYING_ROWS / totals.observations, _WIDEST_TAIL)
    channels = list(estimate.recipe.parts)
    scores = [SCORES + list(rows.fitted.layout.dense).index(channel) for channel in channels]
    variables = dict(_variables(estimate, rows))
    patterns = {name: Probe(scores, columns.of) for name, columns in variables.items()}
    probes = [Probe([DISPERSION]), Probe([ZEROS]), Probe([OUTLIERS]), Probe(UNIFORMITY)]
    spread, zeros, far, shape, *others = moments_of(
        estimate, rows, [*probes, *patterns.values()], tail
    )
    squares, surprises = np.hstack(rows.map(lambda stretch: _by_row(stretch, tail)))
    size, seen = squares @ rows.sample.used_weights / totals.unit, totals.zero_weight / totals.unit
    observed = 1 + spread.raw[0] / size, seen, far.raw[0] + 2 * tail * totals.observations
    found = [
        _single(Check("dispersion", observed[0], observed[0] - spread.centred[0] / size), spread),
        *[_single(Check("zeros", seen, max(seen - zeros.raw[0], 0)), zeros)] * model.has_zeros,
        _joint("uniformity", shape, _LEAST_LEFT_OF_SEVERAL),
        _single(Check("outliers", observed[2], observed[2] - far.centred[0]), far, True),
    ]
    worst = [
        row for row in np.argsort(-surprises.round(6), kind="stable")[:3] if surprises[row] > 0
    ]
    numbers = rows.sample.table.numbering.of(rows.sample.rows[worst])
    found[-1] = replace(found[-1], rows=tuple(numbers.tolist()))
    for name, moments in zip(patterns, others, strict=True):
        parts = np.split(np.arange(len(moments.raw)), len(channels))
        own = [_joint("", moments, _LEAST_LEFT_OF_A_SCORE, part) for part in parts]
        clearest = np.argmin([(c.p_value, 1)[math.isnan(c.p_value)] for c in own])
        check = _joint("pattern", moments, _LEAST_LEFT_OF_A_SCORE)
        check = replace(check, variable=name, channel=channels[clearest])
        found.append(replace(check, has_few_values=variables[name].table.shape[1] < 7))
    return found


def _by_row(stretch: Stretch, tail: float) -> Floats:
    surprises = residuals.observed(stretch, tail)[OUTLIERS]
    return np.array([residuals.squares_expected(stretch.distribution), surprises])


def _single(check: Check, moments: Moments, is_one_sided: bool = False) -> Check:
    """Against Pearson's type III distribution, which has the sum's skewness."""
    from scipy.special import gammainc, gammaincc

    variance = float(moments.covariance[0, 0])
    if not variance > max(_LEAST_LEFT * moments.raw_covariance[0, 0], 1e-12):
        return check
    z, skewness = float(moments.centred[0]) / math.sqrt(variance), moments.third / variance**1.5
    shape, way = 4 / max(skewness**2, 1e-6), -1 if skewness < 0 else 1
    place = max(shape + way * z * math.sqrt(shape), 0)
    long, short = float(gammaincc(shape, place)), float(gammainc(shape, place))
    # That distribution ends on its short side, as a sum need not. The normal one bounds it.
    short = max(short, upper_p(-way * z) * (way * z < -2))
    upper, lower = (long, short) if way > 0 else (short, long)
    p_value = upper if is_one_sided else min(2 * min(upper, lower), 1.0)
    return replace(check, statistic=z, p_value=p_value)


def _joint(name: str, moments: Moments, least_left: float, places: Indices | None = None) -> Check:
    chosen = np.arange(len(moments.raw)) if places is None else places
    raw, left = (m[np.ix_(chosen, chosen)] for m in (moments.raw_covariance, moments.covariance))
    if not np.isfinite(left).all():
        return Check(name, math.nan, math.nan)
    variances, axes = np.linalg.eigh(raw)
    is_real = variances > max(1e-6, 1e-9 * variances.max(initial=0))
    standard = axes[:, is_real] / np.sqrt(variances[is_real])
    shares, turned = np.linalg.eigh(standard.T @ left @ standard)
    is_kept = shares > least_left
    if not (df := int(is_kept.sum())):
        return Check(name, math.nan, math.nan)
    values = moments.centred[chosen] @ standard @ turned[:, is_kept]
    statistic = float((values**2 / shares[is_kept]).sum())
    return Check(name, statistic, df, statistic, chi_square_p(statistic, df), df)


@dataclass(frozen=True)
class _Columns:
    """A function of a variable's value, as a table and each row's place in it."""

    table: Floats
    codes: Indices

    def of(self, rows: slice) -> Floats:
        return self.table[:, self.codes[rows]]


def _variables(estimate: Estimate, rows: FittedRows) -> Iterator[tuple[str, _Columns]]:
    """A factor's commonest levels; a cubic in a number's rank, which no far value can swamp."""
    recipe, frequencies = estimate.recipe, rows.sample.used_frequencies
    absorbed = {part.absorb.label for part in recipe.parts.values() if part.absorb}
    numbers = dict(rows.inputs.numbers)
    if isinstance(recipe.trials, tuple):  # successes and failures are the response
        numbers = {name: values for name, values in numbers.items() if name not in recipe.trials}
        numbers[str(recipe.trials_label)] = np.asarray(recipe.trials_of(rows.inputs))
    for name in dict.fromkeys([*numbers, *recipe.factors]):
        if name in recipe.factors:
            totals = np.bincount(codes := rows.inputs.codes[name], frequencies)
            commonest = np.argsort(-totals, kind="stable")[: min(len(totals), _MOST_LEVELS)]
            table = 1.0 * (commonest[:, None] == np.arange(len(totals)))
        else:
            codes = np.unique(numbers[name], return_inverse=True)[1]
            totals = np.bincount(codes, frequencies)
            ranks = (2 * np.cumsum(totals) - totals) / totals.sum() - 1
            table = np.polynomial.legendre.legvander(ranks, 3).T[1:]
        if len(totals) > 1 and name not in absorbed:
            yield name, _Columns(table - (table @ totals / totals.sum())[:, None], codes)
