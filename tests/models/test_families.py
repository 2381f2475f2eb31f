"""Each family's sums and edges, the dispersion part, and the marginalised model."""

import numpy as np
import pandas as pd
import pytest
from grouped_oracle import Grouped
from oracle import WITH_SHAPE, Kind, compois_table, count_probability, hessian, jacobian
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
    message,
    refusal,
    reports,
)

import zipcli
from zipcli.models import family_named
from zipcli.models.family import Counts
from zipcli.models.jet import COUNT, DISPERSION

EDGES = {"nb1": "poisson", "genpois": "poisson", "betabinomial": "binomial", "compois": "geometric"}


@pytest.fixture(autouse=True)
def _as_in_a_fit():
    with np.errstate(all="ignore"):
        yield


def at(eta, log_shape):
    return {COUNT: np.full(1, float(eta)), DISPERSION: np.float64(log_shape)}


def assert_derivatives(function, point, tolerance):
    def slopes(values):
        return np.array([function(at(*values)).first[c].item() for c in (COUNT, DISPERSION)])

    jet = function(at(*point))
    second = [[jet.second[min(a, b), max(a, b)].item() for a in (0, 2)] for b in (0, 2)]
    assert_close(slopes(point), jacobian(lambda v: function(at(*v)).value.item(), point), tolerance)
    assert_close(second, jacobian(slopes, point), tolerance)


@pytest.mark.parametrize("nu", [0.001, 0.05, 0.4, 1, 3, 20, 200])
@pytest.mark.parametrize("mu", [1e-9, 0.3, 2, 7.5, 60, 800, 1e5])
def test_conway_maxwell_poisson_sums(mu, nu):
    """Its probabilities add up to 1 and have this mean, and their ratios are lambda / y^nu."""
    family, point = family_named("compois"), np.log([mu, nu])
    reach = min(12 * np.sqrt((mu + 1) / nu) + 50 / nu, 50 * (mu + 1)) + 5
    y = np.arange(max(np.floor(mu - reach), 0), mu + reach)
    logs = family.log_pmf(Counts(y), at(*point)).value
    chances = np.exp(logs)
    assert (chances.sum(), y @ chances / mu) == pytest.approx((1, 1), rel=1e-9)
    assert np.ptp(np.diff(logs) + nu * np.log(y[1:])) < 1e-8
    variance = (y - mu) ** 2 @ chances
    assert family.dispersion_index(at(*point), None) * mu == pytest.approx(variance, rel=1e-8)
    for count in np.floor([mu, mu + 6 * np.sqrt(variance)]):
        wanted = chances[y > count].sum()
        assert family.survival(np.full(1, count), at(*point), None) == pytest.approx(
            wanted, rel=1e-6, abs=0
        )
    count = Counts(np.ceil([mu + np.sqrt(variance)]))
    if nu < 100:
        assert_derivatives(lambda own: family.log_pmf(count, own), point, 1e-5)


def test_conway_maxwell_poisson_against_bisection():
    mu, nu = np.exp(np.random.default_rng(0).normal([[1], [0]], [[1], [1.2]], (2, 200)))
    found = family_named("compois").log_pmf(
        Counts(np.arange(12.0)[:, None]), {COUNT: np.log(mu), DISPERSION: np.log(nu)}
    )
    assert_close(found.value, compois_table(mu, nu, 1500)[:12], 1e-9)


