"""The proving ground for the other families, a dispersion part and the marginalised model.

    python benchmarks/proving/families.py FOLDER [--simulations 320]

The yardstick is the best finite point that BFGS finds from several starts, on likelihoods that
share no code with zipfit. It is kept in FOLDER.
"""

import argparse
import json
import time
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from loky import ProcessPoolExecutor
from scipy import special
from scipy.optimize import minimize

import zipcli

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
STARTS, TRIALS, WITHIN = 5, 12, 0.01
MODELS = {
    **{name: {"family": name} for name in ("nb1", "geometric", "genpois", "compois")},
    "betabinomial": {"family": "betabinomial", "trials": TRIALS},
    "dispersion": {"family": "negbin", "d": "x"},
    "marginal": {"zeros": "marginal"},
    "marginal negbin": {"zeros": "marginal", "family": "negbin"},
}


def compois(y, mu, nu):
    counts = np.arange(40.0 + 4 * y.max())[:, None]
    mu, places = np.unique(mu, return_inverse=True)
    log_rate, bends = np.log(mu) + (nu - 1) * np.log1p(mu), nu * special.gammaln(counts + 1)
    for _ in range(40):
        logs = log_rate * counts - bends
        logs -= logs.max(axis=0)
        logs -= np.log(np.exp(logs).sum(axis=0))
        mean, square = np.array([counts[:, 0], counts[:, 0] ** 2]) @ np.exp(logs)
        if np.abs(mean - mu).max() < 1e-10:
            # A tail that the table cuts short would be another distribution.
            return logs[y, places] if logs[-1].max() < -14 else np.full(y.shape, np.nan)
        log_rate += np.clip((mu - mean) / (square - mean**2), -1, 1)
    return np.full(y.shape, np.nan)


def log_pmf(family, y, eta, shape):
    mu, constant = np.exp(eta), special.gammaln(y + 1)
    if family == "compois":
        return compois(y, mu, shape)
    if family == "betabinomial":
        a, b, ways = (
            special.expit(eta) / shape,
            special.expit(-eta) / shape,
            special.gammaln(TRIALS + 1) - constant,
        )
        return (
            ways
            - special.gammaln(TRIALS - y + 1)
            + special.betaln(y + a, TRIALS - y + b)
            - special.betaln(a, b)
        )
    if family == "genpois":
        total = (mu + shape * y) / (1 + shape)
        return eta - np.log1p(shape) + (y - 1) * np.log(total) - total - constant
    if family == "poisson":
        return y * eta - mu - constant
    size = {"nb1": mu / shape, "geometric": 1.0, "negbin": 1 / shape}[family]
    size = np.minimum(size, 1e7)  # or the gamma functions cancel to noise
    ways = special.gammaln(y + size) - special.gammaln(size) - constant
    return ways - size * np.log1p(mu / size) - y * np.log1p(size / mu)


@dataclass(frozen=True)
class Case:
    seed: int

    @property
    def name(self) -> str:
        return list(MODELS)[self.seed % len(MODELS)]

    @property
    def settings(self) -> dict:
        zeros = "hurdle" if self.seed // len(MODELS) % 4 == 3 else "inflated"
        return {"y": "y", "xz": "x", "family": "poisson", "zeros": zeros} | MODELS[self.name]

    def data(self) -> pd.DataFrame:
        """30 to 1,000 rows, with 5% to 80% excess zeros, and too much or too little dispersion."""
        random = np.random.default_rng(self.seed)
        while True:
            x = random.normal(size=round(30 * 33 ** random.random())).round(1)
            mu = np.exp(random.uniform(-0.7, 2.5) + random.normal(0, 0.4) * x)
            size, kind = 10 ** random.uniform(-0.2, 1.3), random.integers(5)
            if kind > 1:
                mu = mu * random.gamma(size, 1 / size, len(x))
            y = random.poisson(mu)
            if kind == 0 or "trials" in self.settings:
                y = random.binomial(TRIALS, mu / (mu + 4))
            y *= random.random(len(x)) > special.expit(
                random.uniform(-3, 1.4) + random.normal(0, 0.7) * x
            )
            if len(np.unique(y)) > 3 and (y > 0).sum() > 7:
                return pd.DataFrame({"y": y, "x": x})

    def loss(self, x, y, theta):
        settings = self.settings
        eta, zeta = theta[0] + theta[1] * x, theta[2] + theta[3] * x
        shape = np.exp(np.clip(theta[4] + (theta[5] * x if "d" in settings else 0), -12, 12))
        if settings["zeros"] == "marginal":
            eta = eta - special.log_expit(-zeta)
        f, f0 = log_pmf(settings["family"], np.array([y, 0 * y]), eta, shape)
        if settings["zeros"] == "hurdle":
            value = np.where(y == 0, zeta, f - np.log(-np.expm1(np.minimum(f0, -1e-9))))
        else:
            value = np.where(y == 0, np.logaddexp(zeta, f), f)
        total = (value + special.log_expit(-zeta)).sum()
        return -total if np.isfinite(total) else 1e10


def yardstick(folder: Path, case: Case) -> dict:
    file = folder / f"families_{case.seed}.json"
    if not file.exists():
        data, random = case.data(), np.random.default_rng(case.seed)
        loss = partial(case.loss, data["x"].to_numpy(), data["y"].to_numpy())
        level = 0 if "trials" in case.settings else np.log(data["y"][data["y"] > 0].mean())
        starts = random.normal(
            [level, 0, -1, 0, -0.3, 0], [0.2, 0.2, 1.5, 1.5, 0.5, 0.3], (STARTS, 6)
        )
        with np.errstate(all="ignore"):
            ends = [
                minimize(loss, start[: 5 + ("d" in case.settings)], method="BFGS", tol=1e-3)
                for start in starts
            ]
        finite = [-end.fun for end in ends if np.abs(end.x[2:4]).max() < 15]
        file.write_text(json.dumps({"target": max(finite, default=-1e10)}))
    return json.loads(file.read_text())


def outcome(folder: Path, case: Case) -> dict:
    found = {"model": case.name, **yardstick(folder, case)}
    try:
        with warnings.catch_warnings(action="error"):
            started = time.perf_counter()
            fit = zipcli.fit(case.data(), **case.settings)
            table, notices = fit.report("coefficients"), fit.warnings
    except Exception as error:
        return found | {"status": f"failed: {error!r}"[:70], "reached": False, "explained": False}
    highest = max([fit.log_likelihood, *(n.get("log_likelihood", -np.inf) for n in notices)])
    unflagged = table.loc[table["flag"].isna(), ["estimate", "std_error"]]
    return found | {
        "seconds": time.perf_counter() - started,
        "status": fit.status,
        "value": highest,
        "reached": highest > found["target"] - WITHIN,
        "explained": np.isfinite(unflagged).all(axis=None)
        and (fit.status == "converged" or bool(notices)),
        "codes": " ".join(notice["code"] for notice in notices),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--simulations", type=int, default=320)
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    with ProcessPoolExecutor(env=ONE_THREAD) as pool:
        cases = map(Case, range(options.simulations))
        table = pd.DataFrame(pool.map(partial(outcome, options.folder), cases))
    print(table["status"].value_counts().to_dict())
    totals = {"status": "size", "reached": "sum", "explained": "sum", "seconds": "max"}
    print(table.groupby("model").agg(totals))
    print(table[~table["reached"] | (table["status"] == "not_converged")].to_string())


if __name__ == "__main__":
    main()
