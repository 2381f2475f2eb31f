"""The warning that the data reject the way in which an exposure enters the zero part."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special
from support import FAULTS, assert_close, codes, coefficients

import zipcli
from zipcli.design import columns

HURDLE = {"y": "y", "xz": "arm", "exposure": "t", "zeros": "hurdle"}


def dropout():
    data = pd.read_csv(FAULTS / "dropout.csv")
    rows = np.arange(len(data))
    return data.assign(log_t=np.log(data["t"]), site=rows % 20, w=1 + rows % 7 / 3, x=np.sin(rows))


def effort():
    return pd.read_csv(FAULTS / "effort.csv").assign(site=np.arange(200) % 10)


def warning(data, **settings):
    found = zipcli.fit(data, **settings).warnings
    return next((item for item in found if item["code"] == "exposure_form"), None)


def followed(data, settings):
    """The fit that each remedy leads to."""
    for remedy in warning(data, **settings)["remedies"]:
        changed = settings | remedy["set"]
        yield zipcli.fit(data, **{key: v for key, v in changed.items() if v is not None})


def logistic_scores(data, factor, weights):
    """Each row's efficient score for ln t in a logistic regression on one factor, and their
    variance by the model. The fitted probabilities are the levels' own means."""

    def level_means(values):
        totals = pd.DataFrame({"sum": values * weights, "n": weights}).groupby(data[factor])
        return totals["sum"].transform("sum") / totals["n"].transform("sum")

    p, centred = level_means(data["y"] > 0), data["log_t"] - level_means(data["log_t"])
    return weights * ((data["y"] > 0) - p) * centred, np.sum(weights * p * (1 - p) * centred**2)


@pytest.mark.parametrize("family", ["poisson", "negbin", "nb1", "geometric", "genpois"])
def test_a_hurdles_statistic_is_that_of_its_logistic_regression(family):
    scores, variance = logistic_scores(dropout(), "arm", np.ones(600))
    z = scores.sum() / np.sqrt(variance) * np.sqrt(1 - 2 / 600)
    assert_close(warning(dropout(), **HURDLE, family=family)["z"], z, 1e-5)


def test_with_absorbed_groups():
    scores, variance = logistic_scores(dropout(), "site", np.ones(600))
    found = warning(dropout(), y="y", exposure="t", zeros="hurdle", z_absorb="site")
    assert_close(found["z"], scores.sum() / np.sqrt(variance) * np.sqrt(1 - 20 / 600), 1e-5)


def test_with_weights_and_clusters_the_variance_is_the_sandwichs():
    data = dropout().assign(w=lambda d: 1000 * d["w"], pair=np.arange(600))
    scores, _ = logistic_scores(data, "arm", data["w"])
    z = scores.sum() / np.sqrt(np.sum(scores**2)) * np.sqrt(1 - 2 / 600)
    twice = pd.concat([data, data])  # which tells no more, once its pairs are clusters
    found = warning(twice, **HURDLE, weights="w", cluster="pair")
    assert_close(found["z"], z * np.sqrt((1 - 2 / 1200) / (1 - 2 / 600)), 1e-5)


def test_an_inflated_models_statistic_is_that_of_numerical_derivatives():
    data = effort()
    y, log_t, b = data["y"], np.log(data["T"]), data["g"] == "b"

    def loss(theta):
        mu = np.exp(theta[0] + theta[1] * b + log_t)
        pi = special.expit(theta[2] + theta[3] * b + (1 + theta[4]) * log_t)
        counted = np.log1p(-pi) + y * np.log(mu) - mu
        return -np.where(y == 0, np.logaddexp(np.log(pi), counted), counted).sum()

    def slope(theta):
        return np.array([loss(theta + h) - loss(theta - h) for h in 1e-4 * np.eye(5)]) / 2e-4

    null = np.append(optimize.minimize(lambda t: loss([*t, 0]), [1, 0, -1, -1]).x, 0)
    hessian = np.array([slope(null + h) - slope(null - h) for h in 1e-4 * np.eye(5)]) / 2e-4
    variance = 1 / np.linalg.inv(hessian)[4, 4]
    z = (-slope(null)[4] + 3 * 2 / 200 * variance) / np.sqrt(variance) * np.sqrt(1 - 2 / 200)
    assert_close(warning(data, y="y", xz="g", exposure="T")["z"], z, 1e-3)


