"""The model that the settings choose, with its own defaults where they are silent."""

from zipcli.models import family_named, zero_model_named
from zipcli.models.links import LINKS
from zipcli.models.model import Model
from zipcli.settings.options import Settings


def model_of(settings: Settings) -> Model:
    kind = zero_model_named(settings.zeros)
    models_zero = (settings.zero_param or kind.modelled_state) == "zero"
    family, link = family_named(settings.family), LINKS[settings.zero_link]
    return kind(family, link, models_zero, settings.tau_form)


def has_exposure_in_zero(settings: Settings) -> bool:
    if settings.exposure_in:
        return settings.exposure_in == "both"
    return zero_model_named(settings.zeros).has_exposure_in_zero
