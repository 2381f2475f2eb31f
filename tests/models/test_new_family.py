"""A new family is one file and one line, and every report then speaks in its words alone."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from support import ROOT, assert_close, coefficients, message, printed, refusal, reports

import zipcli
from zipcli.models import FAMILIES, ZERO_MODELS
from zipcli.settings.options import REPORTS

# The toy names the Poisson as its simpler family, but has none of its words otherwise.
OTHERS = (
    r"alpha|binomial|negbin|NB_|Ps_|Bn_|Ridout|Broek|[Oo]verdisp|logarithmic|Poisson (mean|reg)"
)
FLAGS = "d.csv --y y --x x,g --family blend"
OWN = {
    "summary": "blended",
    "means": "Bl_x",
    "coefficients": "variance is mu + mu^2 kappa / (1 + kappa). To test kappa = 0",
    "equations": "the blended mean",
    "rates": "Bl_ rows are rate ratios",
    "tests": "Blended against Poisson (LR)",
    "covariance": "kappa",
    "predicted": "mu is the blended mean",
}


@pytest.fixture(autouse=True)
def data(monkeypatch, in_scratch_folder):
    monkeypatch.setitem(FAMILIES, "blend", "toy_family:Blend")
    random = np.random.default_rng(0)
    x, g = random.normal(size=400), np.tile(["a", "b"], 200)
    mu = np.exp(1.2 + 0.4 * x)
    y = np.where(random.random(400) < 0.4, random.geometric(1 / (1 + mu)) - 1, random.poisson(mu))
    table = pd.DataFrame({"y": y * (random.random(400) > 0.2), "x": x, "g": g})
    table.to_csv("d.csv", index=False)
    return table


@pytest.mark.parametrize("zeros", ZERO_MODELS)
def test_every_report_has_its_words_and_nobody_elses(zeros):
    said = printed(
        "run", FLAGS, "--zeros", zeros, "--report all --select backward --select-p 0.999"
    )
    assert re.findall(OTHERS, said) == []
    assert "blended" in said[:40].lower()
    for name, words in OWN.items():
        alone = printed("run", FLAGS, "--zeros", zeros, "--report", name)
        assert words.lower() in alone.partition("====")[2].lower()
    every = reports("run", FLAGS, "--zeros", zeros, "--report all --select backward")
    assert set(every) >= set(REPORTS) - {
        "margins",
        "contrasts",
        "groups",
        "hypotheses",
        "influence",
    }
    assert ("influence" in every) == (zeros != "modified")


def test_its_estimates_are_the_maximum(data):
    def loss(theta):
        mu, share = np.exp(theta[0] + theta[1] * data["x"]), theta[2] / (1 + theta[2])
        poisson, geometric = stats.poisson(mu), stats.geom(1 / (1 + mu), loc=-1)
        return -np.log(
            (1 - share) * poisson.pmf(data["y"]) + share * geometric.pmf(data["y"])
        ).sum()

    wanted = optimize.minimize(loss, [1, 0.4, 1], method="Nelder-Mead", tol=1e-9).x
    fit = zipcli.fit(data, y="y", x="x", family="blend", zeros="none", ci="profile")
    assert_close(coefficients(fit)["estimate"], wanted, 1e-5)


def test_its_edge_is_told_in_its_words():
    steady = pd.DataFrame({"y": [2, 3, 3, 4] * 20})
    assert message(zipcli.fit(steady, y="y", family="blend", zeros="none"), "no_blending") == (
        "No count looks geometric, so kappa is 0 and this is the Poisson model's fit. Use "
        "--family poisson. If they vary less, use --family compois."
    )


def test_it_is_stored_saved_plotted_and_offered_as_a_choice():
    files = "--store s.csv --store-items all --save-model m.json --plots p --plot-format svg"
    printed("run", FLAGS, files, "--plot-kinds coefficients,qq")
    stored = pd.read_csv("s.csv")
    assert "Bl_x" in stored and Path("p/qq.svg").exists()
    assert_close(zipcli.load("m.json").predict("d.csv")["mean"], stored["mean"])
    assert "from a zero-inflated blended regression" in printed("predict m.json d.csv")
    assert "Did you mean 'blend'?" in refusal("run d.csv --y y --family blent")


def test_compare_fits_its_rivals_and_knows_what_it_contains():
    found = reports("compare d.csv --y y --x x --family poisson,blend")
    assert {model["family"] for model in found["models"]} == {"poisson", "blend"}
    (test,) = (t for t in found["tests"] if (t["first"], t["second"]) == ("Blended", "Poisson"))
    assert (test["test"], test["df"], test["distribution"]) == ("lr", 1, "chi-bar")


def test_nothing_outside_the_models_asks_which_one_it_has():
    names = "|".join([*FAMILIES, *ZERO_MODELS])
    asking = re.compile(rf'(==|!=|\bin) [(\[{{]?"({names})"|isinstance\([\w.]*(model|family)\b')
    paths = (path for path in (ROOT / "zipcli").rglob("*.py") if "models" not in path.parts[-3:])
    assert [path.name for path in paths if asking.search(path.read_text())] == []
