"""Are the flags of a Poisson regression on a sparse table those that linear programming gives?

python benchmarks/proving/sparse_tables.py [--tables 600]
"""

import argparse
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

import zipcli

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from separation_oracle import flags

FORMULAS = ["y ~ (a + b + c)^2", "y ~ a * x", "y ~ a * b + c", "y ~ (a + b) * x"]


def sparse_table(seed: int) -> pd.DataFrame:
    """Return one count for each cell of a three-way table, of which 30% to 90% are zero."""
    random = np.random.default_rng(seed)
    levels = [[f"{name}{k}" for k in range(random.integers(2, 5))] for name in "abc"]
    data = pd.DataFrame(product(*levels), columns=list("abc"))
    is_positive = random.random(len(data)) < random.uniform(0.1, 0.7)
    is_positive[random.integers(len(data))] = True
    counts = is_positive * (1 + random.poisson(8, len(data)))
    return data.assign(x=np.arange(len(data)) % 3, y=counts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=600)
    separated = wrong = 0
    for seed in range(parser.parse_args().tables):
        data, formula = sparse_table(seed), FORMULAS[seed % len(FORMULAS)]
        table = zipcli.fit(data, formula=formula, zeros="none").report("coefficients")
        table = table[table["flag"] != "aliased"]
        wanted = flags(data, table["term"])
        separated += any(wanted)
        if list(table["flag"].fillna("")) != wanted:
            wrong += 1
            print(f"Seed {seed} has a wrong flag.")
    print(f"{separated} tables have separation, and {wrong} have a wrong flag.")


if __name__ == "__main__":
    main()
