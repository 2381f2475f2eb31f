"""The other families' speed: Conway-Maxwell-Poisson beside glmmTMB, and the rest beside our ZINB.

python benchmarks/families.py [--no-peers]
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

import zipcli

TEN = [f"x{n}" for n in range(10)]
OTHERS = {
    **{name: {"family": name} for name in ("negbin", "nb1", "geometric", "genpois")},
    "betabinomial": {"family": "betabinomial", "y": "successes", "trials": 12},
    "negbin with ten dispersion terms": {"family": "negbin", "d": TEN},
    "marginalised negbin": {"family": "negbin", "zeros": "marginal"},
}


def simulated(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    data = pd.DataFrame({name: random.normal(size=rows) for name in TEN})
    mu = np.exp(1.3 + data[TEN] @ np.linspace(-0.15, 0.15, 10))
    is_counted = random.random(rows) > expit(-0.6 + data[TEN] @ np.linspace(0.3, -0.3, 10))
    mixed = mu * random.gamma(2, 0.5, rows)
    return data.assign(
        y=random.poisson(mixed) * is_counted,
        successes=random.binomial(12, mixed / (mixed + 4)) * is_counted,
        even=random.binomial(10, expit(0.4 * data["x0"] - 0.3)) * is_counted,
    )


def best_time(work, repeats: int = 2):
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - started)
    return min(times), result


def at_a_million_rows() -> None:
    data, first = simulated(1_000_000), None
    for name, settings in OTHERS.items():
        chosen = {"y": "y", "xz": TEN} | settings
        seconds, _ = best_time(lambda s=chosen: zipcli.fit(data, **s).report("coefficients"))
        first = first or seconds
        print(f"{name}: {seconds:.2f} s, {seconds / first:.1f} times the ZINB", flush=True)


def beside_glmmtmb(file: Path) -> None:
    simulated(10_000)[["even", "x0"]].to_csv(file, index=False)
    flags = ["--y", "even", "--xz", "x0", "--family", "compois", "--format", "json"]
    command = [sys.executable, "-m", "zipcli", "run", file, *flags]
    ours, printed = best_time(lambda: subprocess.check_output(command), 3)
    value = json.loads(printed)["reports"]["summary"]["log_likelihood"]
    print(
        f"Conway-Maxwell-Poisson, 10,000 rows: {ours:.2f} s; log-likelihood {value:.3f}", flush=True
    )
    if "--no-peers" not in sys.argv:
        script = (
            f"library(glmmTMB); d <- read.csv('{file}'); "
            "cat(format(logLik(glmmTMB(even ~ x0, d, compois(), ziformula = ~x0))[1], nsmall = 3))"
        )
        theirs, printed = best_time(lambda: subprocess.check_output(["Rscript", "-e", script]), 1)
        print(f"glmmTMB: {theirs:.0f} s, {theirs / ours:.0f} times as long; {printed.decode()}")


if __name__ == "__main__":
    at_a_million_rows()
    with tempfile.TemporaryDirectory() as folder:
        beside_glmmtmb(Path(folder, "counts.csv"))
