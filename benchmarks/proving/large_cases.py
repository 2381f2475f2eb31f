"""Seeded large data whose zero part is absent, faint, local or hard to tell from the counts."""

import numpy as np
import pandas as pd
from scipy.special import expit

KINDS = ("none", "faint", "weak", "tail", "two tails", "threshold", "low mean", "level", "skewed")


def simulated(seed: int) -> tuple[str, pd.DataFrame, dict]:
    """Its description, its rows, and the settings of its fit."""
    random, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    rows = int(random.choice([30_000, 60_000, 120_000]))
    width = int(random.choice([1, 2, 3, 5, 10] if rows < 100_000 else [1, 2, 3, 5]))
    x = random.normal(size=(rows, width))
    if kind == "skewed":
        x[:, ::2], x[:, 1::3] = np.exp(x[:, ::2] / 2), x[:, 1::3] > 0.5
    level, way = random.integers(6, size=rows), random.normal(size=width)
    along = (x - x.mean(axis=0)) @ way / np.linalg.norm(way)
    pi = {
        "faint": expit(-6 + along / 2),
        "weak": expit(-4.5 + along / 2),
        "tail": expit(4 * (along - 3.2)),
        "two tails": expit(4 * (np.abs(along) - 3)),
        "threshold": along > 2.5,
        "low mean": expit(-1.5 + along / 2) * (seed % 2),
        "level": 0.05 * (level == 1),
    }.get(kind, 0)
    intercept = -2.3 if kind == "low mean" else random.uniform(-0.3, 1.2)
    mu = np.exp(intercept + x @ random.normal(0, 0.3 / width**0.5, width))
    family = "negbin" if random.random() < 0.25 else "poisson"
    mu *= random.gamma(4, 1 / 4, rows) if family == "negbin" else 1
    data = pd.DataFrame(x).add_prefix("x")
    settings = {"y": "y", "xz": list(data), "family": family}
    settings |= {"z_cat": "level"} if kind == "level" else {}
    data = data.assign(level=level, y=random.poisson(mu) * (random.random(rows) > pi))
    return f"{kind}, {rows:,} rows by {width}, {family}", data, settings
