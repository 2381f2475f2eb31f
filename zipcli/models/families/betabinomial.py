"""The beta-binomial distribution, with a logit link for its mean probability p.

The dispersion predictor is log alpha, where alpha = 1 / (a + b) of the beta distribution. The
probabilities are the binomial's, times three rising products that go to 1 with alpha.
"""

import numpy as np

from zipcli.arrays import Floats
from zipcli.models.families.binomial import Binomial
from zipcli.models.family import Counts
from zipcli.models.jet import COUNT, DISPERSION, FAR, Curve, Jet, Predictors
from zipcli.models.links import LINKS, log_complement
from zipcli.models.rising import log_rising
from zipcli.models.series import survival_by_sums
from zipcli.models.shape import Shape

_LOGIT = LINKS["logit"]
_RARE_BELOW = -9.0  # a logit
_STEP = 1e-4


def _log_alpha(at: Predictors) -> Jet:
    return Jet.variable(DISPERSION, np.clip(at[DISPERSION], -FAR, FAR))


def _rising(counts: Counts, log_alpha: Jet) -> Jet:
    return log_alpha.through(log_rising(counts, log_alpha.value))


class BetaBinomial(Binomial):
    title = "beta-binomial"
    prefix = "BB"
    variance = "mu (1 - mu/N) (1 + N alpha) / (1 + alpha)"
    simpler, richer = "binomial", None
    rivals = ("binomial", "betabinomial")
    shape = Shape(
        "alpha",
        at_infinity="every count is 0 or all of its trials, so each row tells no more than one "
        "trial would. Code them as 0 and 1, and use --family binomial with one trial",
        start=-2.0,
        least_restart=-4.0,
        in_small_groups="alpha comes out too small, and the standard errors with it",
        departure="overdispersion",
        at_zero="The counts vary no more than a binomial distribution allows",
    )
    at_vanishing_mean = "the positive counts are all 1, or alpha alone explains the others"

    def log_zero(self, at: Predictors, trials: Floats | None) -> Jet:
        assert trials is not None
        log_alpha, log_q = _log_alpha(at), Jet.of(COUNT, _LOGIT.log_q(at[COUNT]))
        counts = Counts(np.asarray(trials))
        exact = (
            log_q.scaled(trials) + _rising(counts, log_alpha - log_q) - _rising(counts, log_alpha)
        )
        is_rare = at[COUNT] < _RARE_BELOW
        return exact.replaced(is_rare, _rare_zero(counts, at)) if is_rare.any() else exact

    def log_pmf(self, counts: Counts, at: Predictors) -> Jet:
        assert counts.trials is not None
        log_alpha, failures = _log_alpha(at), np.maximum(counts.trials - counts.y, 0)
        log_p, log_q = (Jet.of(COUNT, side(at[COUNT])) for side in (_LOGIT.log_p, _LOGIT.log_q))
        return (
            (log_p.scaled(counts.y) + _rising(counts, log_alpha - log_p))
            + (log_q.scaled(failures) + _rising(Counts(failures), log_alpha - log_q))
            + (Jet(counts.log_choose) - _rising(counts.of_trials, log_alpha))
        )

    def dispersion_index(self, at: Predictors, trials: Floats | None) -> Floats:
        assert trials is not None
        correlation = np.exp(_LOGIT.log_p(at[DISPERSION])[0])
        return np.asarray(super().dispersion_index(at, trials) * (1 + (trials - 1) * correlation))

    def survival(self, count: Floats, at: Predictors, trials: Floats | None) -> Floats:
        return survival_by_sums(self, count, at, trials)


def _rare_zero(trials: Counts, at: Predictors) -> Jet:
    """Where p is tiny, the two products cancel. log f(0) is the sum of log(1 - p / (1 + j alpha)),
    and so by the midpoint rule that of -p / (1 - p/2 + j alpha)."""
    log_p = Jet.of(COUNT, _LOGIT.log_p(np.minimum(at[COUNT], _RARE_BELOW)))
    log_half = log_p - Jet(np.log(2))
    log_middle = log_half.through(log_complement(log_half.value))
    inner = _log_alpha(at) - log_middle
    return -(log_p - log_middle).exp() * inner.through(_reciprocals(trials, inner.value))


def _reciprocals(trials: Counts, log_alpha: Floats) -> Curve:
    """The sum of 1 / (1 + j alpha)."""
    _, slope, curvature = log_rising(trials, log_alpha)
    above, below = (log_rising(trials, log_alpha + step)[2] for step in (_STEP, -_STEP))
    return trials.y - slope, -curvature, (below - above) / (2 * _STEP)
