"""Does zipfit reach the top of the true likelihood of grouped counts, and do its limits cover?

    python benchmarks/grouped/run.py FOLDER [--simulations 400] [--no-peers] [--no-profiles]

Needs R with Debian's r-cran-glmmtmb. The data and everyone else's results are kept in FOLDER, so a
second run refits only zipfit.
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
from brute_force import LARGEST_SD, exact, maximum
from loky import ProcessPoolExecutor
from simulations import SLOPE, TREATMENT, Case

import zipcli

WITHIN = 1e-3
MOST_PROFILED_ROWS = 1_000
ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
PARAMETERS = [f"p{place}" for place in range(9)]


def by_brute_force(folder: Path, case: Case) -> dict:
    file = folder / f"{case.seed}.json"
    if not file.exists():
        file.write_text(json.dumps(maximum(case)))
    return json.loads(file.read_text())


def in_brute_force_order(case: Case, table: pd.DataFrame) -> np.ndarray:
    def part(name: str, width: int) -> list[float]:
        return [*table.loc[table["part"] == name, "estimate"], *[0] * width][:width]

    named = table.set_index("term")["estimate"]
    zero = [named["tau"], 0] if case.zeros == "tau" else part("zero", 2)
    first, second, correlation = part("random", 3)
    angle = np.arccos(np.nan_to_num(correlation))
    return np.array(
        [*part("count", 3), *zero, np.log(max(named.get("alpha", 1), 1e-8)), first, second, angle]
    )


def covers(case: Case, table: pd.DataFrame, prefix: str) -> dict:
    """A limit that is missing covers nothing, but an SD of 0 has none of Wald's."""
    count, sd = table[table["part"] == "count"], table[table["part"] == "random"].iloc[0]
    found = {
        f"{prefix} {name}": row["lower"] <= truth <= row["upper"]
        for name, row, truth in (
            ("x", count.iloc[1], SLOPE),
            ("t", count.iloc[2], TREATMENT),
            ("SD", sd, case.sds[0]),
        )
    }
    return found | (
        {"Wald SD": None} if prefix == "Wald" and not case.sds[0] * sd["estimate"] else {}
    )


def by_zipfit(with_profiles: bool, case: Case) -> dict:
    data = case.data()
    try:
        with warnings.catch_warnings(action="error"):
            started = time.perf_counter()
            fit = zipcli.fit(data, **case.settings)
            table, notices = fit.report("coefficients"), fit.warnings
            found = {"seconds": time.perf_counter() - started, **covers(case, table, "Wald")}
            has_one_effect = case.structure in ("intercept", "gamma", "zero")
            if with_profiles and has_one_effect and len(data) <= MOST_PROFILED_ROWS:
                profiled = zipcli.fit(data, **case.settings, ci="profile", jobs=1)
                found |= covers(case, profiled.report("coefficients"), "profile")
    except Exception as error:
        return {"status": f"crash: {error!r}"}
    unflagged = table.loc[table["flag"].isna(), ["estimate", "std_error"]]
    at = in_brute_force_order(case, table)
    can_check = np.isfinite(at).all() and at[6:8].max() < LARGEST_SD
    return found | {
        "status": fit.status,
        "codes": " ".join(notice["code"] for notice in notices),
        "value": fit.log_likelihood,
        "highest": max([fit.log_likelihood, *(n.get("log_likelihood", -np.inf) for n in notices)]),
        "error": fit.log_likelihood - exact(case, at) if can_check else np.nan,
        "explained": np.isfinite(unflagged).all(axis=None)
        and (fit.status == "converged" or bool(notices)),
    }


