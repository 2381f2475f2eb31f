"""Rival models fitted to the same rows, ranked and tested."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np

from zipcli.arrays import Mask
from zipcli.data.table import Table
from zipcli.design.plan import draft_recipe
from zipcli.design.random_terms import check_options_apply
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.prepare import fit_samples
from zipcli.fitting.sample import OneSample, Sample
from zipcli.fitting.sieve import RowSet
from zipcli.inference.rival_notices import notices_of, of_model, with_usable_remedies
from zipcli.messages import Notice, ZipfitError, capitalised
from zipcli.models import family_named
from zipcli.settings import rules
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings
from zipcli.system.progress import progress


@dataclass(frozen=True)
class Rivals:
    fits: dict[str, Estimate]  # the lowest AIC first
    notices: list[Notice]


def has_own_rivals(settings: Settings) -> bool:
    """Whether one --family and one --zeros then say what the data are, and do not choose a model:
    counts out of trials, or with no zeros."""
    model = model_of(settings)
    if rules.has_trials(settings):
        return model.family.shape is None
    return not model.has_zeros and model.family.rivals == model_of(Settings()).family.rivals


def usual_rivals(
    base: Settings, families: Sequence[str] = (), zero_models: Sequence[str] = ()
) -> dict[str, Settings]:
    """Each takes from the settings what it has a use for."""
    if rules.has_trials(base) and not model_of(base).family.has_trials:
        base = replace(base, family=rules.family_with_trials())
    rivals, usual = {}, model_of(base)
    families = families or usual.family.rivals or [base.family]
    if len({family_named(name).has_trials for name in (*families, base.family)}) > 1:
        raise ZipfitError(
            "Counts out of trials and counts with no top are different data, so their families "
            "cannot be compared. Give --trials only with binomial and betabinomial."
        )
    for zeros, family in product(zero_models or usual.rivals, families):
        settings = replace(base, family=family, zeros=zeros)
        model = model_of(settings)
        if model.is_tied and model.family.simpler and not zero_models:  # a tie is for few data
            continue
        unused = rules.inapplicable(settings).keys() - {"exposure"}
        settings = settings.changed(dict.fromkeys(unused))
        if not model.has_zero_terms:
            settings = replace(settings, x=settings.x + settings.xz, xz=())
        rivals[capitalised(model.title)] = settings
    return rivals


def fit_rivals(rivals: Mapping[str, Settings], table: Table, lenient: bool) -> Rivals:
    """If `lenient`, a formula's zero terms are ignored where they have no place, and a model
    that these data cannot support is left out with a warning."""
    drafts, samples = {}, {}
    for name, settings in rivals.items():
        rules.check(settings)
        drafts[name] = draft_recipe(settings, table, drop_idle_bar=lenient)
        samples[name] = Sample.select(table, drafts[name], settings)
    _check_comparable(rivals, samples)
    for settings in rivals.values():
        check_options_apply(settings, drafts.values())
    shared = np.all([sample.used for sample in samples.values()], axis=0)
    fits, failures = {}, {}
    with progress("Fitting", len(rivals)) as advance:
        for name, settings in rivals.items():
            try:
                fits[name] = fit_samples(
                    settings, drafts[name], OneSample(_on(samples[name], shared))
                )
            except ZipfitError as error:
                if not (lenient and fits):
                    raise
                notice = Notice("model_left_out", str(error), remedies=error.advised)
                failures[name] = of_model(name, with_usable_remedies(notice))
            advance()
    ranked = sorted(fits, key=lambda n: (fits[n].solution.status == "not_converged", fits[n].aic))
    fits = {name: fits[name] for name in ranked}
    with progress("Diagnosing"):
        return Rivals(fits, [*notices_of(fits), *failures.values()])


def _check_comparable(rivals: Mapping[str, Settings], samples: Mapping[str, Sample]) -> None:
    (name, first), *others = samples.items()
    same = partial(np.array_equal, equal_nan=True)
    for other_name, other in others:
        for key in ("y", "frequencies", "weights"):
            a, b = getattr(first, key), getattr(other, key)
            if a is not b and (a is None or b is None or not same(a, b)):
                raise ZipfitError(
                    f"{name} and {other_name} differ in their {'counts' if key == 'y' else key}, "
                    "so their likelihoods cannot be compared. Give them the same."
                )
    truncated = [name for name, settings in rivals.items() if not model_of(settings).has_zeros]
    if 0 < len(truncated) < len(rivals):
        raise ZipfitError(
            f"{truncated[0]} is truncated and leaves out the zeros, so its likelihood cannot be "
            "compared with the others'. Put a hurdle model in its place, which has the same count "
            "part and also fits the zeros."
        )


def _on(sample: Sample, shared: Mask) -> Sample:
    dropped = dict(sample.dropped)
    if (extra := sample.used & ~shared).any():
        dropped["no place in another of the models"] = RowSet.of(extra, sample.table)
    return replace(sample, used=shared, predicted=shared, dropped=dropped)
