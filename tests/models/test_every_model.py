"""Every allowed family, zero model and link, against the oracle and against numerical sums."""

import numpy as np
import pytest
from oracle import ALL_KINDS, FAMILIES, FORMS, LINKS, MAIN_KINDS, TRIALS, Kind, hessian, jacobian
from scipy import stats
from support import assert_close

import zipcli
from zipcli.models.distribution import Distribution
from zipcli.models.family import Counts
from zipcli.models.jet import COUNT, DISPERSION, TAU, ZERO
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings


def model_for(kind):
    return model_of(Settings().changed(kind.settings))


def predictors(model, values, size=1):
    pairs = zip(model.channels, values, strict=True)
    return {c: np.full(size, value) if c <= ZERO else np.float64(value) for c, value in pairs}


def trials_for(kind):
    return np.full(1, float(TRIALS)) if kind.has_trials else None


def assert_derivatives(model, counts, point, tolerance=1e-6):
    def jet(values):
        return model.log_density(counts, predictors(model, values))

    def slopes(values):
        return np.array([np.sum(jet(values).first.get(c, 0)) for c in model.channels])

    second = jet(point).second
    curvatures = [
        [np.sum(second.get((min(a, b), max(a, b)), 0)) for b in model.channels]
        for a in model.channels
    ]
    assert_close(slopes(point), jacobian(lambda at: jet(at).value.sum(), point), tolerance)
    assert_close(curvatures, jacobian(slopes, point), tolerance)


@pytest.mark.parametrize("kind", ALL_KINDS, ids=str)
def test_derivatives(kind):
    model, random = model_for(kind), np.random.default_rng(1)
    for y in (0, 1, 6)[kind.zeros == "truncated" :]:
        point = random.uniform(0.1, 0.9, len(model.channels)) * random.choice([-1, 1])
        point = np.abs(point) if kind.zeros == "modified" else point
        assert_derivatives(model, Counts(np.full(1, float(y)), trials_for(kind)), point)


def is_fitted(kind):
    """A zero part's link and the count family do not interact, so the families take turns.

    Every zero model is fitted with every link and state, and every family meets each of those.
    """
    if kind.link is None or kind.zeros == "marginal":
        return True
    turn = [*LINKS].index(kind.link) + (kind.state == "zero") + [None, *FORMS].index(kind.form)
    return kind.family == FAMILIES[turn % len(FAMILIES)]


@pytest.mark.parametrize("kind", [kind for kind in ALL_KINDS if is_fitted(kind)], ids=str)
def test_fit_and_predictions(kind):
    data = kind.simulate(3000)
    fit = zipcli.fit(data, **kind.settings, counts=range(250))
    table = fit.report("coefficients")
    theta, errors = table["estimate"].to_numpy(), table["std_error"].to_numpy()
    assert fit.status == "converged"
    assert np.abs((theta - kind.truth) / errors).max() < 4
    assert fit.log_likelihood == pytest.approx(kind.log_densities(theta, data).sum(), abs=1e-7)

    rows = data.head(4)
    predicted, counts = fit.predict(rows), np.arange(250)[:, None]
    chances = predicted.filter(like="prob_").to_numpy().T
    assert_close(chances, kind.table(theta, rows), 1e-10)
    assert_close(chances.sum(axis=0), 1, 1e-10)
    mean = (counts * chances).sum(axis=0)
    assert_close(predicted["mean"], mean)
    assert_close(predicted["sd"] ** 2, ((counts - mean) ** 2 * chances).sum(axis=0))
    for key, share in (("y_lower", 0.025), ("y_upper", 0.975)):
        assert list(predicted[key]) == list((chances.cumsum(axis=0) < share).sum(axis=0))


