"""Combinations of settings that mean nothing, each refused with its reason."""

import re
from collections.abc import Iterator

from zipcli.messages import ZipfitError, flag
from zipcli.models import FAMILIES, family_named
from zipcli.settings.chosen import model_of
from zipcli.settings.options import DISPERSION_OPTIONS, REPLACED_BY_FORMULA, Settings

_NEEDS = {"store_at": "store"} | dict.fromkeys(("select_p", "select_by", "select_keep"), "select")


def check(settings: Settings) -> None:
    for problem in _problems(settings):
        raise ZipfitError(problem)


def accepts(settings: Settings) -> bool:
    return not any(_problems(settings))


def has_trials(settings: Settings) -> bool:
    """Whether --trials or the formula's left side gives them."""
    return bool(settings.trials) or _has_cbind(settings)


def _has_cbind(settings: Settings) -> bool:
    return bool(re.match(r"\s*cbind\s*\(", settings.formula or "", re.IGNORECASE))


def inapplicable(settings: Settings) -> dict[str, str]:
    """The settings that the chosen family and zero model have no use for, and why."""
    model, zeros = model_of(settings), f"with --zeros {settings.zeros}"
    unused = {key: f"{zeros}: {why}" for key, why in model.unsupported.items()}
    if "z_offset" in unused and settings.exposure_in == "both":  # ln T is one more offset
        unused["exposure_in"] = unused["z_offset"]
    if not model.is_tied:
        unused["tau_form"] = "without --zeros tau"
    if model.why_no_em:
        unused["method"] = f"{zeros}, which only Newton's method fits: {model.why_no_em}"
    for key, why in model.family.unsupported.items():
        unused[key] = f"with --family {settings.family}: {why}"
    if not model.family.shape:
        unused |= dict.fromkeys(
            DISPERSION_OPTIONS, f"with --family {settings.family}: {why_no_dispersion(settings)}"
        )
    if not model.family.has_trials:
        unused["trials"] = f"without --family {family_with_trials()}"
    return unused


def why_no_dispersion(settings: Settings) -> str:
    richer = model_of(settings).family.richer
    return "it has no shape to model" + f", as --family {richer} has" * bool(richer)


def family_with_trials() -> str:
    return next(name for name in FAMILIES if family_named(name).has_trials)


def _problems(settings: Settings) -> Iterator[str]:
    given, model = settings.chosen(), model_of(settings)
    if not settings.y and not settings.formula:
        yield "No counts were named. Give their column with --y, as in --y Articles."
    for key, reason in inapplicable(settings).items():
        if key in given:
            yield f"{flag(key)} has no meaning {reason}. Remove it."
    if settings.xz and not model.has_zero_terms:
        why = model.unsupported["z"]
        yield f"--xz has no meaning with --zeros {settings.zeros}: {why}. Use --x."
    if _has_cbind(settings) and settings.trials:
        yield "The formula's cbind gives the trials, so --trials cannot go with it. Remove one."
    if _has_cbind(settings) and not model.family.has_trials:
        name = family_with_trials()
        yield f"The formula's cbind gives successes and failures. Add --family {name}."
    if model.family.has_trials and not has_trials(settings):
        yield (
            f"--family {settings.family} needs --trials: a column of totals, or one number for "
            "all rows."
        )
    for key in REPLACED_BY_FORMULA if settings.formula else ():
        if key in given:
            yield f"--formula states the whole model, so {flag(key)} cannot go with it. Remove one."
    if model.is_marginal and model.family.has_trials:
        yield (
            f"--zeros {settings.zeros} models the log of the mean, and --family {settings.family} "
            "has a logit link. Use --zeros inflated with --report overall."
        )
    if model.is_marginal and settings.exposure_in == "both":
        yield (
            f"With --zeros {settings.zeros}, the mean is proportional to the exposure, which "
            "enters the count part only. Remove --exposure-in."
        )
    if "d_terms" in given and not (settings.d or settings.d_cat or settings.d_model):
        yield "--d-terms has no effect without --d or --d-cat."
    for part in "xzd":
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
    if settings.ci == "profile" and model.why_no_profile:
        yield model.why_no_profile
    for key, needed in _NEEDS.items():
        if key in given and needed not in given:
            yield f"{flag(key)} has no effect without {flag(needed)}."
    if "select_p" in given and settings.select_by in ("aic", "bic"):
        yield f"--select-p has no effect with --select-by {settings.select_by}. Remove it."
    if {"pi": not model.has_zero_part, "prob_zero": not model.has_zeros}.get(settings.quantity):
        yield (
            f"--quantity {settings.quantity} is always 0 with --zeros {settings.zeros}. Use "
            f"{'prob_zero' if model.has_zeros else 'mean or mu'}."
        )
    for key in ("report", "store_items", "plot_kinds"):
        if not getattr(settings, key):
            yield f"{flag(key)} is empty. Name at least one, or all."
