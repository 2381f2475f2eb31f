"""Checks of counts whose probability piles up at the number of trials."""

import numpy as np
import pandas as pd
import pytest

import zipcli


def test_the_checks_treat_successes_and_failures_alike():
    """Exchanging them mirrors the model, so the tests of its terms must not change."""
    random = np.random.default_rng(0)
    x = random.normal(size=200)
    p = 1 / (1 + np.exp(-1.6 - 0.4 * x))
    successes = random.binomial(400, random.beta(p / 0.4, (1 - p) / 0.4))
    found = []
    for y in (successes, 400 - successes):
        data = pd.DataFrame({"x": x, "y": y})
        fit = zipcli.fit(data, y="y", x="x", family="betabinomial", trials=400, zeros="none")
        found.append(fit.report("checks").set_index("check").loc["pattern", "statistic"])
    assert found[0] == pytest.approx(found[1], rel=0.03)
