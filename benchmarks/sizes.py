"""How often each test rejects a true null hypothesis at the 5% level.

python benchmarks/sizes.py [--runs 1000]
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

import zipcli
from zipcli.system.limits import core_count
from zipcli.system.workers import worker_pool


def one_run(size: int, number: int) -> dict[tuple[str, str], float]:
    """Each test's p-value, on data for which its null hypothesis holds."""
    random = np.random.default_rng([size, number])
    data = pd.DataFrame({"x": random.normal(size=size), "g": random.choice(list("abc"), size)})
    eta = 0.8 + 0.4 * data["x"]
    data["poisson"] = random.poisson(np.exp(eta))
    data["zip"] = data["poisson"] * (random.random(size) > 0.3)
    data["tau"] = data["poisson"] * (random.random(size) > expit(-eta))
    data["flat"] = random.poisson(3, size) * (random.random(size) > 0.3)
    found = {}
    for truth, settings, tests in (
        (
            "poisson",
            {"zeros": "none"},
            "score_inflation lr_inflation score_overdispersion lr_overdispersion",
        ),
        ("poisson", {"zeros": "modified"}, "lr_zero_modification"),
        ("zip", {}, "score_overdispersion lr_overdispersion"),
        ("tau", {"zeros": "tau"}, "lr_tau"),
        ("flat", {"z": "x"}, "intercepts_only"),
    ):
        try:
            report = zipcli.fit(data, y=truth, x="x", **settings).report("tests").set_index("test")
        except zipcli.ZipfitError:
            continue
        found |= {(test, truth): report["p_value"][test] for test in tests.split()}
    terms = zipcli.fit(data, y="zip", x="x,g", z="g").report("terms").query("term == 'g'")
    for row in terms.itertuples():
        found[f"terms, {row.part}: Wald", "zip"] = row.wald_p_value
        found[f"terms, {row.part}: LR", "zip"] = row.lr_p_value
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000)
    runs, rates = parser.parse_args().runs, {}
    with worker_pool(core_count()) as pool:
        for size in (100, 500):
            p_values = pd.DataFrame(pool.map(one_run, [size] * runs, range(runs), chunksize=10))
            rates[f"n = {size}"] = (p_values < 0.05).sum() / p_values.count()
    print(pd.DataFrame(rates).round(3).to_string())
    print(f"Monte Carlo standard error {np.sqrt(0.05 * 0.95 / runs):.3f}")


if __name__ == "__main__":
    main()
