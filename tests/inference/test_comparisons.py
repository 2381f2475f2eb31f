"""Comparisons with an estimate on the boundary, ratios' own tests, and ratios that must be 1."""

import numpy as np
import pandas as pd
import pytest
from oracle import Kind
from scipy import optimize, stats
from support import FAULTS, LONG, assert_close, coefficients, example, printed, refusal, reports

import zipcli

COUNTS = np.repeat([0, 1, 2, 3, 4], [8, 9, 7, 4, 2])


def with_one_row(y):
    """Level a has the counts above, and level b has one row."""
    return pd.DataFrame({"y": [*COUNTS, y], "f": ["a"] * len(COUNTS) + ["b"]})


def poisson_gain(*cells):
    """Twice the log-likelihood that these cells gain by having their own means."""

    def best(y):
        return stats.poisson.logpmf(y, np.mean(y)).sum()

    return 2 * (sum(map(best, cells)) - best(np.concatenate(cells)))


def binomial_gain(*cells):
    """The same for (successes, trials)."""

    def best(k, n):
        return k * np.log(k / n or 1) + (n - k) * np.log(1 - k / n or 1)

    return 2 * (sum(best(*cell) for cell in cells) - best(*np.sum(cells, axis=0)))


def truncated_gain(positives):
    """The same for one more row, a 1, which has probability 1 in the limit."""

    def best(y):
        def loss(mu):
            return -(stats.poisson.logpmf(y, mu) - np.log(-np.expm1(-mu))).sum()

        return -optimize.minimize_scalar(loss, bounds=(0.1, 9), options={"xatol": 1e-9}).fun

    return 2 * (best(positives) - best([*positives, 1]))


def assert_only_a_likelihood_ratio(fit, p_value):
    for name in ("contrasts", "effects", "overall"):
        found = fit.report(name)
        assert found.filter(regex="std_error|lower|upper|^z$").isna().all(axis=None)
        assert_close(found.filter(regex="p_value|adjusted"), p_value, 1e-6)
        assert any("estimate at its boundary" in note for note in found.attrs["notes"])


def test_a_level_whose_one_row_is_zero_does_not_differ():
    found = reports("run", FAULTS / "one_zero.csv", "--y y --x f --report contrasts,effects")
    for (row,) in found.values():
        assert (row["std_error"], row["lower"], round(row["p_value"], 2)) == (None, None, 0.24)


OF_POISSON, OF_TRUNCATED = poisson_gain(COUNTS, [0]), truncated_gain(COUNTS[COUNTS > 0])
OF_NO_ZEROS, OF_ALL_ZEROS = binomial_gain((8, 30), (0, 1)), binomial_gain((8, 30), (1, 1))
OF_TRIALS = binomial_gain((COUNTS.sum(), 120), (4, 4))
TRIALS = {"zeros": "none", "family": "binomial", "trials": 4}


@pytest.mark.parametrize(
    ("y", "formula", "settings", "gain", "df"),
    [
        (0, "y ~ f", {"zeros": "none"}, OF_POISSON, 1),
        (0, "y ~ 0 + f", {"zeros": "none", "quantity": "prob_zero"}, OF_POISSON, 1),
        (0, "y ~ f", {"zeros": "none", "quantity": "mean_positive"}, OF_POISSON, 1),
        (0, "y ~ f", {"zeros": "none", "ci": "bootstrap", "resamples": 20}, OF_POISSON, 1),
        (1, "y ~ f | 1", {"zeros": "hurdle"}, OF_TRUNCATED, 1),
        (3, "y ~ 1 | f", {"zeros": "hurdle"}, OF_NO_ZEROS, 1),
        (0, "y ~ 1 | f", {"zeros": "hurdle", "quantity": "pi"}, OF_ALL_ZEROS, 1),
        (1, "y ~ f | f", {"zeros": "hurdle"}, OF_TRUNCATED + OF_NO_ZEROS, 2),
        (1, "y ~ f | f", {"zeros": "hurdle", "quantity": "mu"}, OF_TRUNCATED, 1),
        (4, "y ~ f", TRIALS, OF_TRIALS, 1),
    ],
)
def test_a_side_on_the_boundary_gets_the_likelihood_ratio(y, formula, settings, gain, df):
    fit = zipcli.fit(with_one_row(y), formula=formula, **settings, jobs=1)
    assert_only_a_likelihood_ratio(fit, stats.chi2.sf(gain, df))


