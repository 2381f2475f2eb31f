"""Absorbing a factor gives what listing it gives."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from oracle import MAIN_KINDS
from support import assert_close, assert_same_numbers, codes, coefficients, example, message

import zipcli


def assert_same_fit(data, settings, absorbed, tolerance=1e-6):
    listed = {f"{side}_cat": name for side, name in absorbed.items()}
    whole = zipcli.fit(data, **settings, **listed)
    light = zipcli.fit(data, **settings, **{f"{side}_absorb": n for side, n in absorbed.items()})
    assert light.status == whole.status
    assert light.log_likelihood == pytest.approx(whole.log_likelihood, abs=1e-7)
    assert light.report("summary")["parameters"][0] == whole.report("summary")["parameters"][0]
    shown = coefficients(light)
    assert_same_numbers(shown, coefficients(whole).loc[shown.index], tolerance)
    assert_same_numbers(light.report("intervals"), whole.report("intervals"), tolerance)
    assert_same_numbers(light.report("effects")[:1], whole.report("effects")[:1], tolerance)
    return light


ERRORS = [{}, {"se": "robust"}, {"cluster": "c"}]
# Each family and each of its six zero models meets every kind of standard error.
MODELS = [(kind, ERRORS[(place + place // 6) % 3]) for place, kind in enumerate(MAIN_KINDS)]


@pytest.mark.parametrize(("kind", "errors"), MODELS, ids=str)
def test_every_model(kind, errors):
    data = kind.simulate(900).assign(
        a=np.arange(900) % 5, b=np.arange(900) % 3, c=np.arange(900) // 30
    )
    choices = [{"x": "a"}]
    if kind.has_zero_terms:
        choices += [{"z": "a"}, {"x": "a", "z": "a"}, {"x": "b", "z": "a"}, {"x": "a", "z": "b"}]
    for absorbed in choices:
        assert_same_fit(data, kind.settings | errors, absorbed)


@pytest.mark.parametrize("zeros", ["inflated", "hurdle"])
def test_groups_with_only_zeros_or_none_are_handled_and_counted(zeros):
    data = example("owls")
    data.loc[data["Nest"].isin(["Bochet", "Chevroux"]), "Calls"] = 0
    settings = {"y": "Calls", "xz": "Food", "zeros": zeros}
    fit = assert_same_fit(data, settings, {"x": "Nest", "z": "Nest"})
    by_nest = data.groupby("Nest")["Calls"]
    only_zeros, no_zeros = (by_nest.max() == 0).sum(), (by_nest.min() > 0).sum()
    assert f"{only_zeros} with only zeros and {no_zeros} with no zeros" in message(
        fit, "separation"
    )
    summary = fit.report("summary").iloc[0]
    only_ones = (by_nest.max() == 1).sum() if zeros == "hurdle" else 0
    assert summary["x_groups_at_limit"] == only_zeros + only_ones
    assert summary["z_groups_at_limit"] == only_zeros + no_zeros


def test_a_variable_that_is_constant_within_groups_is_aliased():
    fit = zipcli.fit(example("owls"), y="Calls", x="Arrival,BroodSize", x_absorb="Nest")
    assert list(coefficients(fit)["flag"]) == [None, "aliased", None]


def test_separation_within_absorbed_groups():
    data = example("owls").assign(Quiet=lambda d: (d.index % 7 == 0) & (d["Calls"] == 0))
    fit = assert_same_fit(data, {"y": "Calls", "x": "Arrival,Quiet"}, {"x": "Nest"})
    assert coefficients(fit).loc["Ps_Quiet[True]", "flag"] == "-inf"


@pytest.mark.parametrize("in_both", [False, True])
def test_ten_thousand_groups_need_no_indicator_columns(in_both):
    random = np.random.default_rng(0)
    group, x = np.arange(120_000) % 10_000, random.normal(size=120_000)
    y = random.poisson(np.exp(1.5 + random.normal(0, 0.3, 10_000)[group] + 0.3 * x))
    data = pd.DataFrame({"g": group, "x": x, "y": y * (random.random(120_000) > 0.3)})
    tracemalloc.start()
    fit = zipcli.fit(data, y="y", x="x", x_absorb="g", z_absorb="g" if in_both else None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200e6  # the indicators alone would be 9.6e9
    assert "not_converged" not in codes(fit)
    assert_close(coefficients(fit).loc["Ps_x", "estimate"], 0.3, 0.01)
