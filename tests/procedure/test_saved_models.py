"""Saved models, zipfit predict, the Python interface, and what must never change."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from oracle import MAIN_KINDS
from support import (
    DATA,
    FIXTURES,
    LONG,
    SMALL,
    assert_close,
    assert_same_numbers,
    example,
    fit_long,
    refusal,
    reports,
    zipfit,
)

import zipcli

ROW_REPORTS = ("predicted", "intervals", "incidence")
OWLS = "--y Calls --x 'Food(R),Arrival' --z Parent --exposure BroodSize"


@pytest.mark.parametrize("kind", MAIN_KINDS, ids=str)
@pytest.mark.parametrize(
    "more", [{"x_cat": "g(A)"}, {"x_absorb": "g", "se": "robust"}], ids=["listed", "absorbed"]
)
def test_a_saved_model_gives_the_fits_own_predictions(kind, more):
    data = kind.simulate(200).assign(g=lambda d: d.index % 4)
    fit = zipcli.fit(data, **kind.settings, **more, alpha=0.1)
    fit.save("model.json")
    loaded = zipcli.load("model.json")
    for name in ROW_REPORTS:
        wanted = fit.report(name).set_index("row")
        assert_same_numbers(
            loaded.predict(data).set_index("row").loc[wanted.index, wanted.columns], wanted, 1e-12
        )
    assert (loaded.status, loaded.warnings, loaded.log_likelihood) == (
        fit.status,
        fit.warnings,
        fit.log_likelihood,
    )
    assert_same_numbers(loaded.report("coefficients"), fit.report("coefficients"), 0)
    loaded.save("again.json")
    assert Path("again.json").read_text() == Path("model.json").read_text()


def test_the_command_gives_the_same_reports_as_the_run():
    wanted = reports(
        "run", DATA / "owls.csv", OWLS, "--save-model m.json --report", ",".join(ROW_REPORTS)
    )
    assert reports("predict m.json", DATA / "owls.csv") == wanted


def test_new_rows_use_the_fits_coding_and_their_own_exposure():
    b = [
        row["estimate"]
        for row in reports("run", DATA / "owls.csv", OWLS, "--save-model m.json")["coefficients"]
    ]
    rows = (
        b"food,Arrival,Parent,BroodSize\nSatiated,25,Male,10\nStarved,25,Male,1\nSatiated,,Male,1\n"
    )
    result = zipfit("predict m.json --format json --store out.csv", stdin=rows).json
    mean = 10 * np.exp(b[0] + b[1] + 25 * b[2]) / (1 + 10 * np.exp(b[3] + b[4]))
    assert [row["mean"] for row in result["reports"]["predicted"]] == [
        pytest.approx(mean),
        None,
        None,
    ]
    assert [warning["code"] for warning in result["warnings"]] == [
        "rows_dropped",
        "unseen_level",
        "fit_warnings",
    ]
    assert_close(pd.read_csv("out.csv")["mean"], [mean, np.nan, np.nan])
    assert "'BroodSize', which is no column" in refusal(
        "predict m.json", stdin=b"Food,Arrival,Parent\na,1,b\n"
    )


def test_predictions_line_up_with_a_frame_even_if_none_can_be_made():
    fit, rows = fit_long(), example("long1990")[5:8]
    assert list(fit.predict(rows).index) == [5, 6, 7]
    nothing = fit.predict(rows.assign(Female=np.nan))
    assert nothing["mean"].isna().all()
    assert nothing.attrs["warnings"][0]["code"] == "rows_dropped"
    assert fit.predict(rows[:0]).empty


def test_a_model_holds_no_data_rows():
    zipcli.fit(example("long1990"), y="Articles", xz="Prestige").save("small.json")
    zipcli.fit(pd.concat([example("long1990")] * 20), y="Articles", xz="Prestige").save(
        "large.json"
    )
    assert Path("large.json").stat().st_size < 1.1 * Path("small.json").stat().st_size < 6000
    with pytest.raises(zipcli.ZipfitError, match="holds no data rows"):
        zipcli.load("small.json").report("residuals")


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda model: model.update(format_version=99), "upgrade zipfit"),
        (lambda model: model.pop("kind"), "not a whole zipfit model"),
        (lambda model: model.pop("theta"), "damaged"),
        (lambda model: model["recipe"]["parts"]["count"]["terms"].pop(), "damaged"),
        (
            lambda model: model["recipe"]["parts"]["count"]["features"][0].update(
                expression=["eval", "1"]
            ),
            "damaged",
        ),
    ],
)
def test_bad_model_files(change, said):
    fit_long().save("m.json")
    model = json.loads(Path("m.json").read_text())
    change(model)
    Path("m.json").write_text(json.dumps(model))
    assert said in refusal("predict m.json", LONG)


def test_files_of_format_version_1_still_open():
    """Never regenerate these files. The values are pscl's, for the same model."""
    folder = FIXTURES / "version_1"
    fit, loaded = (
        zipcli.fit(DATA / "owls.csv", template=folder / "template.toml"),
        zipcli.load(folder / "model.json"),
    )
    for source in (fit, loaded):
        assert source.log_likelihood == pytest.approx(-1651.849049, abs=1e-5)
        assert_close(
            source.predict(example("owls"))["mean"][:3], [8.650860, 4.863048, 8.021520], 1e-5
        )
    assert_same_numbers(loaded.predict(example("owls")), fit.predict(example("owls")), 1e-6)