def test_a_likelihood_ratio_never_stands_in_for_a_robust_test():
    fit = zipcli.fit(with_one_row(0), formula="y ~ f", zeros="none", se="robust")
    assert_only_a_likelihood_ratio(fit, np.nan)


def test_each_pair_of_levels_has_its_own_likelihood_ratio():
    cells = {"a": [2, 3, 1], "b": [0, 0], "c": [5, 7]}
    data = pd.DataFrame([(f, y) for f, own in cells.items() for y in own], columns=["f", "y"])
    found = zipcli.fit(data, y="y", x="f", zeros="none").report("contrasts")
    gains = poisson_gain(cells["a"], cells["b"]), poisson_gain(cells["b"], cells["c"])
    wald = np.log(3) ** 2 / (1 / 6 + 1 / 12)
    assert_close(found["ratio_p_value"], stats.chi2.sf([gains[0], wald, gains[1]], 1))
    assert_close(found["ratio_p_adjusted"], found["ratio_p_value"] * [2, 1, 3])


@pytest.mark.parametrize("step", [1, 2])
def test_an_infinite_slope_has_no_estimate(step):
    data = with_one_row(0).assign(x=lambda rows: step * (rows["f"] == "b"))
    fit = zipcli.fit(data, y="y", x="x", zeros="none", hypothesis="Ps_x")
    assert fit.report("effects")[["estimate", "std_error"]].isna().all(axis=None)
    for name in ("effects", "overall", "hypotheses"):
        assert_close(fit.report(name)["p_value"], stats.chi2.sf(OF_POISSON, 1))


def test_a_mean_on_the_boundary_borrows_no_interval_from_the_other_part():
    data = with_one_row(1).assign(x=lambda rows: 1 * (rows["f"] == "b"))
    margins = zipcli.fit(data, formula="y ~ f | 1", zeros="hurdle").report("margins")
    curve = zipcli.fit(data, formula="y ~ x | 1", zeros="hurdle").report("curves")
    assert_close([margins["mean"][1], curve["estimate"][1]], 23 / 31)
    assert margins["mean_lower"].isna().tolist() == curve["lower"].isna().tolist() == [False, True]
    assert margins["pi_lower"].notna().all()


@pytest.mark.parametrize(("zeros", "has_error"), [(1, False), (60, True)])
def test_an_average_over_an_empty_cell_keeps_its_error_if_the_cell_is_large(zeros, has_error):
    cells = [(a, b, y) for a, b in ("pu", "pv", "qu") for y in [*COUNTS, *COUNTS]]
    data = pd.DataFrame(cells + [("q", "v", 0)] * zeros, columns=["a", "b", "y"])
    found = zipcli.fit(data, formula="y ~ a * b", zeros="none").report("contrasts")
    mean = COUNTS.mean()
    assert_close(found["difference"][0], -mean / 2)
    assert_close(found["std_error"][0], np.sqrt(3 * mean / 60) / 2 if has_error else np.nan)
    assert any("too small if such a combination" in note for note in found.attrs["notes"])


def test_too_many_likelihood_ratios_are_left_out():
    data = pd.DataFrame({"f": np.arange(30).repeat(2), "y": np.repeat([0, 2], 30)})
    found = zipcli.fit(data, y="y", x_cat="f", zeros="none").report("contrasts")
    assert found.query("abs(difference) > 1")["p_value"].isna().all()
    assert any("would take 225 fits" in note for note in found.attrs["notes"])


def test_a_ratio_within_groups_is_tested_as_precisely_as_it_is_known():
    path, flags = FAULTS / "ten_groups.csv", "--y y --x f --zeros none --x-random g"
    (row,) = reports("run", path, flags, "--report contrasts")["contrasts"]
    a, b = pd.read_csv(path).groupby("f")["y"].sum()  # the design is balanced
    z = np.log(b / a) / np.sqrt(1 / a + 1 / b)
    assert_close(stats.norm.isf(row["ratio_p_value"] / 2), z, 1e-4)
    assert round(row["p_value"], 3) == 0.205
    text = printed("run", path, flags, "--report contrasts")
    assert text.index("1.815 1.645 2.003 <0.0001") < text.index("Difference")


def test_a_ratios_test_follows_robust_errors():
    data = example("apple_shoots")
    found = zipcli.fit(data, y="NShoots", x_cat="Period", zeros="none", se="robust")
    cells = [cell.to_numpy() for _, cell in data.groupby("Period")["NShoots"]]
    variance = sum(y.var() / len(y) / y.mean() ** 2 for y in cells) * len(data) / (len(data) - 1)
    z = np.log(cells[0].mean() / cells[1].mean()) / np.sqrt(variance)
    assert_close(stats.norm.isf(found.report("contrasts")["ratio_p_value"] / 2), z, 1e-6)


