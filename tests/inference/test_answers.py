"""Ratios, contrasts, effects and curves, against a second implementation and closed forms."""

import json

import numpy as np
import pandas as pd
import pytest
from grouped_oracle import Grouped
from oracle import MAIN_KINDS, Kind, jacobian
from scipy import stats
from support import (
    DATA,
    FIXTURES,
    LONG,
    assert_close,
    assert_same_numbers,
    codes,
    coefficients,
    example,
    printed,
    refusal,
    reports,
    zipfit,
)

import zipcli

CASES = json.loads((FIXTURES / "reference_answers.json").read_text())
Z, COUNTS = stats.norm.isf(0.025), np.arange(150)[:, None]
APPLES = {"y": "NShoots", "x_cat": "Hormone,Period", "x_terms": "2way", "z_cat": "Period"}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["id"])
def test_reference_values(case):
    names = ",".join({wanted["report"] for wanted in case["expect"]})
    found = reports("run", DATA / case["data"], case["args"], f"--report {names}")
    for wanted in case["expect"]:
        rows = found[wanted["report"]]
        rows = [rows] if isinstance(rows, dict) else rows
        row = next(row for row in rows if wanted["where"].items() <= row.items())
        assert {key: row[key] for key in wanted["values"]} == pytest.approx(wanted["values"], 2e-4)


def from_table(table, quantity):
    """From the probabilities of each count, by rows."""
    mean = np.arange(len(table)) @ table
    return {"mean": mean, "prob_zero": table[0], "mean_positive": mean / (1 - table[0])}[quantity]


def assert_delta_method(found, errors, function, theta, covariance, tolerance):
    slopes = jacobian(function, theta)
    assert_close(found, function(theta), tolerance)
    assert_close(errors / np.sqrt(((slopes @ covariance) * slopes).sum(axis=-1)), 1, 10 * tolerance)


@pytest.mark.parametrize("quantity", ["mean", "prob_zero", "mean_positive"])
@pytest.mark.parametrize("kind", MAIN_KINDS, ids=str)
def test_every_model_and_quantity(kind, quantity):
    data = kind.simulate(150)
    settings = kind.settings | {"quantity": quantity, "at": "x=-0.5,0.25", "se": "robust"}
    if (kind.zeros, quantity) == ("truncated", "prob_zero"):
        with pytest.raises(zipcli.ZipfitError, match="always 0"):
            zipcli.fit(data, **settings)
        return
    fit = zipcli.fit(data, **settings)
    theta = coefficients(fit)["estimate"].to_numpy()
    covariance = fit.report("covariance").select_dtypes("number").to_numpy()

    def average(at, x):
        return from_table(kind.probability(at, data.assign(x=x), COUNTS), quantity).mean()

    curve, ratio, effect = (
        fit.report(name).query("variable == 'x'") for name in ("curves", "overall", "effects")
    )
    xs = (-0.5, 0.25)
    for found, errors, function in (
        (curve["estimate"], curve["std_error"], average),
        (
            np.log(ratio["ratio"]),
            ratio["log_std_error"],
            lambda at, x: np.log(average(at, x + 1) / average(at, x)),
        ),
        (
            effect["estimate"],
            effect["std_error"],
            lambda at, x: (average(at, x + 1e-3) - average(at, x - 1e-3)) / 2e-3,
        ),
    ):

        def at_both(at, function=function):
            return np.array([function(at, x) for x in xs])

        if np.abs(at_both(theta)).max() < 1e-9:  # a hurdle's zeros do not depend on x
            assert (list(found), errors.isna().all()) == ([0, 0], True)
        else:
            assert_delta_method(found, errors, at_both, theta, covariance, 1e-5)


@pytest.mark.parametrize("quantity", ["prob_zero", "mean_positive"])
def test_the_population_is_averaged_before_any_condition(quantity):
    model = Grouped(Kind("binomial"))
    found = model.fit(quantity=quantity, at="x=0.5").report("curves").iloc[0]

    def average(at):
        return from_table(model.population(at, model.data.assign(x=0.5), 12), quantity).mean()

    numbers = found["estimate"], found["std_error"]
    assert_delta_method(*numbers, average, model.estimate, model.covariance, 2e-4)


