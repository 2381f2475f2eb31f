"""From a draft recipe and its rows to a fit, refusing what cannot be fitted."""

from dataclasses import replace

from zipcli.arrays import Floats
from zipcli.design.columns import stored_width
from zipcli.design.features import Inputs
from zipcli.design.plan import check_compared_levels, learn_recipe, level_orders
from zipcli.design.recipe import Recipe
from zipcli.fitting.estimate import Estimate, estimate
from zipcli.fitting.random.grouping import with_groups
from zipcli.fitting.sample import Samples, Survey, level_codes
from zipcli.fitting.sieve import FILTERED, covariate_numbers, describe_dropped
from zipcli.messages import ZipfitError
from zipcli.settings.options import Settings
from zipcli.system.limits import check_memory


def fit_samples(settings: Settings, draft: Recipe, samples: Samples) -> Estimate:
    survey = samples.survey(draft)
    _check_rows(settings, survey)
    levels = survey.levels_used

    def fitted_rows() -> tuple[Inputs, Floats]:
        sample = samples.whole("scale, poly or a spline in a formula")
        table, orders = sample.table, level_orders(draft, levels)
        numbers = {name: covariate_numbers(table, name) for name in draft.numeric_columns}
        codes = {name: level_codes(table, name, order) for name, order in orders.items()}
        return Inputs(table.size, numbers, codes).take(sample.rows), sample.used_frequencies

    check_compared_levels(draft, survey.levels)
    recipe = learn_recipe(draft, settings, levels, fitted_rows)
    if recipe.random_terms:
        recipe, left_out = with_groups(recipe, samples)
        survey = replace(survey, notices=(*left_out, *survey.notices))
    if samples.local:
        parts = {part.terms: part for part in recipe.parts.values()}.values()
        stored = sum(stored_width(recipe, part) for part in parts)
        check_memory(survey.rows_used, sum(part.width for part in parts), stored)
    return estimate(settings, recipe, samples, survey)


def _check_rows(settings: Settings, survey: Survey) -> None:
    if not survey.rows_read:
        raise ZipfitError("The data have a header but no rows.")
    if not survey.rows_used:
        if list(survey.dropped) == [FILTERED]:
            raise ZipfitError(f"No row passes --filter {settings.filter!r}. Check the condition.")
        dropped = {reason: rows for reason, rows in survey.dropped.items() if reason != FILTERED}
        among = " among those that pass the filter" * (FILTERED in survey.dropped)
        raise ZipfitError(f"No row is left to fit{among}: {describe_dropped(dropped)}.")
    if survey.cluster and len(survey.levels_used[survey.cluster]) < 2:
        raise ZipfitError(f"--cluster {survey.cluster} has only one cluster. It needs many.")
