"""Combinations of settings that mean nothing, each refused with its reason."""

import re
from collections.abc import Iterator

from zipcli.messages import ZipfitError, flag
from zipcli.settings.options import Settings

ZERO_TERM_KEYS: tuple[str, ...] = (
    "z",
    "z_cat",
    "z_terms",
    "z_model",
    "z_max_order",
    "no_z_intercept",
    "z_absorb",
)
ZERO_LINK_KEYS = ("zero_link", "zero_param", "z_offset")
REPLACED_BY_FORMULA = (
    *("x", "z", "xz", "x_cat", "z_cat", "x_terms", "z_terms", "x_model", "z_model"),
    *("x_max_order", "z_max_order", "no_x_intercept", "no_z_intercept"),
)
_WHY_NO_ZERO_TERMS = {
    "none": "the model has no zero part",
    "truncated": "the model has no zero part",
    "tau": "the zero part follows the count part and has no terms of its own",
    "modified": "p is a constant, or one value for each level of the categorical --z variables",
}


def check(settings: Settings) -> None:
    for problem in _problems(settings):
        raise ZipfitError(problem)


def has_trials(settings: Settings) -> bool:
    """Whether --trials or the formula's left side gives them."""
    return bool(settings.trials) or _has_cbind(settings)


def _has_cbind(settings: Settings) -> bool:
    return bool(re.match(r"\s*cbind\s*\(", settings.formula or "", re.IGNORECASE))


def inapplicable(settings: Settings) -> dict[str, str]:
    """The settings that the chosen family and zero model have no use for, and why."""
    zeros, unused = settings.zeros, {}
    if zeros in _WHY_NO_ZERO_TERMS:
        keys = ZERO_TERM_KEYS[2:] if zeros == "modified" else ZERO_TERM_KEYS
        keys += () if zeros == "tau" else ZERO_LINK_KEYS
        if zeros != "tau" and settings.exposure_in == "both":
            keys += ("exposure_in",)
        unused = dict.fromkeys(keys, f"with --zeros {zeros}: {_WHY_NO_ZERO_TERMS[zeros]}")
    if zeros != "tau":
        unused["tau_form"] = "without --zeros tau"
    if zeros in ("none", "tau"):
        why = "nothing is latent" if zeros == "none" else "its M step has no simple form"
        unused["method"] = f"with --zeros {zeros}, which only Newton's method fits: {why}"
    if settings.family == "binomial":
        reason = "with --family binomial: --trials gives each row's size"
        unused |= dict.fromkeys(("exposure", "exposure_in", "exposure_value"), reason)
    else:
        unused["trials"] = "without --family binomial"
    return unused


def _problems(settings: Settings) -> Iterator[str]:
    given = settings.given()
    if not settings.y and not settings.formula:
        yield "No counts were named. Give their column with --y, as in --y Articles."
    for key, reason in inapplicable(settings).items():
        if key in given:
            yield f"{flag(key)} has no meaning {reason}. Remove it."
    if settings.xz and not settings.has_zero_terms:
        why = _WHY_NO_ZERO_TERMS[settings.zeros]
        yield f"--xz has no meaning with --zeros {settings.zeros}: {why}. Use --x."
    if _has_cbind(settings) and settings.trials:
        yield "The formula's cbind gives the trials, so --trials cannot go with it. Remove one."
    if _has_cbind(settings) and settings.family != "binomial":
        yield "The formula's cbind gives successes and failures. Add --family binomial."
    if settings.family == "binomial" and not has_trials(settings):
        yield "--family binomial needs --trials: a column of totals, or one number for all rows."
    for key in REPLACED_BY_FORMULA if settings.formula else ():
        if key in given:
            yield f"--formula states the whole model, so {flag(key)} cannot go with it. Remove one."
    for part in "xz":
        if {f"{part}_model", f"{part}_terms"} <= given.keys():
            yield f"--{part}-model and --{part}-terms both choose the terms. Remove one."
        if {f"{part}_absorb", f"no_{part}_intercept"} <= given.keys():
            yield (
                f"--no-{part}-intercept has no meaning with --{part}-absorb, which gives every "
                "group its own intercept. Remove it."
            )
    if settings.cluster and settings.se == "model":
        yield "--cluster asks for robust standard errors, so --se model cannot go with it."
    if settings.ci == "profile" and settings.is_robust:
        yield (
            "Profile intervals trust the likelihood, which robust standard errors do not. Use "
            "--ci wald or --ci bootstrap with --se robust or --cluster."
        )
    if settings.ci == "profile" and settings.zeros == "modified":
        yield (
            "The zero-modified model is fitted in two steps, so it has no one likelihood to "
            "profile. Use --ci bootstrap, or --zeros truncated for the count part's profiles."
        )
    for key, needed in (("store_at", "store"), ("select_p", "select")):
        if key in given and needed not in given:
            yield f"{flag(key)} has no effect without {flag(needed)}."
    for key in ("report", "store_items", "plot_kinds"):
        if not getattr(settings, key):
            yield f"{flag(key)} is empty. Name at least one, or all."
