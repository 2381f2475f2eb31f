"""Dietz and Böhning's (2000) model. The zero predictor is their p itself, which may exceed 1."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from zipcli.arrays import Floats, Mask
from zipcli.models.family import Counts
from zipcli.models.jet import ZERO, Jet, Predictors
from zipcli.models.model import ZERO_LINK, ZERO_TERMS, Model
from zipcli.models.zeros.truncated import Truncated


class Modified(Model):
    simpler = "none"
    unsupported = dict.fromkeys(
        (*ZERO_TERMS, *ZERO_LINK),
        "p is a constant, or one value for each level of the categorical --z variables",
    )
    why_no_profile = (
        "The zero-modified model is fitted in two steps, so it has no one likelihood to profile."
    )
    why_no_random = "its p has a bound that depends on each row's mu."
    has_cells = is_two_step = True

    title_pattern = "zero-modified {}"
    pi_meaning = "1 - p, the share of excess zeros (negative where there are too few)"
    mu_qualifier = " before the zeros are modified"
    report_notes: ClassVar[Mapping[str, str]] = {
        "terms": "Likelihood ratios are the truncated fit's. A zero line tests equal p.",
        "iterations": "Until the p step, the likelihood is that of the positive counts alone.",
    }

    @property
    def modelled_probability(self) -> str:
        return "the factor on every positive count's probability"

    @property
    def zero_part_meaning(self) -> str:
        return (
            "p multiplies the probability of every positive count: below 1 there are too many "
            "zeros, above 1 too few. Its z tests p = 1."
        )

    def zero_equation(self, zeta: str, eta: str, numbers: Mapping[str, str]) -> str:
        return "; ".join(f"{cell} = {value}" for cell, value in numbers.items())

    @property
    def first_step(self) -> Model:
        return _FirstStep(self.family, self.link, True)

    def log_scale(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet.variable(ZERO, np.maximum(at[ZERO], 1e-100)).log()

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        nonzero = Jet.variable(ZERO, at[ZERO]) * self.family.log_nonzero(at, trials).exp()
        # 1 - p + p f(0) keeps its digits where 1 - p (1 - f(0)) would lose them, and vice versa.
        p, f0 = at[ZERO], np.exp(self.family.log_zero(at, trials).value)
        rest = np.maximum(np.where(p <= 2, 1 - p + p * f0, 1 - nonzero.value), 1e-100)
        return nonzero.through((np.log(rest), -1 / rest, -1 / rest**2))

    def pi(self, at: Predictors) -> Jet:
        return Jet(1.0) - Jet.variable(ZERO, at[ZERO])

    def is_undefined(self, at: Predictors, trials: Floats | None) -> Mask:
        """p may be past a new row's own bound."""
        nonzero = at[ZERO] * np.exp(self.family.log_nonzero(at, trials).value)
        return np.asarray((nonzero > 1 + 1e-9) | self.has_lost_mean(at))


class _FirstStep(Truncated):
    """The truncated likelihood, with a spring that keeps p at 0 and out of the diagnosis."""

    has_count_zeros = True

    def log_density(self, counts: Counts, at: Predictors) -> Jet:
        spring = Jet.of(ZERO, (-0.5 * at[ZERO] ** 2, -at[ZERO], -1.0))
        return spring if counts.are_zero else spring + super().log_density(counts, at)