@pytest.mark.parametrize("given", [None, "population"])
def test_limits_of_probabilities(given):
    model = Grouped(Kind())
    fit = model.fit() if given else zipcli.fit(model.data, **model.kind.settings)
    rows, theta = model.data[:3], coefficients(fit)["estimate"].to_numpy()
    found = fit.predict(rows, given=given, report="probabilities")
    covariance = fit.report("covariance").select_dtypes("number").to_numpy()
    for count in (0, 3):

        def chance(at, count=count):
            if given:
                return model.population(at, rows, 4)[count]
            return model.kind.probability(at, rows, COUNTS)[count]

        p, error = found[f"prob_{count}"], found[f"prob_{count}_std_error"]
        assert_delta_method(p, error, chance, theta, covariance, 1e-5)
        wanted = stats.logistic.cdf(stats.logistic.ppf(p) + Z * error / (p * (1 - p)))
        assert_close(found[f"prob_{count}_upper"], wanted)


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ f*ns(x, 3) + h*f + I(big^2) | x:f + z",
        "y ~ 0 + f + x:z:f + I((h == 'b')*x) + offset(log(t)) | h + poly(z, 2)",
        "y ~ x + big + I(2*x) + f | C(n) + x",
    ],
)
@pytest.mark.parametrize("absorb", [None, "g"])
def test_holding_a_variable_is_predicting_with_it_changed(formula, absorb):
    random, data = np.random.default_rng(0), Kind().simulate(500)
    data = data.assign(
        **{name: random.choice(list("abc"), 500) for name in "fh"},
        **{name: random.integers(1, 4, 500) for name in ("t", "n", "g")},
        big=1e8 + random.normal(size=500),
    )
    formula = formula.replace("0 + ", "") if absorb else formula
    fit = zipcli.fit(data, formula=formula, x_absorb=absorb, at=["f=b", "x=0.3"])
    ratios = fit.report("overall").set_index("term")["ratio"]

    def mean(**held):
        return fit.predict(data.assign(**{"f": "b", "x": 0.3} | held))["mean"].mean()

    assert_close(fit.report("curves").query("variable == 'x'")["estimate"], mean())
    assert_close(ratios[["f[c]", "x"]], [mean(f="c") / mean(f="a"), mean(x=1.3) / mean()])


@pytest.mark.parametrize("zeros", ["inflated", "marginal", "hurdle"])
def test_a_factors_effects_have_the_errors_of_its_indicators(zeros):
    data = Kind().simulate(300).assign(g=list("abc") * 100)
    factor, compared = (
        zipcli.fit(data, formula=f"y ~ {terms} + x | z", zeros=zeros).report("effects")
        for terms in ("g", "I(g == 'b') + I(g == 'c')")
    )
    assert_same_numbers(factor, compared)


@pytest.mark.parametrize("shift", [1e6, 1e8])
@pytest.mark.parametrize("formula", ["y ~ x | z", "y ~ g*x | z", "y ~ 0 + g + x | z"])
def test_a_huge_offset_changes_no_effect(formula, shift):
    data = Kind().simulate(300).assign(g=list("abc") * 100)
    near, far = (zipcli.fit(d, formula=formula) for d in (data, data.assign(x=data["x"] + shift)))
    assert_close(far.report("effects")["std_error"] / near.report("effects")["std_error"], 1, 1e-5)


def test_a_plain_models_overall_ratios_are_its_rate_ratios():
    fit = zipcli.fit(
        LONG,
        y="Articles",
        x="Female,Prestige,Children(B)",
        zeros="none",
        cluster="Children",
        se="robust",
    )
    keys = ["ratio", "lower", "upper"]
    assert_close(fit.report("overall")[keys][:2], fit.report("rates")[keys][:2])
    assert fit.report("overall")["lower"][2:].isna().all()  # each level lies within a cluster


def test_bootstrap_limits_are_those_of_the_resamples():
    settings = {"y": "Articles", "x": "Prestige,Female(B)", "zeros": "none", "ci": "bootstrap"}
    fit = zipcli.fit(LONG, **settings, resamples=60, jobs=1, hypothesis="2*Ps_Prestige")
    keys, rates = ["lower", "upper"], fit.report("rates")
    assert_close(fit.report("overall")[keys], rates[keys])
    assert_close(fit.report("contrasts")[["ratio_lower", "ratio_upper"]], rates[keys][1:])
    assert_close(np.exp(fit.report("hypotheses")[keys] / 2), rates[keys][:1])
    wald = zipcli.fit(LONG, **settings | {"ci": None, "se": "robust"})
    for name, start in (("margins", "mean_"), ("effects", ""), ("curves", "")):
        found, wanted = (
            f.report(name)[f"{start}upper"] - f.report(name)[f"{start}lower"] for f in (fit, wald)
        )
        assert 0.01 < np.abs(found / wanted - 1).max() < 0.45


def test_resamples_at_a_limit_count_and_absent_groups_are_told():
    fit = zipcli.fit(
        example("apple_shoots"), **APPLES, zeros="hurdle", ci="bootstrap", resamples=80, jobs=1
    )
    assert fit.report("margins").query("level == '8'")["pi_lower"].item() == 0  # it has two zeros
    flags = "--y Calls --x Food --x-absorb Nest --ci bootstrap --resamples 20 --report overall"
    assert "lacks some of the absorbed groups" in printed("run", DATA / "owls.csv", flags)


