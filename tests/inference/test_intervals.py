"""Profile and bootstrap intervals."""

import os
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from oracle import MAIN_KINDS, Kind
from scipy import optimize, stats
from support import (
    DATA,
    SMALL,
    assert_close,
    assert_same_numbers,
    coefficients,
    example,
    message,
    reports,
    zipfit,
)

import zipcli
from zipcli.system.workers import worker_pool

CUT = stats.chi2.ppf(0.95, 1) / 2
POSSUMS = {"y": "no_lb", "xz": "stags"}


def profile_drop(kind, data, fit, start, index, value):
    def loss(rest):
        with np.errstate(all="ignore"):
            total = kind.log_densities(np.insert(rest, index, value), data).sum()
        return -total if np.isfinite(total) else 1e10

    return (
        fit.log_likelihood
        + optimize.minimize(loss, np.delete(start, index), method="SLSQP", tol=1e-10).fun
    )


@pytest.mark.parametrize("kind", [k for k in MAIN_KINDS if k.zeros != "modified"], ids=str)
def test_profile_limits_are_where_the_likelihood_has_fallen_enough(kind):
    data = kind.simulate(250)
    fit = zipcli.fit(data, **kind.settings, ci="profile")
    table = fit.report("coefficients")
    for index, end in ((1, "lower"), (len(table) - 1, "lower"), (len(table) - 1, "upper")):
        drop = profile_drop(kind, data, fit, table["estimate"].to_numpy(), index, table[end][index])
        assert drop == pytest.approx(CUT, abs=1e-4)
    assert_close(fit.report("rates")["lower"][0], np.exp(table["lower"][1]))


def test_an_open_end_is_reported_as_open():
    pd.DataFrame({"y": np.repeat(range(5), [41, 33, 18, 6, 2])}).to_csv("d.csv", index=False)
    zero = reports("run d.csv --y y --ci profile")["coefficients"][1]
    assert (zero["flag"], zero["lower"], zero["open"]) == (None, None, "lower")
    assert zero["upper"] > zero["estimate"]
    assert "-inf" in zipfit("run d.csv --y y --ci profile").out


def test_an_infinite_estimate_has_one_finite_end():
    data = pd.DataFrame({"g": list("a" * 10 + "b" * 6), "y": [3] * 10 + [0] * 6})
    fit = zipcli.fit(data, y="y", x="g", zeros="none", ci="profile")
    # Given their sum, the counts in b are binomial: (10 / (10 + 6 ratio))^30 = exp(-CUT).
    ratio = 10 / 6 * np.expm1(CUT / 30)
    assert_close(fit.report("rates").loc[0, ["lower", "upper"]], [0, ratio], 1e-6)
    assert coefficients(fit).loc["Ps_g[b]", "lower"] == -np.inf


def test_alpha_at_zero_has_an_upper_limit():
    data = pd.DataFrame({"y": np.repeat(range(4), [10, 20, 15, 5]), "x": 0})
    fit = zipcli.fit(data, y="y", family="negbin", zeros="none", ci="profile")
    alpha = coefficients(fit).loc["alpha"]
    drop = profile_drop(Kind("negbin", "none"), data, fit, np.array([0.2, 0, 0]), 2, alpha["upper"])
    assert (alpha["lower"], alpha["open"], drop) == (0, None, pytest.approx(CUT, abs=1e-4))


def test_a_bootstrap_depends_only_on_the_seed_and_the_observations(monkeypatch):
    def limits(data, **more):
        return coefficients(zipcli.fit(data, **POSSUMS, ci="bootstrap", resamples=60, **more))

    wanted = limits(example("possums"), jobs=1)
    assert_same_numbers(limits(example("possums")[::-1]), wanted)
    assert_same_numbers(limits(example("possums_grouped"), freq="Sites"), wanted)
    assert not np.allclose(limits(example("possums"), seed=2)["lower"], wanted["lower"])
    monkeypatch.setattr("zipcli.inference.bootstrap._WORTH_WORKERS_SECONDS", 0)
    assert_same_numbers(limits(example("possums"), jobs=2), wanted)


@pytest.mark.parametrize("errors", [{"se": "robust"}, {"cluster": "Nest"}], ids=str)
def test_the_bootstrap_agrees_with_the_sandwich(errors):
    settings = {"y": "Calls", "x": "Arrival", "zeros": "hurdle", **errors}
    wald, resampled = (
        coefficients(zipcli.fit(DATA / "owls.csv", **settings, ci=ci, resamples=400, jobs=1))
        for ci in ("wald", "bootstrap")
    )
    widths = (resampled["upper"] - resampled["lower"]) / (wald["upper"] - wald["lower"])
    assert widths.between(0.85, 1.15).all()


@pytest.mark.parametrize("kind", MAIN_KINDS, ids=str)
def test_every_model_can_be_bootstrapped(kind):
    table = coefficients(
        zipcli.fit(kind.simulate(400), **kind.settings, ci="bootstrap", resamples=39, jobs=1)
    )
    assert ((table["upper"] - table["lower"]) / table["std_error"]).between(2.5, 7).all()