@pytest.mark.parametrize("trials", [1, 7, 300, 100_000])
@pytest.mark.parametrize(("eta", "alpha"), [(-30, 0.3), (-9.5, 0.01), (-2, 1e-4), (1, 0.2), (6, 5)])
def test_beta_binomial_with_rare_successes_and_many_trials(trials, eta, alpha):
    family, point, n = (
        family_named("betabinomial"),
        np.array([eta, np.log(alpha)]),
        np.full(1, float(trials)),
    )
    p, j = stats.logistic.cdf(eta), np.arange(trials)
    log_zero = np.log1p(-p / (1 + j * alpha)).sum()
    assert family.log_zero(at(*point), n).value == pytest.approx(log_zero, rel=1e-6, abs=0)
    if trials < 1000:
        assert_derivatives(lambda own: family.log_nonzero(own, n), point, 1e-5)
    chances = stats.betabinom.pmf(j + 1, trials, p / alpha, stats.logistic.sf(eta) / alpha)
    for count in (0, trials // 20, trials * 3 // 4):
        found = family.survival(np.full(1, float(count)), at(*point), n)
        assert found == pytest.approx(chances[count:].sum(), rel=1e-5, abs=1e-200)


@pytest.mark.parametrize(("mu", "alpha"), [(1e-9, 0.5), (3, 12), (5000, 2)])
def test_generalised_poisson_tails(mu, alpha):
    y = np.arange(40_000)
    chances, point = count_probability("genpois", y, np.log(mu), alpha), at(*np.log([mu, alpha]))
    for count in np.floor([0, mu, mu + 9 * np.sqrt(mu) * (1 + alpha)]):
        found = family_named("genpois").survival(np.full(1, count), point, None)
        assert found == pytest.approx(chances[y > count].sum(), rel=1e-7, abs=0)


@pytest.mark.parametrize("name", EDGES)
@pytest.mark.parametrize("y", [0, 3, 40])
def test_each_passes_smoothly_into_its_neighbour(name, y):
    family, counts = family_named(name), Counts(np.full(1, float(y)), np.full(1, 50.0))

    def jet(own, log_shape):
        return (
            own.log_pmf(counts, at(1.3, log_shape))
            if y
            else own.log_zero(at(1.3, log_shape), counts.trials)
        )

    simpler = jet(family_named(EDGES[name]), 0).value
    leading = (jet(family, -17).value - simpler) / np.exp(-17)
    for log_shape in (-40, -150):
        assert_close(jet(family, log_shape).value, simpler, 1e-12)
        assert_close(jet(family, log_shape).first[DISPERSION] / np.exp(log_shape), leading, 1e-3)


@pytest.mark.parametrize("name", WITH_SHAPE)
def test_the_edge_is_told_for_all_rows_or_for_one_level(name):
    random, size = np.random.default_rng(0), 300
    inside = Kind(name, "none").simulate(size).assign(f="inside")
    beyond = (
        random.negative_binomial(0.4, 0.1, size)
        if name == "compois"
        else random.integers(2, 5, size)
    )
    data = pd.concat([inside, pd.DataFrame({"y": beyond, "f": "beyond"})])
    settings = Kind(name, "none").settings | {"x": "f"}
    code = "geometric_limit" if name == "compois" else "no_overdispersion"
    alone = data[size:].assign(u=random.integers(2, size=size))
    simpler = zipcli.fit(alone, **settings | {"x": None, "family": EDGES.get(name, "poisson")})
    for terms in (None, "u"):
        fit = zipcli.fit(alone, **settings | {"x": None, "d": terms})
        assert codes(fit) == [code]
        assert_close(fit.log_likelihood, simpler.log_likelihood)
    fit = zipcli.fit(data, **settings, d="f(B;inside)")
    assert (codes(fit), list(coefficients(fit)["flag"])) == ([code], [None] * 3 + ["-inf"])
    assert "where f is beyond" in message(fit, code)
    rest = zipcli.fit(inside, **settings | {"x": None})
    assert_close(fit.log_likelihood, simpler.log_likelihood + rest.log_likelihood)


@pytest.mark.parametrize("zeros", ["inflated", "hurdle", "tau"])
@pytest.mark.parametrize("name", WITH_SHAPE)
def test_a_dispersion_part_is_the_oracles_maximum(name, zeros, tmp_path):
    kind = Kind(name, zeros)
    data = kind.simulate(400).assign(u=np.arange(400) % 3)
    fit = zipcli.fit(data, **kind.settings, d="u")
    table = coefficients(fit)
    is_own, theta = (table["part"] == "dispersion").to_numpy(), table["estimate"].to_numpy()

    def log_likelihood(values):
        shape = np.exp(values[is_own] @ [np.ones(400), data["u"]])
        return np.log(
            kind.probability(values[~is_own], data, data["y"].to_numpy(), shape=shape)
        ).sum()

    assert list(table.index[is_own]) == ["Ds_Intercept", "Ds_u"]
    assert_close(fit.log_likelihood, log_likelihood(theta), 1e-9)
    assert_close(jacobian(log_likelihood, theta), 0, 1e-4)
    if zeros == "inflated" and name != "compois":
        errors = np.sqrt(np.linalg.inv(-hessian(log_likelihood, theta)).diagonal())
        assert_close(table["std_error"], errors, 1e-4)
    fit.save(tmp_path / "model.json")
    assert_same_numbers(zipcli.load(tmp_path / "model.json").predict(data), fit.predict(data))


@pytest.mark.parametrize(
    "kind", [Kind("genpois"), Kind("betabinomial", "hurdle"), Kind("nb1", "marginal")], ids=str
)
def test_with_random_effects(kind):
    model = Grouped(kind)
    fit = model.fit(given="population")
    assert fit.log_likelihood == pytest.approx(model.log_likelihood(model.estimate), abs=1e-3)
    rows = model.data[:3]
    assert_close(
        fit.predict(rows).filter(like="prob_").T, model.population(model.estimate, rows, 5), 1e-6
    )


def test_a_marginalised_coefficient_is_an_overall_ratio():
    fit = zipcli.fit(
        example("owls"),
        formula="Calls ~ Food + Arrival + offset(log(BroodSize))",
        zeros="marginal",
        family="nbinom2",
    )
    keys = ["ratio", "lower", "upper"]
    assert_close(fit.report("overall")[keys], fit.report("rates")[keys][:2])
    same = zipcli.fit(
        example("owls"),
        y="Calls",
        xz="Food,Arrival",
        exposure="BroodSize",
        zeros="marginal",
        family="negbin",
        method="em",
    )
    assert_close(same.log_likelihood, fit.log_likelihood)


def test_underdispersed_counts_are_pointed_to_compois():
    data = pd.DataFrame({"y": np.random.default_rng(0).binomial(8, 0.6, 300)})
    for family, code in (("poisson", "underdispersion"), ("negbin", "no_overdispersion")):
        assert "--family compois" in message(
            zipcli.fit(data, y="y", zeros="none", family=family), code
        )
    fit = zipcli.fit(data, y="y", zeros="none", family="compois")
    nu, test = (
        coefficients(fit).loc["nu"],
        fit.report("tests").set_index("test").loc["lr_dispersion"],
    )
    assert_close(nu["z"], (nu["estimate"] - 1) / nu["std_error"])
    gain = fit.log_likelihood - stats.poisson.logpmf(data["y"], data["y"].mean()).sum()
    assert (test["statistic"], test["distribution"]) == (pytest.approx(2 * gain), "chi-square")


@pytest.mark.parametrize(
    "settings",
    [{"family": f, "zeros": "none", "d": "f"} for f in ("negbin", "nb1", "genpois")]
    + [{"zeros": "marginal", "z": "f"}],
    ids=str,
)
def test_zeros_that_a_limit_explains_without_the_mean_get_no_prediction(settings):
    counted = Kind(settings.get("family", "poisson"), settings["zeros"]).simulate(200)
    data = pd.concat([counted.assign(f="a"), counted[:40].assign(y=0, f="b")], ignore_index=True)
    fit = zipcli.fit(data, y="y", x="x", **settings)
    assert "say nothing of the mean" in message(fit, "separation")
    assert list(fit.report("intervals")["y_upper"].isna()) == list(data["f"] == "b")
    assert list(fit.report("margins")["mean"].isna()) == [False, True]
    assert fit.report("checks")["p_value"][:4].min() > 0.01


def test_one_level_at_the_logarithmic_limit():
    random = np.random.default_rng(1)
    y = np.r_[1 + random.negative_binomial(2, 0.3, 150), random.zipf(2.2, 150)]
    data = pd.DataFrame({"y": y, "f": np.repeat(["a", "b"], 150)})
    fit = zipcli.fit(data, y="y", x="f", d="f", family="negbin", zeros="truncated")
    assert "some or all of the positive counts follow a log" in message(fit, "infinite_shape")
    alone = zipcli.fit(data[:150], y="y", family="negbin", zeros="truncated")
    found = coefficients(fit).loc["Ds_Intercept", "estimate"]
    assert_close(np.exp(found), coefficients(alone).loc["alpha", "estimate"], 1e-5)


def test_nu_without_a_top():
    settings = {"y": "y", "zeros": "none", "family": "compois"}
    fit = zipcli.fit(pd.DataFrame({"y": [3, 4, 4] * 10}), **settings)
    assert_close(fit.log_likelihood, 10 * np.log(1 / 3) + 20 * np.log(2 / 3))
    assert "one of the two whole numbers" in message(fit, "separation")
    with pytest.raises(zipcli.ZipfitError, match="nu grows past"):
        zipcli.fit(pd.DataFrame({"y": [3] * 30}), **settings)


def test_compare_knows_which_models_nest():
    def pairs(flags):
        found = reports("compare", LONG, "--y Articles --x MentorArts", flags)["tests"]
        return {
            (t["first"], t["second"]): (t["df"], t["distribution"])
            for t in found
            if t["test"] == "lr"
        }

    assert pairs("--zeros none --family poisson,geometric,negbin,nbinom1,compois") == {
        ("Negative binomial", "Poisson"): (1, "chi-bar"),
        ("NB1", "Poisson"): (1, "chi-bar"),
        ("Negative binomial", "Geometric"): (1, "chi-square"),
        ("Conway-Maxwell-Poisson", "Poisson"): (1, "chi-square"),
        ("Conway-Maxwell-Poisson", "Geometric"): (1, "chi-bar"),
    }
    assert pairs("--zeros none --family poisson,negbin,compois --d Female") == {
        ("Conway-Maxwell-Poisson", "Poisson"): (2, "chi-square")
    }
    assert pairs("--zeros inflated,marginal --family poisson,nb1 --z Female").keys() == {
        ("Zero-inflated NB1", "Zero-inflated Poisson"),
        ("Marginalised zero-inflated NB1", "Marginalised zero-inflated Poisson"),
    }


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--y Calls --d Food", "no shape to model, as --family negbin has"),
        ("--y Calls --d-cat Food --family geometric", "no shape to model"),
        ("--y Calls --zeros marginal --family binomial --trials 50", "logit link"),
        ("--y Calls --zeros marginal --exposure BroodSize --exposure-in both", "count part only"),
        ("--y Calls --zeros marginal --z-random Nest", "no random effects in its zero part"),
        ("--formula 'Calls ~ 1 | 1 | (1|Nest)' --family nb1", "not the dispersion part"),
        ("--formula 'Calls ~ 1 | 1 | Food' --family nb1 --d Food", "Keep one"),
        ("--formula 'Calls ~ 1 | Food | Food' --family nb1 --zeros none", "Write 1 between"),
    ],
)
def test_refusals(flags, said):
    assert said in refusal("run", DATA / "owls.csv", flags)


def test_files_of_format_version_5_still_open():
    """Never regenerate these files. The value is glmmTMB's."""
    folder = FIXTURES / "version_5"
    fit, loaded = (
        zipcli.fit(example("nmes1988"), template=folder / "template.toml"),
        zipcli.load(folder / "model.json"),
    )
    assert (fit.log_likelihood, loaded.log_likelihood) == pytest.approx(
        [-12250.646053] * 2, abs=1e-4
    )
    assert_same_numbers(
        loaded.predict(example("nmes1988")[:9]), fit.predict(example("nmes1988")[:9]), 1e-6
    )
