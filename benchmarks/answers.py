"""The level of the tests in contrasts and terms, and the false alarms of population_mean.

python benchmarks/answers.py [levels|population] [RUNS]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd

import zipcli


def two_by_three(random, size, groups=10, sd=0.0, alpha=0.0, excess_zeros=0.0):
    """Return unbalanced rows in which b has an effect, and a has none."""
    g, b = np.arange(size) % groups, random.integers(0, 3, size)
    a = random.random(size) < 0.3 + 0.2 * b
    mean = np.exp(0.5 + 0.4 * b + random.normal(0, sd, groups)[g])
    y = random.poisson(mean * (random.gamma(1 / alpha, alpha, size) if alpha else 1))
    y *= random.random(size) >= excess_zeros
    return pd.DataFrame({"y": y, "a": a.astype(str), "b": b.astype(str), "g": g})


def small_level(random, rows, mean):
    a = ["large"] * 60 + ["small"] * rows
    return pd.DataFrame({"y": random.poisson(mean, len(a)), "a": a})


def p_values(data, settings):
    """Return the p-value of each test of a, or NaN where there is none."""
    fit = zipcli.fit(data, **settings)
    pair, term = fit.report("contrasts").iloc[0], fit.report("terms").iloc[0]
    key = "main_wald_p_value" if "se" in settings else "main_lr_p_value"
    return pair["ratio_p_value"], pair["p_value"], term[key]


PLAIN, BOTH = {"formula": "y ~ C(a) * C(b)", "zeros": "none"}, {"formula": "y ~ C(a) * C(b) | 1"}
DESIGNS = {
    "Poisson, 120 rows": (lambda r: two_by_three(r, 120), PLAIN),
    "ZIP, 200 rows": (lambda r: two_by_three(r, 200, excess_zeros=0.3), BOTH),
    "Overdispersed, robust errors, 300 rows": (
        lambda r: two_by_three(r, 300, alpha=0.5),
        PLAIN | {"se": "robust"},
    ),
    "Poisson, 10 groups with an SD of 1": (
        lambda r: two_by_three(r, 120, sd=1.0),
        {"formula": "y ~ C(a) * C(b) + (1|g)", "zeros": "none"},
    ),
    **{
        f"Poisson mean {mean}, a level of {rows}": (
            lambda r, rows=rows, mean=mean: small_level(r, rows, mean),
            {"formula": "y ~ a", "zeros": "none"},
        )
        for rows, mean in ((1, 1.0), (3, 0.5), (1, 2.5))
    },
}


def levels(runs):
    print("Share of p-values below 0.05: ratio, difference, Type II")
    for name, (simulate, settings) in DESIGNS.items():
        random = np.random.default_rng(1)
        found = np.array([p_values(simulate(random), settings) for _ in range(runs)])
        print(f"{name:42}", *(f"{share:.3f}" for share in (found < 0.05).mean(axis=0)), flush=True)


def population(runs):
    print("Share of correct Poisson mixed models with the warning, in groups of 5 rows")
    for sd, groups in product((0.5, 1.0, 1.5, 2.0, 3.0), (10, 50)):
        random, g, warned = np.random.default_rng(1), np.arange(groups).repeat(5), 0
        for _ in range(runs):
            y = random.poisson(np.exp(1 + random.normal(0, sd, groups))[g])
            data = pd.DataFrame({"y": y, "g": g})
            fit = zipcli.fit(data, y="y", zeros="none", x_random="g", report="margins")
            warned += any(warning["code"] == "population_mean" for warning in fit.warnings)
        print(f"SD {sd}, {groups} groups: {warned / runs:.3f}", flush=True)


if __name__ == "__main__":
    study = {"levels": levels, "population": population}[sys.argv[1] if sys.argv[1:] else "levels"]
    study(int(sys.argv[2]) if sys.argv[2:] else 400)
