"""A wide factor stays codes. The results are those of its columns written out."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from oracle import Kind
from scipy import optimize, stats
from support import assert_close, assert_same_numbers, codes, coefficients

import zipcli
from zipcli.design import columns

REPORTS = ("summary", "coefficients", "terms", "effects", "margins", "intervals", "checks")


def simulated(size=900):
    random, data = np.random.default_rng(0), Kind().simulate(size)
    f = random.integers(6, size=size)
    more = {"h": random.choice(list("ab"), size), "w": random.integers(1, 4, size)}
    return data.assign(f=f.astype(str), half=f // 3, big=1e8 + random.normal(size=size), **more)


@pytest.mark.parametrize(
    ("formula", "settings"),
    [
        ("y ~ C(f) + x + big", {"freq": "w"}),
        ("y ~ C(f)*h + C(f):poly(x, 2) | z", {"family": "negbin", "zeros": "hurdle"}),
        ("y ~ 0 + C(f) + x | C(f):z", {"zeros": "hurdle", "se": "robust"}),
        ("y ~ half + C(f) + x | z", {"cluster": "w"}),
        ("y ~ C(f)*big | z", {}),
        ("y ~ C(f) + x", {"zeros": "tau"}),
        ("y ~ C(f) + x | C(f)", {"zeros": "modified"}),
        ("y ~ C(f) + x | z", {"ci": "bootstrap", "resamples": 20, "jobs": 1, "method": "em"}),
        ("none_at_5 ~ C(f) + x | C(f)", {}),
    ],
)
def test_codes_give_what_columns_do(formula, settings, monkeypatch):
    data = simulated().assign(none_at_5=lambda d: d["y"] * (d["f"] != "5"))

    def results():
        fit = zipcli.fit(data, formula=formula, **settings)
        tables = [fit.report(name) for name in REPORTS]
        return codes(fit), [tables[0].loc[:, :"pseudo_r2"], *tables[1:]]

    written = results()
    monkeypatch.setattr(columns, "WIDE_FROM", 2)
    monkeypatch.setattr(columns, "WRITTEN_OUT_BELOW", 0)
    coded = results()
    assert coded[0] == written[0]
    for got, wanted in zip(coded[1], written[1], strict=True):
        assert_same_numbers(got, wanted, 1e-4)


def test_a_wide_model_predicts_new_rows_or_none(tmp_path):
    data = simulated().assign(f=lambda d: d.index % 30)
    fit = zipcli.fit(data, formula="y ~ C(f)*x | z", save_model=tmp_path / "model.json")
    loaded = zipcli.load(tmp_path / "model.json")
    assert_close(loaded.predict(data)["mean"], fit.report("predicted")["mean"])
    assert loaded.predict(data[:2].assign(f=99))["mean"].isna().all()


def test_memory_does_not_grow_with_rows_times_levels():
    random = np.random.default_rng(0)
    data = pd.DataFrame({"y": random.poisson(2, 60_000), "f": random.integers(300, size=60_000)})
    tracemalloc.start()
    fit = zipcli.fit(data, y="y", x_cat="f", zeros="none")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 60_000 * 300 / 4
    logs = np.log(data.groupby("f")["y"].mean())
    assert_close(coefficients(fit)["estimate"][1:], logs[1:] - logs[0])


def test_wide_profiles_are_those_of_two_poisson_totals():
    random, f = np.random.default_rng(0), np.arange(60).repeat(8)
    data = pd.DataFrame({"y": random.poisson(np.exp(random.normal(0.8, 0.5, 60))[f]), "f": f})
    found = coefficients(zipcli.fit(data, y="y", x_cat="f", zeros="none", ci="profile"))
    first, *totals = data.groupby("f")["y"].sum()
    for total, row in zip(totals, found[1:].itertuples(), strict=True):

        def excess(b, k=total, top=row.estimate):
            values = stats.binom.logpmf(k, first + k, stats.logistic.cdf([top, b]))
            return 2 * (values[0] - values[1]) - stats.chi2.isf(0.05, 1)

        ends = [optimize.brentq(excess, row.estimate, row.estimate + way) for way in (-5, 5)]
        assert_close([row.lower, row.upper], ends, 1e-5)
