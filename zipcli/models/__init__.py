"""Per-row log-densities and their derivatives with respect to the predictors. No matrices."""

from zipcli.models.binomial import Binomial
from zipcli.models.family import Family
from zipcli.models.links import LINKS
from zipcli.models.negbin import NegativeBinomial
from zipcli.models.poisson import Poisson
from zipcli.models.tau import Tau
from zipcli.models.zeros import Hurdle, Inflated, Model, Modified, Plain, Truncated

FAMILIES: dict[str, Family] = {
    "poisson": Poisson(),
    "negbin": NegativeBinomial(),
    "binomial": Binomial(),
}
_ZERO_MODELS: dict[str, type[Model]] = {
    "inflated": Inflated,
    "hurdle": Hurdle,
    "truncated": Truncated,
    "modified": Modified,
    "none": Plain,
}


def build_model(family: str, zeros: str, link: str, zero_param: str, tau_form: str) -> Model:
    pieces = FAMILIES[family], LINKS[link], zero_param == "zero"
    return Tau(*pieces, tau_form) if zeros == "tau" else _ZERO_MODELS[zeros](*pieces)
