"""Tests of terms and models, expected frequencies, margins, effects and selection."""

import numpy as np
import pandas as pd
import pytest
from oracle import MAIN_KINDS, Kind, jacobian
from scipy import stats
from support import (
    DATA,
    FIVE,
    LONG,
    TEMPLATES,
    assert_close,
    codes,
    coefficients,
    example,
    fit_long,
    reports,
)

import zipcli

every_model = pytest.mark.parametrize("kind", MAIN_KINDS, ids=str)


def model_tests(fit):
    return fit.report("tests").set_index("test")


def test_model_tests_on_longs_data_agree_with_r():
    found = model_tests(fit_long())
    assert found.loc["score_inflation", "statistic"] == pytest.approx(8.14092, abs=1e-5)
    assert_close(
        found.loc["lr_tau", ["statistic", "df"]], [2 * (1609.611456 - 1604.772853), 5], 1e-6
    )
    plain = model_tests(zipcli.fit(LONG, y="Articles", x=FIVE, zeros="none")).loc[
        "lr_overdispersion"
    ]
    assert plain["statistic"] == pytest.approx(2 * (1651.056316 - 1560.958339), abs=1e-5)
    assert plain["p_value"] == pytest.approx(
        stats.chi2.sf(plain["statistic"], 1) / 2, abs=0, rel=1e-9
    )
    null = zipcli.fit(LONG, y="Articles").log_likelihood
    assert_close(found.loc["intercepts_only", ["statistic", "df"]], [2 * (-1604.772853 - null), 10])


@pytest.mark.parametrize(
    "kind", [Kind(), Kind(link="cloglog"), Kind(zeros="tau"), Kind(zeros="none")], ids=str
)
def test_overdispersion_score_against_direct_sums(kind):
    data = kind.simulate(120)
    fit = zipcli.fit(data, **kind.settings)
    theta, counts = fit.report("coefficients")["estimate"].to_numpy(), np.arange(45)[:, None]
    chances, mu = kind.table(theta, data, 45), np.exp(theta[0] + theta[1] * data["x"].to_numpy())
    from_counts = chances[1] / mu / chances[0]  # the share of zeros that the Poisson state gives
    for_alpha = ((counts - mu) ** 2 - counts) / 2 * np.where(counts == 0, from_counts, 1)
    scores = np.dstack([for_alpha, jacobian(lambda at: np.log(kind.table(at, data, 45)), theta)])
    information = np.einsum("yi,yia,yib->ab", chances, scores, scores)
    z = for_alpha[data["y"], data.index].sum() * np.sqrt(np.linalg.inv(information)[0, 0])
    assert_close(
        model_tests(fit).loc["score_overdispersion", ["statistic", "p_value"]],
        [z, stats.norm.sf(z)],
        1e-6,
    )


def test_a_likelihood_ratio_at_the_boundary_is_zero():
    fit = zipcli.fit(pd.DataFrame({"y": np.repeat(range(4), [10, 20, 15, 5])}), y="y", zeros="none")
    found = model_tests(fit)
    assert found.loc[["lr_inflation", "lr_overdispersion"], "p_value"].tolist() == [1, 1]
    assert "few" in found.loc["score_inflation", "description"]


def test_terms_against_refits_and_the_covariance_matrix():
    data, base = example("dmft"), {"y": "DMFT", "x": "Gender,Ethnic", "z": "Ethnic"}
    fit = zipcli.fit(data, **base)
    found = fit.report("terms").set_index(["term", "part"]).loc["Ethnic"]
    covariance = fit.report("covariance").set_index("name")
    for part, pattern, change in (
        ("count", "Ps_Eth", {"x": "Gender"}),
        ("zero", "Lg_Eth", {"z": None}),
        ("both", "_Eth", {"x": "Gender", "z": None}),
    ):
        b = coefficients(fit)["estimate"].filter(like=pattern)
        wald = b @ np.linalg.solve(covariance.loc[b.index, b.index], b)
        ratio = 2 * (fit.log_likelihood - zipcli.fit(data, **base | change).log_likelihood)
        wanted = [len(b), wald, stats.chi2.sf(wald, len(b)), ratio, stats.chi2.sf(ratio, len(b))]
        assert_close(found.loc[part, ["df", "wald", "wald_p_value", "lr", "lr_p_value"]], wanted)


