"""How often is a failure of Laplace's approximation reported, and is the report ever false?

    python benchmarks/grouped/laplace.py

The data are binary with one random intercept, so quadrature gives the true likelihood. The
approximation has failed if its estimates are more than 2 below the true maximum.
"""

from collections import Counter

import numpy as np
import pandas as pd
from scipy.special import expit

from zipcli.procedure.run import analyse
from zipcli.settings.options import Settings

MODEL = {"formula": "y ~ x + (1|g)", "family": "binomial", "trials": 1, "zeros": "none"}


def simulate(seed: int) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    groups, size = int(random.choice([40, 100, 300])), int(random.choice([2, 3, 6]))
    g, x = np.arange(groups).repeat(size), random.normal(size=groups * size)
    intercept, sd = random.choice([-4, -2.5, 0]), random.choice([1, 2, 3.5])
    eta = intercept + x + sd * random.normal(size=groups)[g]
    return pd.DataFrame({"y": 1 * (random.random(len(g)) < expit(eta)), "x": x, "g": g})


def outcome(data: pd.DataFrame) -> tuple[str, bool]:
    """Return what zipfit said of the approximation, and whether it had truly failed."""
    rough = analyse(Settings().changed(MODEL | {"integration": "laplace"}), data)
    exact = analyse(Settings().changed(MODEL), data).estimate
    loss = exact.log_likelihood - exact.problem.value(rough.estimate.solution.point.theta)
    said = " ".join(notice.message for notice in rough.notices if notice.code == "laplace_error")
    verdict = "failed" if "It has failed" in said else "inexact" if said else "no warning"
    return "not_converged" if rough.status == "not_converged" else verdict, bool(loss > 2)


@np.errstate(all="ignore")
def main() -> None:
    sets = (data for data in map(simulate, range(1000, 1200)) if data["y"].sum() >= 3)
    for (verdict, has_failed), count in sorted(Counter(map(outcome, sets)).items()):
        print(f"{verdict}, and {'more' if has_failed else 'less'} than 2 below the top: {count}")


if __name__ == "__main__":
    main()
