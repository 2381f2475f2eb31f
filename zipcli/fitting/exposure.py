"""The exposure at which incidence and margins are given."""

from zipcli.design.recipe import Recipe
from zipcli.messages import Remedy, ZipfitError
from zipcli.settings.options import Settings


def reported_exposure(recipe: Recipe, settings: Settings) -> float | None:
    """--exposure-value, or None for a model that has no exposure to set."""
    if recipe.exposure_column:
        return settings.exposure_value
    if settings.exposure_value == 1:
        return None
    offsets = " + ".join(o.label for part in recipe.parts.values() for o in part.offsets)
    found = f"only the offset {offsets}, whose scale is not known" if offsets else "none"
    raise ZipfitError(
        f"--exposure-value needs a model with an exposure, and this one has {found}. Remove it, or "
        "fit with --exposure COLUMN or offset(log(COLUMN)); if every row has one unit of exposure, "
        "use a column of ones.",
        remedies=[Remedy({"exposure_value": None})],
    )
