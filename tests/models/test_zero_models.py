"""Dietz and Böhning's table, EM, and the combinations that are refused."""

import numpy as np
import pandas as pd
import pytest
from oracle import FAMILIES, MAIN_KINDS, Kind, hessian, jacobian
from scipy import optimize
from support import (
    DATA,
    LONG,
    TEMPLATES,
    assert_close,
    assert_same_numbers,
    codes,
    coefficients,
    example,
    fit_long,
    refusal,
    zipfit,
)

import zipcli


def template(name, **settings):
    return zipcli.fit(template=TEMPLATES / f"{name}.toml", **settings)


def test_zero_modified_rows_agree_with_r():
    constant, by_arm = template("dietz_zmp1"), template("dietz_zmp2")
    assert_close(
        coefficients(constant).loc["Ps_Prevention", ["estimate", "std_error"]],
        [-0.178320, 0.071943],
        1e-6,
    )
    assert coefficients(constant).loc["Lg_p", "estimate"] == pytest.approx(0.789935, abs=1e-6)
    assert_close(
        coefficients(by_arm).loc[["Lg_p[0]", "Lg_p[1]"], "estimate"], [0.869928, 0.771055], 1e-6
    )
    assert [constant.log_likelihood, by_arm.log_likelihood] == pytest.approx(
        [-1417.4864, -1414.9622], abs=1e-4
    )
    # The paper prints -2367.0 for the Poisson model, which its own data do not give.
    test = constant.report("tests").set_index("test").loc["lr_zero_modification"]
    assert (test["statistic"], test["df"]) == (
        pytest.approx(2 * (1483.325 - 1417.4864), abs=2e-3),
        1,
    )
    assert constant.report("summary")["zero_modification_lr"][0] == test["statistic"]


@pytest.mark.parametrize(
    ("name", "log_likelihood"),
    [
        *zip(("genstat1", "genstat2", "genstat3"), (-669.0036, -622.2283, -616.2255), strict=True),
        *zip(("genstat4", "genstat5", "genstat6"), (-621.9600, -206.5546, -208.0424), strict=True),
        *zip(
            ("dietz_poisson", "dietz_zip1", "dietz_zip2"),
            (-1483.325, -1417.191, -1414.821),
            strict=True,
        ),
    ],
)
def test_templates_give_the_values_from_r(name, log_likelihood):
    assert template(name).log_likelihood == pytest.approx(log_likelihood, abs=6e-4)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("se", ["model", "robust"])
def test_error_of_p_allows_for_the_first_step(family, se):
    kind, truncated = Kind(family, "modified"), Kind(family, "truncated")
    data = kind.simulate(500)
    fit = zipcli.fit(data, **kind.settings, se=se)
    theta, positive = fit.report("coefficients")["estimate"].to_numpy(), data["y"] > 0

    def first(at):
        return np.log(truncated.probability(np.delete(at, 2), data, data["y"].clip(1))) * positive

    def equations(at):
        scores = jacobian(lambda t: first(t).to_numpy(), at, 1e-4)
        scores[:, 2] = jacobian(lambda t: kind.log_densities(t, data), at, 1e-4)[:, 2]
        return scores

    slope = jacobian(lambda at: equations(at).sum(axis=0), theta, 1e-4)
    filling = -slope * np.equal.outer(*[np.arange(len(theta)) == 2] * 2)
    if se == "robust":
        filling = equations(theta).T @ equations(theta) * 500 / 499
    wanted = np.linalg.solve(slope, np.linalg.solve(slope, filling).T)
    assert_close(equations(theta).sum(axis=0), 0, 1e-4)
    assert_close(fit.report("covariance").select_dtypes("number"), wanted, 1e-6)


def test_with_no_covariates_two_steps_are_maximum_likelihood():
    data = pd.DataFrame({"y": [0, 1, 2, 3, 4], "f": [4, 30, 25, 12, 5], "x": 0})
    fit = zipcli.fit(data, y="y", freq="f", zeros="modified")
    mu = optimize.brentq(lambda m: m / -np.expm1(-m) - 136 / 72, 0.1, 5)
    table = fit.report("coefficients")
    assert_close(table["estimate"], [np.log(mu), 72 / 76 / -np.expm1(-mu)])
    assert table["estimate"][1] > 1

    def total(at):
        return Kind(zeros="modified").log_densities([at[0], 0, at[1]], data) @ data["f"]

    variances = np.diag(np.linalg.inv(-hessian(total, table["estimate"].to_numpy())))
    assert_close(table["std_error"], np.sqrt(variances), 1e-5)
    assert table["z"][1] == pytest.approx((table["estimate"][1] - 1) / table["std_error"][1])


def test_deleting_zeros_shows_as_deflation_and_leaves_the_count_part():
    data = example("dmft")
    faulty = data["Treatment"].isin(["educ", "rinse"])
    thinned = data.assign(Faulty=faulty).drop(data.index[faulty & (data["DMFT"] == 0)][6:])
    settings = {"y": "DMFT", "x": "Prevention,Gender,Ethnic", "zeros": "modified"}
    table = coefficients(zipcli.fit(thinned, z="Faulty", **settings))
    assert table.loc["Lg_p[False]", "estimate"] < 1 < table.loc["Lg_p[True]", "estimate"]
    assert table.loc["Ps_Prevention", "estimate"] == pytest.approx(-0.178320, abs=1e-6)


