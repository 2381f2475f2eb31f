"""Type II tests of terms, and which likelihood ratios people are shown."""

import numpy as np
import pytest
from oracle import Kind
from scipy import stats
from support import DATA, LONG, assert_close, coefficients, example, printed, reports

import zipcli

APPLES = "run", DATA / "apple_shoots.csv", "--y NShoots --x-cat Hormone,Period --x-terms 2way"


def test_main_effects_agree_with_car():
    found = reports(*APPLES, "--zeros none --report terms")["terms"]
    assert_close([row["main_lr"] for row in found[:2]], [5.242671, 245.932050], 1e-6)
    assert [row["main_df"] for row in found] == [3, 1, 3]
    assert_close(found[0]["main_lr_p_value"], stats.chi2.sf(5.242671, 3), 1e-6)
    assert found[2]["main_lr"] == found[2]["lr"]
    assert "Hormone count 3 5.24 0.1549" in printed(*APPLES, "--zeros none --report terms")


@pytest.mark.parametrize(
    ("settings", "full", "line", "larger", "smaller"),
    [
        ({"zeros": "none"}, "a*b*x", ("x", "count"), "a*b + x", "a*b"),
        ({"zeros": "none"}, "a*b*x", ("a*b", "count"), "(a + b + x)^2", "a*x + b*x"),
        ({"zeros": "none"}, "a + a:x", ("a", "count"), "a", "1"),
        ({"zeros": "hurdle"}, "a*x | a*z", ("a", "zero"), "a*x | a + z", "a*x | z"),
        ({"zeros": "hurdle"}, "a*x | a*z", ("a", "both"), "a + x | a + z", "x | z"),
        ({"zeros": "none"}, "a*x + (1|g)", ("a", "count"), "a + x + (1|g)", "x + (1|g)"),
    ],
)
def test_a_term_is_tested_without_those_that_contain_it(settings, full, line, larger, smaller):
    data = Kind().simulate(240).assign(a=list("pqr") * 80, b=list("uv") * 120)
    data["g"] = np.arange(240) // 12
    fit, above, below = (
        zipcli.fit(data, formula=f"y ~ {terms}", **settings) for terms in (full, larger, smaller)
    )
    found = fit.report("terms").set_index(["term", "part"]).loc[line]
    df = len(coefficients(above)) - len(coefficients(below))
    gain = 2 * (above.log_likelihood - below.log_likelihood)
    assert_close(found[["main_df", "main_lr"]], [df, gain], 1e-5)


def test_empty_cells_take_no_degrees_of_freedom_from_a_main_effect():
    fit, above, below = (
        zipcli.fit(LONG, formula=f"Articles ~ {terms}", zeros="none")
        for terms in ("C(Married)*C(Children)", "C(Married) + C(Children)", "C(Married)")
    )
    found = fit.report("terms").set_index("term").loc["Children"]
    gain = 2 * (above.log_likelihood - below.log_likelihood)
    assert_close(found[["main_df", "main_lr"]], [3, gain])


def test_robust_errors_get_a_robust_test_of_the_main_effect():
    settings = {"y": "NShoots", "x_cat": "Hormone,Period", "zeros": "none", "se": "robust"}
    z = coefficients(zipcli.fit(example("apple_shoots"), **settings))["z"].iloc[-1]
    flags = "--zeros none --se robust --report terms"
    assert_close(reports(*APPLES, flags)["terms"][1]["main_wald"], z**2)
    assert f"Period count 1 {z**2:.2f}" in printed(*APPLES, flags)


@pytest.mark.parametrize(("weights", "is_shown"), [("Prestige", False), ("Married", True)])
def test_people_see_likelihood_ratios_only_if_weights_can_be_frequencies(weights, is_shown):
    run = "run", LONG, f"--y Articles --x Female --zeros none --weights {weights} --se robust"
    found, text = reports(*run, "--report terms,tests"), printed(*run, "--report terms,tests")
    for statistic in (found["terms"][0]["lr"], found["tests"][-1]["statistic"]):
        assert (f"{statistic:.2f}" in text) == is_shown
