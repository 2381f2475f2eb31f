"""The size and power of --report checks, and one-step influence against real refits.

python benchmarks/checks.py [--runs 1000] [--only WORD]
"""

import argparse
from functools import partial

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor
from scipy import special

import zipcli

ROWS, LEVEL = 500, 0.05
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
CHECKS = ["dispersion", "zeros", "uniformity", "outliers", "pattern x"]
PLAIN, NEGBIN = {"zeros": "none", "z": None}, {"family": "negbin"}
HURDLE = {"zeros": "hurdle"}

# Each has the truth, and the settings that are fitted.
RIGHT = {
    "Poisson": ({"pi": False}, PLAIN),
    "Poisson, mean 0.3": ({"pi": False, "level": -1.3}, PLAIN),
    "Negative binomial": ({"pi": False, "alpha": 0.5}, PLAIN | NEGBIN),
    "Negative binomial, mean 200": ({"pi": False, "alpha": 0.5, "level": 5.2}, PLAIN | NEGBIN),
    "ZIP": ({}, {}),
    "ZINB": ({"alpha": 0.5, "level": 1.6}, NEGBIN),
    "Poisson hurdle": ({"hurdle": True}, HURDLE),
    "Truncated Poisson": ({"hurdle": True, "pi": False}, PLAIN | {"zeros": "truncated"}),
    "Inflated binomial": ({"trials": 8}, {"family": "binomial", "trials": 8}),
    "ZIP, sampling weights": ({}, {"weights": "w", "se": "robust"}),
    "Poisson, 50 absorbed groups": ({"pi": False, "sd": 0.5}, PLAIN | {"x_absorb": "g"}),
    "ZIP, 50 random intercepts": ({"sd": 0.5}, {"x_random": "g"}),
}
WRONG = {
    "ZIP for counts with an alpha of 0.15": ({"alpha": 0.15}, {}),
    "Poisson for counts with 5% excess zeros": ({"pi": 0.05}, PLAIN),
    "Negative binomial for two Poisson means": ({"pi": False, "split": 0.6}, PLAIN | NEGBIN),
    "ZIP with one count 15 too large": ({"outlier": 15}, {}),
    "ZIP that lacks 0.08 x²": ({"bend": 0.08}, {}),
}


def simulated(seed, pi=True, alpha=0, level=1.0, hurdle=False, trials=0, sd=0, **faults):
    random, g = np.random.default_rng(seed), np.arange(ROWS) // 10
    x, z, w = *random.normal(size=(2, ROWS)), random.uniform(0.5, 2, ROWS)
    eta = level + 0.4 * x + faults.get("bend", 0) * x * x + random.normal(0, sd, ROWS)[g]
    eta += faults.get("split", 0) * (random.choice([-1, 1], ROWS) + 1)

    def draw():
        if trials:
            return random.binomial(trials, special.expit(eta - 1.5))
        return random.poisson(np.exp(eta) * (random.gamma(1 / alpha, alpha, ROWS) if alpha else 1))

    y = draw()
    while hurdle and not y.all():
        y = np.where(y > 0, y, draw())
    y *= random.random(ROWS) > (special.expit(-0.8 + 0.7 * z) if pi is True else pi)
    y[0] += faults.get("outlier", 0)
    return pd.DataFrame({"y": y, "x": x, "z": z, "w": w, "g": g})


def p_values(truth: dict, settings: dict, seed: int) -> pd.Series:
    fit = zipcli.fit(
        simulated(seed, **truth), **{"y": "y", "x": "x", "z": "z"} | settings, seed=seed
    )
    found = fit.report("checks")
    names = (found["check"] + " " + found["variable"].fillna("")).str.strip()
    return found["p_value"].set_axis(names).reindex(CHECKS)


def rejections(pool, cases: dict, runs: int, only: str) -> None:
    print(f"| | {' | '.join(CHECKS)} |\n|{' --- |' * (1 + len(CHECKS))}")
    for name, case in cases.items():
        if only in name:
            found = pd.DataFrame(pool.map(partial(p_values, *case), range(runs), chunksize=25))
            shares, given = (found < LEVEL).sum() / found.count(), found.count() / runs
            cells = [
                "" if known < 0.1 else f"{share:.3f}" + f" ({known:.0%})" * (known < 0.95)
                for share, known in zip(shares, given, strict=True)
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


def against_refits(name: str, seed: int) -> list[float]:
    """For the three most influential units: each change by one step, over the real one."""
    truth, settings = RIGHT[name]
    data, settings = simulated(seed, **truth), {"y": "y", "x": "x", "z": "z"} | settings
    fit, ratios = zipcli.fit(data, **settings), []
    for unit in fit.report("influence")[:3].itertuples():
        is_kept = data["g"] != int(unit.group) if unit.group else data.index != unit.row - 1
        before, after = (
            f.report("coefficients").set_index("name").loc[unit.name, "estimate"]
            for f in (fit, zipcli.fit(data[is_kept], **settings))
        )
        ratios.append(unit.change / (after - before))
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    with ProcessPoolExecutor(env=ONE_THREAD) as pool:
        print("Rejections of a right model. In brackets: the runs with a p-value, if not all.")
        rejections(pool, RIGHT, options.runs, options.only)
        print("Rejections of a wrong one")
        rejections(pool, WRONG, options.runs // 4, options.only)
        for name in (name for name in RIGHT if options.only in name):
            errors = np.abs(np.ravel(list(pool.map(partial(against_refits, name), range(10)))) - 1)
            print(f"{name}: one step is off by {np.median(errors):.1%}, at most {errors.max():.1%}")


if __name__ == "__main__":
    main()
