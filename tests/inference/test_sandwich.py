"""Robust errors that cannot exist are withheld, and the others are kept."""

import json
from pathlib import Path

import numpy as np
import pytest
from oracle import MAIN_KINDS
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


def test_a_level_with_one_row_has_no_robust_error_unless_that_row_repeats():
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