def test_p_stops_at_its_bounds():
    data = pd.DataFrame({"y": [1, 2, 3, 2, 0, 0, 0, 0, 4, 1], "g": list("aaaabbbccc")})
    fit = zipcli.fit(data, y="y", z="g", zeros="modified")
    table = coefficients(fit)
    bound = 1 / -np.expm1(-np.exp(table.loc["Ps_Intercept", "estimate"]))
    assert (fit.status, codes(fit)) == ("boundary", ["p_at_bound"])
    assert list(table["flag"]) == [None, "boundary", "boundary", None]
    assert_close(table["estimate"][1:3], [bound, 0])
    assert_close(fit.report("incidence")["prob_0"][[0, 4, 7]], [0, 1, 1 / 3])


def test_unseen_zeros_have_their_closed_form():
    data = pd.DataFrame({"y": [1, 2, 3, 4], "f": [32, 16, 6, 1]})  # McKendrick's cholera houses
    summary = zipcli.fit(data, y="y", freq="f", zeros="truncated").report("summary").iloc[0]
    mu = optimize.brentq(lambda m: m / -np.expm1(-m) - 86 / 55, 0.1, 5)
    odds, information = 1 / np.expm1(mu), 86 * (1 + mu - 86 / 55)
    variance = 55 * odds * (1 + odds) + (55 * mu * odds * (1 + odds)) ** 2 / information
    assert_close(
        summary[["unseen_zeros", "unseen_zeros_std_error"]], [55 * odds, np.sqrt(variance)]
    )


@pytest.mark.parametrize("kind", [k for k in MAIN_KINDS if k.zeros not in ("tau", "none")], ids=str)
def test_em_never_falls_and_ends_where_newton_does(kind):
    data = kind.simulate(300)
    by_em, by_newton = (zipcli.fit(data, **kind.settings, method=m) for m in ("em", "newton"))
    trace = by_em.report("iterations").query("method != 'p step'")
    assert (trace["method"] == "em").sum() >= 2
    assert trace["log_likelihood"].diff().min() > -1e-10
    last_of_em = trace.query("method == 'em'")["log_likelihood"].iloc[-1]
    assert last_of_em == pytest.approx(trace["log_likelihood"].iloc[-1], abs=1e-2)
    assert_same_numbers(by_em.report("coefficients"), by_newton.report("coefficients"), 1e-6)


def test_the_two_parameterisations_mirror_each_other():
    zero, nonzero = (
        fit_long(zero_link="cloglog"),
        fit_long(zero_link="loglog", zero_param="nonzero"),
    )
    signs = np.repeat([1, -1], 6)
    assert_close(coefficients(zero)["estimate"], coefficients(nonzero)["estimate"] * signs)


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("", "logit of the probability of an excess zero: a positive coefficient means more zeros"),
        ("--zeros hurdle", "probability of a count above zero: a positive coefficient means fewer"),
        ("--zeros hurdle --zero-param zero", "odds ratios for the probability of a zero"),
        ("--zero-param nonzero", "probability of not being an excess zero"),
        ("--zero-link probit", "probit coefficients give no such ratio"),
    ],
)
def test_reports_say_what_is_modelled(flags, said):
    text = " ".join(zipfit("run", LONG, "--y Articles --xz Female", flags).out.split())
    assert said in text
    assert ("odds" in text) == ("probit" not in flags)


def test_binomial_ratios_are_odds_ratios():
    fit = zipcli.fit(
        DATA / "cbpp.csv", y="incidence", x_cat="period", family="binomial", trials="size"
    )
    assert set(fit.report("rates")["kind"]) == {"odds"}


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        ("--zeros none --z Female", "no zero part"),
        ("--zeros truncated --xz Female", "Use --x"),
        ("--zeros tau --z Female", "no terms of its own"),
        ("--zeros tau --method em", "only Newton's method"),
        ("--zeros modified --z Prestige", "varies only by categories"),
        ("--zeros modified --zero-link probit", "p is a constant"),
        ("--zeros modified --ci profile", "two steps"),
        ("--tau-form linear", "without --zeros tau"),
        ("--family binomial", "needs --trials"),
        ("--family binomial --trials 20 --exposure Prestige", "--trials gives each row's size"),
        ("--family binomial --trials 5", "cannot exceed the trials"),
        ("--trials 20", "without --family binomial"),
        ("--cluster Children --se model", "robust"),
        ("--se robust --ci profile", "trust the likelihood"),
        ("--x-absorb Children --no-x-intercept", "its own intercept"),
        ("--no-z-intercept", "nothing to fit"),
    ],
)
def test_meaningless_combinations_are_refused(flags, reason):
    assert reason in refusal("run", LONG, "--y Articles", flags)
