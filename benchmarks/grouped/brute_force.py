"""The likelihood by plain sums over even grids, and its maximum by BFGS, with no code of zipfit's.

Each group's grid is narrowed again and again, to where its integrand is within exp(-25) of its top.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import interpolate, optimize, special
from simulations import ALPHA, SLOPE, TAU, TREATMENT, TRIALS, Case

REACH, DEPTH, STEP = 8.5, 25, 1e-6
LARGEST_SD = 4  # the grids are too coarse beyond it


@dataclass(frozen=True)
class Likelihood:
    """Its parameters are three count coefficients, two of the zero part (or tau and an idle one),
    log alpha, and then an SD, a second SD and the angle of their correlation."""

    case: Case
    fineness: int = 1

    @cached_property
    def columns(self) -> dict[str, np.ndarray]:
        """Rows of a group by groups by one, which is for the nodes."""
        data, shape = self.case.data(), (self.case.groups, self.case.size)
        return {name: data[name].to_numpy(float).reshape(shape).T[..., None] for name in data}

    @property
    def truth(self) -> np.ndarray:
        case = self.case
        zero = [TAU, 0] if case.zeros == "tau" else [case.zero_intercept, 0.5]
        spread = [*np.maximum(case.sds, 0.2), np.arccos(case.correlation)]
        return np.array([case.intercept, SLOPE, TREATMENT, *zero, np.log(ALPHA), *spread])

    def predictors(self, p: np.ndarray, u: np.ndarray, v: np.ndarray) -> list:
        x, t, structure = self.columns["x"], self.columns["t"], self.case.structure
        angle = p[8] if structure in ("correlated", "slope") else np.pi / 2
        first, second = p[6] * u, p[7] * (np.cos(angle) * u + np.sin(angle) * v)
        if structure == "gamma" and abs(p[6]) > 1e-3:
            first = log_gamma_quantile(p[6] ** -2)(u)
        count = {"zero": 0, "slope": first + second * x, "nested": first + second}.get(
            structure, first
        )
        zero = {"zero": first, "both": second, "correlated": second}.get(structure, 0)
        eta = np.clip(p[0] + p[1] * x + p[2] * t + count, -250, 100)
        return [eta, -p[3] * eta if self.case.zeros == "tau" else p[3] + p[4] * x + zero, p[5]]

    def log_density(self, eta: np.ndarray, zeta: np.ndarray, log_alpha: float) -> np.ndarray:
        y, case = self.columns["y"], self.case
        if case.family == "poisson":
            log_f0 = -np.exp(eta)
            log_f = y * eta + log_f0 - special.gammaln(y + 1)
        elif case.family == "negbin":
            size, ratio = np.exp(-log_alpha), np.log1p(np.exp(eta + log_alpha))
            log_f0 = -size * ratio
            ways = special.gammaln(y + size) - special.gammaln(size) - special.gammaln(y + 1)
            log_f = ways + y * (eta + log_alpha - ratio) + log_f0
        else:
            log_f0 = -TRIALS * np.log1p(np.exp(eta))
            log_f = np.log(special.comb(TRIALS, y)) + y * eta + log_f0
        if case.zeros in ("hurdle", "truncated"):
            log_f = log_f - np.log(-np.expm1(log_f0))
        if case.zeros in ("none", "truncated"):
            return log_f
        log_q = -np.logaddexp(0, zeta)
        of_zero = zeta if case.zeros == "hurdle" else np.logaddexp(zeta, log_f0)
        return log_q + np.where(y == 0, of_zero, log_f)

    def _of_groups(self, p: np.ndarray, u: np.ndarray, v: np.ndarray) -> np.ndarray:
        return self.log_density(*self.predictors(p, u, v)).sum(axis=0)

    def integrated(self, p: np.ndarray) -> tuple:
        """The log-likelihood; and the nodes, as groups by nodes, with their posterior weights."""
        groups, structure = self.case.groups, self.case.structure
        if structure == "nested":
            return self._nested(p)
        if structure in ("intercept", "gamma", "zero"):
            sizes = [21, 21, 101 * self.fineness]
            (u,), values, weights = narrowed(lambda u: self._of_groups(p, u, 0), groups, 1, sizes)
            return values.sum(), u, 0, weights
        sizes = [21, 21, 21, 21, 45 * self.fineness]
        (u, v), values, weights = narrowed(lambda u, v: self._of_groups(p, u, v), groups, 2, sizes)
        return values.sum(), u, v, weights

    def _nested(self, p: np.ndarray) -> tuple:
        groups, top, last = self.case.groups, self.columns["top"][0, :, 0].astype(int), {}

        def of_tops(outer: np.ndarray) -> np.ndarray:
            count = outer.shape[1]

            def of_pairs(v: np.ndarray) -> np.ndarray:
                last["u"], last["v"] = outer[top].repeat(v.shape[1], 1), v.reshape(groups, -1)
                return self._of_groups(p, last["u"], last["v"]).reshape(v.shape)

            _, values, last["weights"] = narrowed(
                of_pairs, groups * count, 1, [17, 17, 51 * self.fineness]
            )
            return (top == np.arange(len(outer))[:, None]) @ values.reshape(groups, count)

        _, values, outer = narrowed(of_tops, top.max() + 1, 1, [15, 15, 41 * self.fineness])
        weights = last["weights"] * outer[top].reshape(-1, 1)
        return values.sum(), last["u"], last["v"], weights.reshape(groups, -1)

    def negative(self, p: np.ndarray) -> tuple[float, np.ndarray]:
        """With its gradient, which is the posterior mean of the nodes' gradients."""
        value, u, v, weights = self.integrated(p)
        at = self.predictors(p, u, v)
        here, slopes = self.log_density(*at), []
        for moved in range(3):
            there = self.log_density(*(x + STEP * (n == moved) for n, x in enumerate(at)))
            slopes.append(np.where(weights > 1e-14, (there - here) / STEP * weights, 0))
        gradient = [
            sum(
                ((b - a) / STEP * s).sum()
                for a, b, s in zip(at, self.predictors(p + step, u, v), slopes, strict=True)
            )
            for step in STEP * np.eye(len(p))
        ]
        return -value, -np.array(gradient)


