"""The remedies of warnings about a fit, and of errors about its rows."""

from pathlib import Path

import numpy as np
import pandas as pd
from following import Case, cases, follow
from support import DATA, FAULTS


def written(make):
    """Turn a function that makes columns from a generator into one that writes them to a file."""

    def write():
        pd.DataFrame(make(np.random.default_rng(1))).to_csv("data.csv", index=False)
        return Path("data.csv")

    return write


def counts(values, frequencies):
    return written(lambda _: {"y": values, "n": frequencies})


@written
def step(random):
    x = random.normal(size=30)
    return {"x": x, "y": random.poisson(np.exp(0.5 + x)) * (x > -0.4)}


@written
def small_groups(random):
    g = np.arange(100) // 4
    effects = random.normal(0, 0.5, 25)[g]
    return {"g": g, "y": random.binomial(4, 1 / (1 + np.exp(-effects))), "x": np.arange(100) % 4}


@written
def survey(random):
    whole = random.integers(9_000, 29_000, 60)
    return {"y": random.poisson(2, 60), "w": whole, "share": whole / whole.mean()}


@written
def days(random):
    days = random.integers(20, 60, 60)
    return {"days": days, "y": random.poisson(days / 15)}


@written
def zeros_at_one_end(random):
    y = random.poisson(1.5, 37) * (random.random(37) > 0.2)
    return {"x": np.linspace(-1, 1, 37), "y": np.r_[y[:-2], 0, 0]}


@written
def logged_dropout(_):
    return pd.read_csv(FAULTS / "dropout.csv").assign(log_t=lambda data: np.log(data["t"]))


@written
def seen_more_with_effort(random):
    t, x = random.lognormal(0, 1, 300), random.normal(size=300)
    y = random.poisson(5 * t * np.exp(x)) * (random.random(300) < t**2 / (1 + t**2))
    return {"y": y, "x": x, "t": t}


@written
def proportional_mean(random):
    t = random.lognormal(0, 1, 300)
    return {"y": random.poisson(2 * (1 + t)) * (random.random(300) < t / (1 + t)), "t": t}


@written
def unequal_trials(random):
    trials = random.integers(1, 20, 200)
    return {"y": random.binomial(trials, 0.12), "n": trials}


def exposure_case(function, phrase, data, **settings):
    def is_mended(before, after):
        return "exposure_form" not in after.err and log_likelihood(after) > log_likelihood(before)

    return Case(function, phrase, data, settings | {"format": "json"}, helps=is_mended)


def log_likelihood(result):
    return result.json["reports"]["summary"]["log_likelihood"]


FIXED_FORM = "fitting.diagnosis.exposure_form:_as_remedy"
FREE_FORM = "fitting.diagnosis.exposure_form:_with_free_coefficient"
HURDLE = {"y": "y", "xz": "arm", "zeros": "hurdle"}
LOGARITHMIC = counts([0, 1, 2, 3, 5, 12, 60], [40, 70, 12, 5, 3, 2, 1])
WIDE = counts([0, 1, 2, 5, 6, 7, 12], [40, 3, 4, 12, 9, 8, 5])
NARROW = counts([0, 1, 2, 3, 4], [1, 20, 50, 20, 3])
CELLS = written(lambda _: {"y": [1, 2, 3, 2, 0, 0, 0, 0, 4, 1], "g": list("aaaabbbccc")})
TABLE = {"y": "y", "freq": "n"}
PLAIN = {"y": "y", "zeros": "none"}
BINOMIAL = PLAIN | {"x": "x", "x_absorb": "g", "family": "binomial", "trials": 4}

