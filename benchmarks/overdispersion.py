"""How often the overdispersion warning is a false alarm, and whether its factor is right.

python benchmarks/overdispersion.py [RUNS]
"""

import sys
from itertools import product

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor

import zipcli

ZEROS = ("none", "inflated", "hurdle", "truncated", "tau", "modified")
DESIGNS = ("plain", "skewed", "weighted", "absorbed")


def fit(random, family, zeros, design, size, alpha=0.0):
    x = random.exponential(size=size) - 1 if design == "skewed" else random.normal(size=size)
    group = np.arange(size) // 4
    eta = random.uniform(-0.5, 3) + 0.5 * x
    if design == "absorbed":
        eta += random.normal(0, 0.5, size)[group]
    if family == "binomial":
        y = random.binomial(12, 1 / (1 + np.exp(1.5 - eta)))
    else:
        y = random.poisson(np.exp(eta) * (random.gamma(1 / alpha, alpha, size) if alpha else 1))
    y *= random.random(size) > 0.3 * (zeros != "none")
    return zipcli.fit(
        pd.DataFrame({"y": y, "x": x, "g": group, "w": random.lognormal(size=size)}),
        y="y",
        x="x",
        family=family,
        zeros=zeros,
        trials=12 if family == "binomial" else None,
        weights="w" if design == "weighted" else None,
        x_absorb="g" if design == "absorbed" else None,
    )


def factor(found):
    return next((w["factor"] for w in found.warnings if w["code"] == "overdispersion"), np.nan)


def false_alarm(seed, *case):
    try:
        return float(factor(fit(np.random.default_rng(seed), *case)) > 0)
    except zipcli.ZipfitError:
        return np.nan


def stated_and_true_factor(alpha, runs):
    """A ZIP with a mean of 6: the slope's spread over the runs, over its mean standard error."""
    found = []
    for seed in range(runs):
        random = np.random.default_rng(seed)
        x = random.normal(size=500)
        y = random.poisson(6 * np.exp(0.3 * x) * random.gamma(1 / alpha, alpha, 500))
        result = zipcli.fit(
            pd.DataFrame({"y": y * (random.random(500) > 0.3), "x": x}), y="y", x="x"
        )
        slope = result.report("coefficients").iloc[1]
        found.append((factor(result), slope["estimate"], slope["std_error"]))
    stated, estimates, errors = np.transpose(found)
    return np.isfinite(stated).mean(), np.nanmean(stated), estimates.std() / errors.mean()


def main():
    runs = int(sys.argv[1]) if len(sys.argv) > 1 else 50
    cases = list(product(("poisson", "binomial"), ZEROS, DESIGNS, (24, 100, 500)))
    table = pd.DataFrame(cases * runs, columns=["family", "zeros", "design", "size"])
    with ProcessPoolExecutor(env={"OPENBLAS_NUM_THREADS": "1"}) as pool:
        columns = (table[name] for name in table)
        table["alarm"] = list(pool.map(false_alarm, table.index, *columns, chunksize=50))
    print(f"False alarms: {table['alarm'].sum():.0f} of {table['alarm'].count():,}")
    for name in table.columns[:-1]:
        print(table.groupby(name)["alarm"].mean().round(4).to_dict())
    for alpha in (0.1, 0.3, 1):
        warned, stated, true = stated_and_true_factor(alpha, 10 * runs)
        print(f"alpha {alpha}: warned in {warned:.0%}, factor stated {stated:.2f}, true {true:.2f}")


if __name__ == "__main__":
    main()
