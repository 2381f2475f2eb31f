"""Fits with random effects beside glmmTMB's, as whole processes within one run.

    python benchmarks/grouped/speed.py [--no-peers]

Needs Linux, and R with Debian's r-cran-glmmtmb.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

OWLS = Path(__file__).resolve().parents[2] / "example_data" / "owls.csv"
FIVE = [f"x{n}" for n in range(5)]
TERMS = " + ".join(FIVE)


def simulated(rows: int, groups: dict[str, int]) -> pd.DataFrame:
    random = np.random.default_rng(0)
    data = pd.DataFrame({name: random.normal(size=rows).round(4) for name in FIVE})
    eta = 0.7 + data[FIVE] @ np.linspace(-0.2, 0.2, 5)
    pi = expit(-0.8 + data[FIVE] @ np.linspace(0.3, -0.3, 5))
    for (name, count), sd in zip(groups.items(), (0.7, 0.4), strict=False):
        data[name] = random.integers(count, size=rows)
        eta += random.normal(0, sd, count)[data[name]]
    return data.assign(y=random.poisson(np.exp(eta)) * (random.random(rows) > pi))


def measured(command: list, repeats: int) -> tuple[float, float, bytes]:
    """The best time, the peak memory in GB, and what was printed."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        with subprocess.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
        ) as process:
            printed = process.stdout.read()
            usage = os.wait4(process.pid, 0)[2]
        times.append(time.perf_counter() - started)
    return min(times), usage.ru_maxrss / 1e6, printed


def race(
    title: str, file: Path, count: str, zero: str, family: str = "poisson", peer: int = 1
) -> float:
    """`peer` is how many times glmmTMB runs."""
    flags = ["--formula", f"{count} | {zero}", "--family", family, "--format", "json"]
    ours, memory, printed = measured([sys.executable, "-m", "zipcli", "run", file, *flags], 3)
    summary = json.loads(printed)["reports"]["summary"]
    print(
        f"{title}: {ours:.2f} s, {memory:.2f} GB; log-likelihood {summary['log_likelihood']:.3f} "
        f"by {summary['integration']}, with an error of {summary['integration_error']:.2g}"
    )
    if peer and "--no-peers" not in sys.argv:
        script = (
            f"library(glmmTMB); fit <- glmmTMB({count}, read.csv(commandArgs(TRUE)), ziformula = ~ "
            f"{zero}, family = {'nbinom2' if family == 'negbin' else family}); "
            "invisible(summary(fit)); cat(sprintf('%.3f', logLik(fit)))"
        )
        theirs, memory, printed = measured(["Rscript", "-e", script, file], peer)
        print(
            f"  glmmTMB: {theirs:.1f} s, {memory:.2f} GB; log-likelihood {printed.decode()}; "
            f"zipfit is {theirs / ours:.1f} times as fast"
        )
    return ours


def main(folder: Path) -> None:
    # Written by another process, or this one's memory would be counted as each child's.
    subprocess.run([sys.executable, __file__, "--write", folder], check=True)
    one = race("ZIP, 100,000 rows, 5,000 groups", folder / "one.csv", f"y ~ {TERMS} + (1|g)", TERMS)
    ten = race(
        "Ten times the rows and groups", folder / "ten.csv", f"y ~ {TERMS} + (1|g)", TERMS, peer=0
    )
    print(f"  {ten / one:.1f} times the time")
    race("Crossed, 2,000 by 100", folder / "crossed.csv", f"y ~ {TERMS} + (1|g) + (1|h)", TERMS)
    count = "Calls ~ Food + Arrival + offset(log(BroodSize)) + (1|Nest)"
    race("The owls' ZINB", OWLS, count, "Food", "negbin", peer=3)


def write(folder: Path) -> None:
    simulated(10**5, {"g": 5_000}).to_csv(folder / "one.csv", index=False)
    simulated(10**6, {"g": 50_000}).to_csv(folder / "ten.csv", index=False)
    simulated(10**5, {"g": 2_000, "h": 100}).to_csv(folder / "crossed.csv", index=False)


if __name__ == "__main__":
    if "--write" in sys.argv:
        write(Path(sys.argv[-1]))
    else:
        with tempfile.TemporaryDirectory() as scratch:
            main(Path(scratch))