def test_contrasts_of_a_one_way_model_are_those_of_the_cells():
    data = example("apple_shoots")
    found = zipcli.fit(data, y="NShoots", x_cat="Hormone", zeros="none").report("contrasts")
    cells = data.groupby("Hormone")["NShoots"].agg(["mean", "size"])
    a, b = (cells.loc[found[key].astype(float)].to_numpy().T for key in ("level", "reference"))
    p = 2 * stats.norm.sf(np.abs(a[0] - b[0]) / np.sqrt(a[0] / a[1] + b[0] / b[1]))
    assert_close(found[["difference", "ratio", "p_value"]].T, [a[0] - b[0], a[0] / b[0], p])
    holm = [min(max((p >= q).sum() * q for q in p if q <= own), 1) for own in p]
    assert_close(found["p_adjusted"], holm)


def test_frequencies_are_repeated_rows():
    settings = {"y": "no_lb", "xz": "lstags", "quantity": "mean_positive"}
    data = example("possums")[["no_lb", "lstags"]]
    whole = zipcli.fit(data, **settings)
    merged = zipcli.fit(data.value_counts().reset_index(), **settings, freq="count")
    for name in ("overall", "curves", "checks"):
        assert_same_numbers(merged.report(name), whole.report(name), 1e-6)
    keys = ["pearson_dispersion", "pseudo_r2"]
    assert_close(merged.report("summary")[keys], whole.report("summary")[keys])


def test_what_the_fit_does_not_determine_is_left_out():
    fit = zipcli.fit(LONG, formula="Articles ~ C(Married)*C(Children) | 1")
    assert fit.report("overall")["ratio"].isna().all()
    married = zipcli.fit(LONG, formula="Articles ~ C(Married)*C(Children) | 1", at="Married=1")
    assert married.report("overall")["ratio"].notna().tolist() == [False, True, True, True]
    data = pd.DataFrame({"y": [0, 0, 0, 1, 2, 4], "f": list("aaabbb")})
    (row,) = zipcli.fit(data, y="y", x="f", zeros="none").report("contrasts").itertuples()
    assert (row.difference, row.ratio) == (pytest.approx(7 / 3), np.inf)
    assert np.isnan(row.ratio_lower)


def test_neither_state_is_known_for_a_level_of_only_zeros_in_both_parts():
    data = Kind().simulate(200).assign(f=["a", "b"] * 100)
    data["y"] *= data["f"] == "a"
    fit = zipcli.fit(data, formula="y ~ f | f", quantity="pi")
    assert_close(fit.report("margins")[["mean", "mu", "pi"]].iloc[1], [0, np.nan, np.nan])
    assert fit.report("overall")["ratio"].isna().all()
    assert "neither mu nor pi is known" in " ".join(w["message"] for w in fit.warnings)


def test_successes_and_failures_are_as_their_total():
    data = example("cbpp").eval("healthy = size - incidence")
    settings = {"family": "binomial", "zeros": "none", "quantity": "prob_zero"}
    pair = zipcli.fit(data, formula="cbind(incidence, healthy) ~ C(period)", **settings)
    total = zipcli.fit(data, formula="incidence ~ C(period)", trials="size", **settings)
    for name in ("margins", "contrasts", "checks"):
        assert_same_numbers(pair.report(name), total.report(name))
    with pytest.raises(zipcli.ZipfitError, match="part of the response"):
        zipcli.fit(data, formula="cbind(incidence, healthy) ~ 1", **settings, at="healthy=3")


def test_at_holds_an_exposure_and_warns_beyond_the_data():
    settings = {"y": "Calls", "x": "Arrival", "exposure": "BroodSize", "zeros": "none"}
    fit = zipcli.fit(example("owls"), **settings, at=["broodsize=2", "Arrival=40"])
    a, b = coefficients(fit)["estimate"]
    assert_close(fit.report("curves")["estimate"], 2 * np.exp(a + 40 * b))
    assert "extrapolation" in codes(fit)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--at Femal=1", "Did you mean 'Female'"),
        ("--at Married=1", "no variable of the model"),
        ("--at Children=7", "not one of its levels"),
        ("--at Female", "needs its values"),
        ("--at Female=1,Children=0", "its own --at"),
        ("--at Female=nan", "must be a number"),
        ("--zeros none --quantity pi", "Use --quantity prob_zero"),
        ("--hypothesis Ps_Femal", "Did you mean 'Ps_Female'"),
        ("--hypothesis Ps_Children[9]", "'Ps_Children[9]' is no coefficient"),
        ("--hypothesis Ps_Female*Ps_Intercept", "must be linear"),
        ("--hypothesis Ps_Female-Ps_Female", "no finite combination"),
        ("--hypothesis Ps_Female/0", "no finite combination"),
        ("--hypothesis Ps_Female=1=2", "one = here"),
        ("--hypothesis (Ps_Female", "never closed"),
        ("--report hypotheses", "needs --hypothesis"),
        ("--select backward --select-p 1e-30 --hypothesis Ps_Female", "Name it in --select-keep"),
        ("--select backward --select-keep Femal", "Did you mean 'Female'"),
        ("--select backward --select-by aic --select-p 0.1", "no effect with --select-by aic"),
        ("--select-by aic", "without --select"),
    ],
)
def test_refusals(flags, said):
    assert said in refusal("run", LONG, "--y Articles --x Female --x-cat Children", flags)


