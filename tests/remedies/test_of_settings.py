"""The remedies of errors about settings that mean nothing, alone or together."""

from following import Case, cases, follow
from support import FAULTS

ADVICE = FAULTS / "advice.csv"
REMOVAL, MODEL = "settings.rules:_removal", "settings.rules:_model_problems"
INFERENCE, NAMES = "settings.rules:_inference_problems", "settings.family_names:_equivalent"


def case(offered_by, phrase, **settings):
    return Case(offered_by, phrase, ADVICE, {"y": "y", **settings})


CASES = [
    case(REMOVAL, "--z has no meaning", zeros="none", z="f"),
    case(
        REMOVAL,
        "cbind gives the trials",
        formula="cbind(y, n - y) ~ f",
        family="binomial",
        trials="n",
    ),
    case(REMOVAL, "Remove --exposure-in", zeros="marginal", exposure="n", exposure_in="both"),
    case(REMOVAL, "states the whole model", formula="~ f", x="f"),
    case(REMOVAL, "--d-terms has no effect", family="negbin", d_terms="2way"),
    case(REMOVAL, "both choose the terms", x="f", x_model="f", x_terms="2way"),
    case(REMOVAL, "its own intercept", zeros="none", x_absorb="f", no_x_intercept=True),
    case(REMOVAL, "--se model cannot", cluster="site", se="model"),
    case(REMOVAL, "without --select", select_p=0.1),
    case(REMOVAL, "with --select-by aic", select="backward", select_by="aic", select_p=0.1),
    case(REMOVAL, "is empty", report=","),
    case(MODEL, "--xz has no meaning", zeros="none", xz="f"),
    case(MODEL, "successes and failures", formula="cbind(y, n - y) ~ f"),
    case(MODEL, "has a logit link", zeros="marginal", family="binomial", trials="n", x="f"),
    case(INFERENCE, "trust the likelihood", ci="profile", se="robust", resamples=20, jobs=1),
    case(
        "settings.rules:_if_accepted",
        "two steps",
        zeros="modified",
        ci="profile",
        resamples=20,
        jobs=1,
    ),
    case("settings.rules:_report_problems", "always 0", zeros="none", quantity="pi"),
    case("settings.rules:_report_problems", "always 0", zeros="truncated", quantity="prob_zero"),
    case("inference.influence:influence_of", "two steps", zeros="modified", report="influence"),
    case("reports.catalogue:_idle_options", "is not used", x="n", quantity="mu", report="summary"),
    case(NAMES, "no choice", family="truncated_nbinom2"),
    case(NAMES, "no choice", family="zinb"),
    case(NAMES, "no choice", family="quasipoisson"),
    case(NAMES, "no choice", family="negbinomial"),
    case(NAMES, "no choice", family="bernoulli", filter="y <= 1"),
]


@cases(CASES)
def test_remedy(case):
    follow(case)
