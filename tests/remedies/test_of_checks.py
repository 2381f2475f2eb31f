"""The remedies of failed checks, and the advice that is withheld because it could not help."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from following import Case, cases, follow
from support import DATA, FAULTS

import zipcli

REPORTS = {"report": "summary,coefficients,checks"}
PLAIN = {"y": "y", "x": "x", "zeros": "none"}
EXPOSED = {"y": "y", "exposure": "time", "family": "negbin"}
FORMULA = {"formula": "y ~ x", "zeros": "none"}


def counts(draw, size=300):
    """Return a function that writes a file, whose y is `draw(random, data)`."""

    def write():
        random = np.random.default_rng(0)
        data = pd.DataFrame({name: random.normal(size=size) for name in ("x", "z", "odd name")})
        data = data.assign(dose=data.index % 4, f=np.array(list("abc"))[data.index % 3])
        data = data.assign(tied=data["z"].clip(lower=0.5), mu=np.exp(1 + 0.4 * data["x"]))
        data = data.assign(time=np.exp(1.5 * data["z"]), log_time=1.5 * data["z"])
        data = data.assign(group=data.index % 10)
        data.assign(y=draw(random, data)).to_csv(path := Path("counts.csv"), index=False)
        return path

    return write


def some(random, chance):
    return random.random(len(chance)) < chance


WIDE = counts(lambda r, d: r.negative_binomial(2, 2 / (2 + d.mu)))
NARROW = counts(lambda r, d: r.binomial(np.ceil(1.5 * d.mu).astype(int), 0.7))
WIDE_TRIALS = counts(lambda r, d: r.binomial(10, r.beta(2, 2, len(d))))
VERY_WIDE = counts(lambda r, d: r.negative_binomial(0.25, 0.25 / (0.25 + d.mu)))
FEW_ZEROS = counts(lambda r, d: np.maximum(r.poisson(d.mu), d.index % 4 > 0))
BENT = counts(lambda r, d: r.poisson(np.exp(1 + np.abs(d.x))) * some(r, 0.8 + 0 * d.x))
BENT_PLAIN = counts(lambda r, d: r.poisson(np.exp(1 + np.abs(d["odd name"]))))
BENT_TIES = counts(lambda r, d: r.poisson(np.exp(2 + np.sin(3 * d.tied))))
STEPPED = counts(lambda r, d: r.poisson(2 + 3 * (d.dose == 1)))
ZEROS_BY_X = counts(lambda r, d: r.poisson(3 * d.mu) * some(r, 1 / (1 + np.exp(2 * d.x))))
ZEROS_BY_F = counts(lambda r, d: r.poisson(d.mu + 2) * some(r, 0.9 - 0.5 * (d.f == "b")))
SPREAD_BY_X = counts(lambda r, d: r.poisson(r.gamma(k := np.exp(1 - 1.5 * d.x), 5 * d.mu / k)))
OUTLIER = counts(lambda r, d: r.poisson(d.mu) + 20 * (d.index == 6))


def with_fewer_zeros(random, means):
    return np.maximum(random.poisson(means), random.random(len(means)) < 0.3)


FEW_BY_TIME = counts(lambda r, d: with_fewer_zeros(r, d.time * d.mu / 3))
FEW_BY_GROUP = counts(lambda r, d: with_fewer_zeros(r, np.exp(0.5 * d.group - 3) * d.mu))
FEW_FOR_NB1 = counts(lambda r, d: np.maximum(r.poisson(d.time * d.mu), d.index % 10 > 0))


def lost_if_brief(multiplier):
    """Excess zeros grow rarer with the exposure, which is the reverse of the default form."""

    def write():
        random = np.random.default_rng(0)
        time = random.lognormal(0, 1.2, 300)
        y = random.poisson(time * multiplier(random))
        y *= random.random(300) > 1 / (1 + np.e * time**1.2)
        data = pd.DataFrame({"y": y, "time": time, "log_time": np.log(time)})
        data.to_csv(path := Path("visits.csv"), index=False)
        return path

    return write


BRIEF_VISITS = lost_if_brief(lambda random: random.gamma(1 / 0.7, 3.5, 300))
BRIEF_POISSON_VISITS = lost_if_brief(lambda _: 2)
MANY_BY_TIME = counts(lambda r, d: r.poisson(d.time * d.mu) * some(r, 0.8 + 0 * d.x))
BENT_BOTH = counts(lambda r, d: r.poisson(np.exp(1 + 0.4 * d.x**2 + 0.5 * np.sin(2 * d.z))))


def summary(result):
    return result.json["reports"]["summary"]


def fits_better(before, after):
    return summary(after)["aic"] < summary(before)["aic"]


def fits_better_or_is_robust(before, after):
    """Robust errors leave the fit as it is, and change the standard errors."""
    old, new = (run.json["reports"]["coefficients"][0] for run in (before, after))
    is_robust = old["estimate"] == new["estimate"] and old["std_error"] != new["std_error"]
    return fits_better(before, after) or is_robust


def case(function, phrase, data, settings, helps=fits_better):
    return Case(function, phrase, data, settings | REPORTS | {"format": "json"}, helps=helps)


def dispersion(phrase, data, **settings):
    function = "reports.advice:_of_dispersion"
    return case(function, phrase, data, PLAIN | settings, fits_better_or_is_robust)


def zero_model(phrase, data, settings):
    return case("fitting.zero_models:with_zero_model", phrase, data, settings)


def terms(phrase, data, settings):
    return case("reports.advice:_explained", phrase, data, settings)


CASES = [
    dispersion("vary more than the model allows. Try --family negbin", WIDE),
    dispersion("vary less than the model allows. Try --family compois", NARROW),
    dispersion("Try --family compois", NARROW, family="negbin"),
    dispersion("Try --family negbin", NARROW, family="geometric"),
    dispersion("Try --family negbin", VERY_WIDE, family="compois"),
    dispersion("Try --family betabinomial", WIDE_TRIALS, family="binomial", trials=10),
    zero_model("more zeros than the model expects", FAULTS / "six_zeros.csv", PLAIN),
    zero_model("fewer zeros than the model expects", FEW_ZEROS, PLAIN),
    zero_model("fewer zeros than the model expects", FEW_ZEROS, FORMULA),
    zero_model("fewer zeros than the model expects", FEW_ZEROS, {"formula": "y ~ x | 1"}),
    zero_model("fewer zeros", FEW_BY_TIME, PLAIN | {"exposure": "time"}),
    zero_model("fewer zeros", FEW_BY_TIME, PLAIN | {"offset": "log_time"}),
    zero_model("fewer zeros", FEW_BY_TIME, {"formula": "y ~ x + offset(log_time) | 1"}),
    zero_model("fewer zeros", FEW_BY_GROUP, PLAIN | {"x_absorb": "group"}),
    zero_model("fewer zeros", FEW_BY_GROUP, PLAIN | {"x_random": "group"}),
    zero_model("too few zeros", FEW_BY_TIME, {"y": "y", "x": "x,log_time"}),
    zero_model("far from the maximum", FEW_FOR_NB1, PLAIN | {"family": "nb1", "zeros": "modified"}),
    case("fitting.diagnosis.exposure_form:_as_remedy", "cannot fit them", BRIEF_VISITS, EXPOSED),
    case(
        "fitting.diagnosis.exposure_form:_as_remedy",
        "cannot fit them",
        BRIEF_VISITS,
        {"formula": "y ~ offset(log_time)", "family": "negbin"},
    ),
    case(
        "fitting.diagnosis.exposure_form:exposure_notices",
        "likelihood ratio against a coefficient of 0",
        BRIEF_POISSON_VISITS,
        EXPOSED | {"family": "poisson"},
    ),
    zero_model("more zeros", MANY_BY_TIME, PLAIN | {"exposure": "time"}),
    zero_model("more zeros", MANY_BY_TIME, FORMULA | {"formula": "y ~ x + offset(log(time))"}),
    case(
        "reports.advice:_of_zeros",
        "zeros than the model expects",
        BENT,
        {"y": "y", "z": "z", "zeros": "hurdle", "no_z_intercept": True},
    ),
    case(
        "reports.advice:_without_exposure_in_zero",
        "misses a pattern in BroodSize",
        DATA / "owls.csv",
        {"y": "Calls", "x": "Food", "exposure": "BroodSize", "family": "negbin"},
    ),
    case(
        "reports.advice:_of_outliers",
        "too extreme for the model",
        OUTLIER,
        PLAIN,
        lambda _, after: after.json["reports"]["influence"][0]["row"] == 7,
    ),
    terms("adding x to it, with --z x", ZEROS_BY_X, {"y": "y", "x": "x"}),
    terms("adding x to it", ZEROS_BY_X, {"y": "y", "x": "x", "z_model": "z + z*z"}),
    terms("adding x to it", ZEROS_BY_X, {"formula": "y ~ x | z"}),
    terms("adding f to it, with --z-cat f", ZEROS_BY_F, {"y": "y", "x": "x,f"}),
    terms("adding f to it", ZEROS_BY_F, {"formula": "y ~ x + f", "zeros": "modified"}),
    zero_model("zero part misses a pattern in x", ZEROS_BY_X, PLAIN | {"zeros": "modified"}),
    terms("adding x to it, with --d z,x", SPREAD_BY_X, PLAIN | {"family": "negbin", "d": "z"}),
    terms("dose as a factor", STEPPED, PLAIN | {"x": "dose"}),
    terms("dose as a factor", STEPPED, FORMULA | {"formula": "y ~ dose + x"}),
    terms("y ~ ns(x, 3) + C(f, ref=", BENT, {"y": "y", "x": "x,f(B;b)", "z": "x"}),
    terms("y ~ ns(x, 3) * z | x", BENT, {"formula": "y ~ x * z | x"}),
    terms("ns(`odd name`, 3)", BENT_PLAIN, PLAIN | {"x": "odd name"}),
    terms("I(x^2)", BENT_BOTH, PLAIN | {"x": "x,z", "x_terms": "2way"}),
    terms("poly(tied, 3)", BENT_TIES, PLAIN | {"x": "tied"}),
]


@cases(CASES)
def test_remedy(case):
    follow(case)


def advice(data, check, **settings):
    found = zipcli.fit(data, **settings).report("checks")
    return found.set_index(found["variable"].fillna(found["check"])).loc[check, "advice"]


def test_no_family_is_advised_that_cannot_vary_as_much_as_the_fit():
    """The possums' alpha is 2.9, and a Conway-Maxwell-Poisson count varies at most as with 1."""
    settings = {"y": "no_lb", "x": "stags", "zeros": "none", "family": "negbin"}
    said = advice(DATA / "possums.csv", "dispersion", **settings)
    assert "vary less" in said
    assert "compois" not in said


