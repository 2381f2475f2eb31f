"""Saying truthfully what a model is and what each of its parts describes."""

from zipcli.models import FAMILIES
from zipcli.settings.options import Settings

_KINDS = {
    "inflated": "zero-inflated {}",
    "hurdle": "{} hurdle",
    "truncated": "zero-truncated {}",
    "modified": "zero-modified {}",
    "tau": "zero-inflated {} (tau)",
    "none": "{}",
}


def model_name(settings: Settings, capital: bool = True) -> str:
    name = _KINDS[settings.zeros].format(FAMILIES[settings.family].title)
    return name[0].upper() + name[1:] if capital else name


def pi_meaning(settings: Settings) -> str:
    if settings.zeros == "modified":
        return "1 - p, the share of excess zeros (negative where there are too few)"
    if settings.zeros in ("none", "truncated"):
        return "0, as the model has no zero part"
    return "the probability of a zero" if settings.zeros == "hurdle" else _EXCESS


_EXCESS = "the probability of an excess zero"


def modelled_probability(settings: Settings) -> str:
    if settings.modelled_state == "zero":
        return pi_meaning(settings)
    if settings.zeros == "hurdle":
        return "the probability of a count above zero"
    return "the probability of not being an excess zero"


def count_part_meaning(settings: Settings) -> str:
    family = FAMILIES[settings.family]
    quantity = f"the log of mu, the {family.title} mean"
    if settings.family == "binomial":
        quantity = "the logit of the binomial probability of a success"
    where = {
        "none": "",
        "hurdle": " before truncation at zero",
        "truncated": " before truncation at zero",
        "modified": " before the zeros are modified",
    }.get(settings.zeros, " apart from excess zeros")
    return f"{family.prefix}_ terms model {quantity}{where}."


def zero_part_meaning(settings: Settings) -> str | None:
    if settings.zeros in ("none", "truncated"):
        return None
    if settings.zeros == "modified":
        return (
            "p multiplies the probability of every positive count: below 1 there are too many "
            "zeros, above 1 too few. Its z tests p = 1."
        )
    subject = f"the {settings.zero_link} of {modelled_probability(settings)}"
    if settings.zeros == "tau":
        form = {
            "proportional": "-tau eta",
            "additive": "-eta - log(tau)",
            "linear": "Lg_Intercept - tau eta",
        }[settings.tau_form]
        return f"With eta the count predictor, {subject} is {form}."
    direction = "more" if settings.modelled_state == "zero" else "fewer"
    return f"Lg_ terms model {subject}: a positive coefficient means {direction} zeros."
