"""Predictions for a known group, a typical one and the population; saved, stored and in batches."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from grouped_oracle import Grouped
from oracle import Kind, jacobian
from support import DATA, assert_close, assert_same_numbers, coefficients, printed, reports, zipfit

import zipcli

ZIP = Grouped()
MODELS = [
    ZIP,
    Grouped(Kind("binomial", "tau")),
    Grouped(Kind("binomial", "hurdle", "probit"), "zero"),
    Grouped(Kind("binomial"), "gamma"),
    Grouped(Kind("binomial"), "correlated"),
    Grouped(Kind("binomial", "truncated"), "slope"),
]
NESTS = "--y Calls --x Food,Arrival --exposure BroodSize --exposure-in count --x-random Nest"


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_the_population_is_the_mixture_over_all_groups(model):
    rows, theta = model.data[:4], model.estimate
    counts = np.arange(10 if model.kind.family == "binomial" else 200)
    found, table = (
        model.fit().predict(rows, given="population"),
        model.population(theta, rows, len(counts)),
    )
    mean = counts @ table
    assert_close(found["mean"], mean, 1e-5)
    assert_close(found["sd"], np.sqrt(counts**2 @ table - mean**2), 1e-4)
    assert_close(found[["prob_0", "prob_1", "prob_2"]].T, table[:3], 1e-5)
    assert list(found["y_upper"]) == list((table.cumsum(axis=0) < 0.975).sum(axis=0))


@pytest.mark.parametrize("model", MODELS[1:4], ids=str)
def test_the_populations_errors_allow_for_the_sd(model):
    rows = model.data[:4]
    slopes = jacobian(lambda at: np.arange(10) @ model.population(at, rows, 10), model.estimate)
    wanted = np.sqrt((slopes @ model.covariance * slopes).sum(axis=1))
    assert_close(model.fit().predict(rows, given="population")["mean_std_error"] / wanted, 1, 2e-3)


def test_the_three_means_of_a_log_link():
    fit, (a, b, c, d, sd), data = ZIP.fit(), ZIP.estimate, ZIP.data
    typical = np.exp(a + b * data["x"]) / (1 + np.exp(c + d * data["z"]))
    own = np.exp(fit.report("groups")["estimate"].to_numpy()[data["g"]])
    doubt = np.exp(fit.report("groups")["conditional_sd"].to_numpy()[data["g"]] ** 2 / 2)
    for given, factor in (("typical", 1), ("population", np.exp(sd**2 / 2)), ("groups", own)):
        assert_close(fit.predict(data, given=given)["mean"], typical * factor, 1e-6)
        effects = ZIP.fit(given=given).report("effects")
        averaged = factor * (doubt if given == "groups" else 1)
        assert_close(effects["estimate"][0], (b * typical * averaged).mean(), 1e-6)
        assert {*effects["given"]} == {given}
    assert (fit.report("predicted")["given"][0], fit.report("effects")["given"][0]) == (
        "groups",
        "population",
    )


def test_an_unseen_group_gets_the_population():
    fit, rows = ZIP.fit(), ZIP.data[:3].assign(g=[0, 999, 1])
    found = fit.predict(rows)
    assert [warning["code"] for warning in found.attrs["warnings"]] == ["unseen_group"]
    assert_same_numbers(found[1:2], fit.predict(rows, given="population")[1:2], 1e-6)
    assert_close(found["mean"][0], fit.report("predicted")["mean"][0], 1e-6)
    bare = fit.predict(rows.drop(columns="g"), given="population")
    assert_close(bare["mean"][1], found["mean"][1])


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "y ~ x + (1 + x|g) | z"},
        {"formula": "y ~ x + (1|g) | z", "random_dist": "gamma", "se": "robust"},
        {"formula": "y ~ x + (1|top/g) | z"},
        {"formula": "y ~ x + (1|g) + (1|h) | z + (1|g)", "correlate_parts": True},
    ],
    ids=["slope", "gamma", "nested", "crossed"],
)
def test_a_saved_or_pickled_model_gives_the_fits_own_predictions(settings):
    data = Grouped(Kind(), "correlated").data.assign(
        top=lambda d: d["g"] // 3, h=lambda d: d["y"].rank(method="first") % 7
    )
    fit = zipcli.fit(data, **settings, save_model="model.json")
    assert json.loads(Path("model.json").read_text())["format_version"] == 3
    wanted = fit.report("intervals").drop(columns="row")
    for other in (zipcli.load("model.json"), pickle.loads(pickle.dumps(fit))):
        assert_same_numbers(other.predict(data)[wanted.columns], wanted, 1e-9)
        population = [model.predict(data[:5], given="population") for model in (other, fit)]
        assert_same_numbers(*population, 1e-9)


@pytest.mark.parametrize("form", ["text", "json", "csv", "html", "markdown", "latex"])
def test_every_report_in_every_format(form):
    ZIP.data.assign(half=ZIP.data["x"] > 0).to_csv("data.csv", index=False)
    flags = "--y y --x half --x-random g --zeros none --report all --format"
    result = zipfit("run data.csv", flags, form)
    assert (result.status, "count:Intercept" in result.out) == (0, True)
    assert form != "text" or max(map(len, result.out.splitlines())) <= 80


def test_headings_say_whose_effects_are_used():
    text = printed("run", DATA / "owls.csv", NESTS, "--report margins,predicted")
    assert ", averaged over All Groups" in text
    assert ", given the Fitted Groups" in text


def test_stored_columns_and_the_caterpillar_plot():
    flags = "--store out.csv --store-items mean,posterior --plots plots --plot-kinds groups"
    found = reports("run", DATA / "owls.csv", NESTS, "--report predicted", flags)["predicted"]
    stored = pd.read_csv("out.csv")
    assert_close(stored["mean"], [row["mean"] for row in found])
    pi, mu = (np.array([row[key] for row in found]) for key in ("pi", "mu"))
    assert_close(stored["posterior"], (stored["Calls"] == 0) * pi / (pi + (1 - pi) * np.exp(-mu)))
    assert [path.name for path in Path("plots").iterdir()] == ["groups_Nest.png"]


def test_a_batch_gives_each_data_sets_own_fit():
    ZIP.data.assign(half=ZIP.data["g"] % 2).to_csv("data.csv", index=False)
    flags = "--by half --out out --jobs 1 --report groups --output groups.csv"
    assert zipfit("batch data.csv --y y --x x --z z --x-random g", flags).status == 0
    wanted = zipcli.fit(ZIP.data.query("g % 2 == 1"), **ZIP.settings)
    assert_close(
        pd.read_csv("out/coefficients.csv")["estimate"][5:], coefficients(wanted)["estimate"]
    )
    groups = pd.read_csv(max(Path("out/fits").glob("*/groups.csv")))
    assert_close(groups["estimate"], wanted.report("groups")["estimate"])
