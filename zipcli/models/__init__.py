"""What each model is: its per-row densities with their derivatives, its edges and its words.

These lists are the choices of --family and --zeros. They name the classes and do not import them,
so that `zipfit --help` need not wait for NumPy.
"""

from functools import cache
from pkgutil import resolve_name
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from zipcli.models.family import Family
    from zipcli.models.model import Model

FAMILIES = {
    "poisson": "zipcli.models.families.poisson:Poisson",
    "negbin": "zipcli.models.families.negbin:NegativeBinomial",
    "nb1": "zipcli.models.families.nb1:LinearNegativeBinomial",
    "geometric": "zipcli.models.families.geometric:Geometric",
    "genpois": "zipcli.models.families.genpois:GeneralisedPoisson",
    "compois": "zipcli.models.families.compois:ConwayMaxwellPoisson",
    "binomial": "zipcli.models.families.binomial:Binomial",
    "betabinomial": "zipcli.models.families.betabinomial:BetaBinomial",
}
OTHER_NAMES = {"nbinom1": "nb1", "nbinom2": "negbin"}  # glmmTMB's
ZERO_MODELS = {
    "inflated": "zipcli.models.zeros.inflated:Inflated",
    "marginal": "zipcli.models.zeros.marginal:Marginal",
    "hurdle": "zipcli.models.zeros.hurdle:Hurdle",
    "truncated": "zipcli.models.zeros.truncated:Truncated",
    "modified": "zipcli.models.zeros.modified:Modified",
    "tau": "zipcli.models.zeros.tau:Tau",
    "none": "zipcli.models.zeros.plain:Plain",
}
_resolved = cache(resolve_name)


def family_named(name: str) -> "Family":
    family: Family = _resolved(FAMILIES[name])()
    return family


def zero_model_named(name: str) -> "type[Model]":
    kind: type[Model] = _resolved(ZERO_MODELS[name])
    return kind
