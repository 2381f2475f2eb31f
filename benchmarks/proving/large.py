"""Do scouts on samples find what the extra starts find on all rows?

python benchmarks/proving/large.py [--first-seed 200] [--simulations 90]
"""

import argparse
import time
from unittest import mock

import pandas as pd
from large_cases import simulated
from loky import ProcessPoolExecutor
from run import ONE_THREAD, WITHIN

import zipcli
from zipcli.solver import search


def outcome(data: pd.DataFrame, settings: dict) -> dict:
    started = time.process_time()
    fit = zipcli.fit(data, **settings)
    seconds, value = time.process_time() - started, fit.log_likelihood
    highest = max([value, *(notice.get("log_likelihood", value) for notice in fit.warnings)])
    return {"status": fit.status, "value": value, "highest": highest, "seconds": seconds}


def both_ways(seed: int) -> dict:
    title, data, settings = simulated(seed)
    with mock.patch.object(search, "is_scouted", return_value=False):
        on_all = {f"all_{key}": own for key, own in outcome(data, settings).items()}
    return {"case": title, **outcome(data, settings), **on_all}


def show(title: str, gaps: pd.Series) -> None:
    print(
        f"{title}, of {len(gaps)}: the same in {(gaps.abs() <= WITHIN).sum()}, higher in "
        f"{(gaps > WITHIN).sum()}, lower in {(gaps < -WITHIN).sum()}, by at most {-gaps.min():.1f}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=200)
    parser.add_argument("--simulations", type=int, default=90)
    options = parser.parse_args()
    seeds = range(options.first_seed, options.first_seed + options.simulations)
    with ProcessPoolExecutor(env=ONE_THREAD) as pool:
        table = pd.DataFrame(pool.map(both_ways, seeds), index=seeds)
    gaps, is_alike = table["value"] - table["all_value"], table["status"] == table["all_status"]
    show("The value reported, with the same status", gaps[is_alike])
    show("The highest value known", table["highest"] - table["all_highest"])
    print(f"{table['all_seconds'].sum() / table['seconds'].sum():.1f} times as fast in all")
    differs = ~is_alike | (gaps.abs() > WITHIN)
    print(table.assign(gap=gaps).loc[differs, ["case", "status", "all_status", "gap"]].to_string())


if __name__ == "__main__":
    main()
