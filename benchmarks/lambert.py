"""Lambert's (1992, section 4.1) simulation: ZIP and ZIP(tau) at n = 25, 50 and 100.

python benchmarks/lambert.py [--runs 2000] [--save FILE.csv]
"""

import argparse

import numpy as np
import pandas as pd
from scipy.special import expit

from zipcli.inference.profile import profile_intervals
from zipcli.procedure.run import analyse
from zipcli.settings.options import Settings
from zipcli.system.limits import core_count
from zipcli.system.workers import worker_pool

MODELS = {
    "ZIP": ({"xz": "x"}, {"beta1": 1.5, "beta2": -2, "gamma1": -1.5, "gamma2": 2}),
    "ZIP(tau)": ({"x": "x", "zeros": "tau"}, {"beta1": 1.5, "beta2": -2, "tau": 1}),
}
WITH_INTERVALS = ("beta2", "gamma2", "tau")


def one_run(size: int, number: int) -> list[dict]:
    random, x = np.random.default_rng([size, number]), np.linspace(0, 1, size)
    is_perfect = random.random(size) <= expit(-1.5 + 2 * x)
    data = pd.DataFrame({"x": x, "y": np.where(is_perfect, 0, random.poisson(np.exp(1.5 - 2 * x)))})
    rows = []
    for model, (settings, truths) in MODELS.items():
        analysis = analyse(Settings().changed({"y": "y", "jobs": 1, **settings}), data)
        has_higher = analysis.estimate.solution.higher_at_boundary is not None
        named = dict(zip(truths, analysis.coefficients, strict=True))
        chosen = {name: item for name, item in named.items() if name in WITH_INTERVALS}
        with np.errstate(all="ignore"):
            limits, _ = profile_intervals(analysis.estimate, list(chosen.values()))
        profiles = dict(zip(chosen, limits, strict=True))
        for (name, truth), item, wald in zip(
            truths.items(), analysis.coefficients, analysis.intervals.limits, strict=True
        ):
            estimate = {"+inf": np.inf, "-inf": -np.inf}.get(item.flag, item.estimate)
            row = {
                "model": model,
                "parameter": name,
                "n": size,
                "run": number,
                "estimate": estimate,
            }
            row |= {
                "std_error": item.std_error,
                "status": analysis.status,
                "has_higher": has_higher,
            }
            if name in WITH_INTERVALS:
                profile = profiles[name]
                for method, (lower, upper) in (("wald", wald), ("profile", profile)):
                    row |= {
                        f"{method}_lower": float(lower > truth),
                        f"{method}_upper": float(upper < truth),
                    }
                row["profile_lost"] = float(np.isnan(profile).any() and not item.flag)
            rows.append(row)
    return rows


def show(title: str, table: pd.DataFrame | pd.Series) -> None:
    print(f"\n{title}\n{table.round(4).to_string()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--save")
    options = parser.parse_args()
    cases = [(size, number) for size in (25, 50, 100) for number in range(options.runs)]
    with worker_pool(core_count()) as pool:
        results = pool.map(one_run, *zip(*cases, strict=True), chunksize=20)
        runs = pd.DataFrame([row for rows in results for row in rows])
    if options.save:
        runs.to_csv(options.save, index=False)
    keys, fits = ["model", "parameter", "n"], runs.query("parameter == 'beta1'")
    finite = runs.query("status == 'converged'")
    show(
        "Runs by status",
        fits.groupby(["model", "n"])["status"].value_counts().unstack(fill_value=0),
    )
    show(
        "Finite, with a higher value at infinity", fits.groupby(["model", "n"])["has_higher"].sum()
    )
    show("Median, all runs", runs.groupby(keys)["estimate"].median().unstack())
    show("Standard deviation, finite runs", finite.groupby(keys)["estimate"].std().unstack())
    by_cell = finite.groupby(keys)["estimate"]
    distances = (finite["estimate"] - by_cell.transform("median")).abs()
    is_usual = finite.assign(far=distances).groupby(keys)["far"].rank(ascending=False) > 5
    show(
        "Without the five most extreme", finite[is_usual].groupby(keys)["estimate"].std().unstack()
    )
    show("Mean standard error, finite runs", finite.groupby(keys)["std_error"].mean().unstack())
    errors = [f"{method}_{end}" for method in ("wald", "profile") for end in ("lower", "upper")]
    for title, chosen in (("all runs", runs), ("finite runs", finite)):
        rates = chosen.dropna(subset="profile_lost").groupby(keys)[[*errors, "profile_lost"]].mean()
        show(f"Share of limits on the wrong side of the truth, {title}", rates)


if __name__ == "__main__":
    main()
