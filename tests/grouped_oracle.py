"""The oracle's models with two random effects for each group, as plain sums over an even grid."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from oracle import Kind, hessian
from scipy import stats
from support import coefficients

import zipcli

# The count part's terms, the zero part's, and the true SDs and correlation.
SHAPES = {
    "intercept": (" + (1|g)", "", [0.6]),
    "gamma": (" + (1|g)", "", [0.6]),
    "zero": ("", " + (1|g)", [1.2]),
    "both": (" + (1|g)", " + (1|g)", [0.6, 1.2]),
    "correlated": (" + (1|g)", " + (1|g)", [0.6, 1.2, 0.2]),
    "slope": (" + (1 + x|g)", "", [0.6, 0.5, -0.2]),
}


@dataclass(frozen=True)
class Grouped:
    """Its parameters are those of the coefficients report, in order."""

    kind: Kind = Kind()  # noqa: RUF009
    shape: str = "intercept"
    groups: int = 30
    size: int = 6

    def __str__(self):
        return f"{self.kind}-{self.shape}"

    @property
    def settings(self):
        count, zero, _ = SHAPES[self.shape]
        return self.kind.settings | {
            **dict.fromkeys("xyz"),
            "formula": f"y ~ x{count}" + f" | z{zero}" * self.kind.has_zero_terms,
            "random_dist": "gamma" if self.shape == "gamma" else None,
            "correlate_parts": self.shape == "correlated",
        }

    def split(self, theta):
        return np.split(np.asarray(theta), [len(self.kind.truth)])

    def effects(self, spread, u, v):
        """The first and second effect, from standard normal u and v."""
        if self.shape == "gamma":
            gamma = stats.gamma(spread[0] ** -2, scale=spread[0] ** 2)
            tail = stats.norm.sf(np.abs(u))
            return np.log(np.where(u < 0, gamma.ppf(tail), gamma.isf(tail))), 0 * v
        first, second, correlation = [*spread, 0, 0][:3]
        correlation = np.clip(correlation, -1, 1)
        return first * u, second * (correlation * u + np.sqrt(1 - correlation**2) * v)

    def given(self, theta, data, y, first, second):
        """Each row's probability, given its effects."""
        count = {"zero": 0, "slope": first + second * data["x"].to_numpy()}.get(self.shape, first)
        zero = {"zero": first, "slope": 0}.get(self.shape, second)
        with np.errstate(all="ignore"):  # the grid's far corners
            found = self.kind.probability(self.split(theta)[0], data, y, count, zero)
        return np.nan_to_num(found, posinf=0)

    def nodes(self, theta):
        """Both effects at each node, as columns; and the nodes' weights."""
        spread = self.split(theta)[1]
        if len(spread) == 1:
            u = v = np.arange(-7, 7.01, 0.1)
            weights = stats.norm.pdf(u)
        else:
            step = 0.2 if self.shape == "slope" else 0.3  # its counts are large, so peaks narrow
            u, v = np.mgrid[-6:6.01:step, -6:6.01:0.3].reshape(2, -1)
            u, v = u[np.hypot(u, v) < 6], v[np.hypot(u, v) < 6]
            weights = stats.norm.pdf(u) * stats.norm.pdf(v)
        first, second = self.effects(spread, u, v)
        return first[:, None], second[:, None], weights / weights.sum()

    def joint(self, theta):
        """Nodes by groups."""
        first, second, weights = self.nodes(theta)
        rows = self.given(theta, self.data, self.data["y"].to_numpy(), first, second)
        return weights[:, None] * rows.reshape(len(weights), self.groups, -1).prod(axis=2)

    def log_likelihoods(self, theta):
        return np.log(self.joint(theta).sum(axis=0))

    def log_likelihood(self, theta):
        return self.log_likelihoods(theta).sum()

    def posterior_mean(self, theta, values):
        joint = self.joint(theta)
        return (joint * values).sum(axis=0) / joint.sum(axis=0)

    def population(self, theta, data, top):
        """Counts by rows."""
        first, second, weights = self.nodes(theta)
        return np.array([weights @ self.given(theta, data, y, first, second) for y in range(top)])

    @property
    def data(self):
        return _simulated(self)

    def fit(self, **more):
        return zipcli.fit(self.data, **self.settings | more)

    @property
    def estimate(self):
        """zipfit's, at which the oracle's derivatives are then taken."""
        return _estimate(self)

    @property
    def covariance(self):
        return _covariance(self)


@cache
def _estimate(model):
    return coefficients(model.fit())["estimate"].to_numpy()


@cache
def _covariance(model):
    return np.linalg.inv(-hessian(model.log_likelihood, model.estimate, 3e-4))


@cache
def _simulated(model):
    random, g = np.random.default_rng(3), np.arange(model.groups).repeat(model.size)
    x, z = random.uniform(-1.2, 1.2, (2, len(g))).round(2)
    data, spread = pd.DataFrame({"x": x, "z": z, "g": g}), SHAPES[model.shape][2]
    first, second = model.effects(spread, *random.normal(size=(2, model.groups)))
    theta, counts = [*model.kind.truth, *spread], np.arange(150)[:, None]
    table = model.given(theta, data, counts, first[g], second[g])
    return data.assign(y=(table.cumsum(axis=0) < random.random(len(g))).sum(axis=0))
