"""The proving ground's data: public sets from R's packages, and seeded simulations."""

import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

MODELS = {
    "zip": {},
    "zinb": {"family": "negbin"},
    "tau": {"zeros": "tau"},
    "hurdle_nb": {"zeros": "hurdle", "family": "negbin"},
}


@dataclass(frozen=True)
class Case:
    name: str
    file: Path
    model: str
    is_public: bool

    def data(self) -> pd.DataFrame:
        return pd.read_csv(self.file)


def public_cases(folder: Path) -> list[Case]:
    if not folder.exists():
        folder.mkdir(parents=True)
        subprocess.run(["Rscript", Path(__file__).with_name("public_data.R"), folder], check=True)
    return [
        Case(f"{file.stem}-{model}", file, model, True)
        for file in sorted(folder.glob("*.csv"))
        for model in MODELS
    ]


def simulated_cases(folder: Path, seeds: range) -> list[Case]:
    folder.mkdir(parents=True, exist_ok=True)
    cases = []
    for seed in seeds:
        model, data = simulate(seed)
        file = folder / f"{seed}.csv"
        if not file.exists():
            data.to_csv(file, index=False)
        cases.append(Case(f"seed{seed}-{model}", file, model, False))
    return cases


def simulate(seed: int) -> tuple[str, pd.DataFrame]:
    """25 to 5,000 rows; 1 to 4 covariates, in units from 1e-6 to 1e6; mu from 0.2 to 3,000; and
    from 2% to 95% excess zeros."""
    random = np.random.default_rng(seed)
    model = str(random.choice(list(MODELS), p=[0.45, 0.3, 0.15, 0.1]))
    while True:
        size, width = round(25 * 200 ** random.random()), random.integers(1, 5)
        kinds = [
            random.normal(size=size),
            random.uniform(-1.7, 1.7, size),
            (random.random(size) < random.uniform(0.1, 0.5)) * 2.0,
            random.exponential(size=size) - 1,
        ]
        x = np.column_stack([random.permutation(kinds[k]) for k in random.integers(0, 4, width)])
        level = random.uniform(-1.6, 2) if random.random() < 0.75 else random.uniform(2, 8)
        mu = np.exp(level + x @ random.normal(0, 0.35, width))
        if model in ("zinb", "hurdle_nb") and random.random() < 0.85:
            shape = 10 ** random.uniform(-0.4, 1.3)
            mu = mu * random.gamma(shape, 1 / shape, size)
        pi = expit(random.uniform(-4, 3) + x @ random.normal(0, 0.7, width))
        y = np.where(random.random(size) < pi, 0, random.poisson(mu))
        if (y > 0).sum() > width + 2 and np.linalg.matrix_rank(x - x.mean(axis=0)) == width:
            break
    if random.random() < 0.5:
        x = (x + random.choice([0, 10, 300], width)) * 10.0 ** random.integers(-6, 7, width)
    return model, pd.DataFrame({"y": y, **{f"x{j + 1}": x[:, j] for j in range(width)}})