def test_failed_resamples_are_counted():
    data = example("possums").assign(rare=lambda d: d.index.isin([0, 3]))
    fit = zipcli.fit(
        data, y="no_lb", x="rare", zeros="hurdle", ci="bootstrap", resamples=200, jobs=1
    )
    failed = fit.report("summary")["failed_resamples"][0]
    assert (
        stats.binomtest(int(failed), 200, (149 / 151) ** 151).pvalue > 0.01
    )  # neither row is drawn
    assert message(fit, "bootstrap_failures").startswith(f"{failed} of 200")


def test_a_cell_that_a_resample_lacks_spoils_no_other():
    data = example("long1990").assign(g=lambda d: np.where(d.index < 3, "rare", "usual"))
    fit = zipcli.fit(
        data, y="Articles", z="g", zeros="modified", ci="bootstrap", resamples=200, jobs=1
    )
    usual = coefficients(fit).loc["Lg_p[usual]"]
    assert (usual["upper"] - usual["lower"]) / usual["std_error"] == pytest.approx(3.92, rel=0.2)
    assert "Lg_p[rare]" in message(fit, "bootstrap_failures")


def test_absorbed_groups_are_resampled_whole():
    settings = {"y": "y", "x": "x", "x_absorb": "g", "family": "negbin", "zeros": "none"}
    absorbed, clustered = (
        coefficients(
            zipcli.fit(SMALL / "panel.csv", **settings, ci="bootstrap", resamples=60, **more)
        )[["estimate", "lower", "upper"]]
        for more in ({}, {"cluster": "g"})
    )
    assert absorbed["estimate"].between(absorbed["lower"], absorbed["upper"]).all()
    assert_same_numbers(absorbed, clustered)


def test_limits_that_would_miss_their_own_estimate_are_withheld():
    data = pd.read_csv(SMALL / "panel.csv").query("g < 40")
    fit = zipcli.fit(
        data, y="y", x="g(B)", family="negbin", zeros="none", ci="bootstrap", resamples=30, jobs=1
    )
    assert np.isnan(coefficients(fit).loc["alpha", "lower"])
    assert "no bootstrap limits for alpha" in message(fit, "bootstrap_bias")


def test_the_share_of_a_killed_worker_is_done_again(monkeypatch):
    def limits(jobs):
        fit = zipcli.fit(DATA / "possums.csv", **POSSUMS, ci="bootstrap", resamples=40, jobs=jobs)
        return coefficients(fit)

    pools = []

    @contextmanager
    def first_pool_dies(jobs):
        with worker_pool(jobs) as pool:
            if not pools:
                pool.submit(os._exit, 1)
            pools.append(pool)
            yield pool

    monkeypatch.setattr("zipcli.inference.bootstrap._WORTH_WORKERS_SECONDS", 0)
    monkeypatch.setattr("zipcli.system.workers.worker_pool", first_pool_dies)
    assert_same_numbers(limits(2), limits(1))
    assert len(pools) == 2


@pytest.mark.parametrize(
    "formula", ["y ~ x | x", "y ~ x + (1|g) | 1", "y ~ C(many) | 1"], ids=["zip", "random", "wide"]
)
def test_workers_give_the_same_profiles(monkeypatch, formula):
    data = Kind().simulate(600).assign(g=np.arange(600) % 20, many=np.arange(600) % 50)
    pools = []
    monkeypatch.setattr("zipcli.inference.profile._WORTH_WORKERS_SECONDS", 0)
    monkeypatch.setattr(
        "zipcli.system.workers.worker_pool", lambda jobs: pools.append(jobs) or worker_pool(jobs)
    )
    shared, alone = (zipcli.fit(data, formula=formula, ci="profile", jobs=n) for n in (2, 1))
    assert_same_numbers(coefficients(shared), coefficients(alone))
    assert pools == [2] and coefficients(shared)["upper"].notna().all()


def test_a_few_absorbed_groups_are_resampled_by_rows_as_if_listed():
    data = pd.read_csv(SMALL / "panel.csv")[:40].assign(g=lambda d: d.index % 4)
    settings = {"y": "y", "x": "x", "zeros": "none", "ci": "bootstrap", "resamples": 40}
    absorbed, listed = (zipcli.fit(data, **settings, **{how: "g"}) for how in ("x_absorb", "x_cat"))
    assert_same_numbers(coefficients(absorbed), coefficients(listed).loc[["Ps_x"]], 1e-6)


def test_a_dozen_small_groups_are_drawn_whole_with_a_warning():
    data = pd.read_csv(SMALL / "panel.csv").query("20 <= g < 32")
    fit = zipcli.fit(data, y="y", x="x", x_absorb="g", zeros="none", ci="bootstrap", resamples=20)
    assert "only 12 groups of g" in message(fit, "few_clusters")
