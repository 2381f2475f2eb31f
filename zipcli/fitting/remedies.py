"""Advice about a fit, offered only if its model and data accept it."""

from typing import Any

from zipcli.design.features import Factor
from zipcli.design.random_terms import with_random_options
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.random.posing import has_independent_sets
from zipcli.messages import Remedy, ZipfitError
from zipcli.models.jet import ZERO
from zipcli.settings.chosen import model_of
from zipcli.settings.options import Settings
from zipcli.settings.remedies import formula_parts, switch
from zipcli.solver.mixed.store import patched


def offer(estimate: Estimate, **changes: Any) -> Remedy | None:
    """Return the remedy that makes these changes to a fit, or None if it would be refused."""
    remedy = switch(estimate.settings, **changes)
    if remedy is None or _is_refused(estimate, estimate.settings.changed(remedy.changes)):
        return None
    return remedy


def _is_refused(estimate: Estimate, settings: Settings) -> bool:
    model, problem = model_of(settings), estimate.problem
    recipe = estimate.recipe.keeping(model.channels)
    if (zero := recipe.parts.get(ZERO)) and model.has_zero_terms:
        is_numeric = not all(isinstance(f, Factor) for f in (*zero.features, *zero.offsets))
        # A formula with no bar gives the zero-modified model one p, whatever its terms.
        is_stated = not settings.formula or len(formula_parts(settings.formula)) > 1
        if model.has_cells and is_numeric and is_stated:
            return True
    if zero and zero.random and model.why_no_zero_effects:
        return True
    try:
        with_random_options(recipe, settings)
    except ZipfitError:
        return True
    if settings.scheduler and _needs_all_rows(settings):
        return True
    if recipe.random_terms and (settings.is_robust or settings.ci == "bootstrap"):
        return not has_independent_sets(patched(problem.store), problem.totals.rows, recipe)
    return False


def _needs_all_rows(settings: Settings) -> bool:
    absorbs = bool(settings.x_absorb or settings.z_absorb)
    return settings.ci == "bootstrap" or (absorbs and settings.is_robust and not settings.cluster)
