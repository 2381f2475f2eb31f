"""How often the tests of zipfit compare reject a true null hypothesis at the 5% level.

Run: python benchmarks/compare_tests.py [RUNS]
"""

import sys
from collections import defaultdict

import numpy as np
import pandas as pd

from zipcli.data.read import load_table
from zipcli.inference.pair_tests import pairwise_tests
from zipcli.inference.rivals import fit_rivals
from zipcli.settings.options import Settings

CLUSTERS, ROWS = 60, 600
PLAIN = {"y": "y", "zeros": "none"}
CLUSTERED = {**PLAIN, "cluster": "g"}
CLOGLOG = {"zeros": "hurdle", "zero_link": "cloglog", "z": "u"}
NB1 = {"y": "nb1", "family": "nb1", "x": "u"}
PAIRS = {
    "a term with no effect, clustered": ({**CLUSTERED, "x": "u"}, {**CLUSTERED, "x": "u,idle"}),
    "equally good models": ({**PLAIN, "x": "u"}, {**PLAIN, "x": "v"}),
    "equally good models, clustered": ({**CLUSTERED, "x": "u"}, {**CLUSTERED, "x": "v"}),
    "NB1 within its cloglog hurdle": ({**NB1, "zeros": "none"}, {**NB1, **CLOGLOG}),
}


def simulated(rng):
    """Return Poisson counts with a cluster effect, and independent NB1 counts."""
    g = np.arange(ROWS) % CLUSTERS
    u, v, idle, effect = rng.normal(size=(4, CLUSTERS))[:, g]
    y = rng.poisson(np.exp(0.3 * (u + v) + 0.4 * effect))
    nb1 = rng.negative_binomial(np.exp(0.5 + 0.5 * u), 0.5)
    return pd.DataFrame({"g": g, "u": u, "v": v, "idle": idle, "y": y, "nb1": nb1})


def main(runs):
    rng, rejected = np.random.default_rng(1), defaultdict(list)
    for _ in range(runs):
        data = simulated(rng)
        for title, pair in PAIRS.items():
            models = {name: Settings().changed(own) for name, own in zip("ab", pair, strict=True)}
            fits = fit_rivals(models, load_table(data, Settings()), lenient=False).fits
            for test in pairwise_tests(fits):
                rejected[title, test.test].append(test.p_value < 0.05)
    for (title, test), results in rejected.items():
        print(f"{title:35} {test:10} {np.mean(results):6.1%} of {len(results)}")


if __name__ == "__main__":
    with np.errstate(all="ignore"):
        main(int(sys.argv[1]) if sys.argv[1:] else 500)