@pytest.mark.parametrize("kind", [k for k in MAIN_KINDS if k.zeros != "modified"], ids=str)
def test_covariances_and_mean_intervals_match_numerical_ones(kind):
    data = kind.simulate(400).assign(site=np.arange(400) % 25)
    fit = zipcli.fit(data, **kind.settings)
    theta = fit.report("coefficients")["estimate"].to_numpy()
    bread = np.linalg.inv(-hessian(lambda at: kind.log_densities(at, data).sum(), theta))
    scores = jacobian(lambda at: kind.log_densities(at, data), theta)
    by_site = np.array([scores[data["site"] == site].sum(axis=0) for site in range(25)])
    for settings, wanted in (
        ({}, bread),
        ({"se": "robust"}, bread @ scores.T @ scores @ bread * 400 / 399),
        ({"cluster": "site"}, bread @ by_site.T @ by_site @ bread * 25 / 24),
    ):
        fit = zipcli.fit(data, **kind.settings, **settings)
        assert_close(fit.report("covariance").select_dtypes("number"), wanted, 2e-6)
        slopes = jacobian(lambda at: np.arange(250) @ kind.table(at, data.head(3)), theta)
        errors = np.sqrt(np.diag(slopes @ wanted @ slopes.T))
        assert_close(fit.report("intervals")["mean_std_error"][:3], errors, 1e-5)


@pytest.mark.parametrize("y", [1, 40, 1999, 2001, 50_000])
@pytest.mark.parametrize("log_alpha", [-9, -4.5, -3.5, 0, 3])
def test_negative_binomial_on_every_route(y, log_alpha):
    model, counts = model_for(Kind("negbin", "none")), Counts(np.full(1, float(y)))
    point = np.array([np.log(1.1 * y), log_alpha])
    size = np.exp(-log_alpha)
    wanted = stats.nbinom.logpmf(y, size, size / (size + 1.1 * y))
    assert_close(model.log_density(counts, predictors(model, point)).value, wanted, 1e-9)
    assert_derivatives(model, counts, point, 2e-5)


@pytest.mark.parametrize("y", [0, 3, 5000])
def test_negative_binomial_passes_smoothly_into_poisson(y):
    model, mu = model_for(Kind("negbin", "none")), 0.5 + 1.2 * y
    for log_alpha in (-30, -200, -1e6):
        jet = model.log_density(
            Counts(np.full(1, float(y))), predictors(model, [np.log(mu), log_alpha])
        )
        assert_close(jet.value, stats.poisson.logpmf(y, mu), 1e-9)
        leading_term = np.exp(max(log_alpha, -200)) * ((y - mu) ** 2 - y) / 2
        assert jet.first[DISPERSION] == pytest.approx(leading_term, rel=1e-6, abs=0)


@pytest.mark.parametrize("kind", ALL_KINDS, ids=str)
def test_far_tails_are_finite(kind):
    model = model_for(kind)
    far = np.array([-1e6, -800, -40, 0, 40, 800, 1e6])
    at = {
        COUNT: far.repeat(7),
        ZERO: np.tile(far, 7),
        DISPERSION: np.float64(0),
        TAU: np.float64(1),
    }
    if kind.zeros == "modified":
        at[ZERO] = np.full(49, 0.5)
    for y in (0.0, 2.0)[kind.zeros == "truncated" :]:
        with np.errstate(all="ignore"):
            jet = model.log_density(Counts(np.full(49, y), trials_for(kind)), at)
        for values in (jet.value, *jet.first.values(), *jet.second.values()):
            assert np.isfinite(values).all()
        assert (jet.value <= 1e-9).all()


@pytest.mark.parametrize("mu", [1e-4, 1e-8, 1e-12, 1e-30])
def test_truncated_moments_do_not_cancel(mu):
    model = model_for(Kind("poisson", "truncated"))
    distribution = Distribution(model, predictors(model, [np.log(mu)]))
    assert distribution.mean == pytest.approx(1 + mu / 2 + mu**2 / 12, abs=1e-15)
    assert distribution.variance == pytest.approx(mu / 2 + mu**2 / 6, rel=1e-9, abs=0)
    assert distribution.probability(2) == pytest.approx(mu / 2 * (1 - mu / 2), rel=1e-8, abs=0)
