"""The checks of a fit against closed forms and known faults, and influence against refits."""

import numpy as np
import pandas as pd
import pytest
from grouped_oracle import Grouped
from oracle import MAIN_KINDS, Kind
from scipy import stats
from support import DATA, assert_close, assert_same_numbers, coefficients, example, refusal

import zipcli


def checks(data, **settings):
    found = zipcli.fit(data, **settings).report("checks")
    return found.set_index(found["variable"].fillna(found["check"]))


def poisson_counts(seed, size=500, extra=0):
    random = np.random.default_rng(seed)
    x = random.normal(size=size)
    return pd.DataFrame({"x": x, "y": random.poisson(np.exp(1 + 0.4 * x + extra * x * x))})


def test_with_one_mean_they_are_fishers_index_and_van_den_broeks_test():
    y = np.random.default_rng(0).poisson(2, 400)
    found, mean, n = checks(pd.DataFrame({"y": y}), y="y", zeros="none"), y.mean(), 400
    assert_close(found.loc["dispersion", ["observed", "expected"]], [y.var() / mean, 1 - 1 / n])
    assert_close(
        found.loc["dispersion", "statistic"], (n * y.var() / mean - n + 1) / np.sqrt(2 * n)
    )
    p = np.exp(-mean)
    gap = (y == 0).sum() - n * p + mean * p / 2  # exp(-mean) is biased up by that much
    assert_close(found.loc["zeros", "statistic"], gap / np.sqrt(n * p * (1 - p - mean * p)))


def test_a_pattern_is_the_score_test_of_the_missing_term():
    data = poisson_counts(1).assign(f=np.arange(500) % 3)
    fit = zipcli.fit(data, formula="y ~ x | C(f)", zeros="hurdle")
    larger = zipcli.fit(data, formula="y ~ x + C(f) | C(f)", zeros="hurdle")
    found = fit.report("checks").set_index("variable").loc["f"]
    wanted = 2 * (larger.log_likelihood - fit.log_likelihood)
    assert (found["df"], found["statistic"]) == (2, pytest.approx(wanted, rel=0.05))


@pytest.mark.parametrize("kind", MAIN_KINDS, ids=str)
def test_a_right_model_passes_and_weights_have_no_scale(kind):
    data = kind.simulate(400)
    found = checks(data, **kind.settings)
    assert found["p_value"].count() >= 4
    assert found["p_value"].min() > 0.002
    assert_same_numbers(checks(data.assign(w=10), **kind.settings, weights="w"), found, 1e-5)


def test_p_values_are_uniform_with_many_parameters():
    found = []
    for seed in range(60):
        data = poisson_counts(seed, 200).assign(g=np.arange(200) // 8)
        found.append(checks(data, y="y", x="x", zeros="none", x_absorb="g")["p_value"])
    found = pd.DataFrame(found)
    assert (found.pop("outliers") < 0.05).sum() <= 8  # only its upper tail is approximated
    assert stats.kstest(found, "uniform").pvalue.min() > 0.005


def test_an_effect_for_each_row_is_drawn_from_its_true_posterior():
    random = np.random.default_rng(0)
    data = pd.DataFrame(
        {"y": random.poisson(np.exp(random.normal(0, 1.5, 8000))), "g": range(8000)}
    )
    assert checks(data, y="y", zeros="none", x_random="g")["p_value"].min() > 0.005


@pytest.mark.parametrize(
    ("fault", "check", "said"),
    [
        (lambda d: d.assign(y=2 * d["y"]), "dispersion", "--family negbin"),
        (lambda d: d.assign(y=d["y"] * (d.index % 8 > 0)), "zeros", "--zeros inflated"),
        (lambda d: d.assign(y=d["y"] + (d["y"] == 0)), "zeros", "fewer zeros"),
        (lambda d: d.assign(y=d["y"] + 20 * (d.index == 6)), "outliers", "rows 7,"),
        (lambda d: poisson_counts(0, extra=0.2), "x", "ns(x, 3)"),
    ],
)
def test_each_fault_is_named_with_a_remedy(fault, check, said):
    found = checks(fault(poisson_counts(0)), y="y", x="x", zeros="none").loc[check]
    assert found["p_value"] < 0.001
    assert said in found["advice"]


def test_advice_is_something_that_can_be_done():
    found = checks(example("owls"), y="Calls", x="Food", exposure="BroodSize", family="negbin")
    assert "--exposure-in count" in found.loc["BroodSize", "advice"]
    few = poisson_counts(0, extra=0.3).assign(x=lambda d: np.sign(d["x"].round()))
    assert "x as a factor" in checks(few, y="y", x="x", zeros="none").loc["x", "advice"]


def test_what_a_model_meets_by_construction_has_no_p_value():
    found = checks(example("apple_shoots"), y="NShoots", xz="Period(B)", zeros="hurdle")
    assert found.loc[["zeros", "Period"], "p_value"].isna().all()


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"family": "negbin", "zeros": "hurdle", "weights": "w"},
        {"x_absorb": "h"},
        {"cluster": "g"},
        {"cluster": "h", "x_absorb": "h", "zeros": "none", "z": None},
        {"x_random": "g"},
        {"x_random": "g", "integration": "laplace", "cluster": "h"},
    ],
    ids=str,
)
def test_one_step_is_close_to_the_refit(settings):
    data = Grouped(Kind(), groups=40, size=8).data.assign(h=lambda d: d["g"] // 2)
    data, settings = data.assign(w=1 + data["h"] % 3), {"y": "y", "x": "x", "z": "z"} | settings
    fit = zipcli.fit(data, **settings)
    (unit,), factor = fit.report("influence")[1:2].itertuples(), settings.get("cluster", "g")
    is_kept = data[factor] != int(unit.group) if unit.group else data.index != unit.row - 1
    changes = coefficients(zipcli.fit(data[is_kept], **settings))["estimate"]
    changes -= coefficients(fit)["estimate"]
    assert unit.change == pytest.approx(changes[unit.name], rel=0.15)
    if not {"cluster", "weights"} & settings.keys():
        covariance = fit.report("covariance").select_dtypes("number")
        wanted = changes @ np.linalg.solve(covariance, changes) / len(changes)
        assert unit.distance == pytest.approx(wanted, rel=0.3)


def test_a_poisson_rows_distance_is_cooks_and_is_stored(tmp_path):
    data = poisson_counts(0, 60).assign(f=["a"] + ["b"] * 59)
    data.loc[0, "y"], path = 3, tmp_path / "stored.csv"
    fit = zipcli.fit(data, y="y", x="x,f", zeros="none", store=path, store_items="mu,influence")
    stored, design = pd.read_csv(path), np.c_[np.ones(60), data["x"], data["f"] == "b"]
    root = design * np.sqrt(stored[["mu"]].to_numpy())
    hat = (root @ np.linalg.inv(root.T @ root) * root).sum(axis=1)[1:]
    pearson = ((stored["y"] - stored["mu"]) ** 2 / stored["mu"])[1:]
    assert_close(stored["influence"], [np.nan, *(pearson * hat / (1 - hat) ** 2 / 3)])
    assert "no distance for 1 row (1)" in fit.report("influence").attrs["notes"][0]


@pytest.mark.parametrize(
    ("flags", "said"),
    [("--zeros modified", "two steps"), ("--zeros none --x-random Nest,Food", "crossed")],
)
def test_influence_is_refused_where_there_is_no_step(flags, said):
    data = DATA / "owls.csv"
    assert said in refusal("run", data, "--y Calls --report influence", flags)