def test_a_zero_part_cannot_move_the_mean_of_the_positive_counts():
    flags = "--y y --x x,f --z w,e --zeros hurdle --x-random g --z-random g --given groups"
    asked = "--quantity mean_positive --report overall,contrasts"
    found = reports("run", FAULTS / "noise.csv", flags, asked)
    rows = [row for table in found.values() for row in table if row["term"][0] in "we"]
    assert [(row["ratio"], row["p_value"]) for row in rows] == [(1, None)] * 3


@pytest.mark.parametrize(
    ("zeros", "quantity", "idle"),
    [
        ("inflated", "mean", "d"),
        ("inflated", "mu", "zd"),
        ("inflated", "pi", "xd"),
        ("inflated", "prob_zero", ""),
        ("inflated", "mean_positive", "z"),
        ("hurdle", "mean", ""),
        ("hurdle", "prob_zero", "xd"),
        ("marginal", "mean", "zd"),
        ("marginal", "mean_positive", ""),
    ],
)
def test_which_parts_each_quantity_depends_on(zeros, quantity, idle):
    data = Kind("negbin").simulate(300).assign(d=np.tile([0, 1, 2], 100))
    fit = zipcli.fit(data, formula="y ~ x | z | d", family="negbin", zeros=zeros, quantity=quantity)
    for name, key, null in (("overall", "ratio", 1), ("effects", "estimate", 0)):
        found = fit.report(name).set_index("term")
        assert "".join(found.index[found[key] == null]) == idle
        assert "".join(found.index[found["p_value"].isna()]) == idle


def test_correlated_effects_let_the_zero_part_select_the_positive_counts():
    random, g = np.random.default_rng(2), np.arange(400) % 20
    u, w = random.normal(size=20)[g], np.arange(400) // 200
    is_counted = random.random(400) < stats.logistic.cdf(2 * u + 3 * w - 1.5)
    data = pd.DataFrame({"y": is_counted * (1 + random.poisson(np.exp(1 + u))), "w": w, "g": g})
    settings = {"zeros": "hurdle", "quantity": "mean_positive", "integration": "laplace"}
    fit = zipcli.fit(data, formula="y ~ (1|g) | w + (1|g)", correlate_parts=True, **settings)
    assert coefficients(fit)["estimate"].iloc[-1] > 0.5
    assert fit.report("overall")["upper"].item() < 1  # w lets in groups whose counts are lower


@pytest.mark.parametrize(
    ("term", "is_curve"),
    [
        ("ns(Prestige, 3)", True),
        ("poly(Prestige, 2)", True),
        ("Prestige + I(Prestige^2)", True),
        ("log(Prestige)", True),
        ("I((Prestige - 3)/2)", False),
        ("scale(Prestige)*Female", False),
    ],
)
def test_a_ratio_says_when_it_averages_over_a_curve(term, is_curve):
    fit = zipcli.fit(LONG, formula=f"Articles ~ {term}", zeros="none")
    for name in ("overall", "effects"):
        assert (
            any("--report curves" in note for note in fit.report(name).attrs["notes"]) == is_curve
        )


def test_a_date_can_be_held():
    data = pd.DataFrame({"y": [1, 2, 4, 3], "day": [f"2020-03-{day}" for day in (10, 14, 18, 22)]})
    fit = zipcli.fit(data, formula="y ~ days(day)", zeros="none", at="days(day)=2020-03-16")
    assert fit.report("curves")["value"].item() == np.datetime64("2020-03-16").astype(int)


def test_millions_of_contrasts_are_refused():
    data = pd.DataFrame(
        {"f": np.arange(400) % 100, "x": np.arange(400), "y": 1 + np.arange(400) % 7}
    )
    fit = zipcli.fit(
        data, y="y", x="x", x_cat="f", zeros="none", at=f"x={str([*range(999)])[1:-1]}"
    )
    with pytest.raises(
        zipcli.ZipfitError, match=f"{4950 * 999:,} lines, and the limit is 1,000,000"
    ):
        fit.report("contrasts")


@pytest.mark.parametrize("asked", ["--report incidence", "--store rows.csv --store-items all"])
def test_too_many_counts_are_refused(asked):
    counts = ",".join(map(str, range(3000)))
    said = refusal("run", LONG, f"--y Articles --zeros none --counts {counts}", asked)
    assert f"for 915 rows the limit is {2_000_000 // 915:,}" in said
