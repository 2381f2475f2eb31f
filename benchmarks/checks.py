"""The levels and the power of --report checks, and one-step influence against real refits.

python benchmarks/checks.py [levels] [special] [power] [influence] [--runs 200] [--only WORD]
"""

import argparse
import zlib
from dataclasses import replace
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from known_models import Truth
from loky import ProcessPoolExecutor

import zipcli
from zipcli.models import FAMILIES

LEVEL, DOUBTFUL, MORE_RUNS = 0.05, 0.07, 4
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
CHECKS = ["dispersion", "zeros", "uniformity", "outliers", "pattern x", "pattern z", "pattern f"]
ZERO_MODELS = ["none", "inflated", "hurdle", "truncated"]
RANDOM, WEIGHTED = {"x_random": "g"}, {"weights": "w", "se": "robust"}

# Each case has the truth, and any settings that are fitted beyond those of the right model.
GRID = {
    f"{family}, {zeros}, {rows} rows": (Truth(family, zeros, rows), {})
    for zeros, family, rows in product(ZERO_MODELS, FAMILIES, (40, 100, 500))
}
SPECIAL = {
    "Poisson, mean 0.3, 40 rows": (Truth(rows=40, level=-1.3), {}),
    "Poisson, mean 9, 100 rows": (Truth(level=2.2), {}),
    "Poisson, mean 50, 100 rows": (Truth(level=3.9), {}),
    "NB2, mean 0.3, alpha 3, 100 rows": (Truth("negbin", level=-1.3, shape=3), {}),
    "NB2, mean 200, alpha 0.5, 40 rows": (Truth("negbin", rows=40, level=5.2, shape=0.5), {}),
    "NB2, alpha 0.05, 40 rows": (Truth("negbin", rows=40, shape=0.05), {}),
    "NB1, mean 0.5, steep, 100 rows": (Truth("nb1", level=-1, slope=0.8), {}),
    "Generalised Poisson, mean 50, 100 rows": (Truth("genpois", level=3.9, shape=3), {}),
    "Conway-Maxwell-Poisson, nu 0.4, 40 rows": (Truth("compois", rows=40, shape=0.4), {}),
    "Binomial, 3% successes, 100 rows": (Truth("binomial", level=-1.5), {}),
    "ZIP(tau), 100 rows": (Truth(zeros="tau"), {}),
    "Marginalised ZIP, 100 rows": (Truth(zeros="marginal"), {}),
    "Zero-modified Poisson, 100 rows": (Truth(zeros="modified", slope=0), {}),
    "Hurdle, a level of 3 rows, 100 rows": (Truth(zeros="hurdle"), {"z": "z,f"}),
    "NB1, dispersion part, 100 rows": (Truth("nb1"), {"d": "z"}),
    "NB1, frequencies, 500 observations": (Truth("nb1", rows=500, is_tabulated=True), {}),
    "ZIP, sampling weights, 100 rows": (Truth(zeros="inflated"), WEIGHTED),
    "Poisson, 50 absorbed groups of 10": (Truth(rows=500, sd=0.5), {"x_absorb": "g"}),
    "NB1, 10 random intercepts, 100 rows": (Truth("nb1", sd=0.5), RANDOM),
    "ZIP, 20 random intercepts, 200 rows": (Truth("poisson", "inflated", 200, sd=0.5), RANDOM),
    "ZINB, 20 random intercepts, 200 rows": (
        Truth("negbin", "inflated", 200, level=1.8, shape=0.4, sd=0.3),
        RANDOM,
    ),
}
# Each case has the model that is fitted, and how the truth departs from it.
WRONG = {
    "Poisson for an alpha of 0.2, 40 rows": (Truth(rows=40), {"family": "negbin", "shape": 0.2}),
    "Poisson for a nu of 2, 40 rows": (Truth(rows=40), {"family": "compois"}),
    "Poisson for 10% excess zeros, 100 rows": (Truth(), {"extra_zeros": 0.1}),
    "Poisson, mean 12, for 1% excess zeros, 100 rows": (Truth(level=2.5), {"extra_zeros": 0.01}),
    "Poisson that lacks 0.2 x², 40 rows": (Truth(rows=40), {"bend": 0.2}),
    "Binomial for an alpha of 0.05, 100 rows": (
        Truth("binomial"),
        {"family": "betabinomial", "shape": 0.05},
    ),
    "Geometric for an alpha of 0.4, 100 rows": (
        Truth("geometric"),
        {"family": "negbin", "shape": 0.4},
    ),
    "NB2 for two Poisson means, 100 rows": (
        Truth("negbin", shape=0.35),
        {"family": "poisson", "split": 1.2},
    ),
    "NB2 for 25% excess zeros, 100 rows": (Truth("negbin", shape=0.3), {"extra_zeros": 0.25}),
    "NB1 for 25% excess zeros, 100 rows": (Truth("nb1", shape=1.5), {"extra_zeros": 0.25}),
    "NB1 with one count 50 too large, 100 rows": (Truth("nb1"), {"outlier": 50}),
    "Generalised Poisson that lacks 0.25 x², 100 rows": (Truth("genpois"), {"bend": 0.25}),
    "ZIP for an alpha of 0.1, 500 rows": (
        Truth(zeros="inflated", rows=500),
        {"family": "negbin", "shape": 0.1},
    ),
}
FOR_INFLUENCE = {
    "Poisson": (Truth(rows=500), {}),
    "NB2": (Truth("negbin", rows=500, shape=0.5), {}),
    "ZIP": (Truth(zeros="inflated", rows=500), {}),
    "ZINB": (Truth("negbin", "inflated", 500, level=1.6, shape=0.5), {}),
    "Poisson hurdle": (Truth(zeros="hurdle", rows=500), {}),
    "Inflated binomial": (Truth("binomial", "inflated", 500), {}),
    "ZIP, sampling weights": (Truth(zeros="inflated", rows=500), WEIGHTED),
    "Poisson, 50 absorbed groups": (Truth(rows=500, sd=0.5), {"x_absorb": "g"}),
    "ZIP, 50 random intercepts": (Truth(zeros="inflated", rows=500, sd=0.5), RANDOM),
}


