"""The warnings of rival models: in full for programs, and merged by their codes for people."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from zipcli.fitting.coefficients import Infinities, coefficients_of
from zipcli.fitting.diagnosis.notices import diagnose
from zipcli.fitting.estimate import Estimate
from zipcli.messages import NOTE, Notice, Remedy, listed
from zipcli.settings.compare_keys import MODEL_KEYS

_ADVICE_IS_FOR_ONE_MODEL = Notice(
    NOTE,
    "The advice in a warning is for the model that it names. Follow it in that model's template, "
    "or when you fit that model with zipfit run.",
)


def of_model(name: str, notice: Notice) -> Notice:
    return replace(
        notice, message=f"{name}: {notice.message}", figures=notice.figures | {"model": name}
    )


def notices_of(fits: Mapping[str, Estimate]) -> Iterator[Notice]:
    """Yield what holds for every model once, and the rest under each model's name."""
    found: dict[str, list[Notice]] = {}
    for name, fit in fits.items():
        infinities = Infinities(fit)
        notices = diagnose(fit, infinities, coefficients_of(fit, infinities))
        # That a worse model is overdispersed is what the ranking shows.
        found[name] = [
            with_usable_remedies(n) for n in notices if n.code != "overdispersion" or not found
        ]
    first = next(iter(found.values()))
    yield from (notice for notice in first if notice.code == "rows_dropped")
    common = []
    for notice in (notice for notice in first if notice.code != "rows_dropped"):
        copies = [next((n for n in own if _is_same(n, notice)), None) for own in found.values()]
        if all(copies):
            shared = [r for r in notice.remedies if all(n and r in n.remedies for n in copies)]
            common.append(replace(notice, remedies=shared))
    yield from common
    for name, notices in found.items():
        for notice in notices:
            if notice.code != "rows_dropped" and not any(_is_same(notice, n) for n in common):
                yield of_model(name, notice)


def _is_same(a: Notice, b: Notice) -> bool:
    return replace(a, remedies=()) == replace(b, remedies=())


def with_usable_remedies(notice: Notice) -> Notice:
    """Leave out the remedies that change a setting which zipfit compare does not use."""
    usable = [r for r in notice.remedies if r and {*r.changes, *r.additions} <= {*MODEL_KEYS}]
    return replace(notice, remedies=usable)


def merged_by_code(notices: Sequence[Notice], fits: Mapping[str, Estimate]) -> list[Notice]:
    """Return one warning for each code, which names the models that it concerns.

    Where the models' messages differ, that of the first model stands for them all.
    """
    groups: dict[tuple[str, str], dict[str | None, list[str]]] = {}
    for notice in notices:
        name, text = notice.figures.get("model"), notice.message
        if name is not None:
            text = text.removeprefix(f"{name}: ")
        for remedy in filter(None, notice.remedies):
            if name and name in fits and _leads_to_a_rival(remedy, fits[name], fits):
                text = text.replace(f" Use {remedy}.", "")
        key = notice.code, text if notice.code == NOTE else ""
        groups.setdefault(key, {}).setdefault(name, []).append(text)
    merged, advises_one_model = [], False
    for (code, _), texts in groups.items():
        sentences = texts.pop(None, [])
        if texts:
            first = next(iter(texts.values()))
            alike = [name for name in texts if texts[name] == first]
            sentences.append(f"{listed(alike, len(alike))}: {' '.join(first)}")
            advises_one_model |= "--" in sentences[-1]
            if others := [name for name in texts if name not in alike]:
                sentences.append(
                    f"This warning also concerns {listed(others, len(others))}, with other "
                    "details, which --format json gives."
                )
        merged.append(Notice(code, " ".join(sentences)))
    return merged + [_ADVICE_IS_FOR_ONE_MODEL] * advises_one_model


def _leads_to_a_rival(remedy: Remedy, fit: Estimate, fits: Mapping[str, Estimate]) -> bool:
    """Say whether the remedy is only to fit a model that the comparison has already."""
    if remedy.additions or not {"family", "zeros"} & remedy.changes.keys():
        return False
    advised = fit.settings.changed(remedy.changes)
    return any(other.settings == advised for other in fits.values())
