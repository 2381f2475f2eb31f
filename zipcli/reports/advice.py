"""What to try when a check fails, in one sentence."""

from zipcli.design.recipe import PART_NAMES
from zipcli.inference.analysis import Analysis
from zipcli.inference.checks.verdicts import Check
from zipcli.messages import listed
from zipcli.models import family_named
from zipcli.models.jet import COUNT, DISPERSION, ZERO


def advice_on(analysis: Analysis, check: Check) -> str:
    if check.check == "uniformity":
        return (
            "The counts do not have the distribution's shape: see where in the rootogram, and try "
            "zipfit compare."
        )
    if check.check == "outliers":
        rows = f"row{'s' * (len(check.rows) > 1)} {listed(check.rows)}"
        return (
            f"Some counts are too extreme for the model, above all in {rows}: check them, and see "
            "--report influence."
        )
    return {"dispersion": _of_dispersion, "zeros": _of_zeros}.get(check.check, _of_pattern)(
        analysis, check
    )


def _of_dispersion(analysis: Analysis, check: Check) -> str:
    family, is_high = analysis.model.family, check.statistic > 0
    remedies = ["more terms", "a random effect"] if is_high else ["another family"]
    tighter = family.tighter or (family.simpler and family_named(family.simpler).tighter)
    if family.shape and not family.shape.rises_with_variance:
        tighter = None
    if other := family.richer if is_high else tighter:
        remedies = [f"--family {other}"]
    if family.shape and DISPERSION not in analysis.estimate.recipe.parts:
        remedies.append("a dispersion part (--d)")
    remedies += ["--se robust"] * (not analysis.settings.is_robust)
    way = "more" if is_high else "less"
    return f"The counts vary {way} than the model allows: try {listed(remedies, last='or')}."


def _has_exposure_in_both(analysis: Analysis) -> bool:
    recipe = analysis.estimate.recipe
    return bool(recipe.exposure and ZERO in recipe.parts and recipe.parts[ZERO].has_exposure)


def _of_zeros(analysis: Analysis, check: Check) -> str:
    model, is_high = analysis.model, check.statistic > 0
    remedy = "--zeros inflated or hurdle" if is_high and model.is_plain else "--zeros hurdle"
    if model.pi_is_all_zeros:
        remedy = "an intercept, or the logit link, in the zero part"
    if _has_exposure_in_both(analysis):
        remedy = f"--exposure-in count, or {remedy}"
    return f"There are {'more' if is_high else 'fewer'} zeros than the model expects: try {remedy}."


def _of_pattern(analysis: Analysis, check: Check) -> str:
    recipe, name, channel = analysis.estimate.recipe, str(check.variable), check.channel or COUNT
    model, label, is_numeric = analysis.model, analysis.label(name), name not in recipe.factors
    is_in = any(name in getattr(f, "names", [f.label]) for f in recipe.parts[channel].features)
    remedy = f"adding {label} to it"
    if channel == ZERO and name == recipe.exposure and _has_exposure_in_both(analysis):
        remedy = "--exposure-in count"
    elif channel == ZERO and (not model.has_zero_terms or (model.has_cells and is_numeric)):
        remedy = f"--zeros inflated or hurdle, with {label} in the zero part"
    elif is_in and is_numeric and check.has_few_values:
        remedy = f"{label} as a factor"
    elif is_in and is_numeric:
        remedy = (
            f"a curve, such as ns({name if name.isidentifier() else f'`{name}`'}, 3) in --formula"
        )
    return f"The {PART_NAMES[channel]} part misses a pattern in {label}: try {remedy}."