def one_run(truth: Truth, settings: dict, seed: int) -> list[float]:
    try:
        found = zipcli.fit(truth.simulate(seed), **settings, seed=seed).report("checks")
    except zipcli.ZipfitError:  # as when every count is zero
        return [np.nan] * len(CHECKS)
    rows = zip(found["check"], found["variable"], found["p_value"], strict=True)
    by_name = {f"pattern {name}" if check == "pattern" else check: p for check, name, p in rows}
    return [by_name.get(name, np.nan) for name in CHECKS]


def p_values(pool, name: str, truth: Truth, settings: dict, runs: range) -> pd.DataFrame:
    """Each case has its own seeds, so that the cases are independent."""
    seeds = [zlib.crc32(name.encode()) // 4 + run for run in runs]
    found = pool.map(partial(one_run, truth, settings), seeds, chunksize=25)
    return pd.DataFrame(found, columns=CHECKS, dtype=float)


def print_heading(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n|{' --- |' * len(names)}")


def shares(found: pd.DataFrame, level) -> list[str]:
    """Of the runs that have a p-value. A check that seldom has one is left blank."""
    rates = (found < level).sum() / found.count()
    return [f"{rates[name]:.3f}" * int(found[name].count() > len(found) / 5) for name in CHECKS]


def levels(pool, cases: dict, runs: int) -> None:
    print_heading("Right model", "Runs", *CHECKS, "P-values", "Below 0.01", "Below 0.001")
    every = []
    for name, (truth, extra) in cases.items():
        draw = partial(p_values, pool, name, truth, truth.settings | extra)
        found = draw(range(runs))
        if max(float(share or 0) for share in shares(found, LEVEL)) > DOUBTFUL:
            found = pd.concat([found, draw(range(runs, MORE_RUNS * runs))])
        counts = [str((found < level).sum().sum()) for level in (2, 0.01, 0.001)]
        print(
            f"| {' | '.join([name, str(len(found)), *shares(found, LEVEL), *counts])} |", flush=True
        )
        every.append(found)
    print_heading("All of them", *CHECKS)
    for level in (LEVEL, 0.01, 0.001) if every else ():
        pooled = pd.concat(every)
        rates = ((pooled < level).sum() / pooled.count()).map("{:.4f}".format)
        print(f"| Below {level} | {' | '.join(rates)} |")


def power(pool, cases: dict, runs: int) -> None:
    """In brackets is the power at the p-value that rejects 5% of right models, if that is lower."""
    print_heading("Wrong model", *CHECKS)
    for name, (model, departure) in cases.items():
        wrong = p_values(pool, name, replace(model, **departure), model.settings, range(runs))
        right = p_values(pool, f"Right: {name}", model, model.settings, range(runs))
        pairs = zip(
            shares(wrong, LEVEL),
            shares(wrong, right.quantile(LEVEL).clip(upper=LEVEL)),
            strict=True,
        )
        cells = [plain and f"{plain} ({adjusted})" for plain, adjusted in pairs]
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def against_refits(name: str, seed: int) -> list[float]:
    """For the three most influential units: each change by one step, over the real one."""
    truth, settings = FOR_INFLUENCE[name]
    data, settings = truth.simulate(seed), truth.settings | settings
    fit, ratios = zipcli.fit(data, **settings), []
    for unit in fit.report("influence")[:3].itertuples():
        is_kept = data["g"] != int(unit.group) if unit.group else data.index != unit.row - 1
        before, after = (
            f.report("coefficients").set_index("name").loc[unit.name, "estimate"]
            for f in (fit, zipcli.fit(data[is_kept], **settings))
        )
        ratios.append(unit.change / (after - before))
    return ratios


def influence(pool, cases: dict, runs: int) -> None:
    for name in cases:
        errors = np.abs(np.ravel(list(pool.map(partial(against_refits, name), range(10)))) - 1)
        print(f"{name}: one step is off by {np.median(errors):.1%}, at most {errors.max():.1%}")


STUDIES = {
    "levels": (levels, GRID),
    "special": (levels, SPECIAL),
    "power": (power, WRONG),
    "influence": (influence, FOR_INFLUENCE),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES))
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--only", default="", help="the cases whose names contain this")
    parser.add_argument("--jobs", type=int)
    options = parser.parse_args()
    with ProcessPoolExecutor(options.jobs, env=ONE_THREAD) as pool:
        for study, cases in map(STUDIES.get, options.studies):
            study(
                pool, {name: c for name, c in cases.items() if options.only in name}, options.runs
            )


if __name__ == "__main__":
    main()