@pytest.mark.parametrize("curve", ["ns(x, 2)", "bs(x, df=3)", "poly(x, 2)"])
def test_no_curve_is_advised_for_a_variable_that_has_one(curve):
    data = counts(lambda r, d: r.poisson(np.exp(2 + np.sin(3 * d.x))))()
    said = advice(data, "x", formula=f"y ~ {curve}", zeros="none")
    assert "has a curve there already" in said
    assert "ns(" not in said


def test_robust_errors_and_influence_are_not_advised_for_crossed_factors():
    fit = zipcli.fit(OUTLIER(), **PLAIN, x_random="f,dose")
    said = " ".join(fit.report("checks")["advice"].dropna())
    assert "vary more" in said
    assert "too extreme" in said
    assert "--se robust" not in said
    assert "--report influence" not in said


def test_no_other_distribution_is_advised_for_single_trials():
    data = counts(lambda r, d: 1 * some(r, 1 / (1 + np.exp(2 - d.x - 1.5 * d.x**2))))()
    for check in ("dispersion", "uniformity", "outliers"):
        said = advice(data, check, **PLAIN, family="binomial", trials=1)
        assert "the fitted probabilities that are wrong" in said


def test_two_steps_that_end_far_below_their_special_case_give_no_test():
    settings = PLAIN | {"family": "nb1"}
    plain = zipcli.fit(FEW_FOR_NB1(), **settings)
    modified = zipcli.fit(FEW_FOR_NB1(), **settings | {"zeros": "modified"})
    assert modified.log_likelihood < plain.log_likelihood - 20
    assert pd.isna(modified.report("summary")["zero_modification_p_value"][0])


def test_the_warning_of_overdispersion_keeps_the_exposure_out_of_the_zero_part():
    (warning,) = zipcli.fit(MANY_BY_TIME(), **PLAIN, exposure="time").warnings
    assert "use --zeros inflated --exposure-in count" in warning["message"]