def test_an_option_brings_its_report_or_says_that_it_is_idle():
    run = "run", LONG, "--y Articles --xz Female,Prestige --at Female=1 --hypothesis Ps_Female"
    assert {"overall", "hypotheses"} < reports(*run).keys()
    assert "--at is not used" in zipfit(*run, "--report summary").err


def test_hypotheses_are_linear_in_the_reported_coefficients():
    texts = ["NB_Female*Prestige = 0.1", "(`NB_Female` + 2*alpha)/4 - 1 = -lg_female", "alpha"]
    fit = zipcli.fit(
        LONG,
        formula="Articles ~ Female*Prestige | Female + MentorArts",
        family="negbin",
        hypothesis=texts,
    )
    table, found = coefficients(fit), fit.report("hypotheses")
    weights = (
        pd.DataFrame(
            [{"NB_Female*Prestige": 1}, {"NB_Female": 0.25, "alpha": 0.5, "Lg_Female": 1}],
            columns=table.index,
        )
        .fillna(0)
        .to_numpy()
    )
    covariance = fit.report("covariance").select_dtypes("number").to_numpy()
    values, errors = weights @ table["estimate"], np.sqrt((weights @ covariance * weights).sum(1))
    assert_close(found[["estimate", "z"]][:2].T, [values, (values - [0.1, 1]) / errors])
    assert np.isnan(found["p_value"][2])
    assert "edge of the parameter's range" in found.attrs["notes"][0]


def test_infinite_coefficients_can_have_a_finite_sum():
    data = pd.DataFrame({"y": [0, 0, 0, 1, 2, 4], "f": list("aaabbb")})
    texts = ["Ps_Intercept + Ps_f[b]", "Ps_f[b]"]
    found = zipcli.fit(data, y="y", x="f", zeros="none", hypothesis=texts).report("hypotheses")
    assert_close(found[["estimate", "std_error"]], [[np.log(7 / 3), 7**-0.5], [np.nan, np.nan]])
    assert "it needs Ps_f[b] (+inf)" in found.attrs["notes"][0]


@pytest.mark.parametrize("rule", ["lr", "aic", "bic"])
def test_selection_takes_the_best_step_and_spares_what_is_kept(rule):
    names = ["Female", "Married", "Children", "Prestige", "MentorArts"]

    def fit(x, **more):
        return zipcli.fit(LONG, y="Articles", x=x, zeros="none", family="negbin", **more)

    chosen = fit(names, select="backward", select_by=rule, select_keep="NB_prestige")
    penalty = {"lr": stats.chi2.isf(0.2, 1), "aic": 2, "bic": np.log(915)}[rule]
    while True:
        free = [name for name in names if name != "Prestige"]
        values = {n: fit([o for o in names if o != n]).log_likelihood for n in free}
        if 2 * (fit(names).log_likelihood - max(values.values())) > penalty:
            break
        names.remove(max(values, key=values.get))
    assert list(coefficients(chosen)["term"][1:-1]) == names


@pytest.mark.parametrize("kind", MAIN_KINDS, ids=str)
def test_the_summarys_dispersion_and_r_squared(kind):
    data = kind.simulate(200)
    fit, null = (zipcli.fit(data, **kind.settings | more) for more in ({}, dict.fromkeys("xz")))
    (found,), table = fit.report("summary").itertuples(), coefficients(fit)
    chances = kind.probability(table["estimate"].to_numpy(), data, COUNTS)
    mean = (COUNTS * chances).sum(axis=0)
    squares = (data["y"] - mean) ** 2 / ((COUNTS - mean) ** 2 * chances).sum(axis=0)
    assert_close(found.pearson_dispersion, squares.sum() / (200 - len(table)), 1e-6)
    assert_close(found.pseudo_r2, 1 - fit.log_likelihood / null.log_likelihood, 1e-6)
