"""With one trial, the data give only p (1 - pi). Neither factor may get a standard error."""

import numpy as np
import pandas as pd
import pytest
from support import codes, coefficients

import zipcli


@pytest.mark.parametrize(("family", "seed"), [("binomial", 3), ("betabinomial", 14)])
def test_a_level_with_one_trial_beside_a_level_of_zeros(family, seed):
    random, g = np.random.default_rng(seed), np.resize(list("pqrs"), 160)
    trials = np.where(g == "q", 1, 8)
    y = random.binomial(trials, 0.4) * (random.random(160) > 0.3) * (g != "s")
    data = pd.DataFrame({"g": g, "n": trials, "y": y})
    fit = zipcli.fit(data, y="y", xz="g", family=family, trials="n", se="robust")
    table = coefficients(fit)
    assert "not_identified" in codes(fit)
    assert table.loc[table["term"] == "g[q]", "std_error"].isna().tolist() == [True, True]


@pytest.mark.parametrize(("successes", "link"), [((57, 64, 71), "probit"), ((77, 79, 73), "logit")])
def test_the_end_of_a_ridge_does_not_pass_for_a_peak(successes, link):
    y = np.arange(150) < np.array([*successes, 0])[:, None]
    data = pd.DataFrame({"g": np.repeat(list("pqrs"), 150), "y": 1 * y.ravel(), "n": 1})
    fit = zipcli.fit(data, y="y", z="g", family="binomial", trials="n", zero_link=link)
    assert "not_identified" in codes(fit)
    assert coefficients(fit)["flag"].tolist() == [*["undetermined"] * 4, "+inf"]
