"""Every model written again from SciPy's distributions, sharing no code with zipfit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, gammaln, logsumexp

FAMILIES = ("poisson", "negbin", "binomial")
LINKS = {
    "logit": expit,
    "probit": stats.norm.cdf,
    "cloglog": lambda x: 1 - np.exp(-np.exp(x)),
    "loglog": lambda x: np.exp(-np.exp(-x)),
}
TRIALS = 9
OTHER_FAMILIES = ("nb1", "geometric", "genpois", "compois", "betabinomial")
WITH_SHAPE = ("negbin", "nb1", "genpois", "compois", "betabinomial")


def compois_table(mu, nu, top):
    """Log-probabilities of 0 to `top`, by rows. Lambda is found by bisection."""
    y, (low, high) = np.arange(top)[:, None], np.full((2, len(mu)), [[-80.0], [400.0]])
    for _ in range(62):
        logs = (middle := (low + high) / 2) * y - nu * gammaln(y + 1)
        logs -= logsumexp(logs, axis=0)
        is_low = (y * np.exp(logs)).sum(axis=0) < mu
        low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
    return logs


def count_probability(family, y, eta, shape=None):
    mu = np.exp(eta)
    if family in ("negbin", "nb1", "geometric"):
        size = mu / shape if family == "nb1" else 1 / (shape if family == "negbin" else 1)
        return stats.nbinom.pmf(y, size, size / (size + mu))
    if family == "genpois":
        theta, rate = mu / (1 + shape), shape / (1 + shape)
        total = theta + rate * y
        return np.exp(np.log(theta) + (y - 1) * np.log(total) - total - gammaln(y + 1))
    if family == "compois":
        pairs, places = np.unique(mu + 1j * shape, return_inverse=True)
        table = np.exp(compois_table(pairs.real, pairs.imag, 250))
        return table[np.asarray(y, dtype=int), places]
    if family == "betabinomial":
        return stats.betabinom.pmf(y, TRIALS, expit(eta) / shape, expit(-eta) / shape)
    return (
        stats.binom.pmf(y, TRIALS, expit(eta)) if family == "binomial" else stats.poisson.pmf(y, mu)
    )


@dataclass(frozen=True)
class Kind:
    """A model with x in the count part and, where it has zero terms, z in the zero part."""

    family: str = "poisson"
    zeros: str = "inflated"
    link: str | None = None
    state: str | None = None
    form: str | None = None

    def __str__(self):
        return "-".join(filter(None, vars(self).values()))

    @property
    def has_zero_terms(self):
        return self.zeros in ("inflated", "hurdle", "marginal")

    @property
    def has_trials(self):
        return self.family.endswith("binomial")

    @property
    def settings(self):
        return {
            "y": "y",
            "x": "x",
            "z": "z" if self.has_zero_terms else None,
            "family": self.family,
            "zeros": self.zeros,
            "zero_link": self.link,
            "zero_param": self.state,
            "tau_form": self.form,
            "trials": TRIALS if self.has_trials else None,
        }

    @property
    def truth(self):
        """In the order of the coefficients report."""
        zero = [-0.5, 0.6] if self.has_zero_terms else [0.7] * (self.zeros == "modified")
        zero = [0.3] if self.form == "linear" else zero
        shapes = [0.4] * (self.family in WITH_SHAPE) + [0.7] * (self.zeros == "tau")
        return np.array(
            [
                0.2 if self.has_trials else 0.3 if self.zeros == "marginal" else 1.0,
                0.6,
                *zero,
                *shapes,
            ]
        )

    def probability(self, theta, data, y, count_effect=0, zero_effect=0, shape=None):
        eta = theta[0] + theta[1] * data["x"].to_numpy() + count_effect
        shape = theta[-2 if self.zeros == "tau" else -1] if shape is None else shape
        if self.zeros == "marginal":
            pi = self._pi(theta[2] + theta[3] * data["z"].to_numpy())
            eta = eta - np.log1p(-pi)
        f, f0 = (count_probability(self.family, count, eta, shape) for count in (y, 0))
        is_zero = np.equal(y, 0)
        if self.zeros in ("none", "truncated"):
            return f if self.zeros == "none" else np.where(is_zero, 0, f / (1 - f0))
        if self.zeros == "modified":
            return (1 - theta[2]) * is_zero + theta[2] * f
        if self.zeros != "tau":
            zeta = theta[2] + theta[3] * data["z"].to_numpy() + zero_effect
        elif self.form == "additive":
            zeta = -eta - np.log(theta[-1])
        else:
            zeta = (theta[2] if self.form == "linear" else 0) - theta[-1] * eta
        pi = self._pi(zeta)
        if self.zeros == "hurdle":
            return np.where(is_zero, pi, (1 - pi) * f / (1 - f0))
        return pi * is_zero + (1 - pi) * f

    def _pi(self, zeta):
        p = LINKS[self.link or "logit"](zeta)
        state = self.state or ("nonzero" if self.zeros == "hurdle" else "zero")
        return p if state == "zero" else 1 - p

    def log_densities(self, theta, data):
        return np.log(self.probability(theta, data, data["y"].to_numpy()))

    def table(self, theta, data, top=250):
        """Counts by rows."""
        return self.probability(theta, data, np.arange(top)[:, None])

    def simulate(self, size, seed=0):
        random = np.random.default_rng(seed)
        # Few distinct rows, so that the table of probabilities stays small.
        grid = pd.DataFrame(
            {"x": np.linspace(-1.5, 1.5, 41).repeat(5), "z": [-1, -0.4, 0, 0.5, 1] * 41}
        )
        rows = random.integers(len(grid), size=size)
        cumulative = self.table(self.truth, grid, 120).cumsum(axis=0)[:, rows]
        data = grid.iloc[rows].reset_index(drop=True)
        return data.assign(y=(cumulative < random.random(size)).sum(axis=0))


FORMS = ("proportional", "additive", "linear")
MAIN_KINDS = [
    Kind(family, zeros)
    for family in FAMILIES
    for zeros in ("inflated", "hurdle", "truncated", "modified", "tau", "none")
]
# A ZIP(tau) fit costs as much as all the others together, so many tests take it in one family.
QUICK_KINDS = [kind for kind in MAIN_KINDS if kind.zeros != "tau" or kind.family == "poisson"]
OTHER_KINDS = [
    *(Kind(f, kind.zeros) for f in OTHER_FAMILIES for kind in MAIN_KINDS[:6]),
    *(Kind(f, "marginal") for f in ("poisson", "negbin", *OTHER_FAMILIES[:-1])),
]
ALL_KINDS = [
    *OTHER_KINDS,
    *(Kind("negbin", "marginal", link, "nonzero") for link in ("probit", "cloglog")),
    Kind("negbin", "marginal", "loglog"),
    *(Kind(f, zeros) for f in FAMILIES for zeros in ("none", "truncated", "modified")),
    *(
        Kind(family, zeros, link, state, form)
        for family in FAMILIES
        for zeros, form in (("inflated", None), ("hurdle", None), *(("tau", f) for f in FORMS))
        for link in LINKS
        for state in ("zero", "nonzero")
    ),
]


def jacobian(function, point, step=1e-5):
    """Central differences; the last axis is the parameter."""
    shifts = step * np.eye(len(point))
    slopes = [(function(point + shift) - function(point - shift)) / (2 * step) for shift in shifts]
    return np.stack(slopes, axis=-1)


def hessian(function, point, step=1e-4):
    return jacobian(lambda at: jacobian(function, at, step), point, step)