@lru_cache(4)
def log_gamma_quantile(size: float) -> interpolate.CubicSpline:
    """Of a gamma variable with mean 1, as a function of the normal quantile."""
    u = np.linspace(-12, 12, 601)
    tail = special.ndtr(-np.abs(u))
    values = np.where(u < 0, special.gammaincinv(size, tail), special.gammainccinv(size, tail))
    tiny = (np.log(tail) + special.gammaln(size + 1)) / size
    return interpolate.CubicSpline(
        u, np.where(values > 1e-100, np.log(values), tiny) - np.log(size)
    )


def narrowed(log_f, count: int, dimensions: int, sizes: list[int]) -> tuple:
    """The nodes, the logs of `count` integrals against a standard normal, and the weights."""
    low, high = np.full((2, dimensions, count, 1), [[[[-REACH]]], [[[REACH]]]])
    for size in sizes:
        spacing = (high - low) / (size - 1)
        nodes = low + spacing * np.indices((size,) * dimensions).reshape(dimensions, 1, -1)
        logs = log_f(*nodes) + (np.log(spacing) - (nodes**2 + np.log(2 * np.pi)) / 2).sum(axis=0)
        margin = spacing * (2 * dimensions - 1)  # a narrow ridge can slip between the nodes
        matters = logs > logs.max(axis=1, keepdims=True) - DEPTH
        low = np.where(matters, nodes, np.inf).min(axis=2, keepdims=True) - margin
        high = np.where(matters, nodes, -np.inf).max(axis=2, keepdims=True) + margin
    values = special.logsumexp(logs, axis=1)
    return nodes, values, np.exp(logs - values[:, None])


@np.errstate(all="ignore")
def exact(case: Case, p: np.ndarray) -> float:
    return float(Likelihood(case, fineness=3).integrated(np.asarray(p))[0])


@np.errstate(all="ignore")
def maximum(case: Case) -> dict:
    """The better end of two starts: the truth, and one that knows nothing of it."""
    likelihood, ends = Likelihood(case), []
    bounds = [(-30, 30)] * 5 + [(-14, 6)] + [(-LARGEST_SD, LARGEST_SD)] * 2 + [(None, None)]
    for start in (likelihood.truth, np.array([0, 0, 0, 0, 0, 0, 1, 1, 1.4])):
        options = {"ftol": 1e-11, "gtol": 1e-3, "maxfun": 120, "maxcor": 30}
        found = optimize.minimize(
            likelihood.negative, start, jac=True, bounds=bounds, options=options
        )
        ends.append(
            {"value": np.nan_to_num(exact(case, found.x), nan=-1e300), "at": found.x.tolist()}
        )
    return max(ends, key=lambda end: end["value"])
