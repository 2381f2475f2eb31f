"""What zipfit compare says of its settings, and how it prints its warnings."""

from pathlib import Path

import pytest
from support import DATA, LONG, printed, refusal, zipfit

from zipcli.settings.compare_keys import MODEL_KEYS
from zipcli.settings.options import OPTIONS, Settings
from zipcli.settings.template import template_text

ONE_FAMILY = "--y Articles --family poisson"


def notes(*pieces):
    result = zipfit("compare", LONG, *pieces, "--format json")
    assert result.status == 0, result.err
    return " ".join(result.json["notes"])


def test_every_setting_of_a_template_is_used_or_named():
    others = {
        "ci": "profile", "resamples": 50, "seed": 2, "select_p": 0.1, "select_by": "lr",
        "select_keep": "Female", "hypothesis": "Ps_Female", "report": "terms", "alpha": 0.1,
        "counts": [1], "exposure_value": 2, "quantity": "mu", "at": "Female=1",
        "precision": "double", "labels": "both", "plot_kinds": "qq", "plot_residual": "raw",
        "plot_format": "svg", "store_items": "mu",
    }  # fmt: skip
    unused = {k: others.get(k, o.example) for k, o in OPTIONS.items() if k not in MODEL_KEYS}
    settings = Settings(y="Articles").changed(unused)
    Path("t.toml").write_text(template_text(settings, Path()))
    said = zipfit("compare", LONG, "--template t.toml --family poisson --zeros none").err
    assert [key for key in unused if f" {key} (in t.toml)" not in said] == []
    assert [path.name for path in Path().iterdir()] == ["t.toml"]


def test_the_other_flags_of_run_are_answered():
    said = notes(ONE_FAMILY, "--zeros none --ci profile --alpha 0.1")
    assert "does not use --ci and --alpha: it gives no confidence intervals" in said
    assert "with all their terms" in refusal("compare", LONG, "--y Articles --select backward")
    assert "does not use" not in notes(ONE_FAMILY, "--zeros none --se robust --decimals 2")
    assert "--resamples" not in zipfit("compare --help").out


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ("--zeros none,hurdle --d Female", "None of these models uses --d."),
        ("--zeros none --z Female", "None of these models uses --z."),
        ("--zeros none --formula '~ 1 | Female'", "the formula's zero terms, Female."),
        ("--zeros hurdle --formula '~ 1 | 1 | Female'", "the formula's dispersion terms"),
    ],
)
def test_a_setting_that_no_rival_takes_is_named(flags, said):
    assert said in notes(ONE_FAMILY, flags)


def test_a_setting_that_some_rival_takes_is_not():
    assert "None of" not in notes(ONE_FAMILY, "--zeros none,hurdle --z Female")


def test_a_filter_in_one_template_is_said_to_hold_for_all():
    Path("a.toml").write_text("filter = 'Female == 1'")
    Path("b.toml").write_text("")
    said = notes("--y Articles --zeros none --template a.toml --template b.toml")
    assert "The filter of a, Female == 1, holds for every model" in said


def test_labels_are_shown():
    Path("t.toml").write_text("labels = 'labels'\nvariable_labels = {Female = 'Is a woman'}")
    flags = "--x Female --zeros none --template t.toml --report coefficients"
    assert "Is a woman count" in printed("compare", LONG, ONE_FAMILY, flags)


def test_people_get_each_warning_once_and_programs_get_it_for_each_model():
    command = (
        "compare",
        DATA / "underdispersed.csv",
        "--y y --x x --zeros hurdle --family nb1,negbin,poisson",
    )
    result = zipfit(*command, "--format json")
    own = [w for w in result.json["warnings"] if w["code"] == "no_overdispersion"]
    assert {warning["model"] for warning in own} == {"NB1 hurdle", "Negative binomial hurdle"}
    assert [warning["remedies"][0]["set"] for warning in own] == [{"family": "poisson"}] * 2
    for said in (result.err, printed(*command)):
        assert said.count("(no_overdispersion)") == 1
        assert f"{own[0]['model']} and {own[1]['model']}: The counts vary no more" in said
        assert "Use --family poisson" not in said  # which the comparison has already
