"""Seeded grouped counts: 5 to 2,000 groups of 1 to 50 rows, with SDs from 0 to 2."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

TRIALS = 8
# Each has a family and a zero model.
MODELS = {
    "zip": ("poisson", "inflated"),
    "zinb": ("negbin", "inflated"),
    "zib": ("binomial", "inflated"),
    "hurdle": ("poisson", "hurdle"),
    "nb hurdle": ("negbin", "hurdle"),
    "tau": ("poisson", "tau"),
    "truncated": ("poisson", "truncated"),
    "poisson": ("poisson", "none"),
    "negbin": ("negbin", "none"),
}
# Each has its terms for the two parts, and the most rows that the brute force can afford.
STRUCTURES = {
    "intercept": ("(1|g)", "", 6000),
    "gamma": ("(1|g)", "", 3000),
    "zero": ("", "(1|g)", 3000),
    "both": ("(1|g)", "(1|g)", 400),
    "correlated": ("(1|g)", "(1|g)", 400),
    "slope": ("(1 + x|g)", "", 400),
    "nested": ("(1|top) + (1|g)", "", 160),
}
_STRUCTURE_ODDS = np.array([10, 1.5, 1.5, 1, 1, 1, 1])
SLOPE, TREATMENT, ALPHA, TAU = 0.4, -0.5, 0.5, 0.8


@dataclass(frozen=True)
class Case:
    seed: int
    family: str
    zeros: str
    structure: str
    groups: int
    size: int
    sds: tuple[float, float]
    correlation: float
    intercept: float
    zero_intercept: float

    @staticmethod
    def of(seed: int) -> "Case":
        random = np.random.default_rng([seed, 0])
        structure = str(random.choice(list(STRUCTURES), p=_STRUCTURE_ODDS / _STRUCTURE_ODDS.sum()))
        _, in_zero_part, most_rows = STRUCTURES[structure]
        names = list(MODELS)[:5] if in_zero_part else ["zip", "zip", *MODELS]
        family, zeros = MODELS[random.choice(names)]
        groups = size = 0
        while not 20 <= groups * size <= most_rows:
            groups = round(np.exp(random.uniform(np.log(4.6), np.log(2000))))
            groups = 2000 if random.random() < 0.03 else groups
            sizes = [1] * (structure in ("intercept", "gamma")) + [2, 3, 5, 10, 20, 50]
            size = int(random.choice(sizes))
        first, second = random.choice([0, 0.3, 0.6, 1, 1.5, 2], 2).tolist()
        return Case(
            *(seed, family, zeros, structure, max(groups, 10) if structure == "nested" else groups),
            size,
            (first, second / 2 if structure == "slope" else second),
            float(random.choice([-0.6, 0, 0.6])) * (structure in ("correlated", "slope")),
            float(random.choice([-0.5, 0.5, 1.5, 2.5]) - (family == "binomial")),
            float(random.choice([-2.5, -1, 0.5])),
        )

    @property
    def has_zero_terms(self) -> bool:
        return self.zeros in ("inflated", "hurdle")

    @property
    def formulas(self) -> tuple[str, str]:
        count, zero, _ = STRUCTURES[self.structure]
        return " + ".join(filter(None, ["x + t", count])), " + ".join(filter(None, ["x", zero]))

    @property
    def settings(self) -> dict:
        count, zero = self.formulas
        return {
            "formula": f"y ~ {count}" + f" | {zero}" * self.has_zero_terms,
            "family": self.family,
            "zeros": self.zeros,
            "zero_param": "zero" if self.zeros == "hurdle" else None,
            "trials": TRIALS if self.family == "binomial" else None,
            "random_dist": "gamma" if self.structure == "gamma" else None,
            "correlate_parts": self.structure == "correlated",
        }

    def data(self) -> pd.DataFrame:
        """x varies within groups, and t between them."""
        random = np.random.default_rng([self.seed, 1])
        g = np.arange(self.groups).repeat(self.size)
        top = g % max(self.groups // 3, 5)
        x, t = random.normal(size=len(g)).round(3), g % 2
        u, v = random.normal(size=(2, self.groups))
        v = self.correlation * u + np.sqrt(1 - self.correlation**2) * v
        first, second = self.sds[0] * u[g], self.sds[1] * v[g]
        if self.structure == "gamma" and self.sds[0]:
            variance = self.sds[0] ** 2
            first = np.log(random.gamma(1 / variance, variance, self.groups))[g]
        count, zero = {
            "zero": (0, first),
            "both": (first, second),
            "correlated": (first, second),
            "slope": (first + second * x, 0),
            "nested": (self.sds[0] * u[top] + second, 0),
        }.get(self.structure, (first, 0))
        eta = self.intercept + SLOPE * x + TREATMENT * t + count
        zeta = -TAU * eta if self.zeros == "tau" else self.zero_intercept + 0.5 * x + zero
        y = self._counts(eta, random)
        if self.zeros not in ("none", "truncated"):
            y = y * (random.random(len(g)) > expit(zeta))
        return pd.DataFrame({"y": y, "x": x, "t": t, "g": g, "top": top})

    def _counts(self, eta: np.ndarray, random: np.random.Generator) -> np.ndarray:
        from scipy import stats

        mu = np.exp(np.maximum(eta, -20))
        distribution = {
            "poisson": stats.poisson(mu),
            "negbin": stats.nbinom(1 / ALPHA, 1 / (1 + ALPHA * mu)),
            "binomial": stats.binom(TRIALS, expit(eta)),
        }[self.family]
        is_positive = self.zeros in ("hurdle", "truncated")
        low = distribution.pmf(0) * is_positive
        counts = distribution.ppf(low + (1 - low) * random.random(len(eta)))
        return np.maximum(counts, is_positive).astype(int)
