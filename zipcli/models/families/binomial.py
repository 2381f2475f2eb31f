"""The binomial distribution, with a logit link for its success probability."""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.family import Counts, Family
from zipcli.models.jet import COUNT, Jet, Predictors
from zipcli.models.links import LINKS

_LOGIT = LINKS["logit"]


class Binomial(Family):
    title = "binomial"
    prefix = "Bn"
    variance = "mu (1 - mu/N)"
    richer: str | None = "betabinomial"
    has_trials = True
    unsupported = dict.fromkeys(
        ("exposure", "exposure_in", "exposure_value"), "--trials gives each row's size"
    )

    axis = "logit of success"
    ratio_of = "odds"
    at_infinite_predictor = (
        "every count that is not zero equals its trials, so the probability goes to 1"
    )

    @property
    def predictor_meaning(self) -> str:
        return f"the logit of the {self.title} probability of a success"

    def ratio_meaning(self, is_the_mean: bool) -> str:
        return "odds ratios of a success"

    def equation(self, predictor: str, trials: str) -> str:
        return f"mu = {trials} * " + _LOGIT.inverse.format(predictor)

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        return Jet.of(COUNT, _LOGIT.log_q(at[COUNT])).scaled(trials)

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        assert counts.trials is not None
        successes = Jet.of(COUNT, _LOGIT.log_p(at[COUNT])).scaled(counts.y)
        return successes + self.log_zero(at, counts.trials - counts.y) + Jet(counts.log_choose)

    def log_mean(self, at: Predictors, trials: Floats | None) -> Jet:
        assert trials is not None
        return Jet.of(COUNT, _LOGIT.log_p(at[COUNT])) + Jet(np.log(trials))

    def dispersion_index(self, at: Predictors, trials: Floats | None) -> Floats:
        return np.asarray(np.exp(_LOGIT.log_q(at[COUNT])[0]))

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        from scipy.special import betainc, expit

        assert trials is not None
        tail = betainc(count + 1, np.maximum(trials - count, 1), expit(at[COUNT]))
        return np.where(count < trials, tail, 0.0)

    def rough_predictor(self, counts: Counts) -> Floats:
        assert counts.trials is not None
        return np.asarray(np.log((counts.y + 0.5) / (counts.trials - counts.y + 0.5)))
