"""What zipfit compare says about the settings that it does not use."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping

from zipcli.messages import NOTE, Notice, Remedy, ZipfitError, flag, listed
from zipcli.settings import rules
from zipcli.settings.chosen import model_of
from zipcli.settings.compare_keys import MODEL_KEYS, OUTPUT_KEYS
from zipcli.settings.options import COMPUTING, OPTIONS, STORAGE, Settings
from zipcli.settings.remedies import formula_parts

# A user who types one of these expects a file, another model or a cluster, so a note will not do.
_REFUSED_AS_FLAGS = ("store", "store_covariance", "save_model", "select", "scheduler")


def _why_unused(key: str) -> str:
    if key in (*OUTPUT_KEYS, "report"):
        return "it takes its own reports and files from flags only"
    if key.startswith("select"):
        return "it compares the models with all their terms"
    if key in ("ci", "resamples", "seed", "alpha"):
        return "it gives no confidence intervals"
    return {
        STORAGE: "it stores no columns and saves no model",
        COMPUTING: "it works in one process, with all the rows in memory",
    }.get(OPTIONS[key].tab, "the reports and plots concerned are those of zipfit run")


def model_only(settings: Settings) -> Settings:
    return settings.changed({key: None for key in OPTIONS if key not in MODEL_KEYS})


def check_flags(typed: Collection[str]) -> None:
    for key in _REFUSED_AS_FLAGS:
        if key in typed:
            removal = Remedy({key: None}, wording=f"Remove {flag(key)}")
            raise ZipfitError(
                f"zipfit compare does not take {flag(key)}: {_why_unused(key)}. {removal} here, "
                "and give it to zipfit run.",
                remedies=[removal],
            )


def unused_settings(models: Mapping[str | None, Settings], typed: Collection[str]) -> list[Notice]:
    """Return a note for each reason why settings are not used.

    `models` holds the settings of each template by its path, and `typed` the keys given as flags.
    """
    unused: dict[str, list[str]] = defaultdict(list)
    for key in (key for key in OPTIONS if key not in MODEL_KEYS):
        if key in typed:
            names = [] if key in OUTPUT_KEYS else [flag(key)]
        else:
            paths = [path for path, settings in models.items() if key in settings.chosen()]
            names = [f"{key} (in {listed(paths)})"] if paths else []
        unused[_why_unused(key)] += names
    return [
        Notice(NOTE, f"zipfit compare does not use {listed(names, len(names))}: {why}.")
        for why, names in unused.items()
        if names
    ]


def unused_by_rivals(base: Settings, rivals: Collection[Settings]) -> Iterator[Notice]:
    """Yield a note for whatever none of the usual rivals has taken from these settings."""
    given, models = base.chosen(), [model_of(rival) for rival in rivals]
    reasons = rules.inapplicable(next(iter(rivals)))
    for key, why in reasons.items():
        if key in given and not any(key in rival.chosen() for rival in rivals):
            yield Notice(NOTE, f"None of these models uses {flag(key)}. It has no meaning {why}.")
    parts = {
        "zero": any(model.has_zero_terms for model in models),
        "dispersion": any(model.family.shape for model in models),
    }
    written = formula_parts(base.formula or "")[1:]
    for (part, is_used), terms in zip(parts.items(), written, strict=False):
        if not is_used and terms != "1":
            yield Notice(NOTE, f"None of these models uses the formula's {part} terms, {terms}.")
    own = {key: given[key] for key in ("family", "zeros") if key in given}
    if not any(all(getattr(rival, key) == own[key] for key in own) for rival in rivals):
        yield _own_model_is_absent(base, rivals)


def _own_model_is_absent(base: Settings, rivals: Collection[Settings]) -> Notice:
    message = f"The {model_of(base).title} model, which the settings name, is not a usual rival."
    if not rules.accepts(base):
        return Notice(NOTE, message)
    remedy = Remedy({"zeros": [*dict.fromkeys(settings.zeros for settings in (*rivals, base))]})
    return Notice(NOTE, f"{message} To include it, use {remedy}.", remedies=[remedy])


def shared_filters(models: Mapping[str, Settings]) -> Iterator[Notice]:
    """Yield a note for each template whose filter also takes rows from the other models."""
    if len({settings.filter for settings in models.values()}) > 1:
        for name, settings in models.items():
            if settings.filter:
                yield Notice(
                    NOTE,
                    f"The filter of {name}, {settings.filter}, holds for every model, since all "
                    "must be fitted to the same rows.",
                )