def test_a_main_effect_is_tested_by_dropping_its_columns():
    data = example("apple_shoots")
    fit = zipcli.fit(data, formula="NShoots ~ C(Period) * Hormone | 1")
    without = zipcli.fit(data, y="NShoots", x_model="Period(B) Period*Hormone")
    found = fit.report("terms").set_index("term")["lr"]
    assert_close(found["Hormone"], 2 * (fit.log_likelihood - without.log_likelihood))


def test_a_separated_term_keeps_its_likelihood_ratio():
    data = pd.DataFrame({"g": list("a" * 10 + "b" * 6), "y": [3] * 10 + [0] * 6})
    found = zipcli.fit(data, y="y", x="g", zeros="none").report("terms").iloc[0]
    assert np.isnan(found["wald"])
    assert_close(found["lr"], 60 * np.log(1.6))


def test_expected_frequencies_agree_with_pscl():
    found = fit_long().report("fit")
    assert found["expected"][:5].tolist() == pytest.approx(
        [273.190, 196.609, 192.434, 130.558, 69.640], abs=6e-4
    )
    assert found["observed"][:3].tolist() == [275, 246, 178]
    assert_close(found[["observed", "expected"]].sum(), 915)


def test_large_counts_are_tallied_in_ranges():
    y = np.random.default_rng(0).poisson(900, 200)
    found = zipcli.fit(pd.DataFrame({"y": y}), y="y", zeros="none").report("fit")
    tails = stats.poisson.sf(found["count"] - 1, y.mean())
    assert_close(found["expected"], -200 * np.diff(tails, append=0))
    assert list(found["observed"]) == list(np.histogram(y, [*found["count"], np.inf])[0])


@every_model
def test_quantile_residuals_are_normal_under_the_model(kind):
    zipcli.fit(kind.simulate(1500), **kind.settings, store="d.csv", store_items="quantile")
    assert stats.kstest(pd.read_csv("d.csv")["quantile"], "norm").pvalue > 0.01


def test_balanced_marginal_means_agree_with_pscl():
    found = zipcli.fit(template=TEMPLATES / "genstat2.toml").report("margins")
    wanted = [4.591395, 5.364132, 5.065837, 4.919073, 7.054522, 2.915696]
    assert found["mean"][:6].tolist() == pytest.approx(wanted, abs=2e-6)
    assert list(found["level"][4:7]) == ["8", "16", "0.5, 8"]
    assert_close((found["mu"] * (1 - found["pi"]))[6:], found["mean"][6:])


def test_errors_of_marginal_means_have_a_closed_form_in_a_saturated_model():
    data = example("apple_shoots")
    fit = zipcli.fit(data, y="NShoots", x_cat="Period,Hormone", x_terms="2way", zeros="none")
    cells = data.groupby(["Period", "Hormone"])["NShoots"]
    errors = np.sqrt((cells.mean() / cells.size()).groupby("Period").sum()) / 4
    assert_close(fit.report("margins")["mean_std_error"][:2], errors)


def test_margins_that_need_an_empty_cell_are_left_out():
    fit = zipcli.fit(LONG, y="Articles", x_cat="Married,Children", x_terms="2way")
    assert list(fit.report("margins")["mean"][:6].isna()) == [True, False, False, True, True, True]


@every_model
def test_effects_against_numerical_derivatives(kind):
    data = kind.simulate(150)
    fit = zipcli.fit(data, **kind.settings)
    theta = fit.report("coefficients")["estimate"].to_numpy()

    def effect(at):
        up, down = (
            np.arange(150) @ kind.table(at, data.assign(x=data["x"] + h), 150)
            for h in (1e-3, -1e-3)
        )
        return np.mean(up - down) / 2e-3

    slopes = jacobian(effect, theta, 1e-4)
    error = np.sqrt(slopes @ fit.report("covariance").select_dtypes("number").to_numpy() @ slopes)
    assert_close(
        fit.report("effects").loc[0, ["estimate", "std_error"]], [effect(theta), error], 1e-5
    )


