"""The checks' p-values and ranges, against closed forms and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import DATA, FAULTS, assert_close, assert_same_numbers, example, printed

import zipcli
from zipcli.inference.checks.reference import Reference, binned_terms
from zipcli.models.distribution import Distribution
from zipcli.models.jet import COUNT, DISPERSION

PLAIN = {"y": "y", "x": "x", "zeros": "none"}
OWLS = {"y": "Calls", "x": "Food,Arrival", "z": "Food", "family": "negbin", "x_random": "Nest"}
OWLS |= {"exposure": "BroodSize", "exposure_in": "count"}


def checks(data, **settings):
    found = zipcli.fit(data, **settings).report("checks")
    return found.set_index(found["variable"].fillna(found["check"]))


def nb1_counts(random, mu, alpha):
    return random.poisson(random.gamma(mu / alpha, alpha))


@pytest.mark.parametrize("probability", [0.002, 0.025, 0.5, 0.975, 0.998])
def test_a_sum_of_long_tailed_terms_has_its_exact_tails(probability):
    """The terms are the squares of 60 geometric counts, and their sum is found by convolution."""
    counts, size = np.arange(40), 60
    chances = stats.geom.pmf(counts + 1, 0.3) / stats.geom.cdf(40, 0.3)
    mean = chances @ counts**2
    sd = np.sqrt(size * chances @ (counts**2 - mean) ** 2)
    exact = np.fft.irfft(np.fft.rfft(np.bincount(counts**2, chances), 2**15) ** size).cumsum()
    total = np.searchsorted(exact, probability)
    reference = Reference.of_sum(binned_terms((counts**2 - mean) / sd, size * chances, False))
    wanted = exact[total], 1 - exact[total]
    tolerance = 0.5 if probability < 0.01 else 0.15  # the short tail's far end is cautious
    assert reference.tails((total + 0.5 - size * mean) / sd) == pytest.approx(wanted, rel=tolerance)


def test_many_small_terms_give_the_normal_and_chi_square_distributions():
    terms, intensities = np.array([-1e-3, 1e-3]), np.full(2, 5e5)
    one = Reference.of_sum(binned_terms(terms, intensities, False))
    three = Reference.of_squared_length(binned_terms(terms**2, 3 * intensities, True), 3)
    assert one.critical_value(0.025) == pytest.approx(stats.norm.isf(0.025), rel=1e-3)
    assert three.tails(30)[1] == pytest.approx(stats.chi2.sf(30, 3), rel=1e-3)


def test_one_rare_large_term_sets_the_far_tail_of_a_chi_square():
    """With probability 0.002 a term of length 10 is added to three normal sums."""
    squares, intensities = np.array([1e-6, 100]), np.array([2.8e6, 0.002])
    reference = Reference.of_squared_length(binned_terms(squares, intensities, True), 3)
    wanted = 0.002 * stats.ncx2.sf(90 * 3 / 2.8, 3, 100 * 3 / 2.8)
    assert reference.tails(90)[1] == pytest.approx(wanted, rel=0.05)  # by three cumulants


# Each range is the 99% interval of a parametric bootstrap's p-value for Pearson's chi-square, with
# a refit for each draw: 18 of 1,200 draws were lower than the data's, and 3 of 500.
@pytest.mark.parametrize(
    ("path", "settings", "low", "high"),
    [
        (FAULTS / "nb1.csv", PLAIN | {"family": "nb1"}, 0.015, 0.053),
        (
            DATA / "possums.csv",
            PLAIN | {"y": "no_lb", "x": "stags", "family": "negbin"},
            0.002,
            0.04,
        ),
    ],
)
def test_low_dispersion_has_the_p_value_of_a_parametric_bootstrap(path, settings, low, high):
    assert low < checks(path, **settings).loc["dispersion", "p_value"] < high


def test_right_nb1_models_pass_and_extra_zeros_are_still_found():
    random = np.random.default_rng(0)

    def p_value(size, alpha, extra_zeros):
        x = random.normal(size=size)
        y = nb1_counts(random, np.exp(1.2 + 0.4 * x), alpha) * (random.random(size) > extra_zeros)
        found = checks(pd.DataFrame({"y": y, "x": x}), **PLAIN, family="nb1")
        return found.loc["dispersion", "p_value"]

    right = np.array([p_value(40, 4, 0) for _ in range(60)])
    assert (right < 0.05).sum() <= stats.binom.isf(0.01, 60, 0.05)
    assert right.min() > 1e-4
    assert np.median([p_value(100, 1.5, 0.3) for _ in range(15)]) < 0.05


def test_a_barely_determined_zero_part_does_not_fail_a_right_model():
    random = np.random.default_rng(64)
    x, z = random.normal(size=(2, 40))
    y = random.negative_binomial(1, 1 / (1 + np.exp(1.2 + 0.4 * x))) * (random.random(40) > 0.1)
    fit = zipcli.fit(pd.DataFrame({"y": y, "x": x, "z": z}), y="y", x="x", z="z", family="negbin")
    assert fit.report("coefficients")["std_error"].max() > 10
    assert fit.report("checks")["p_value"].min() > 0.01


def test_no_zeros_where_none_are_expected_is_no_failure():
    found = checks(FAULTS / "no_zeros.csv", **PLAIN).loc["zeros"]
    assert found["p_value"] == 1
    assert pd.isna(found["advice"])


def test_zeros_where_none_are_expected_have_the_poisson_tail():
    data = pd.read_csv(FAULTS / "six_zeros.csv")
    intercept, slope = zipcli.fit(data, **PLAIN).report("coefficients")["estimate"]
    expected = np.exp(-np.exp(intercept + slope * data["x"])).sum()
    found = checks(data, **PLAIN).loc["zeros"]
    assert np.log(found["p_value"]) == pytest.approx(stats.poisson.logsf(5, expected))
    assert 1e-116 < found["p_value"] < 1e-112
    assert "more zeros" in found["advice"]
    assert "--zeros inflated" in found["advice"]


def test_zeros_are_tested_even_if_their_chance_underflows():
    y = np.r_[0, np.random.default_rng(0).poisson(2000, 99)]
    found = checks(pd.DataFrame({"y": y}), y="y", zeros="none").loc["zeros"]
    assert found["p_value"] == 0
    assert "more zeros" in found["advice"]


def test_the_range_of_one_poisson_means_dispersion_is_fishers():
    y = np.random.default_rng(0).poisson(30, 200)
    found = checks(pd.DataFrame({"y": y}), y="y", zeros="none", alpha=0.1).loc["dispersion"]
    wanted = stats.chi2.ppf([0.05, 0.95], 199) / 200
    assert_close(found[["expected_lower", "expected_upper"]], wanted, 2e-3)


def test_the_owls_zeros_fail_by_too_little_to_matter():
    found = checks(example("owls"), **OWLS)
    zeros, tested = found.loc["zeros"], found.dropna(subset="p_value")
    assert zeros["expected_lower"] < zeros["expected"] < zeros["expected_upper"] < 156
    assert "too small to matter" in zeros["advice"]
    assert "Try" not in zeros["advice"]
    is_outside = tested["observed"] > tested["expected_upper"]
    is_outside |= tested["observed"] < tested["expected_lower"]
    assert list(is_outside) == list(tested["p_value"] < 0.05)
    assert np.isnan(found.loc["Food", "p_value"])


@pytest.mark.parametrize("form", ["text", "markdown", "html", "latex"])
def test_people_see_no_row_for_a_check_without_a_test(form):
    flags = f"--y Calls --xz Food,Arrival --report checks --format {form}"
    said = printed("run", DATA / "owls.csv", flags)
    assert "pattern: Arrival" in said
    assert "pattern: Food" not in said
    assert "the pattern in Food by construction" in said


def test_frequencies_give_the_checks_of_the_rows_written_out():
    settings = {"y": "no_lb", "x": "stags", "family": "nb1", "zeros": "none"}
    grouped = checks(example("possums_grouped"), freq="Sites", **settings)
    assert_same_numbers(grouped, checks(example("possums"), **settings), 1e-6)


def test_many_rows_give_the_checks_of_their_frequencies():
    """The rows are too many for their residuals to be kept between passes."""
    random = np.random.default_rng(0)
    x = random.integers(8, size=5000)
    data = pd.DataFrame({"x": x, "y": random.poisson(np.exp(x / 8))})
    grouped = checks(data.value_counts().rename("n").reset_index(), freq="n", **PLAIN)
    assert_same_numbers(grouped, checks(data, **PLAIN), 1e-6)


def test_a_truncated_nb1_count_with_no_mean_has_the_logarithmic_tail():
    model = zipcli.fit(FAULTS / "nb1.csv", y="y", family="nb1", zeros="truncated")._source.model
    at = {COUNT: np.array([-50.0, -300.0, -2000.0]), DISPERSION: np.array(np.log(3))}
    assert_close(Distribution(model, at).survival(np.full(3, 4.0)), [stats.logser.sf(4, 0.75)] * 3)
