"""Does zipfit reach the top on hard data? Compared with a many-start search and with its peers.

    python benchmarks/proving/run.py FOLDER [--simulations 2000] [--with-peers 400]

Needs R with Debian's r-cran-aer, r-cran-pscl and r-cran-glmmtmb, and statsmodels. The data and
everyone else's results are kept in FOLDER, so a second run refits only zipfit.
"""

import argparse
import json
import subprocess
import time
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from cases import MODELS, Case, public_cases, simulated_cases
from loky import ProcessPoolExecutor
from many_starts import search

import zipcli

WITHIN = 0.01
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def by_zipfit(case: Case) -> dict:
    data = case.data()
    variables = {"x" if case.model == "tau" else "xz": list(data.columns[1:])}
    try:
        with warnings.catch_warnings(action="error"):
            started = time.perf_counter()
            fit = zipcli.fit(data, y="y", **variables, **MODELS[case.model])
            seconds = time.perf_counter() - started
            table, means = fit.report("coefficients"), fit.report("predicted")["mean"]
            notices = fit.warnings
    except Exception as error:
        return {"status": f"crash: {error!r}", "value": np.nan, "highest": np.nan}
    unflagged = table.loc[table["flag"].isna(), ["estimate", "std_error", "p_value"]]
    only_alpha = list(table["flag"].dropna()) == ["boundary"] and table["estimate"].iloc[-1] == 0
    has_reason = fit.status == "converged" or bool(notices)
    return {
        "status": "alpha 0" if only_alpha else fit.status,
        "value": fit.log_likelihood,
        "highest": max([fit.log_likelihood, *(n.get("log_likelihood", -np.inf) for n in notices)]),
        "explained": bool(np.isfinite(unflagged).all(axis=None) and has_reason),
        "predicted": bool(np.isfinite(means).all()),
        "seconds": seconds,
    }


def by_statsmodels(case: Case) -> dict:
    import statsmodels.api as sm

    data = case.data()
    design = sm.add_constant(data.drop(columns="y"))
    kind = sm.ZeroInflatedPoisson if case.model == "zip" else sm.ZeroInflatedNegativeBinomialP
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = kind(data["y"], design, exog_infl=design).fit(maxiter=500, disp=0)
            return {"log_likelihood": fit.llf, "has_errors": bool(np.isfinite(fit.bse).all())}
    except Exception:
        return {"log_likelihood": np.nan, "has_errors": False}


def by_search(case: Case) -> dict:
    return search(case.model, case.data())


def remembered(function, folder: Path, case: Case) -> dict:
    file = folder / function.__name__ / f"{case.name}.json"
    if not file.exists():
        file.parent.mkdir(exist_ok=True)
        file.write_text(json.dumps(function(case)))
    return json.loads(file.read_text())


def results(pool, function, cases: list[Case]) -> pd.DataFrame:
    return pd.DataFrame(pool.map(function, cases, chunksize=4), index=[case.name for case in cases])


def by_peers(pool, folder: Path, cases: list[Case]) -> dict[str, pd.DataFrame]:
    listing, file = folder / "peer_cases.csv", folder / f"r_peers_{len(cases)}.csv"
    if not file.exists():
        pd.DataFrame(map(vars, cases)).to_csv(listing, index=False)
        subprocess.run(["Rscript", Path(__file__).with_name("peers.R"), listing, file], check=True)
    found = dict(iter(pd.read_csv(file, index_col="name").groupby("peer")))
    return found | {
        "statsmodels": results(pool, partial(remembered, by_statsmodels, folder), cases)
    }


def judged(ours: pd.DataFrame, yardstick: pd.DataFrame) -> pd.DataFrame:
    """The target is the best finite maximum known or, where none is, the best value known.

    An alpha of 0 counts as finite. A limit above a finite maximum that was missed is a miss.
    """
    table = ours.copy()
    is_finite = ours["status"].isin(["converged", "alpha 0"])
    finite = np.fmax(yardstick["finite"], ours["value"].where(is_finite))
    table["has_finite"] = finite.notna()
    table["target"] = finite.fillna(np.fmax(yardstick["highest"], ours["highest"]))
    reported = ours["value"].where(table["has_finite"], ours["highest"])
    table["reached"] = (reported - table["target"]).abs() <= WITHIN
    return table


def share(mask: pd.Series) -> str:
    return f"{mask.sum():,} of {len(mask):,} ({mask.mean():.1%})"


def report(title: str, table: pd.DataFrame, peers: dict[str, pd.DataFrame]) -> None:
    print(f"\n{title}: {len(table):,} fits\n  {table['status'].value_counts().to_dict()}")
    print("  best finite maximum reached:", share(table.loc[table["has_finite"], "reached"]))
    print(
        "  best limit reached, where none is finite:",
        share(table.loc[~table["has_finite"], "reached"]),
    )
    print("  every coefficient has an error or a flag:", share(table["explained"].eq(True)))
    print("  every row has a finite mean:", share(table["predicted"].eq(True)))
    print(f"  median time {1000 * table['seconds'].median():.0f} ms")
    for name, theirs in peers.items():
        both = table.join(theirs, how="inner")
        if name == next(iter(peers)):
            ours = both["value"] >= both["target"] - WITHIN
            print(f"  ZIP and ZINB, at the target or above: zipfit {share(ours)}")
        reached = both["log_likelihood"].between(both["target"] - WITHIN, 0)
        print(
            f"    {name}: {share(reached)}; errors not finite in {both['has_errors'].eq(0).sum()}"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--simulations", type=int, default=2000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--with-peers", type=int, default=400, help="how many of the simulations")
    options = parser.parse_args()
    folder, seeds = (
        options.folder,
        range(options.first_seed, options.first_seed + options.simulations),
    )
    public, simulated = (
        public_cases(folder / "public"),
        simulated_cases(folder / "simulated", seeds),
    )
    with ProcessPoolExecutor(env=ONE_THREAD) as pool:
        yardstick = results(pool, partial(remembered, by_search, folder), public + simulated)
        table = judged(results(pool, by_zipfit, public + simulated), yardstick)
        shared = [c for c in public + simulated[: options.with_peers] if c.model in ("zip", "zinb")]
        peers = by_peers(pool, folder, shared) if options.with_peers else {}
    table.to_csv(folder / "zipfit.csv")
    report("Public data", table.iloc[: len(public)], peers)
    report("Simulations", table.iloc[len(public) :], peers)
    missed = table[table["has_finite"] & ~table["reached"]]
    print("\nFinite maxima missed\n" + missed[["status", "value", "target"]].to_string())


if __name__ == "__main__":
    main()