def test_frequencies_and_coded_columns_change_nothing(monkeypatch):
    z = warning(dropout(), **HURDLE)["z"]
    table = dropout()[["y", "arm", "t"]].value_counts().reset_index()
    assert_close(warning(table, **HURDLE, freq="count")["z"], z, 1e-6)
    monkeypatch.setattr(columns, "WRITTEN_OUT_BELOW", 0)
    assert_close(warning(dropout(), **HURDLE)["z"], z, 1e-6)


@pytest.mark.parametrize(
    "settings",
    [
        {"formula": "y ~ g + offset(log(T))"},
        {"formula": "y ~ offset(log(T)) + (1|site) + g"},
        {"y": "y", "xz": "g", "exposure": "T"},
    ],
)
def test_every_remedy_takes_away_the_invented_ratio(settings):
    fits = list(followed(effort(), settings | {"family": "negbin"}))
    ratios = [fit.report("overall")["ratio"].iloc[0] for fit in fits]
    assert ratios == [pytest.approx(0.99, abs=0.005), pytest.approx(1, abs=0.05)]
    assert not any("exposure_form" in codes(fit) for fit in fits)


@pytest.mark.parametrize(
    "terms",
    [
        {"x": "arm(B;drug),x", "z_cat": "site"},
        {"x_model": "x + x*x + arm + arm*x", "z": "x", "no_z_intercept": True},
        {"xz": "arm", "coding": "R", "reference": "last", "z_absorb": "site"},
    ],
)
def test_the_formula_that_is_advised_keeps_the_count_part(terms):
    settings = {"y": "y", "exposure": "t", "zeros": "hurdle", **terms}
    *_, free = followed(dropout(), settings)
    before, after = (coefficients(fit) for fit in (zipcli.fit(dropout(), **settings), free))
    assert len(after) == len(before) + 1 and "Lg_log(t)" in after.index
    count_parts = [np.sort(t["estimate"][t["part"] == "count"]) for t in (before, after)]
    assert_close(*count_parts, 1e-5)


def test_a_coding_that_no_formula_can_state_gets_no_formula():
    found = warning(dropout(), **HURDLE | {"xz": "arm(A)"})
    assert "--formula" not in found["message"] and "--exposure-in both" in found["message"]


@pytest.mark.parametrize(
    "settings",
    [
        HURDLE | {"exposure_in": "both"},
        HURDLE | {"filter": "t == 1"},
        HURDLE | {"zeros": "modified"},
        {"formula": "y ~ arm + offset(log(t)) | arm + log_t", "zeros": "hurdle"},
        {"formula": "y ~ arm + offset(log(t)) | poly(log(t), 2) + (1|site)", "zeros": "hurdle"},
        {"y": "y", "x": "arm", "exposure": "t", "zeros": "none"},
    ],
)
def test_no_warning_where_the_form_fits_or_is_not_in_question(settings):
    assert warning(dropout(), **settings) is None


def test_small_absorbed_groups_do_not_make_a_correct_form_look_wrong():
    """Their effects exaggerate the slope of ln t by a third, which is many standard errors."""
    random = np.random.default_rng(0)
    t = random.lognormal(0, 0.7, 4000)
    y = (random.random(4000) < t / (1 + t)) * (1 + random.poisson(t))
    data = pd.DataFrame({"y": y, "t": t, "g": np.arange(4000) // 4})
    settings = {"y": "y", "exposure": "t", "zeros": "hurdle", "z_absorb": "g"}
    assert warning(data, **settings, exposure_in="both") is None
    assert warning(data, **settings)["z"] > 10


def test_the_trials_of_cbind_are_not_advised_as_a_term_that_would_be_refused():
    trials = 1 + np.arange(200) % 19
    y = np.random.default_rng(0).binomial(trials, 0.12)
    data = pd.DataFrame({"y": y, "m": trials - y})
    found = warning(data, formula="cbind(y, m) ~ 1", family="binomial", zeros="hurdle")
    assert "a column that holds log(y + m)" in found["message"] and "remedies" not in found