def test_files_of_format_version_2_still_open():
    """Never regenerate these files. The values are those of R's glm, for the same models."""
    folder = FIXTURES / "version_2"
    owls = zipcli.load(folder / "logic.json").predict(example("owls"))
    assert_close(owls["mean"][:3], [11.79474, 7.416674, 11.35364], 1e-6)
    herds = example("cbpp").eval("healthy = size - incidence")
    assert_close(
        zipcli.load(folder / "failures.json").predict(herds)["mean"][:3],
        [3.071942, 0.9622642, 0.6395939],
        1e-6,
    )


def test_files_of_format_version_4_still_open():
    """Never regenerate these files. The values are pscl's, as in reference_answers.json."""
    folder = FIXTURES / "version_4"
    fit = zipcli.fit(example("nmes1988"), template=folder / "template.toml")
    assert_close(fit.report("overall")["ratio"][2:4], [1.6879058, 1.1815819], 1e-5)
    assert_close(fit.report("hypotheses")["estimate"], -0.20214, 1e-5)
    assert zipcli.load(folder / "model.json").log_likelihood == pytest.approx(fit.log_likelihood)


def test_files_of_format_version_3_still_open():
    """Never regenerate these files. The values are those of lme4's glmer, with 25 nodes."""
    folder, herds = FIXTURES / "version_3", example("cbpp")
    for source in (
        zipcli.fit(herds, template=folder / "template.toml"),
        zipcli.load(folder / "model.json"),
    ):
        assert source.log_likelihood == pytest.approx(-91.983369, abs=1e-3)
        typical = source.predict(herds, given="typical")["mean"][0]
        assert_close(typical, 14 / (1 + np.exp(1.39923)), 1e-4)
        assert source.predict(herds)["mean"][0] > 1.4 * typical


@pytest.mark.parametrize(
    ("formula", "version"),
    [
        ("cbind(k, n - k) ~ factor(g, levels=c('b', 'a')) + scale(x, scale=FALSE)", 1),
        ("cbind(k, 9 - k) ~ I(x > 2) + x:as.numeric(x > 4)", 1),
        ("cbind(k, n) ~ x", 2),
        ("cbind(k, n - k) ~ I(g == 'a')", 2),
        ("cbind(k, n - k) ~ offset(x > 1 & x < 4)", 2),
        ("cbind(k, n - k) ~ I(x > 2) - 1", 2),
    ],
)
def test_a_model_takes_the_oldest_format_that_holds_it(formula, version):
    data = pd.DataFrame({"k": [1, 4, 2, 6, 3, 5, 2], "n": 9, "x": range(7), "g": list("abababb")})
    fit = zipcli.fit(data, formula=formula, family="binomial", zeros="none")
    fit.save("m.json")
    text = Path("m.json").read_text()
    assert json.loads(text)["format_version"] == version
    assert version == 2 or '"categories"' not in text
    assert_same_numbers(zipcli.load("m.json").predict(data), fit.predict(data), 1e-12)


def test_the_public_names():
    assert dir(zipcli) == ["Fit", "ZipfitError", "__version__", "fit", "load"]
    public = [name for name in dir(zipcli.Fit) if not name.startswith("_")]
    assert public == ["log_likelihood", "predict", "report", "save", "status", "warnings"]


def test_a_fit_neither_changes_nor_follows_its_frame():
    data = example("long1990").astype(float)
    fit = zipcli.fit(data, y="Articles", x="Prestige")
    assert data.equals(example("long1990").astype(float))
    data.loc[:, "Prestige"] = 0.0
    assert fit.report("predicted")["mu"].nunique() > 50


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: zipcli.fit([1, 2], y="a"), "DataFrame or a path"),
        (lambda: fit_long(familly="negbin"), "Did you mean 'family'"),
        (lambda: fit_long(x={"a": 1}), "must be text"),
        (lambda: fit_long().report("coef"), "Choose from|Did you mean"),
        (lambda: fit_long().save(LONG), "would overwrite"),
        (lambda: zipcli.load("none.json"), "does not exist"),
    ],
)
def test_bad_calls(call, said):
    with pytest.raises(zipcli.ZipfitError, match=said):
        call()


@pytest.mark.parametrize(
    ("flags", "template", "model"),
    [
        ("--y y --x t --na 99", 1, 1),
        ("--y y --x t --na t=99", 2, 2),
        ("--formula 'y ~ offset(log(t))'", 1, 2),
    ],
)
def test_what_the_first_release_would_misread_is_version_2(flags, template, model):
    reports("run", SMALL / "rate.csv", flags, "--save-template t.toml --save-model m.json")
    assert f"format_version = {template}\n" in Path("t.toml").read_text()
    assert json.loads(Path("m.json").read_text())["format_version"] == model


def test_a_template_of_format_version_2_still_opens():
    Path("d.csv").write_text("1,1\n3,1\n9,2\n9,99\n")
    template = FIXTURES / "version_2" / "template.toml"
    intercept, slope = reports("run d.csv --template", template)["coefficients"]
    assert_close([intercept["estimate"], slope["estimate"]], np.log([4 / 9, 9 / 2]))