CASES = [
    Case(
        "fitting.diagnosis.notices:_vanishing",
        "so alpha is 0",
        DATA / "underdispersed.csv",
        {"y": "y", "x": "x", "family": "negbin", "zeros": "hurdle"},
    ),
    Case(
        "fitting.diagnosis.alternatives:for_vanished_shape",
        "If they vary more",
        LOGARITHMIC,
        TABLE | {"family": "compois", "zeros": "none"},
    ),
    Case(
        "fitting.diagnosis.notices:_vanishing",
        "reached a bound",
        CELLS,
        {"y": "y", "z": "g", "zeros": "modified"},
    ),
    Case(
        "fitting.diagnosis.notices:_convergence", "did not converge", WIDE, TABLE | {"max_iter": 1}
    ),
    Case(
        "fitting.diagnosis.notices:_convergence",
        "the best maximum found",
        zeros_at_one_end,
        {"y": "y", "z": "x"},
    ),
    Case(
        "fitting.diagnosis.notices:_ridges",
        "many values fit equally well",
        counts([0, 1], [30, 20]),
        TABLE | {"family": "binomial", "trials": 1},
    ),
    Case(
        "fitting.diagnosis.alternatives:for_infinite_shape",
        "a logarithmic distribution",
        LOGARITHMIC,
        TABLE | {"family": "negbin", "zeros": "hurdle"},
    ),
    Case(
        "fitting.diagnosis.alternatives:for_infinite_shape",
        "switches abruptly",
        step,
        {"y": "y", "x": "x", "zeros": "tau"},
    ),
    Case(
        "fitting.diagnosis.notices:singular_sandwich",
        "no robust standard error",
        CELLS,
        PLAIN | {"x": "g", "cluster": "g"},
    ),
    Case("fitting.diagnosis.excess_zeros:_modified_if_it_can_fit", "too few zeros", NARROW, TABLE),
    Case(
        "fitting.diagnosis.excess_zeros:no_inflation_notice",
        "The data have no zeros",
        NARROW,
        TABLE | {"filter": "y > 0"},
    ),
    Case(
        "fitting.diagnosis.excess_zeros:no_inflation_notice",
        "no excess zeros",
        counts([0, 1, 2, 3], [35, 38, 19, 8]),
        {"formula": "y ~ 1 | 1", "freq": "n"},
    ),
    Case(
        "fitting.diagnosis.overdispersion:overdispersion_notices",
        "The counts vary more",
        WIDE,
        TABLE | PLAIN | {"ci": "profile"},
    ),
    Case("fitting.diagnosis.alternatives:robust_errors", "counts vary less", NARROW, TABLE | PLAIN),
    Case(
        "fitting.diagnosis.overdispersion:_remedies",
        "The positive counts vary more",
        LOGARITHMIC,
        TABLE | {"zeros": "marginal"},
    ),
    Case("fitting.diagnosis.small_groups:_made_random", "groups of only", small_groups, BINOMIAL),
    Case(
        "fitting.diagnosis.alternatives:robust_errors",
        "groups of only",
        small_groups,
        PLAIN | {"x": "x", "x_absorb": "g", "family": "geometric"},
    ),
    Case(
        "fitting.diagnosis.weights:weight_notices",
        "unlike frequencies",
        survey,
        PLAIN | {"weights": "w"},
    ),
    Case("fitting.diagnosis.offsets:_as_logarithm", "reaches", days, {"y": "y", "offset": "days"}),
    Case(
        "fitting.diagnosis.offsets:_as_logarithm",
        "an offset is on the log scale",
        days,
        PLAIN | {"formula": "y ~ offset(days)"},
    ),
    Case("fitting.sample:_as_weights", "the frequencies", survey, PLAIN | {"freq": "share"}),
    Case(
        "fitting.sieve:_advice_for_negatives",
        "codes for missing",
        counts([0, 1, 2, -8, -9], [5, 4, 3, 1, 1]),
        TABLE,
    ),
    Case(
        "fitting.exposure:reported_exposure",
        "needs a model with an exposure",
        WIDE,
        TABLE | {"exposure_value": 10, "report": "incidence"},
    ),
    exposure_case(FIXED_FORM, "ignores log(t)", FAULTS / "dropout.csv", **HURDLE, exposure="t"),
    exposure_case(FIXED_FORM, "ignores log_t", logged_dropout, **HURDLE, offset="log_t"),
    exposure_case(
        FIXED_FORM,
        "ignores I(log(t) + 2)",
        FAULTS / "dropout.csv",
        formula="y ~ arm + offset(log(t) + 2) | arm",
        zeros="hurdle",
    ),
    exposure_case(
        FIXED_FORM,
        "log(T) enters",
        FAULTS / "effort.csv",
        y="y",
        x="g",
        exposure="T",
        family="negbin",
    ),
    exposure_case(
        FREE_FORM, "log_t enters", logged_dropout, **HURDLE, z_offset="log_t", zero_param="zero"
    ),
    exposure_case(
        FREE_FORM, "follows log(t)", seen_more_with_effort, y="y", x="x", exposure="t", zeros="tau"
    ),
    exposure_case(
        FREE_FORM,
        "an excess zero depends",
        proportional_mean,
        formula="y ~ offset(log(t))",
        zeros="marginal",
    ),
    exposure_case(
        FIXED_FORM,
        "ignores log(n)",
        unequal_trials,
        y="y",
        family="binomial",
        trials="n",
        zeros="hurdle",
    ),
]


@cases(CASES)
def test_remedy(case):
    follow(case)
