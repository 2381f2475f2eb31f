"""Awkward fits beside easy ones, as ratios within one run.

python benchmarks/cliffs.py [zeros] [factor] [profile] [compare]
"""

import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit
from speed import TEN, ZIPFIT, process, seconds

import zipcli


def simulated(rows: int, inflation: float = -0.8, levels: int = 200) -> pd.DataFrame:
    random = np.random.default_rng(0)
    data = pd.DataFrame({name: random.normal(size=rows) for name in TEN})
    data["f"] = random.integers(levels, size=rows)
    eta = 0.7 + data[TEN] @ np.linspace(-0.2, 0.2, 10)
    pi = expit(inflation + data[TEN] @ np.linspace(0.3, -0.3, 10))
    is_counted, effects = random.random(rows) > pi, random.normal(0, 0.3, levels)[data["f"]]
    counts = {"y": random.poisson(np.exp(eta)), "by_level": random.poisson(np.exp(eta + effects))}
    return data.assign(**{name: y * is_counted for name, y in counts.items()})


def fitted(data: pd.DataFrame, **settings: object) -> zipcli.Fit:
    fit = zipcli.fit(data, **{"y": "y", "xz": TEN} | settings)
    fit.report("coefficients")
    assert fit.warnings is not None  # the diagnosis is part of the work
    return fit


def show(title: str, time: float, against: float) -> None:
    print(f"{title}: {time:.2f} s, {time / against:.1f} times {against:.2f} s", flush=True)


def zeros() -> None:
    easy = simulated(300_000)
    none, separated = simulated(300_000, -50), easy["f"] == 0
    by_level = {"xz": [], "x": TEN, "z_cat": "g"}
    cases = {
        "No excess zeros": (none, {}),
        "  with two zero terms": (none, {"xz": TEN[:2], "x": TEN[2:]}),
        "  with a zero factor of six levels": (none.assign(g=none["f"] % 6), by_level),
        "A weak zero part": (simulated(300_000, -6), {}),
        "A separated level": (easy.assign(s=separated, y=easy["y"] * ~separated), {"z": "s"}),
        "A separating threshold": (none.assign(y=none["y"] * (none["x0"] < 1.5)), {}),
    }
    for title, (data, more) in cases.items():
        base = seconds(lambda: fitted(easy))
        show(title, seconds(lambda data=data, more=more: fitted(data, **more), 3), base)


def factor() -> None:
    data, listed = simulated(300_000), {"y": "by_level", "x_cat": "f"}
    base = seconds(lambda: fitted(data, **listed))
    show("A listed factor of 200 levels", base, seconds(lambda: fitted(data, y="by_level")))
    for name in ("effects", "overall", "margins"):
        fit = fitted(data, **listed)
        show(f"  its {name}", seconds(lambda fit=fit, name=name: fit.report(name), 1), base)
    for model in ("inflated", "hurdle"):
        both = listed | {"zeros": model, "z_cat": "f"}
        base, fit = seconds(lambda both=both: fitted(data, **both)), fitted(data, **both)
        taken = seconds(lambda fit=fit: fit.report("effects"), 1)
        show(f"  its effects in both parts, {model}", taken, base)
    data = simulated(1_000_000, levels=300)
    tracemalloc.start()
    fitted(data, **listed)
    print(f"300 levels and 1,000,000 rows take {tracemalloc.get_traced_memory()[1] / 1e9:.2f} GB")
    tracemalloc.stop()


def profile() -> None:
    data, listed = simulated(10_000, levels=300), {"y": "by_level", "x_cat": "f"}
    base = seconds(lambda: fitted(data, **listed), 3)
    show("Profiles of 300 levels", seconds(lambda: fitted(data, **listed, ci="profile"), 1), base)


def compare() -> None:
    with tempfile.TemporaryDirectory() as folder:
        files, flags = (
            [Path(folder, f"{n}.parquet") for n in "ab"],
            ["--y", "y", "--xz", ",".join(TEN)],
        )
        for file, inflation in zip(files, (-0.8, -50), strict=True):
            simulated(1_000_000, inflation).to_parquet(file)
        base = process([*ZIPFIT, "run", files[0], *flags], 3)
        show("compare on Poisson counts", process([*ZIPFIT, "compare", files[1], *flags], 2), base)


if __name__ == "__main__":
    for work in (zeros, factor, profile, compare):
        if work.__name__ in sys.argv or len(sys.argv) == 1:
            work()
