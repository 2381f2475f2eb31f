"""Averages at a factor's many levels, by a series, against a pass over the rows for each."""

import numpy as np
import pandas as pd
import pytest
from support import assert_same_numbers

import zipcli
from zipcli.inference import effects


def simulated(spread=0.3, levels=70, rows=7_000):
    random = np.random.default_rng(0)
    f, x = np.arange(rows) % levels, random.normal(size=rows)
    y = random.poisson(np.exp(1.5 + 0.3 * x + spread * np.linspace(0, 4, levels)[f]))
    return pd.DataFrame({"y": y * (random.logistic(size=rows) > 0.5 * x - 0.5), "x": x, "f": f})


def both_ways(monkeypatch, data, **settings):
    """Whether each series was used; the reports must be the same as without any."""
    fit, used, by_series = zipcli.fit(data, **settings), [], effects.by_series

    def watched(*arguments):
        used.append((found := by_series(*arguments)) is not None)
        return found

    for name in ("effects", "overall"):
        monkeypatch.setattr(effects, "by_series", watched)
        quick = fit.report(name)
        with monkeypatch.context() as patch:
            patch.setattr(effects, "shifted_channels", lambda *arguments: [])
            assert_same_numbers(quick, fit.report(name), 1e-10)
        assert np.isfinite(quick["p_value"]).all()
    return used


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "y ~ x + C(f) | x", "zeros": "hurdle"},
        {"formula": "y ~ x | x + C(f)", "zero_link": "probit"},
        {"formula": "y ~ x + C(f) | x", "quantity": "prob_zero", "se": "robust"},
        {"formula": "y ~ x + C(f)", "zeros": "tau"},
        {"formula": "y ~ x + C(f) | x + C(f)"},
        {"formula": "y ~ x + C(f) | x + C(f)", "zeros": "marginal", "quantity": "mu"},
        {"formula": "y ~ x + C(f) | x", "family": "binomial", "trials": 90, "zeros": "hurdle"},
    ],
)
def test_the_series_gives_what_the_passes_give(monkeypatch, settings):
    assert both_ways(monkeypatch, simulated(), **settings) == [True, True]


def test_a_series_that_would_lose_digits_is_not_used(monkeypatch):
    data = simulated(spread=3)
    assert both_ways(monkeypatch, data, formula="y ~ x + C(f) | x", zeros="hurdle") == [False] * 2


@pytest.mark.parametrize("formula", ["y ~ C(f) | C(f)", "y ~ x * C(f) | 1", "y ~ C(f) | f"])
def test_a_factor_that_does_more_than_shift_one_part_gets_no_series(monkeypatch, formula):
    assert both_ways(monkeypatch, simulated(), formula=formula, zeros="hurdle") == []
