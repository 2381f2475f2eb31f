"""The remedies of warnings and errors about random effects."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from following import Case, cases, follow
from support import FAULTS, message

import zipcli

CROSSED = FAULTS / "crossed_binary.csv"
BINARY = {"family": "binomial", "trials": 1, "zeros": "none"}
PLAIN = {"y": "y", "zeros": "none"}


def written(data):
    data.to_csv(file := Path("groups.csv"), index=False)
    return file


def grouped(groups=12, sd=0.7):
    random, g = np.random.default_rng(0), np.arange(60) % groups
    y = random.poisson(np.exp(1.5 + sd * random.normal(size=groups)[g]))
    return written(pd.DataFrame({"y": y, "g": g, "h": np.arange(60) % 11}))


def alike():
    return written(pd.DataFrame({"y": [1, 4, 2, 6] * 12, "g": np.arange(12).repeat(4)}))


def one_effect_for_two():
    x, g = np.tile([0.0, 1, 2], 12), np.arange(12).repeat(3)
    return written(
        pd.DataFrame({"y": np.exp(2 + (g - 5.5) / 10 * (1 + x)).round(), "x": x, "g": g})
    )


def all_or_nothing():
    g = np.arange(12).repeat(4)
    return written(pd.DataFrame({"y": np.tile([3, 5, 4, 8], 12) * (g % 3 > 0), "g": g}))


def has_profiles_or_no_sd(before, after):
    return "profile" in after.out.partition("Regression Coefficients")[2] or "SD(" not in after.out


def is_exact(before, after):
    return "quadrature" in after.out and "Laplace" not in after.err


CASES = [
    Case(
        "fitting.diagnosis.random_effects:_profile",
        "has only 4 groups",
        lambda: grouped(4),
        PLAIN | {"x_random": "g"},
        helps=has_profiles_or_no_sd,
    ),
    Case(
        "fitting.diagnosis.random_effects:_few_groups",
        "has only 4 groups",
        lambda: grouped(4),
        {"formula": "y ~ (1|g)", "zeros": "none", "se": "robust"},
    ),
    Case(
        "fitting.diagnosis.random_effects:_vanished",
        "For its upper limit",
        alike,
        PLAIN | {"x_random": "g"},
    ),
    Case(
        "fitting.diagnosis.random_remedies:uncorrelated",
        "is fixed by the others",
        one_effect_for_two,
        {"formula": "y ~ x + (1 + x|g)", "zeros": "none", "se": "robust"},
    ),
    Case(
        "fitting.diagnosis.random_remedies:without_terms",
        "There is no finite estimate",
        all_or_nothing,
        {"formula": "y ~ 1 | (1|g)", "zeros": "hurdle"},
    ),
    Case(
        "fitting.diagnosis.laplace:_exact_model",
        "Laplace's approximation has failed",
        CROSSED,
        {"formula": "y ~ x + (1|pair) + (1|year)", "report": "summary", **BINARY},
        helps=is_exact,
    ),
    Case(
        "fitting.diagnosis.laplace:_exact_model",
        "The integral is exact",
        all_or_nothing,
        {"y": "y", "z_random": "g", "zeros": "hurdle", "integration": "laplace"},
        helps=is_exact,
    ),
    Case(
        "fitting.random.posing:_needs_laplace",
        "Quadrature takes one factor",
        grouped,
        PLAIN | {"x_random": "g,h", "integration": "quadrature"},
    ),
    Case(
        "fitting.random.posing:_check_clusters",
        "tie most rows together",
        grouped,
        PLAIN | {"x_random": "g,h", "se": "robust"},
    ),
    Case(
        "fitting.random.posing:_check_clusters",
        "cuts across the groups",
        grouped,
        PLAIN | {"x_random": "g", "cluster": "h"},
    ),
]


@cases(CASES)
def test_remedy(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(case)


@pytest.mark.parametrize("cluster", [None, "g"])
def test_robust_errors_beside_an_sd_of_zero_are_described_truly(cluster):
    settings = {"y": "y", "x": "x,f", "z": "w", "zeros": "hurdle", "family": "negbin"}
    settings |= {"filter": "g in ('g1','g2','g3')", "se": "robust", "cluster": cluster}
    fit = zipcli.fit(FAULTS / "no_variance.csv", **settings, x_random="g")
    without = zipcli.fit(FAULTS / "no_variance.csv", **settings)
    errors = [each.report("coefficients")["std_error"][:7] for each in (fit, without)]
    said = message(fit, "no_variance")
    assert np.allclose(*errors, rtol=1e-3) == bool(cluster)
    assert ("their errors are those of the model without" in said) == bool(cluster)
    assert ("still clustered by the groups of g" in said) != bool(cluster)
    assert "--ci profile" not in said + message(fit, "few_groups")
