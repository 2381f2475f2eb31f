"""Limits where a plane cuts a few zeros off, against trying every set of zeros."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import zipcli


def few_zeros(seed):
    random = np.random.default_rng(seed)
    x = random.normal(size=(90, 4))
    y = 1 + random.negative_binomial(3, 0.3, 90)
    y[:8] = 0
    return pd.DataFrame(x, columns=list("abcd")).assign(y=y)


def best_limit(data):
    design, y = np.c_[np.ones(len(data)), data[list("abcd")]], data["y"].to_numpy()

    def is_cut_off(zeros):
        sides = np.vstack([design[y > 0], -design[list(zeros)]])
        return optimize.linprog([0] * 5, sides, -np.ones(len(sides)), bounds=(None, None)).success

    def fit_without(zeros):
        kept = np.delete(np.arange(len(y)), zeros)

        def loss(theta):
            size, mu = np.exp(-theta[-1]), np.exp(design[kept] @ theta[:-1])
            return -stats.nbinom.logpmf(y[kept], size, size / (size + mu)).sum()

        return -optimize.minimize(loss, [2, 0, 0, 0, 0, -1]).fun

    outer = [row for row in np.flatnonzero(y == 0) if is_cut_off([row])]
    for size in range(len(outer), 0, -1):
        if sets := [zeros for zeros in combinations(outer, size) if is_cut_off(zeros)]:
            return max(map(fit_without, sets))


def highest(fit):
    return max([fit.log_likelihood, *(w.get("log_likelihood", -np.inf) for w in fit.warnings)])


@pytest.mark.parametrize("state", ["zero", "nonzero"])
@pytest.mark.parametrize("seed", [9, 11])
def test_the_best_cut_is_found(seed, state):
    data = few_zeros(seed)
    fit = zipcli.fit(data, y="y", xz="a,b,c,d", family="negbin", zero_param=state)
    assert highest(fit) == pytest.approx(best_limit(data), abs=1e-3)


def test_frequencies_and_the_scale_of_weights_change_no_cut():
    data, settings = few_zeros(9).assign(f=30, w=1e-3), {"y": "y", "xz": "a,b,c,d"}
    wanted = highest(zipcli.fit(data, **settings))
    assert highest(zipcli.fit(data, **settings, weights="w")) == pytest.approx(wanted / 1000)
    assert highest(zipcli.fit(data, **settings, freq="f")) == pytest.approx(30 * wanted)
