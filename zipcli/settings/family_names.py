"""The value of --family, and what to type for the names that other packages give to models."""

import re
from dataclasses import replace
from typing import Any

from zipcli.messages import Remedy, ZipfitError
from zipcli.models import FAMILIES, OTHER_NAMES
from zipcli.settings.kinds import one_of

_OURS = one_of(FAMILIES.keys(), OTHER_NAMES)
_SAME_FAMILY = {
    **{name: name for name in FAMILIES},
    **OTHER_NAMES,
    **dict.fromkeys(("nb", "nb2", "negbinomial", "negative_binomial"), "negbin"),
    **{"p": "poisson", "b": "binomial", "beta_binomial": "betabinomial", "com_poisson": "compois"},
}
_ZERO_MODEL_OF_PREFIX = {"zero_inflated_": "inflated", "zi": "inflated", "hurdle_": "hurdle"}
_NOT_COUNTS = (
    r"(zi|zero_inflated_|zero_one_inflated_|hurdle_)?"
    r"(gamma|lognormal|beta|beta_family|ordbeta|tweedie|gaussian|normal)"
)


def _read(value: Any, source: str) -> str:
    try:
        return str(_OURS.read(value, source))
    except ZipfitError as error:
        explanation, remedies = _equivalent(re.sub(r"[. -]", "_", str(value).strip().casefold()))
        if not explanation:
            raise error
        message = f"{source} has no choice {value!r}. {explanation}"
        raise ZipfitError(message, remedies=remedies) from None


def _equivalent(name: str) -> tuple[str, list[Remedy]]:
    """Return what to do about a name from glmmTMB, brms or glm, or nothing if it is unknown."""
    if name.startswith("truncated_") and (family := _SAME_FAMILY.get(name.partition("_")[2])):
        hurdle = Remedy({"family": family, "zeros": "hurdle"})
        truncated = Remedy({"family": family, "zeros": "truncated"})
        return (
            f"Use {hurdle} if the data have zeros, as with glmmTMB's ziformula, or {truncated} if "
            "zeros cannot be seen.",
            [hurdle, truncated],
        )
    for prefix, zeros in _ZERO_MODEL_OF_PREFIX.items():
        if name.startswith(prefix) and (family := _SAME_FAMILY.get(name.removeprefix(prefix))):
            remedy = Remedy({"family": family, "zeros": zeros})
            return f"Use {remedy}.", [remedy]
    if name in ("quasipoisson", "quasibinomial"):
        remedy = Remedy({"family": name.removeprefix("quasi"), "zeros": "none", "se": "robust"})
        return f"For the same estimates, with robust standard errors, use {remedy}.", [remedy]
    if name == "bernoulli":
        remedy = Remedy({"family": "binomial", "trials": "1", "zeros": "none"})
        return f"Use {remedy}.", [remedy]
    if len(name) > 1 and name in _SAME_FAMILY:
        remedy = Remedy({"family": _SAME_FAMILY[name]})
        return f"Use {remedy}.", [remedy]
    if re.fullmatch(_NOT_COUNTS, name):
        return "It has no equivalent, since zipfit fits only whole numbers.", []
    return "", []


FAMILY = replace(_OURS, read=_read)
