"""Every model written again from SciPy's distributions, sharing no code with zipfit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

FAMILIES = ("poisson", "negbin", "binomial")
LINKS = {
    "logit": expit,
    "probit": stats.norm.cdf,
    "cloglog": lambda x: 1 - np.exp(-np.exp(x)),
    "loglog": lambda x: np.exp(-np.exp(-x)),
}
TRIALS = 9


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
        return self.zeros in ("inflated", "hurdle")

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
            "trials": TRIALS if self.family == "binomial" else None,
        }

    @property
    def truth(self):
        """In the order of the coefficients report."""
        zero = {"inflated": [-0.5, 0.6], "hurdle": [-0.5, 0.6], "modified": [0.7]}.get(
            self.zeros, []
        )
        zero = [0.3] if self.form == "linear" else zero
        shapes = [0.4] * (self.family == "negbin") + [0.7] * (self.zeros == "tau")
        return np.array([0.2 if self.family == "binomial" else 1.0, 0.6, *zero, *shapes])

    def probability(self, theta, data, y, count_effect=0, zero_effect=0):
        eta = theta[0] + theta[1] * data["x"].to_numpy() + count_effect
        if self.family == "negbin":
            alpha = theta[-2 if self.zeros == "tau" else -1]
            count = stats.nbinom(1 / alpha, 1 / (1 + alpha * np.exp(eta)))
        elif self.family == "binomial":
            count = stats.binom(TRIALS, expit(eta))
        else:
            count = stats.poisson(np.exp(eta))
        f, f0, is_zero = count.pmf(y), count.pmf(0), np.equal(y, 0)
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
        p = LINKS[self.link or "logit"](zeta)
        state = self.state or ("nonzero" if self.zeros == "hurdle" else "zero")
        pi = p if state == "zero" else 1 - p
        if self.zeros == "hurdle":
            return np.where(is_zero, pi, (1 - pi) * f / (1 - f0))
        return pi * is_zero + (1 - pi) * f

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
ALL_KINDS = [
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
