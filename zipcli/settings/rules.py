"""Combinations of settings that mean nothing, each refused with its reason."""

import re
from collections.abc import Iterator

from zipcli.messages import Remedy, ZipfitError, advice, flag
from zipcli.models import FAMILIES, family_named
from zipcli.settings.chosen import model_of
from zipcli.settings.options import DISPERSION_OPTIONS, REPLACED_BY_FORMULA, Settings

_NEEDS = {"store_at": "store"} | dict.fromkeys(("select_p", "select_by", "select_keep"), "select")


def check(settings: Settings) -> None:
    for problem in _problems(settings):
        raise problem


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


def _problems(settings: Settings) -> Iterator[ZipfitError]:
    if not settings.y and not settings.formula:
        yield ZipfitError("No counts were named. Give their column with --y, as in --y Articles.")
    yield from _model_problems(settings)
    yield from _term_problems(settings)
    yield from _inference_problems(settings)
    yield from _report_problems(settings)


def _removal(message: str, *keys: str) -> ZipfitError:
    """Return the error whose remedy is to remove any one of these settings."""
    return ZipfitError(message, remedies=[Remedy({key: None}) for key in keys])


def _replacement(cause: str, *options: Remedy | None) -> ZipfitError:
    return ZipfitError(cause + advice("Use", *options), remedies=options)


def _if_accepted(settings: Settings, **changes: str) -> Remedy | None:
    is_refused = changes.get("ci") == "bootstrap" and settings.scheduler
    return Remedy(changes) if not is_refused and accepts(settings.changed(changes)) else None


def _model_problems(settings: Settings) -> Iterator[ZipfitError]:
    given, model = settings.chosen(), model_of(settings)
    for key, reason in inapplicable(settings).items():
        if key in given:
            yield _removal(f"{flag(key)} has no meaning {reason}. Remove it.", key)
    if settings.xz and not model.has_zero_terms:
        yield _replacement(
            f"--xz has no meaning with --zeros {settings.zeros}: {model.unsupported['z']}.",
            Remedy({"x": settings.x + settings.xz, "xz": None}, wording="--x"),
        )
    if _has_cbind(settings) and settings.trials:
        yield _removal(
            "The formula's cbind gives the trials, so --trials cannot go with it. Remove one.",
            "trials",
        )
    if _has_cbind(settings) and not model.family.has_trials:
        family = Remedy({"family": family_with_trials()})
        yield ZipfitError(
            f"The formula's cbind gives successes and failures. Add {family}.", remedies=[family]
        )
    if model.family.has_trials and not has_trials(settings):
        yield ZipfitError(
            f"--family {settings.family} needs --trials: a column of totals, or one number for "
            "all rows."
        )
    if model.is_marginal and model.family.has_trials:
        yield _replacement(
            f"--zeros {settings.zeros} models the log of the mean, and --family {settings.family} "
            "has a logit link.",
            Remedy(
                {"zeros": "inflated"},
                {"report": ["overall"]},
                "--zeros inflated with --report overall",
            ),
        )
    if model.is_marginal and settings.exposure_in == "both":
        yield _removal(
            f"With --zeros {settings.zeros}, the mean is proportional to the exposure, which "
            "enters the count part only. Remove --exposure-in.",
            "exposure_in",
        )


def _term_problems(settings: Settings) -> Iterator[ZipfitError]:
    given = settings.chosen()
    for key in REPLACED_BY_FORMULA if settings.formula else ():
        if key in given:
            yield _removal(
                f"--formula states the whole model, so {flag(key)} cannot go with it. Remove one.",
                key,
            )
    if "d_terms" in given and not (settings.d or settings.d_cat or settings.d_model):
        yield _removal("--d-terms has no effect without --d or --d-cat.", "d_terms")
    for part in "xzd":
        if {f"{part}_model", f"{part}_terms"} <= given.keys():
            yield _removal(
                f"--{part}-model and --{part}-terms both choose the terms. Remove one.",
                f"{part}_model",
                f"{part}_terms",
            )
        if {f"{part}_absorb", f"no_{part}_intercept"} <= given.keys():
            yield _removal(
                f"--no-{part}-intercept has no meaning with --{part}-absorb, which gives every "
                "group its own intercept. Remove it.",
                f"no_{part}_intercept",
            )


def _inference_problems(settings: Settings) -> Iterator[ZipfitError]:
    model = model_of(settings)
    if settings.cluster and settings.se == "model":
        yield _removal(
            "--cluster asks for robust standard errors, so --se model cannot go with it.",
            "se",
            "cluster",
        )
    if settings.ci == "profile" and settings.is_robust:
        yield _replacement(
            "Profile intervals trust the likelihood, which robust standard errors do not.",
            Remedy({"ci": "wald"}),
            _if_accepted(settings, ci="bootstrap"),
        )
    if settings.ci == "profile" and model.why_no_profile:
        yield _replacement(
            model.why_no_profile,
            _if_accepted(settings, ci="bootstrap") or Remedy({"ci": "wald"}),
            _if_accepted(settings, zeros="hurdle"),
        )


def _report_problems(settings: Settings) -> Iterator[ZipfitError]:
    given, model = settings.chosen(), model_of(settings)
    for key, needed in _NEEDS.items():
        if key in given and needed not in given:
            yield _removal(f"{flag(key)} has no effect without {flag(needed)}.", key)
    if "select_p" in given and settings.select_by in ("aic", "bic"):
        yield _removal(
            f"--select-p has no effect with --select-by {settings.select_by}. Remove it.",
            "select_p",
        )
    if {"pi": not model.has_zero_part, "prob_zero": not model.has_zeros}.get(settings.quantity):
        others = ["prob_zero"] if model.has_zeros else ["mean", "mu"]
        yield _replacement(
            f"--quantity {settings.quantity} is always 0 with --zeros {settings.zeros}.",
            *(Remedy({"quantity": quantity}) for quantity in others),
        )
    for key in ("report", "store_items", "plot_kinds"):
        if not getattr(settings, key):
            yield _removal(f"{flag(key)} is empty. Name at least one, or all.", key)
