"""From settings and a table to the rows and recipe of a fit, refusing what cannot be fitted."""

from functools import partial, reduce

from zipcli.arrays import Floats
from zipcli.data.table import Table
from zipcli.design.features import Inputs
from zipcli.design.plan import draft_recipe, learn_recipe
from zipcli.design.recipe import Recipe
from zipcli.fitting.estimate import Estimate, estimate
from zipcli.fitting.rows import FILTERED, describe_dropped
from zipcli.fitting.sample import OneSample, Sample, Samples, Survey
from zipcli.limits import check_memory
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings


def fit_table(settings: Settings, table: Table) -> Estimate:
    draft = draft_recipe(settings, table)
    return fit_samples(settings, draft, OneSample(Sample.select(table, draft, settings)))


def survey_of(samples: Samples, draft: Recipe) -> Survey:
    return reduce(Survey.__add__, samples.map(partial(Sample.survey, recipe=draft)))


def fit_samples(
    settings: Settings, draft: Recipe, samples: Samples, survey: Survey | None = None
) -> Estimate:
    survey = survey or survey_of(samples, draft)
    _check_rows(settings, survey)

    def fitted_rows() -> tuple[Inputs, Floats]:
        sample = samples.whole("scale, poly or a spline in a formula")
        numbers = {name: sample.table.column(name).numbers for name in draft.numeric_columns}
        return Inputs(sample.table.size, numbers, {}).take(sample.rows), sample.used_frequencies

    recipe = learn_recipe(draft, settings, survey.levels_used, fitted_rows)
    if isinstance(samples, OneSample):
        widths = {part.terms: part.width for part in recipe.parts.values()}
        check_memory(survey.rows_used, sum(widths.values()))
    return estimate(settings, recipe, samples, survey)


def _check_rows(settings: Settings, survey: Survey) -> None:
    if not survey.rows_read:
        raise ZipfitError("The data have a header but no rows.")
    if not survey.rows_used:
        if list(survey.dropped) == [FILTERED]:
            raise ZipfitError(f"No row passes --filter {settings.filter!r}. Check the condition.")
        raise ZipfitError(f"No row is left to fit: {describe_dropped(survey.dropped)}.")
    if survey.cluster and len(survey.levels_used[survey.cluster]) < 2:
        raise ZipfitError(f"--cluster {survey.cluster} has only one cluster. It needs many.")
