"""Robust errors that cannot exist are withheld, and the others are kept."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import MAIN_KINDS, Kind
from support import DATA, assert_close, codes, coefficients, example, printed, zipfit

import zipcli

OWLS = {"y": "Calls", "zeros": "none", "cluster": "Nest"}


@pytest.mark.parametrize("other", [{}, {"x_absorb": "Turn"}], ids=str)
def test_effects_within_one_cluster_have_no_error_but_slopes_do(other):
    data = example("owls").assign(Turn=lambda d: d.index % 4)
    fit = zipcli.fit(data, x="Nest,Arrival", **OWLS, **other)
    table = coefficients(fit)
    assert list(table.index[table["flag"].isna()]) == ["Ps_Arrival"]
    assert codes(fit) == ["singular_sandwich"]
    assert table["estimate"].notna().all()
    assert fit.report("terms")["wald"].isna().tolist() == [True, False]
    for name in ("margins", "intervals"):
        assert fit.report(name)["mean_lower"].isna().all()
    if not other:
        assert_close(table["std_error"]["Ps_Arrival"], 0.02953236, 1e-6)  # R's vcovCL


@pytest.mark.parametrize("kind", MAIN_KINDS, ids=str)
@pytest.mark.parametrize("how", ["x_cat", "x_absorb"])
def test_only_the_rows_of_a_group_within_one_cluster_lose_their_limits(kind, how):
    data = kind.simulate(900).assign(c=np.arange(900) // 30)
    data["g"] = np.where(data["c"] == 7, "lone", np.where(data.index % 2, "even", "odd"))
    data = data.query("y > 0") if kind.zeros == "truncated" else data
    fit = zipcli.fit(data, **kind.settings, cluster="c", **{how: "g"})
    fit.save("model.json")
    for found in (fit.report("intervals"), zipcli.load("model.json").predict(data)):
        assert found["mean_lower"].isna().tolist() == (data["g"] == "lone").tolist()
    flagged = coefficients(fit).dropna(subset="flag")["term"]
    assert list(flagged) == ["g[lone]"] * (how == "x_cat")


def test_a_level_with_one_row_has_no_robust_error_but_one_with_two_has():
    data = example("long1990").assign(g=lambda d: np.where(d.index == 900, "one", "many"), f=1)
    settings = {"y": "Articles", "x": "g,Female", "se": "robust", "freq": "f"}
    assert coefficients(zipcli.fit(data, **settings))["flag"].dropna().index == ["Ps_g[one]"]
    data.loc[[900, 800], ["g", "f"]] = "one", 3
    assert coefficients(zipcli.fit(data, **settings))["flag"].isna().all()


def test_fewer_clusters_than_coefficients_is_no_blind_spot():
    data = example("long1990").assign(c=lambda d: d.index % 4)
    fit = zipcli.fit(data, y="Articles", xz="Female,Married,Prestige", cluster="c")
    assert coefficients(fit)["std_error"].notna().all()


def test_absorbed_clusters_are_warned_of_only_beside_means():
    command = (
        "run",
        DATA / "owls.csv",
        "--y Calls --x Food --x-absorb Nest --cluster Nest --zeros none",
    )
    assert "singular_sandwich" not in printed(*command)
    said = printed(*command, "--report margins --save-model model.json")
    assert "singular_sandwich" in said and "left out where they would rest on" in said
    assert json.loads(Path("model.json").read_text())["format_version"] == 2


def test_a_first_version_model_withholds_the_same_limits():
    zipcli.fit(DATA / "owls.csv", x="Food", x_absorb="Nest", save_model="model.json", **OWLS)
    old = json.loads(Path("model.json").read_text()) | {"format_version": 1}
    del old["domain"], old["covariance"]["blind"]
    Path("model.json").write_text(json.dumps(old))
    found = zipfit("predict model.json", DATA / "owls.csv", "--format json").json
    assert {row["mean_lower"] for row in found["reports"]["intervals"]} == {None}
    assert found["warnings"][0]["codes"] == ["singular_sandwich"]


@pytest.mark.parametrize("how", ["x_cat", "x_absorb"])
def test_zeros_do_not_stand_in_for_a_second_cluster_of_positive_counts(how):
    data = Kind().simulate(600).assign(c=np.arange(600) // 10)
    data["g"] = np.where(data["c"] < 2, "treated", "control")
    data.loc[data["c"] == 1, "y"] = 0
    fit = zipcli.fit(data, y="y", x="x", z="g", cluster="c", **{how: "g"})
    assert fit.report("intervals")["mean_lower"][20:].notna().all()
    assert fit.report("margins")["mu_lower"].isna().tolist() == [False, True]


def test_zeros_that_tell_of_a_small_mean_keep_its_robust_error():
    data = Kind().simulate(600).assign(g="usual")
    rare = pd.DataFrame({"y": [1] + [0] * 39, "x": np.linspace(-0.1, 0.1, 40), "g": "rare"})
    fit = zipcli.fit(pd.concat([data, rare]), y="y", x="x,g", se="robust")
    # One event determines a log rate to within about 1.
    assert coefficients(fit).loc["Ps_g[usual]", "std_error"] == pytest.approx(1, abs=0.1)


def test_rows_that_are_alike_are_one_row_however_they_are_written():
    data = example("long1990").assign(g=lambda d: np.where(d.index == 900, "one", "many"), f=1)
    data.loc[900, "f"] = 2
    for rows, freq in ((data, "f"), (data.loc[data.index.repeat(data["f"])], None)):
        fit = zipcli.fit(rows, y="Articles", x="g,Female", se="robust", freq=freq)
        assert list(coefficients(fit)["flag"].dropna().index) == ["Ps_g[one]"]


@pytest.mark.parametrize("how", ["x_cat", "x_absorb"])
def test_many_counts_that_are_alike_do_show_their_variation(how):
    y = [0] * 60 + [2] * 12
    data = pd.DataFrame({"y": y + [0, 1, 2, 5] * 10, "g": ["c"] * 72 + ["d"] * 40})
    fit = zipcli.fit(data, y="y", z="g", zeros="hurdle", se="robust", **{how: "g"})
    assert_close(
        fit.report("intervals")["mean_std_error"][0], np.std(y) / np.sqrt(72 * 111 / 112), 1e-6
    )
