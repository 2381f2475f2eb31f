"""The tests between the models of zipfit compare: nesting, clusters and weights."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import printed, reports

TEMPLATES = "--template a.toml --template b.toml"


@pytest.fixture
def data():
    rng, size = np.random.default_rng(5), 240
    g = np.arange(size) % 30
    frame = pd.DataFrame({"g": g, "x": rng.normal(size=30)[g], "v": rng.normal(size=size)})
    frame["f"] = rng.choice(list("pqr"), size)
    frame["t"], frame["n"] = rng.uniform(1, 3, size), rng.integers(1, 4, size)
    frame["w"] = rng.uniform(10_000, 30_000, size)
    frame["y"] = rng.poisson(frame["t"] * np.exp(rng.normal(-0.3, 0.8, 30)[g] + 0.2 * frame["v"]))
    frame["trials"] = rng.integers(3, 9, size)
    frame["successes"] = rng.binomial(frame["trials"], 0.3)
    frame.to_csv("d.csv", index=False)
    return frame


def write(first, second):
    for name, body in (("a", first), ("b", second)):
        Path(f"{name}.toml").write_text(body.replace("; ", "\n"))


def found_between(first, second, flags=""):
    write(first, second)
    return {row["test"]: row for row in reports("compare d.csv", TEMPLATES, flags)["tests"]}


def poisson_fit(frame, columns, weights):
    """Return the design, the coefficients and the means, by Newton's method."""
    design = np.column_stack([np.ones(len(frame)), frame[columns]])
    beta = np.zeros(design.shape[1])
    for _ in range(30):
        mu = np.exp(design @ beta)
        information = design.T @ (design * (weights * mu)[:, None])
        beta += np.linalg.solve(information, design.T @ (weights * (frame["y"].to_numpy() - mu)))
    return design, beta, np.exp(design @ beta)


def sandwich(frame, design, mu):
    bread = np.linalg.inv(design.T @ (design * mu[:, None]))
    scores = pd.DataFrame(design * (frame["y"].to_numpy() - mu)[:, None]).groupby(frame["g"]).sum()
    return bread @ scores.to_numpy().T @ scores.to_numpy() @ bread * 30 / 29


@pytest.mark.parametrize(
    ("family", "link", "plain", "hurdle", "df"),
    [
        ("nb1", "cloglog", "x", "x | x", 2),
        ("genpois", "cloglog", "x", "x | x + v", 3),
        ("negbin", "cloglog", "x", "x | x", None),
        ("compois", "cloglog", "x", "x | x", None),
        ("geometric", "logit", "x", "x | x", 2),
        ("nb1", "logit", "x", "x | x", None),
        ("nb1", "cloglog", "x + v", "x + v | x", None),
        # The constant ln(ln(1 + alpha) / alpha) needs an intercept.
        ("poisson", "cloglog", "0 + x", "0 + x | 0 + x", 1),
        ("nb1", "cloglog", "0 + x", "0 + x | 0 + x", None),
        # The exposure must be in the zero part, as an offset or as a covariate.
        ("nb1", "cloglog", "x + offset(log(t))", "x + offset(log(t))", 2),
        ("nb1", "cloglog", "x + offset(log(t))", "x + offset(log(t)) | x + log(t)", 3),
        ("nb1", "cloglog", "x + offset(log(t))", "x + offset(log(t)) | x", None),
        # That function of alpha is linear in a factor's columns, but not in a number.
        ("nb1", "cloglog", "x | 1 | f", "x | x + f | f", 4),
        ("nb1", "cloglog", "x | 1 | f", "x | x | f", None),
        ("genpois", "cloglog", "x | 1 | x", "x | x | x", None),
        ("nb1", "cloglog", "x", "x | x | x", 3),
        ("negbin", "probit", "f", "f | f", 3),
    ],
)
def test_when_a_hurdle_contains_the_plain_model(data, family, link, plain, hurdle, df):
    found = found_between(
        f"formula = 'y ~ {plain}'; zeros = 'none'",
        f"formula = 'y ~ {hurdle}'; zeros = 'hurdle'; zero_link = '{link}'",
        f"--family {family}",
    )
    assert [(row["df"], row["distribution"]) for row in found.values()] == [
        (df, "chi-square")
    ] * bool(df)


@pytest.mark.parametrize(("terms", "tests"), [("f", ["lr"]), ("x", [])])
def test_a_binomial_hurdle_needs_the_log_of_the_trials_and_factors_only(data, terms, tests):
    found = found_between(
        f"formula = 'successes ~ {terms}'; zeros = 'none'",
        f"formula = 'successes ~ {terms} | {terms} + offset(log(trials))'; zeros = 'hurdle'; "
        "zero_link = 'cloglog'",
        "--family binomial --trials trials",
    )
    assert list(found) == tests


@pytest.mark.parametrize(("line", "flags"), [("cluster = 'g'", ""), ("", "--cluster g")])
def test_standard_errors_and_walds_test_are_clustered(data, line, flags):
    write(f"x = 'v'; {line}", f"x = 'v,x,t'; {line}")
    found = reports("compare d.csv --y y --zeros none --report all", TEMPLATES, flags)
    design, beta, mu = poisson_fit(data, ["v", "x", "t"], np.ones(len(data)))
    covariance = sandwich(data, design, mu)
    errors = [row["std_error(b)"] for row in found["coefficients"]]
    assert errors == pytest.approx(np.sqrt(np.diag(covariance)))
    wald = beta[2:] @ np.linalg.solve(covariance[2:, 2:], beta[2:])
    assert [row["test"] for row in found["tests"]] == ["lr", "wald"]
    assert found["tests"][1]["p_value"] == pytest.approx(stats.chi2.sf(wald, 2))


def test_walds_test_of_an_offset_is_that_its_coefficient_is_one(data):
    found = found_between(
        "formula = 'y ~ offset(v)'", "formula = 'y ~ v'", "--zeros none --cluster g"
    )
    design, beta, mu = poisson_fit(data, ["v"], np.ones(len(data)))
    wald = (beta[1] - 1) ** 2 / sandwich(data, design, mu)[1, 1]
    assert found["wald"]["statistic"] == pytest.approx(wald)


@pytest.mark.parametrize(
    ("line", "flags"),
    [("cluster = 'g'", ""), ("", "--se robust --weights w"), ("", "--se robust --freq n")],
)
def test_vuongs_test_is_robust(data, line, flags):
    found = found_between(f"x = 'x'; {line}", "x = 'v'", f"--y y --zeros none {flags}")["vuong"]
    if "freq" in flags:
        data = data.loc[data.index.repeat(data["n"])].reset_index()
    weights = data["w"].to_numpy() if "weights" in flags else np.ones(len(data))
    first, second = (
        stats.poisson.logpmf(data["y"], poisson_fit(data, [{"a": "x", "b": "v"}[name]], weights)[2])
        for name in (found["first"], found["second"])
    )
    gaps = first - second
    centred = pd.Series(weights * (gaps - np.average(gaps, weights=weights)))
    totals = centred.groupby(data["g"]).sum() if line else centred
    assert found["statistic"] == pytest.approx(weights @ gaps / totals.std() / len(totals) ** 0.5)


def test_people_see_no_likelihood_ratio_of_sampling_weights(data):
    flags = "--y y --zeros none --weights w --cluster g"
    found = found_between("x = 'v'", "x = 'v,x'", flags)
    assert found["lr"]["statistic"] > 1000
    said = printed("compare d.csv", TEMPLATES, flags)
    assert "LR, not robust chi-square omitted 1 omitted" in said
    assert f"Robust Wald chi-square {found['wald']['statistic']:.2f}" in said
