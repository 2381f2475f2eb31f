"""A covariate that is far from zero for its spread fits as it does near zero, or is refused."""

import numpy as np
import pandas as pd
import pytest
from support import assert_close, codes, coefficients

import zipcli


def tame():
    random = np.random.default_rng(0)
    # Multiples of 1/1024 survive the addition of 1e9 exactly.
    x, w = (random.normal(size=(2, 200)) * 1024).round() / 1024
    y = random.poisson(np.exp(1 + 0.4 * x))
    return pd.DataFrame({"y": y, "x": x, "w": w, "f": list("abcd") * 50, "g": np.arange(200) % 11})


def fit(data, formula, shift=0, **settings):
    return zipcli.fit(data.assign(x=data["x"] + shift), formula=formula, zeros="none", **settings)


@pytest.mark.parametrize(
    ("terms", "shift"),
    [
        *((terms, 1e9) for terms in ("x * f", "x * w", "0 + f + x", "x + (1 + x|g)")),
        ("x + I(x^2)", 1e7),
        ("0 + x + f", 1e11),
        ("x", 1e13),
    ],
)
def test_it_is_refused_and_never_called_aliased(terms, shift):
    with pytest.raises(zipcli.ZipfitError, match=r"far from zero for (its|their) spread"):
        fit(tame(), f"y ~ {terms}", shift)


@pytest.mark.parametrize("terms", ["x + w + total", "0 + x + w + total", "x + w + product + x:w"])
@pytest.mark.parametrize("shift", [2000, 1e6])
def test_a_true_alias_is_still_left_out(terms, shift):
    data = tame().assign(x=lambda d: d["x"] * 1.1 + shift)
    data = data.assign(total=data["x"] + data["w"], product=data["x"] * data["w"])
    found = fit(data, f"y ~ {terms}")
    assert "aliased" in codes(found)
    assert list(coefficients(found)["flag"].dropna()) == ["aliased"]


def test_an_intercept_that_separates_is_flagged():
    data = tame().assign(y=lambda d: d["y"] * (d["f"] != "a"))
    near, far = (coefficients(fit(data, "y ~ x + f", shift)) for shift in (0, 1e9))
    assert list(far["flag"].fillna("")) == ["-inf", "", "+inf", "+inf", "+inf"]
    assert_close(
        far.loc["Ps_x", ["estimate", "std_error"]], near.loc["Ps_x", ["estimate", "std_error"]]
    )


def test_an_intercept_that_follows_an_infinite_alpha_is_flagged_beside_a_year():
    # The truncated negative binomial becomes the logarithmic series as mu -> 0 and alpha -> inf.
    data = pd.DataFrame({"y": np.repeat([1, 2, 3, 9, 40], [60, 10, 6, 3, 3])})
    data["year"] = 2000 + data.index % 10
    found = zipcli.fit(data, y="y", x="year", family="negbin", zeros="truncated")
    assert list(coefficients(found)["flag"].fillna("")) == ["-inf", "", "+inf"]


def test_effects_keep_their_digits_beside_an_absorbed_factor():
    near, far = (fit(tame(), "y ~ x", shift, x_absorb="g") for shift in (0, 1e11))
    # With a log link, the average slope is the coefficient times the mean count.
    wanted = coefficients(near).loc["Ps_x", "estimate"] * tame()["y"].mean()
    assert_close(far.report("effects")["estimate"], [wanted], 1e-6)