def test_effects_under_interactions_powers_and_transforms():
    data = example("long1990")
    fit = zipcli.fit(
        data, formula="Articles ~ C(Female) * Prestige + I(Prestige^2) | log(Prestige)"
    )
    b, p, f = coefficients(fit)["estimate"].to_numpy(), data["Prestige"], data["Female"]
    rows = fit.predict(data)
    slope = rows["mean"] * (b[2] + 2 * b[3] * p + b[4] * f - rows["pi"] * b[6] / p)
    gap = fit.predict(data.assign(Female=1))["mean"] - fit.predict(data.assign(Female=0))["mean"]
    found = fit.report("effects").set_index("term")["estimate"]
    assert_close(found[["Female[1]", "Prestige"]], [gap.mean(), slope.mean()])


def test_backward_selection_follows_ncss():
    fit, terms = fit_long(select="backward"), {"x": list(FIVE), "z": list(FIVE)}
    for step in fit.report("selection")[1:].itertuples():
        table = zipcli.fit(LONG, y="Articles", **terms).report("coefficients")
        worst = table.loc[table.query("term != 'Intercept'")["p_value"].idxmax()]
        assert (step.part, step.term, step.p_value) == (
            worst["part"],
            worst["term"],
            pytest.approx(worst["p_value"]),
        )
        terms["x" if step.part == "count" else "z"].remove(step.term)
    assert len(terms["x"] + terms["z"]) < 8
    assert fit.report("terms")["wald_p_value"].max() <= 0.2
    assert "after_selection" in codes(fit)


def test_selection_keeps_hierarchy_and_rows():
    data = example("long1990").assign(Noise=lambda d: np.where(d.index < 100, np.nan, d.index % 7))
    fit = zipcli.fit(
        data, y="Articles", x_model="Noise|Female|MentorArts", select="backward", select_p=0.01
    )
    removed = [set(term.split("*")) for term in fit.report("selection")["term"][1:]]
    assert not any(early < late for n, early in enumerate(removed) for late in removed[n:])
    assert {"Noise"} in removed
    assert fit.report("summary")["rows_used"][0] == 815


def test_selection_is_reported_by_default():
    assert "selection" in reports(
        "run", DATA / "possums.csv", "--y no_lb --xz stags --select backward"
    )


def test_the_effect_of_a_logarithm_is_right_beside_its_pole():
    data = example("long1990").assign(income=lambda d: d["MentorArts"] ** 3.0)
    fit = zipcli.fit(data, formula="Articles ~ log(income + 1) | 1")
    slopes = (
        fit.predict(data)["mean"] * coefficients(fit)["estimate"].iloc[1] / (data["income"] + 1)
    )
    assert_close(fit.report("effects")["estimate"][0], slopes.mean())


def test_an_aliased_term_comes_back_when_its_partner_is_tested():
    data = example("long1990").assign(Any=lambda d: 1 * (d["Children"] > 0))
    found = zipcli.fit(data, y="Articles", x="Children(B),Any", zeros="none").report("terms")
    assert found.loc[0, ["df", "lr"]].tolist() == [2, pytest.approx(10.4794, abs=1e-4)]  # R's drop1


def test_tests_without_a_known_null_distribution_are_left_out():
    linear = zipcli.fit(LONG, y="Articles", x="Married", zeros="tau", tau_form="linear")
    assert linear.report("terms")["lr"].isna().all()
    for fit in (linear, zipcli.fit(LONG, formula="Articles ~ 0 + C(Children) | 1")):
        assert "intercepts_only" not in model_tests(fit).index


def test_a_singular_sandwich_gives_no_errors():
    fit = zipcli.fit(DATA / "owls.csv", y="Calls", x="Nest", cluster="Nest", zeros="none")
    table = coefficients(fit)
    assert codes(fit) == ["singular_sandwich"]
    assert table["estimate"].notna().all() and set(table["flag"]) == {"undetermined"}
    for name, key in (
        ("coefficients", "p_value"),
        ("terms", "wald"),
        ("margins", "mean_lower"),
        ("intervals", "mean_lower"),
    ):
        assert fit.report(name)[key].isna().all()


def test_selection_keeps_a_variable_under_its_power():
    fit = zipcli.fit(
        LONG, formula="Articles ~ Prestige + I(Prestige^2) | 1", select="backward", select_p=1e-9
    )
    assert list(fit.report("selection")["term"][1:2]) == ["I(Prestige^2)"]