def by_glmmtmb(pool, folder: Path, cases: list[Case]) -> pd.DataFrame:
    cases = [c for c in cases if c.zeros != "tau" and c.structure not in ("gamma", "correlated")]
    file, listing = folder / f"glmmTMB_{cases[0].seed}_{len(cases)}.csv", []
    if not file.exists():
        for case in cases:
            case.data().to_csv(data := folder / f"{case.seed}.csv", index=False)
            count, zero = case.formulas
            listing.append(
                vars(case)
                | {"file": data, "count": count, "zero": zero if case.has_zero_terms else "0"}
            )
        pd.DataFrame(listing).to_csv(folder / "cases.csv", index=False)
        script = Path(__file__).with_name("peers.R")
        subprocess.run(["Rscript", script, folder / "cases.csv", folder / "fits.csv"], check=True)
        table = pd.read_csv(folder / "fits.csv", index_col="seed")
        table["p5"] = table["p5"].clip(lower=-18)
        table.assign(exact=list(pool.map(exact, cases, table[PARAMETERS].to_numpy()))).to_csv(file)
    return pd.read_csv(file, index_col="seed")


def share(mask: pd.Series) -> str:
    mask = mask.dropna().astype(bool)
    return f"{mask.sum():,} of {len(mask):,} ({mask.mean():.1%})"


def report(table: pd.DataFrame) -> None:
    print(f"{len(table)} data sets: {table['status'].value_counts().to_dict()}")
    print(
        "at the brute force's maximum or above:", share(table["highest"] > table["target"] - WITHIN)
    )
    print(
        "  without counting a limit that a warning gives:",
        share(table["value"] > table["target"] - WITHIN),
    )
    errors = table["error"].dropna().abs()
    print(f"largest error of the log-likelihood: {errors.max():.1e}, in {len(errors)} finite fits")
    print("every coefficient has an error or a flag:", share(table["explained"]))
    print(f"median time {table['seconds'].median():.2f} s; longest {table['seconds'].max():.1f} s")
    sizes = pd.cut(table["groups"], [0, 9, 49, 2000])
    for name in [column for column in table if column.startswith(("Wald", "profile"))]:
        by_size = "; ".join(
            f"{size}: {share(rows)}" for size, rows in table[name].groupby(sizes, observed=True)
        )
        print(f"{name} covers {share(table[name])}. By groups: {by_size}")
    missed = table[~(table["highest"] > table["target"] - WITHIN) | (table["error"].abs() > WITHIN)]
    print("Missed\n" + missed[["status", "value", "target", "error", "codes"]].to_string())


def report_peer(table: pd.DataFrame, peer: pd.DataFrame) -> None:
    ours = table.loc[peer.index]
    print(f"\nglmmTMB, on the {len(peer)} that it offers")
    for within in (0.01, 1):
        print(
            f"  its estimates are within {within} of the top: "
            f"{share(peer['exact'] > ours['target'] - within)}; zipfit's "
            f"{share(ours['value'] > ours['target'] - within)}"
        )
    errors = (peer["value"] - peer["exact"]).abs()
    print(
        f"  its log-likelihood is right to 0.1: {share(errors < 0.1)}; at worst {errors.max():.0f} "
        "off"
    )
    print(f"  failed, or errors not finite: {share(peer['has_errors'] != 1)}")
    for name, column, truth in (("x", "p1", SLOPE), ("t", "p2", TREATMENT)):
        covered = (peer[column] - truth).abs() < 1.96 * peer[f"{name}_error"]
        print(f"  Wald {name} covers {share(covered)}; zipfit's {share(ours[f'Wald {name}'])}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--simulations", type=int, default=400)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--no-peers", action="store_true")
    parser.add_argument("--no-profiles", action="store_true")
    options = parser.parse_args()
    options.folder.mkdir(exist_ok=True)
    seeds = range(options.first_seed, options.first_seed + options.simulations)
    cases = [Case.of(seed) for seed in seeds]
    with ProcessPoolExecutor(env=ONE_THREAD) as pool:
        targets = [end["value"] for end in pool.map(partial(by_brute_force, options.folder), cases)]
        table = pd.DataFrame(
            pool.map(partial(by_zipfit, not options.no_profiles), cases), index=seeds
        )
        table = table.assign(target=targets).join(pd.DataFrame(map(vars, cases), index=seeds))
        table.to_csv(options.folder / "zipfit.csv")
        report(table)
        if not options.no_peers:
            report_peer(table, by_glmmtmb(pool, options.folder, cases))


if __name__ == "__main__":
    main()
