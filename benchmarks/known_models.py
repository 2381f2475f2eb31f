"""Counts from a known model of any family, drawn with NumPy and none of zipfit's code."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

SHAPES = {"negbin": 1.0, "nb1": 4.0, "genpois": 1.5, "compois": 2.0, "betabinomial": 0.3}
TRIALS = 12


@dataclass(frozen=True)
class Truth:
    """The count predictor is `level` + 0.4 x. A zero part has the logit -0.8 + 0.7 z."""

    family: str = "poisson"
    zeros: str = "none"
    rows: int = 100
    level: float = 1.2
    shape: float | None = None  # alpha or nu, if not that in SHAPES
    slope: float = 0.4
    sd: float = 0.0  # of the intercepts of groups of 10 rows
    is_tabulated: bool = False  # x has 5 values, and equal rows are counted in the column n
    # Departures from the model.
    bend: float = 0.0  # the coefficient of x squared
    split: float = 0.0  # half of the rows have a predictor that is this much higher
    extra_zeros: float = 0.0
    outlier: int = 0

    @property
    def settings(self) -> dict:
        """Those of the right model."""
        found = {"y": "y", "x": "x", "family": self.family, "zeros": self.zeros}
        found |= {"z": "z"} if self.zeros in ("inflated", "hurdle", "marginal") else {}
        found |= {"trials": TRIALS} if "binomial" in self.family else {}
        return found | ({"freq": "n"} if self.is_tabulated else {})

    def simulate(self, seed: int) -> pd.DataFrame:
        random, size = np.random.default_rng(seed), self.rows
        x, z = random.normal(size=(2, size))
        if self.is_tabulated:
            x, z = np.clip(x.round(), -2, 2), np.sign(z)
        group = np.arange(size) // 10
        eta = self.level + self.slope * x + self.bend * x * x
        eta += random.normal(0, self.sd, size)[group] + self.split * random.integers(2, size=size)
        pi = special.expit(-0.8 + 0.7 * z)
        if self.zeros == "marginal":
            eta -= np.log1p(-pi)
        y = self._counts(random, eta)
        while self.zeros in ("hurdle", "truncated") and not y.all():
            y[y == 0] = self._counts(random, eta[y == 0])
        if self.zeros == "tau":
            pi = special.expit(-0.7 * eta)
        elif self.zeros == "modified":
            pi = 0.3
        if self.zeros not in ("none", "truncated"):
            y *= random.random(size) > pi
        y *= random.random(size) > self.extra_zeros
        y[0] += self.outlier
        data = pd.DataFrame({"y": y, "x": x, "z": z})
        if self.is_tabulated:
            return data.value_counts().rename("n").reset_index()
        rare = np.where(np.arange(size) < 3, "rare", np.where(z > 0, "high", "low"))
        return data.assign(g=group, f=rare, w=random.uniform(0.5, 2, size))

    def _counts(self, random: np.random.Generator, eta: np.ndarray) -> np.ndarray:
        mu, p, shape = np.exp(eta), special.expit(eta - 2), self.shape or SHAPES.get(self.family)
        match self.family:
            case "poisson":
                return random.poisson(mu)
            case "negbin":
                return random.poisson(mu * random.gamma(1 / shape, shape, len(mu)))
            case "nb1":
                return random.poisson(random.gamma(mu / shape, shape))
            case "geometric":
                return random.geometric(1 / (1 + mu)) - 1
            case "genpois":  # all the members of a branching process with Poisson offspring
                total = generation = random.poisson(mu / (1 + shape))
                while generation.any():
                    generation = random.poisson(generation * shape / (1 + shape))
                    total = total + generation
                return total
            case "compois":
                return _conway_maxwell_poisson(random, mu, shape)
            case "binomial":
                return random.binomial(TRIALS, p)
        return random.binomial(TRIALS, random.beta(p / shape, (1 - p) / shape))


def _conway_maxwell_poisson(random: np.random.Generator, mu: np.ndarray, nu: float) -> np.ndarray:
    """Each row's log rate is found by Newton's method, so that its mean is mu."""
    counts = np.arange(int(mu.max() + 10 * np.sqrt(mu.max() / nu) + 10))[:, None]
    log_rate = nu * np.log(mu)
    for _ in range(50):
        chances = special.softmax(counts * log_rate - nu * special.gammaln(counts + 1), axis=0)
        mean = (counts * chances).sum(axis=0)
        step = (mu - mean) / ((counts - mean) ** 2 * chances).sum(axis=0)
        if np.abs(step).max() < 1e-6:
            break
        log_rate += np.clip(step, -1, 1)
    return (chances.cumsum(axis=0) < random.random(len(mu))).sum(axis=0)
