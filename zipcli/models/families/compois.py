"""The Conway-Maxwell-Poisson distribution, with a log link for its exact mean (Huang, 2017).

f(y) is proportional to lambda^y / y!^nu, and the dispersion predictor is log nu. Each row's lambda
is solved for. The derivatives then follow from moments of y, and of R, which is what is left of
log y! after its regression on y.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.models.family import Counts, Family, log_factorial
from zipcli.models.jet import COUNT, DISPERSION, FAR, Jet, Predictors
from zipcli.models.series import summation_nodes, survival_by_sums
from zipcli.models.shape import Shape

_LARGEST_NU, _LARGEST_FITTED_NU = 1e4, 500.0
_LEAST_ETA, _LARGEST_ETA = -1.25 * FAR, 30.0  # no count is as large as that mean
_NEGLIGIBLE = 40.0  # a term this far below the largest, in logs
_STRIDES = 48
_STIRLING_FROM = 100
_MOST_STEPS = 80


@dataclass(frozen=True)
class _Solved:
    """log f(y) = tilt (y - c) - nu bend(y, c) - log_total, where c is the count nearest to mu."""

    mu: Floats
    nu: Floats
    tilt: Floats
    log_total: Floats
    variance: Floats
    bend_mean: Floats
    bend_slope: Floats  # of its regression on y
    skew: Floats  # E (y - mu)^3 over the variance, and likewise the next two
    with_r: Floats  # E (y - mu)^2 R
    with_r_squared: Floats  # E (y - mu) R^2
    r_variance: Floats


class ConwayMaxwellPoisson(Family):
    title = "Conway-Maxwell-Poisson"
    prefix = "CP"
    variance = "near mu / nu only where mu is well above both 1 and 1 / nu"
    simpler = "geometric"
    within = tested_against = "poisson"
    richer = "negbin"
    has_limited_reach = True
    rivals = ("poisson", "compois")
    shape = Shape(
        "nu",
        at_infinity="every count is one of the two whole numbers next to its mean. If the counts "
        "have a top, give it as --trials with --family binomial",
        start=0.0,
        least_restart=-2.0,
        null=1.0,
        in_small_groups="nu comes out too large, and the standard errors too small",
        at_zero="The counts vary as much as this distribution can",
        code_at_zero="geometric_limit",
        rises_with_variance=False,
    )

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return self.log_pmf(Counts(np.zeros(1)), at)

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        own, y = _solved(at), counts.y
        centre, gap, nu = np.round(own.mu), y - own.mu, own.nu
        bend, ratio = _bend(y, centre), own.mu / own.variance
        beyond = y * np.minimum(at[COUNT] - _LEAST_ETA, 0)
        is_free = at[DISPERSION] < np.log(_LARGEST_NU)
        by_mean, by_nu = gap * ratio, is_free * nu * (own.bend_mean + own.bend_slope * gap - bend)
        return Jet(
            own.tilt * (y - centre) - nu * bend - own.log_total + beyond,
            {COUNT: by_mean, DISPERSION: by_nu},
            {
                (COUNT, COUNT): by_mean * (1 - ratio * own.skew) - own.mu * ratio,
                (COUNT, DISPERSION): is_free * by_mean * nu * own.with_r,
                (DISPERSION, DISPERSION): by_nu
                - is_free * nu * nu * (own.r_variance + gap * own.with_r_squared),
            },
        )

    def dispersion_index(self, at: Predictors, trials: Floats | None) -> Floats:
        own = _solved(at)
        return own.variance / own.mu

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        return survival_by_sums(self, count, at, trials)

    def beyond_reach(self, at: Predictors, has_converged: bool) -> str | None:
        """A limit is within reach only where no mean is pressed against a whole number."""
        is_large = at[DISPERSION] > np.log(_LARGEST_FITTED_NU if has_converged else 50)
        if not is_large.any():
            return None
        mu = _solved(at).mu
        is_smooth = (at[DISPERSION] > FAR / 2) & ((np.abs(mu - np.round(mu)) > 1e-4) | (mu < 0.5))
        if has_converged and (is_smooth & (mu < 100))[np.broadcast_to(is_large, mu.shape)].all():
            return None
        return (
            "Some counts hardly vary about their means, so nu grows past what the "
            f"{self.title} sums are made for ({_LARGEST_FITTED_NU:.0f}). If the counts have a top, "
            "give it as --trials with --family binomial."
            + " Or use fewer dispersion terms."
            * bool(np.ndim(at[DISPERSION]))
        )


def _solved(at: Predictors) -> _Solved:
    eta = np.clip(at[COUNT], _LEAST_ETA, _LARGEST_ETA)
    both = np.array(np.broadcast_arrays(eta, np.clip(at[DISPERSION], -FAR, np.log(_LARGEST_NU))))
    return _remembered(both.tobytes(), both.shape)


@lru_cache(maxsize=4)
def _remembered(content: bytes, shape: tuple[int, ...]) -> _Solved:
    """A row's zero, its count and its moments are asked for in turn, and rows often repeat."""
    eta, log_nu = np.frombuffer(content).reshape(2, -1)
    is_known = np.isfinite(eta + log_nu)
    pairs, places = np.unique(np.where(is_known, eta + 1j * log_nu, 0), return_inverse=True)
    mu, nu, found = np.exp(pairs.real), np.exp(pairs.imag), np.empty((9, len(pairs)))
    for rows, y, weights in _nodes(mu, nu):
        found[:, rows] = _solve(mu[rows], nu[rows], y, weights)
    fields = np.where(is_known, np.vstack([mu, nu, found])[:, places], np.nan)
    return _Solved(*fields.reshape(len(fields), *shape[1:]))


