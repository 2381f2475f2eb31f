"""How a quantity depends on a variable, as far as the model's structure decides that."""

from collections.abc import Collection

import numpy as np

from zipcli.design.expression import Expression, columns_in
from zipcli.design.features import Feature, Numeric
from zipcli.design.held import variables_of
from zipcli.design.recipe import Part, Recipe, trial_columns
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.quantities import Target
from zipcli.models.jet import COUNT, ZERO, Channel, Predictors


def parts_moved(fitted: FittedModel, target: Target, name: str) -> frozenset[Channel]:
    """Return the parts through which a variable can change a quantity. There may be none."""
    recipe, is_typical = fitted.recipe, fitted.given and fitted.given.mode == "typical"

    def has_variable(part: Part) -> bool:
        features = [*(part.features if is_typical else part.all_features), *part.offsets]
        return name in _variables(features) | _other_columns(recipe, part)

    return frozenset(c for c in parts_read(fitted, target) if has_variable(recipe.parts[c]))


def parts_read(fitted: FittedModel, target: Target) -> set[Channel]:
    """Return the parts whose linear predictors appear in the quantity's formula."""
    model, recipe, given = fitted.model, fitted.recipe, fitted.given
    if target.as_ratio and recipe.trials == 1:
        return set()  # a positive count out of one trial is 1
    at: Predictors = {channel: np.full(1, 0.5) for channel in model.channels}
    trials = np.full(1, 2.0) if model.family.has_trials else None
    found = set(target.function(model, at, trials).first)
    if target.as_ratio and given and given.mode == "population":
        # With correlated effects, the zero part decides which groups give the positive counts.
        channels = given.structure.channels
        if any({COUNT, ZERO} <= {channels[e] for e in own} for own in given.structure.sets):
            found.add(ZERO)
    return found & recipe.parts.keys()


def acts_through_coefficients(recipe: Recipe, name: str, channels: Collection[Channel]) -> bool:
    """Say whether coefficients of zero would take away a variable's effect on these parts."""
    for part in (recipe.parts[channel] for channel in channels):
        slopes = [feature for term in part.random for feature in term.design.features]
        if name in _variables([*slopes, *part.offsets]) | _other_columns(recipe, part):
            return False
    return True


def _variables(features: Collection[Feature]) -> set[str]:
    return {name for feature in features for name in variables_of(feature)}


def _other_columns(recipe: Recipe, part: Part) -> set[str | None]:
    """Return the columns that a part uses as its exposure, absorbed factor or trials."""
    exposure = recipe.exposure if part.has_exposure else None
    return {exposure, part.absorb.label if part.absorb else None, *trial_columns(recipe.trials)}


def is_curved(fitted: FittedModel, target: Target, name: str) -> bool:
    """Say whether a numeric variable changes the quantity through a predictor that is not a
    straight line in it, as with a spline, a power or a logarithm."""
    parts = (fitted.recipe.parts[channel] for channel in parts_moved(fitted, target, name))
    return any(
        sum(_degree_of_feature(feature, name) for feature in term) > 1
        for part in parts
        for term in part.terms
    )


def _degree_of_feature(feature: Feature, name: str) -> int:
    if not isinstance(feature, Numeric) or name not in feature.names:
        return 0
    is_line = feature.curve in (None, "scale") or (feature.curve and len(feature.suffixes) == 1)
    return _degree(feature.expression, name) if is_line else 2


def _degree(expression: Expression, name: str) -> int:
    """Return 0 if an expression is free of a column, 1 if it is linear in it, and else more."""
    if name not in columns_in(expression):
        return 0
    match expression:
        case ("column", _):
            return 1
        case ("+" | "-", *operands):
            return max(_degree(operand, name) for operand in operands)
        case ("*", *operands):
            return sum(_degree(operand, name) for operand in operands)
        case ("/", numerator, denominator) if name not in columns_in(denominator):
            return _degree(numerator, name)
    return 2
