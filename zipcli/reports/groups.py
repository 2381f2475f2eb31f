"""The report of group effects, and how other reports say what they do with random effects."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from zipcli.design.effects import effects_of
from zipcli.design.recipe import PART_NAMES
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.random.known import GIVEN_TITLES
from zipcli.inference.analysis import Analysis
from zipcli.inference.groups import predicted_effects
from zipcli.messages import listed, percent
from zipcli.reports.table import Caution, Field, Report, Style

_MEANINGS = {
    "groups": "use each group's own predicted effects",
    "population": "are averaged over the distribution of the random effects, as for a new group",
    "typical": "are for a typical group, whose random effects are {}; that is not the average "
    "over groups",
}


def saying_given(report: Report, fitted: FittedModel) -> Report:
    if fitted.given is None:
        return report
    mode = fitted.given.mode
    return replace(
        report,
        title=f"{report.title}, {GIVEN_TITLES[mode]}",
        fields=[*report.fields, Field("given", None, "text", [mode] * len(report))],
        notes=[*report.notes, given_note(fitted)],
    )


def given_note(fitted: FittedModel, subject: str = "These") -> str:
    assert fitted.given is not None
    meaning = _MEANINGS[fitted.given.mode].format("1" if fitted.recipe.is_gamma else "0")
    note = f"{subject} {meaning} (--given {fitted.given.mode})."
    if fitted.given.has_doubt:
        return f"{note} They are averaged over what is not known of those."
    if fitted.given.mode == "groups" and not fitted.recipe.is_gamma:
        return f"{note} Those are shrunk, so over many small groups the means average too low."
    return note


def coefficient_notes(analysis: Analysis) -> Iterator[str]:
    recipe = analysis.estimate.recipe
    if not recipe.random_terms:
        return
    scale = "of the groups' effects on a part's predictor"
    if recipe.is_gamma:
        multiplied = "the odds of a success" if analysis.model.family.has_trials else "mu"
        scale = f"of the groups' gamma multipliers of {multiplied}, whose mean is 1"
    limits = " Its limits are on the log scale" * (analysis.settings.ci == "wald")
    if limits and any(len(item.effects) == 2 for item in analysis.coefficients):
        limits += ", and a correlation's on Fisher's z"
    yield (
        f"An SD is {scale}.{limits}{'.' * bool(limits)} To test SD = 0, use --report tests. The "
        "other coefficients hold within a group."
    )
    if analysis.estimate.integration == "laplace":
        yield Caution(
            "The likelihood is Laplace's approximation; its logarithm is off by about "
            f"{abs(analysis.estimate.integration_error):.2f}."
        )


def groups(analysis: Analysis) -> Report:
    recipe, found = analysis.estimate.recipe, list(predicted_effects(analysis.estimate))
    labelled = effects_of(recipe, analysis.label)
    sizes, level = [len(item.levels) for item in found], percent(analysis.settings.alpha)

    def repeated(values: list[str]) -> list[str]:
        return [value for value, size in zip(values, sizes, strict=True) for _ in range(size)]

    def numbers(key: str, heading: str | None, style: Style = "fixed") -> Field:
        return Field(key, heading, style, np.concatenate([getattr(item, key) for item in found]))

    is_one_factor, effects = len(recipe.random_factors) == 1, [item.effect for item in found]
    fields = [
        Field(
            "factor",
            None if is_one_factor else "Factor",
            "text",
            repeated([effect.factor for effect in effects]),
            repeated([effect.factor for effect in labelled]),
        ),
        Field(
            "level",
            labelled[0].factor if is_one_factor else "Group",
            "text",
            [name for item in found for name in item.levels],
        ),
        Field("part", None, "text", repeated([PART_NAMES[effect.channel] for effect in effects])),
        Field(
            "term",
            "Effect",
            "text",
            repeated([effect.column for effect in effects]),
            repeated([effect.name for effect in labelled]),
        ),
        numbers("rows", "Rows", "integer"),
        numbers("estimate", "Estimate"),
        numbers("std_error", "Standard Error"),
        numbers("lower", f"Lower {level}"),
        numbers("upper", f"Upper {level}"),
        numbers("conditional_sd", None),
    ]
    centre = "mode" if analysis.estimate.integration == "laplace" else "mean"
    notes = [
        f"Each is the {centre} of the group's {'multiplier' if recipe.is_gamma else 'effect'} "
        f"given the data, and so is shrunk towards {int(recipe.is_gamma)}. Errors and limits allow "
        "for the estimated parameters too."
    ]
    if fixed := [item.effect.sd_name for item in found if np.isnan(item.conditional_sd).all()]:
        notes.append(f"With {listed(fixed)} at 0 or undetermined, those effects have no errors.")
    return Report("groups", "Group Effects", fields, notes)