def _nodes(mu: Floats, nu: Floats) -> Iterator[tuple[Indices, Floats, Floats]]:
    """The range is from Bernstein's bound, or the geometric one. A wide peak that is clear of 0 is
    so smooth that every so many counts give the same sum."""
    depth = _NEGLIGIBLE / nu
    reach = np.sqrt(2 * (mu + 1) * depth)
    above = np.minimum(
        reach + depth / (1.5 + np.log1p(1 / (nu * mu)) / 2), _NEGLIGIBLE / np.log1p(1 / mu)
    )
    low, high = np.maximum(np.floor(mu - reach - 1), 0), np.ceil(mu + above + 3)
    is_wide = (low > 0) & (high - low > 2 * _STRIDES)
    yield from summation_nodes(low, np.where(is_wide, -1, high))
    every = np.flatnonzero(is_wide)
    for rows in np.array_split(every, -(-len(every) // 512)) if len(every) else ():
        stride = np.ceil((high - low)[rows] / _STRIDES)
        y = low[rows] + stride * np.arange(_STRIDES + 1)[:, None]
        yield rows, y, np.broadcast_to(stride, y.shape)


def _bend(y: Floats, centre: Floats) -> Floats:
    """log y! less its line through the centre and the next count."""
    gap, after = y - centre, centre + 1
    plain = log_factorial(y) - log_factorial(np.nan_to_num(centre)) - gap * np.log(after)
    if not (centre > _STIRLING_FROM).any():
        return np.asarray(plain)
    x = y + 1.0
    series = (1 / x - 1 / after) / 12 - (x**-3 - after**-3) / 360 + (x**-5 - after**-5) / 1260
    large = (x - 0.5) * np.log1p(gap / after) - gap + series
    return np.asarray(np.where((centre > _STIRLING_FROM) & (y > _STIRLING_FROM), large, plain))


def _first_tilt(mu: Floats, nu: Floats, centre: Floats) -> Floats:
    """Exact for Poisson and geometric counts, and near it for those on two values."""
    shift = np.where(nu > 1, np.minimum(mu, 1) * (1 - 1 / nu) / 2, 0)
    usual = nu * np.log1p((mu - centre - shift) / (centre + 1)) - np.log1p(1 / mu)
    floor, part = np.floor(mu), np.clip(mu - np.floor(mu), 1e-300, 1 - 1e-16)
    odds = np.clip(
        np.log(part / (1 - part)),
        np.where(mu < 1, -np.inf, -nu / (2 * floor + 1)),
        nu / (2 * floor + 3),
    )
    on_two = nu * np.log((floor + 1) / (centre + 1)) + odds
    return np.asarray(np.where(nu > 3 * (mu + 1), on_two, usual))


def _solve(mu: Floats, nu: Floats, y: Floats, weights: Floats) -> list[Floats]:
    """Newton's method for the tilt, within a bracket; then the fields of `_Solved` after nu."""
    centre = np.round(mu)
    steps, gaps, bend = y - centre, y - mu, _bend(y, centre)
    fixed, tilt = -nu * bend, _first_tilt(mu, nu, centre)
    low, high = np.full((2, len(mu)), [[-np.inf], [np.inf]])
    for _ in range(_MOST_STEPS):
        logs = tilt * steps + fixed
        top = np.maximum(logs.max(axis=0), 0)
        terms = np.exp(logs - top) * weights
        total, weighted = terms.sum(axis=0), terms * gaps
        excess = weighted.sum(axis=0) / total
        variance = np.maximum(np.einsum("kn,kn->n", weighted, gaps) / total - excess**2, 1e-300)
        size = np.sqrt(np.maximum(variance, 1))
        step = -excess / variance
        is_done = (np.abs(step) * size < 1e-11) | (np.abs(excess) < 1e-15 * np.minimum(mu, size))
        if is_done.all():
            break
        low, high = np.where(excess < 0, tilt, low), np.where(excess < 0, high, tilt)
        most = np.maximum(3, nu / (centre + 1) / 4) / size
        trial = tilt + np.clip(step, -most, most)
        trial = np.where((low < trial) & (trial < high), trial, (low + high) / 2)
        tilt = np.where(is_done, tilt, trial)
    rest = np.einsum("kn,kn->n", terms, y > 0)  # with a tiny mu, all but lost beside the 1 at zero
    log_total = np.where((centre == 0) & (top == 0), np.log1p(rest), np.log(total) + top)
    chances, weighted = terms / total, weighted / total / variance
    bend_mean, bend_slope = (np.einsum("kn,kn->n", own, bend) for own in (chances, weighted))
    r = bend - bend_mean - bend_slope * gaps
    triples = (weighted, gaps, gaps), (weighted, gaps, r), (weighted, r, r), (chances, r, r)
    moments = [np.einsum("kn,kn,kn->n", *triple) for triple in triples]
    return [tilt, log_total, variance, bend_mean, bend_slope, *moments]
