"""The remedies of errors and notes about a formula and its random terms."""

import pandas as pd
from following import Case, cases, follow
from support import FAULTS

ADVICE, BARE_BAR = FAULTS / "advice.csv", FAULTS / "bare_bar.csv"


def with_site_variable():
    data = pd.read_csv(ADVICE)
    data.assign(wet=data.site % 2).to_csv("sites.csv", index=False)
    return "sites.csv"


def plain(formula, **settings):
    return {"formula": formula, "zeros": "none", **settings}


def term(phrase, text):
    return Case("design.other_syntax:refusal", phrase, ADVICE, plain(f"y ~ {text}"))


def random(offered_by, phrase, **settings):
    settings = {"y": "y", "zeros": "none", "x_random": "site", **settings}
    return Case(offered_by, phrase, ADVICE, settings)


PROBLEMS, OPTIONS = "design.random_terms:_problems", "design.random_terms:check_options_apply"
CASES = [
    term("two bars", "diag(state|site)"),
    term("correlated by default", "us(1|site)"),
    term("one SD", "homdiag(0 + f|site)"),
    term("compound symmetry", "cs(0 + f|site)"),
    term("penalised", "s(n, by=f)"),
    term("as in lme4", "s(site, bs='re')"),
    term("crossed with *", "interaction(f, state)"),
    term("with a colon", "(1|interaction(site, f))"),
    term("fixest's i()", "i(day)"),
    term("restricted cubic", "rcs(n, 4)"),
    term("crosses terms", "n + n^2"),
    Case("design.response:_refuse_whole_call", "whole", ADVICE, {"formula": "hurdle(y ~ f, d)"}),
    Case(
        "design.bar_notes:groups_after_bar", "in brackets", BARE_BAR, {"formula": "y ~ x + 1|study"}
    ),
    Case("design.bar_notes:groups_after_bar", "fixest", ADVICE, {"formula": "y ~ f | site + day"}),
    Case("design.bar_notes:groups_after_bar", "fixest", ADVICE, plain("y ~ f | site + day")),
    Case("design.bar_notes:groups_after_bar", "in brackets", BARE_BAR, plain("y ~ x + 1|study")),
    Case(
        "fitting.random.distinct:_rewritten",
        "sum of a factor's",
        ADVICE,
        plain("y ~ (1|site) + (0 + state|site)"),
    ),
    Case(
        "fitting.random.distinct:_rewritten",
        "must vary within",
        with_site_variable,
        plain("y ~ wet + (1 + wet|site)"),
    ),
    random(PROBLEMS, "takes no random effects", zeros="modified"),
    random(PROBLEMS, "--method em is not", zeros="inflated", method="em"),
    random(PROBLEMS, "must be normal", x_random="site,day", random_dist="gamma"),
    random(PROBLEMS, "always integrated", random_dist="gamma", integration="laplace"),
    random("design.random_terms:_also_absorbed", "is not offered", x_absorb="day"),
    random(OPTIONS, "without a random effect", x_random=[], given="typical"),
    random(OPTIONS, "random in both parts", correlate_parts=True),
]


@cases(CASES)
def test_remedy(case):
    follow(case)
