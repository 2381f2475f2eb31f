"""Data with no finite maximum, several maxima, or extreme numbers."""

import numpy as np
import pandas as pd
import pytest
from oracle import FAMILIES, MAIN_KINDS, Kind
from scipy import optimize, stats
from support import (
    LONG,
    assert_close,
    assert_same_numbers,
    codes,
    coefficients,
    example,
    message,
    zipfit,
)

import zipcli

NUMBERS = ["estimate", "std_error"]


def with_level(kind, counts, size=300):
    """The kind's data as levels a and b, and a level c that has these counts."""
    base = kind.simulate(size).assign(g=np.tile(["a", "b"], size // 2))
    extra = base.head(len(counts)).assign(g="c", y=counts)
    return base, pd.concat([base, extra], ignore_index=True)


def flags(fit):
    return coefficients(fit)["flag"].dropna().to_dict()


def assert_is_limit_of(fit, reduced):
    found, wanted = (f.report("coefficients").set_index(["part", "term"]) for f in (fit, reduced))
    assert fit.status == "boundary"
    assert_close(found.loc[wanted.index, NUMBERS], wanted[NUMBERS], 1e-6)
    assert fit.log_likelihood == pytest.approx(reduced.log_likelihood, abs=1e-8)
    assert np.isfinite(fit.report("residuals")[["mean", "pearson"]]).all(axis=None)


@pytest.mark.parametrize(
    "kind", [k for k in MAIN_KINDS if k.zeros not in ("truncated", "hurdle")], ids=str
)
def test_a_level_of_zeros_in_the_count_part(kind):
    base, data = with_level(kind, [0] * 12)
    fit, reduced = (zipcli.fit(rows, **kind.settings, x_cat="g") for rows in (data, base))
    assert_is_limit_of(fit, reduced)
    assert list(flags(fit).values()) == ["-inf"]
    assert "g[c] to -inf. In the 12 rows where g is c, every count is zero" in message(
        fit, "separation"
    )
    assert (fit.report("predicted")["mean"][300:] == 0).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("zeros", "count_flag", "zero_flag"),
    [("inflated", "-inf", "+inf"), ("hurdle", "undetermined", "-inf")],
)
def test_a_level_of_zeros_in_both_parts(family, zeros, count_flag, zero_flag):
    kind = Kind(family, zeros)
    base, data = with_level(kind, [0] * 12)
    fit, reduced = (zipcli.fit(rows, **kind.settings, xz="g") for rows in (data, base))
    assert_is_limit_of(fit, reduced)
    assert list(flags(fit).values()) == [count_flag, zero_flag]
    last = fit.report("predicted").iloc[-1]
    assert (last["mean"], last["pi"], np.isnan(last["mu"])) == (0, 1, zeros == "hurdle")


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog", "loglog"])
@pytest.mark.parametrize("zeros", ["inflated", "hurdle"])
def test_a_level_without_zeros(zeros, link):
    kind = Kind("poisson", zeros, link, "zero")
    _, data = with_level(kind, [3, 1, 4, 2, 5, 2, 6, 3])
    fit = zipcli.fit(data, **kind.settings, z_cat="g")
    assert (fit.status, flags(fit)) == ("boundary", {"Lg_g[c]": "-inf"})
    assert "g is c, there are no zeros" in message(fit, "separation")
    # An offset that makes pi nothing there gives the same model, with a finite maximum.
    data = data.assign(b=data["g"] == "b", far=np.where(data["g"] == "c", -60, 0))
    same = zipcli.fit(data, **kind.settings, z_cat="b", z_offset="far")
    assert_close(coefficients(fit)[NUMBERS][:5], coefficients(same)[NUMBERS], 1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("zeros", ["hurdle", "truncated"])
def test_a_level_whose_positive_counts_are_all_one(family, zeros):
    kind = Kind(family, zeros)
    base, data = with_level(kind, [1] * 9)
    fit, reduced = (zipcli.fit(rows, **kind.settings, x_cat="g") for rows in (data, base))
    assert list(flags(fit).values()) == ["-inf"]
    assert "every positive count is 1" in message(fit, "separation")
    assert_close(coefficients(fit)[NUMBERS][:3], coefficients(reduced)[NUMBERS][:3], 1e-6)
    assert np.isfinite(fit.report("residuals")["pearson"]).all()


def test_a_zero_modified_fit_without_a_first_step_is_refused():
    kind = Kind(zeros="modified")
    with pytest.raises(zipcli.ZipfitError, match="may all be 1"):
        zipcli.fit(with_level(kind, [1] * 9)[1], **kind.settings, x_cat="g")


def test_a_binomial_level_of_full_counts():
    kind = Kind("binomial", "none")
    base, data = with_level(kind, [9] * 5)
    fit, reduced = (zipcli.fit(rows, **kind.settings, x_cat="g") for rows in (data, base))
    assert_is_limit_of(fit, reduced)
    assert flags(fit) == {"Bn_g[c]": "+inf"}


def test_the_reference_level_is_the_separated_one():
    base, data = with_level(Kind(), [0] * 12)
    fit = zipcli.fit(data, **Kind().settings, x_cat="g(B;c)")
    assert flags(fit) == {"Ps_Intercept": "-inf", "Ps_g[a]": "+inf", "Ps_g[b]": "+inf"}
    assert "where g is c" in message(fit, "separation")
    wanted = coefficients(zipcli.fit(base, **Kind().settings, x_cat="g"))
    assert_close(coefficients(fit).loc["Ps_x", NUMBERS], wanted.loc["Ps_x", NUMBERS], 1e-6)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("unit", [1, 1e-7, 1e7])
def test_zeros_split_by_a_numeric_covariate(family, unit):
    kind = Kind(family, "truncated")
    data = kind.simulate(200).assign(dose=np.random.default_rng(0).uniform(0, 10, 200) * unit)
    data.loc[data["dose"] > 6 * unit, "y"] = 0
    settings = kind.settings | {"z": "z,dose"}
    fit = zipcli.fit(data, **settings | {"zeros": "hurdle"})
    assert_is_limit_of(fit, zipcli.fit(data, **kind.settings))
    assert flags(fit)["Lg_dose"] == "-inf"
    assert "where dose is" in message(fit, "separation")
    fit = zipcli.fit(data, **settings | {"zeros": "inflated"})
    assert_is_limit_of(fit, zipcli.fit(data.query("y > 0"), **kind.settings | {"zeros": "none"}))
    assert flags(fit)["Lg_dose"] == "+inf"


def test_zeros_split_by_a_combination():
    random = np.random.default_rng(1)
    data = pd.DataFrame(random.normal(size=(300, 2)), columns=["a", "b"])
    data["y"] = np.where(data["a"] - data["b"] > 0, 0, 1 + random.poisson(3, 300))
    fit = zipcli.fit(data, y="y", z="a,b")
    assert (flags(fit)["Lg_a"], flags(fit)["Lg_b"]) == ("+inf", "-inf")
    assert_close(coefficients(fit)["estimate"].iloc[0], np.log(data.query("y > 0")["y"].mean()))


def test_quasi_complete_separation_keeps_the_rows_on_the_line():
    data = pd.DataFrame(
        {"d": [0] * 4 + [1] * 6 + [2] * 4, "y": [2, 3, 1, 4, 0, 0, 2, 3, 5, 1, 0, 0, 0, 0]}
    )
    fit = zipcli.fit(data, y="y", z="d", zeros="hurdle")
    assert flags(fit) == {"Lg_Intercept": "+inf", "Lg_d": "-inf"}
    assert_close(fit.report("predicted")["pi"][[0, 4, 13]], [0, 1 / 3, 1])


def test_a_large_coefficient_is_not_flagged():
    data = pd.DataFrame({"g": list("aabb"), "y": [0, 3, 0, 2], "n": [1, 10**7, 10**7, 1]})
    fit = zipcli.fit(data, y="y", z="g", freq="n", zeros="hurdle")
    assert (fit.status, flags(fit)) == ("converged", {})
    assert_close(
        coefficients(fit).loc["Lg_g[b]", NUMBERS], [-2 * np.log(1e7), np.sqrt(2 + 2e-7)], 1e-6
    )


@pytest.mark.parametrize(
    ("frequencies", "advice"),
    [
        ([35, 38, 19, 6, 2], "--zeros none"),
        ([5, 38, 19, 6, 2], "--zeros hurdle"),
        ([0, 38, 19, 6, 2], "--zeros truncated"),
    ],
)
@pytest.mark.parametrize(
    "model",
    [{}, {"zero_link": "probit"}, {"zeros": "tau", "tau_form": "additive"}, {"method": "em"}],
)
def test_no_inflation(frequencies, advice, model):
    data = pd.DataFrame({"y": np.repeat(range(5), frequencies)})
    fit = zipcli.fit(data, y="y", **model)
    assert (fit.status, codes(fit)) == ("boundary", ["no_inflation"])
    assert advice in message(fit, "no_inflation")
    total = data["y"].sum()
    assert_close(coefficients(fit)[NUMBERS].iloc[0], [np.log(total / len(data)), total**-0.5])
    assert_close(fit.log_likelihood, stats.poisson.logpmf(data["y"], data["y"].mean()).sum(), 1e-12)
    assert (fit.report("predicted")["pi"] == 0).all()


@pytest.mark.parametrize("zeros", ["inflated", "hurdle"])
def test_no_zeros_with_zero_part_covariates(zeros):
    data = example("long1990").query("Articles > 0")
    fit = zipcli.fit(data, y="Articles", xz="Female,Prestige", zeros=zeros, zero_param="zero")
    plain = "none" if zeros == "inflated" else "truncated"
    assert_is_limit_of(fit, zipcli.fit(data, y="Articles", x="Female,Prestige", zeros=plain))
    assert codes(fit) == ["no_inflation", "overdispersion"]
    assert list(flags(fit).values()) == ["-inf", "undetermined", "undetermined"]


@pytest.mark.parametrize("zeros", ["inflated", "hurdle", "truncated", "modified", "tau"])
def test_no_overdispersion(zeros):
    data = pd.DataFrame({"y": [0, 1, 2, 3], "n": [30, 10, 25, 10]})
    fit, poisson = (
        zipcli.fit(data, y="y", freq="n", family=f, zeros=zeros) for f in ("negbin", "poisson")
    )
    assert_is_limit_of(fit, poisson)
    assert "no_overdispersion" in codes(fit)
    assert tuple(coefficients(fit).loc["alpha", ["estimate", "flag"]]) == (0, "boundary")
    assert_same_numbers(fit.report("intervals"), poisson.report("intervals"), 1e-6)


def test_a_truncated_negative_binomial_that_turns_logarithmic():
    data = pd.DataFrame({"y": [1, 2, 3, 5, 12, 60], "n": [70, 12, 5, 3, 2, 1]})
    fit = zipcli.fit(data, y="y", freq="n", family="negbin", zeros="truncated")
    best = optimize.minimize_scalar(
        lambda p: -stats.logser.logpmf(data["y"], p) @ data["n"],
        bounds=(0.1, 0.999),
        options={"xatol": 1e-10},
    )
    assert (fit.status, codes(fit)) == ("boundary", ["infinite_shape"])
    assert flags(fit) == {"NB_Intercept": "-inf", "alpha": "+inf"}
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    assert_close(fit.report("predicted")["mean"], stats.logser.mean(best.x), 1e-6)


def test_parameters_that_cannot_be_told_apart():
    data = pd.DataFrame({"y": [0, 1], "n": [60, 40]})
    fit = zipcli.fit(data, y="y", freq="n", family="binomial", trials=1)
    assert fit.status == "boundary"
    assert set(flags(fit).values()) == {"undetermined"}
    assert_close(fit.report("predicted")["mean"], 0.4)


def test_an_empty_cell_makes_the_later_columns_aliased():
    fit = zipcli.fit(LONG, y="Articles", x_cat="Married,Children", x_terms="interaction")
    assert flags(fit) == {f"Ps_Married[1]*Children[{n}]": "aliased" for n in (1, 2, 3)}
    assert (fit.status, codes(fit), fit.report("summary")["parameters"][0]) == (
        "converged",
        ["overdispersion", "aliased"],
        6,
    )
    main_effects = zipcli.fit(LONG, y="Articles", x_cat="Married,Children")
    assert_same_numbers(coefficients(fit).dropna(subset="z"), coefficients(main_effects))
    single_parent = fit.predict(pd.DataFrame({"Married": [0, 1], "Children": [2, 2]}))
    assert list(single_parent["mean"].isna()) == [True, False]


def test_aliasing_through_cancellation_and_constants():
    data = example("long1990").assign(
        start=lambda d: 1.7e9 + d.index % 50 * 0.37, one=0.1, nothing=0
    )
    data["end"] = data["start"] + data["Prestige"]
    fit = zipcli.fit(data, y="Articles", x="start,end,Prestige,one,nothing")
    assert list(flags(fit)) == ["Ps_Prestige", "Ps_one", "Ps_nothing"]


@pytest.mark.parametrize("noise", [1e-2, 1e-6])
def test_nearly_collinear_columns_are_fitted_and_named(noise):
    random, data = np.random.default_rng(0), example("long1990")
    names, jitter = [f"v{n}" for n in range(35)], random.normal(size=(915, 35))
    close = data.join(pd.DataFrame(data[["Prestige"]].to_numpy() + noise * jitter, columns=names))
    fit = zipcli.fit(close, y="Articles", x=["Female", *names])
    assert (fit.status, codes(fit)) == ("converged", ["overdispersion", "collinear"])
    assert "v0, v1" in message(fit, "collinear") and "v34" in message(fit, "collinear")
    assert "Female" not in message(fit, "collinear")
    close[names[1:]] = jitter[:, 1:] - jitter[:, :1]  # the same space, well conditioned
    assert fit.log_likelihood == pytest.approx(
        zipcli.fit(close, y="Articles", x=["Female", *names]).log_likelihood, abs=1e-7
    )


def test_half_of_negative_binomial_draws_set_to_zero():
    y = np.random.default_rng(0).negative_binomial(2, 1 / 6, 1000) * np.tile([0, 1], 500)
    fit = zipcli.fit(pd.DataFrame({"y": y}), y="y", family="negbin")
    assert fit.status == "converged"
    assert_close(fit.report("predicted")["mean"], y.mean())  # a property of the maximum


@pytest.mark.parametrize("family", ["poisson", "negbin"])
@pytest.mark.parametrize("zeros", ["inflated", "hurdle", "truncated", "modified", "none"])
@pytest.mark.parametrize(
    "y",
    [
        [0] * 5 + [1] * 94 + [10**6],
        [0] * 9 + list(range(4000, 9000, 55)),
        [0, 0, 10**9, 10**9 + 40_000],
    ],
    ids=["one million", "thousands", "billions"],
)
def test_extreme_counts(family, zeros, y):
    data = pd.DataFrame({"y": y})
    if (family, zeros, y[-1]) == ("negbin", "modified", 10**6):
        with pytest.raises(zipcli.ZipfitError, match="alpha be infinite"):
            zipcli.fit(data, y="y", family=family, zeros=zeros)
        return
    fit = zipcli.fit(data, y="y", family=family, zeros=zeros)
    used = data.query("y > 0") if zeros == "truncated" else data
    assert fit.status != "not_converged"
    assert_close(fit.report("predicted")["mean"], used["y"].mean(), 1e-5)
    assert_close(fit.report("fit")["expected"].sum(), len(used))


def test_tiny_mu_in_a_truncated_model():
    data = pd.DataFrame({"y": [1] * 30 + [1, 2, 3, 2, 4], "t": [1e-14] * 30 + [1] * 5})
    fit = zipcli.fit(data, y="y", exposure="t", zeros="truncated")
    rest = zipcli.fit(data[30:], y="y", zeros="truncated")
    assert_same_numbers(coefficients(fit), coefficients(rest))
    mu = fit.report("predicted")["mu"][0]
    assert fit.report("residuals")["pearson"][0] == pytest.approx(-np.sqrt(mu / 2), rel=0.02, abs=0)


def test_an_outlying_covariate_is_not_clipped_away():
    data = example("long1990").assign(x=lambda d: d["MentorArts"] * 1.0)
    data.loc[0, "x"] = -1e7
    fit = zipcli.fit(data, y="Articles", x="x", zeros="none")
    residuals = fit.report("residuals")["raw"]
    assert fit.status == "converged"
    assert_close([residuals.sum(), residuals @ data["x"] / 1e7], 0, 1e-6)  # the score equations


@pytest.mark.parametrize("flags", ["", "--zeros tau", "--zeros hurdle", "--method em"])
def test_too_few_iterations(flags, tmp_path):
    result = zipfit("run", LONG, "--y Articles --x MentorArts --max-iter 1 --store out.csv", flags)
    assert result.status == 3
    assert result.out.startswith("THE FIT DID NOT CONVERGE")
    assert "--max-iter" in result.err
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.parametrize(
    ("columns", "settings", "cause"),
    [
        ({"y": [0, 0, 0]}, {}, "are zero"),
        ({"y": [0, 1, 2], "a": [1, 5, 2]}, {"xz": "a"}, "4 parameters but only 3 rows"),
        ({"y": [3, 1], "a": [1, 5], "b": [7, 2]}, {"x": "a,b", "zeros": "none"}, "3 parameters"),
        ({"y": [0, 1, 2], "a": ["u"] * 3}, {"x": "a"}, "only one level, 'u'"),
    ],
)
def test_nothing_to_fit(columns, settings, cause):
    with pytest.raises(zipcli.ZipfitError, match=cause):
        zipcli.fit(pd.DataFrame(columns), y="y", **settings)


def test_a_limit_predicts_only_where_the_data_force_it():
    ages = np.r_[20:40, 60:80]
    fit = zipcli.fit(pd.DataFrame({"age": ages, "y": (ages < 50) * (1 + ages % 4)}), y="y", z="age")
    assert_close(
        fit.predict(pd.DataFrame({"age": [5, 39, 43, 57, 60, 99]}))["pi"],
        [0, 0, np.nan, np.nan, 1, 1],
    )


@pytest.mark.parametrize("link", ["logit", "cloglog"])
def test_a_cell_between_opposite_limits_is_not_predicted(link):
    cells = {"pr": [0, 0, 2, 3], "ps": [1, 2, 4], "qr": [0, 0, 0]}
    data = pd.DataFrame(
        [(*cell, y) for cell, ys in cells.items() for y in ys], columns=["a", "b", "y"]
    )
    fit = zipcli.fit(data, y="y", z="a,b", zeros="hurdle", zero_link=link)
    rows = pd.DataFrame({"a": list("ppqq"), "b": list("rsrs")})
    assert_close(fit.predict(rows)["pi"], [0.5, 0, 1, np.nan])


def test_no_inflation_holds_far_beyond_the_data():
    fit = zipcli.fit(example("long1990").query("Articles > 0"), y="Articles", z="Prestige")
    assert (fit.predict(pd.DataFrame({"Prestige": [-1e6, 1e6]}))["pi"] == 0).all()


def test_a_model_of_nothing_but_absorbed_groups():
    data = example("owls")
    fit = zipcli.fit(data, y="Calls", x_absorb="Nest", zeros="none", report="all", output="r.txt")
    assert_close(fit.report("predicted")["mean"], data.groupby("Nest")["Calls"].transform("mean"))


def test_rounding_leaves_no_trace_where_nothing_is_determined():
    data = example("owls")
    data.loc[data["Nest"].isin(["Bochet", "Chevroux"]), "Calls"] = 0
    for rows in (data, data[::-1], data.sample(frac=1, random_state=1)):
        fit = zipcli.fit(rows, y="Calls", xz="Food,Nest", zeros="hurdle")
        found = fit.report("intervals", keep_index=True)[rows["Nest"].isin(["Bochet", "Chevroux"])]
        assert (found[["mean", "y_lower", "y_upper"]] == 0).all(axis=None)
        assert found["mean_upper"].isna().all()


def test_a_difference_of_two_limits_is_no_effect():
    data = pd.DataFrame({"y": [1] * 7 + [2, 5, 3], "g": list("aaabbbbccc"), "x": np.sin(range(10))})
    fit = zipcli.fit(data, y="y", x="g,x", zeros="truncated")
    b = fit.report("effects").iloc[0]
    assert b["estimate"] == 0 and np.isnan(b["p_value"])


def test_at_a_corner_of_the_likelihood_nothing_has_an_error():
    random = np.random.default_rng(1)
    x = random.normal(size=30)
    data = pd.DataFrame({"x": x, "y": random.poisson(np.exp(0.5 + x)) * (x > -0.4)})
    fit = zipcli.fit(data, y="y", x="x", zeros="tau")
    assert "no standard error holds" in message(fit, "infinite_shape")
    assert fit.report("effects")["std_error"].isna().all()
    assert fit.report("intervals")["mean_lower"].isna().all()
