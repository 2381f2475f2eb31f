"""Whether one model is a special case of another, judged by what their columns span."""

import math
from itertools import combinations

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.effects import correlated_sets, effects_of
from zipcli.inference.fitted_rows import Rival
from zipcli.models.jet import COUNT, DISPERSION, ZERO, Channel
from zipcli.models.links import LINKS


def _is_constant(fit: Rival, channel: Channel) -> bool:
    """Whether the part has only an intercept, apart from any offset."""
    part = fit.recipe.parts[channel]
    return part.has_intercept and fit.layout.width(channel) == 1


def _within(small: Rival, large: Rival, channel: Channel, sign: int = 1) -> bool:
    gap = sign * small.offset(channel) - large.offset(channel)
    if small.recipe.parts[channel] == large.recipe.parts[channel] and not gap.any():
        return True
    return large.spans(channel, np.vstack([small.typical(channel), gap]))


def edges(small: Rival, large: Rival) -> float | None:
    """None unless `small` is a special case of `large`; else how many of the parameters that it
    fixes lie at the edge of their range, or infinity if no standard distribution applies."""
    is_simpler = small.settings.family == large.model.family.simpler
    is_within = small.settings.family == large.model.family.within
    if not (is_simpler or is_within or small.settings.family == large.settings.family):
        return None
    if not _within(small, large, COUNT) or small.recipe.trials != large.recipe.trials:
        return None
    if not (is_simpler or _is_shape_within(small, large)):
        return None
    zeros, random = _zero_edges(small, large), _random_edges(small, large)
    if zeros is None or random is None:
        return None
    if is_simpler and large.layout.width(DISPERSION) > 1:
        return math.inf  # the shape's slopes vanish with it
    return zeros + random + is_simpler


def _is_shape_within(small: Rival, large: Rival) -> bool:
    """A family with no shape stands where the larger one's predictor is 0."""
    size = small.inputs.size
    needed = np.array([np.full(size, 1.0 * bool(small.model.family.shape)), np.zeros(size)])
    if DISPERSION in small.recipe.parts:
        needed = np.vstack([small.typical(DISPERSION), small.offset(DISPERSION)])
    if DISPERSION not in large.recipe.parts:
        return bool(np.ptp(needed, axis=1).max() < 1e-9)
    needed[-1] -= large.offset(DISPERSION)
    return large.spans(DISPERSION, needed)


def _random_edges(small: Rival, large: Rival) -> float | None:
    if not small.recipe.random_terms and not large.recipe.random_terms:
        return 0
    (few, few_pairs), (many, many_pairs) = map(_random_parameters, (small, large))
    if not (few <= many and few_pairs <= many_pairs):
        return None
    is_alike = (small.recipe.is_gamma, small.estimate.integration) == (
        large.recipe.is_gamma,
        large.estimate.integration,
    )
    a, b = small.model, large.model
    # A hurdle or a tie can imitate another model's zeros only through fixed terms.
    has_same_zeros = type(a) is type(b) or (a.is_plain and b.is_mixture)
    has_same_link = (a.link, a.models_zero) == (b.link, b.models_zero)
    if few and not (is_alike and has_same_zeros and (has_same_link or not a.has_zero_part)):
        return None
    return len(many - few)


def _random_parameters(fit: Rival) -> tuple[set[str], set[frozenset[str]]]:
    """The effects by name, and the pairs of them that are correlated."""
    names, sets = [effect.sd_name for effect in effects_of(fit.recipe)], correlated_sets(fit.recipe)
    return set(names), {
        frozenset((names[a], names[b])) for s in sets for a, b in combinations(s, 2)
    }


def _zero_edges(small: Rival, large: Rival) -> float | None:
    a, b = small.model, large.model
    if not b.has_zero_part:
        return None if a.has_zero_part else 0
    if b.is_marginal or a.is_marginal:
        # One's count predictor is the other's plus log(1 - pi), which the larger must then span.
        is_shifted = a.has_zero_part and a.is_marginal != b.is_marginal
        if is_shifted and not large.spans(COUNT, _any_function_of(small, a.is_tied)[None]):
            return None
    if not a.has_zero_part:
        if b.is_mixture:
            return 1 if not b.is_tied and _is_constant(large, ZERO) else math.inf
        return 0 if b.has_cells or _has_plain_zeros(large, small) else None
    if a.is_two_step or b.is_two_step:
        return math.inf  # two steps do not maximise the likelihood
    sign = 1 if a.models_zero == b.models_zero else -1
    same_link = b.link.name == (a.link.name if sign == 1 else a.link.mirror)
    if a.is_tied and b.is_tied:
        same_offset = np.array_equal(small.offset(ZERO), large.offset(ZERO))
        has_form = a.form == b.form or b.has_zero_constant
        return 0 if same_link and sign == 1 and same_offset and has_form else None
    if b.is_tied or (a.pi_is_all_zeros and b.is_mixture):
        return None
    if _is_saturated(large, small):
        return 0
    if not same_link or a.pi_is_all_zeros != b.pi_is_all_zeros:
        return None
    tied = np.vstack([small.typical(COUNT), small.offset(COUNT)])
    is_free = not a.is_tied or large.spans(ZERO, tied)
    return 0 if is_free and _within(small, large, ZERO, sign) else None


def _is_saturated(large: Rival, small: Rival) -> bool:
    """Whether the zero part can be any function of what the smaller model's zero predictor, or for
    a hurdle its P(0), depends on. It can then imitate any link."""
    needs_p0 = large.model.pi_is_all_zeros and not small.model.pi_is_all_zeros
    sources = needs_p0 or small.model.is_tied, needs_p0
    # A first look mostly shows more different rows than the zero part has parameters.
    size = large.layout.width(ZERO) + large.layout.group_count(ZERO)
    first = _any_function_of(Rival(small.estimate, 10 * size), *sources)
    if len(np.unique(first.round(8))) > 2 * size:
        return False
    curved = _any_function_of(small, *sources)
    return large.spans(ZERO, np.array([curved, large.offset(ZERO)]))


def _any_function_of(fit: Rival, every_part: bool, with_trials: bool = False) -> Floats:
    """Of the zero part's columns, or of every part's."""
    channels = list(fit.recipe.parts) if every_part else [ZERO]
    sources = [x for c in channels for x in (fit.typical(c), fit.offset(c))]
    if with_trials and (trials := fit.recipe.trials_of(fit.inputs)) is not None:
        sources.append(trials)
    stacked = np.vstack(sources)
    return np.asarray(np.sin(np.cos(np.arange(len(stacked))) @ stacked + 1))


def _has_plain_zeros(hurdle: Rival, plain: Rival) -> bool:
    """Say whether the hurdle's zero part can give the plain model's P(0), at any parameters.

    With eta the count predictor, offset included, the link of P(Y > 0) is

        Poisson               cloglog   eta
        NB1                   cloglog   eta + ln(ln(1 + alpha) / alpha)
        generalised Poisson   cloglog   eta - ln(1 + alpha)
        geometric             logit     eta
        binomial              cloglog   ln N + ln(ln(1 + exp(eta)))

    Any other link or family is not linear in eta, and needs a zero part that is saturated. All
    these are analytic in the parameters, so it is enough to try one arbitrary set of them.
    """
    model, at = hurdle.model, plain.arbitrary_predictors
    family, trials = plain.model.family, plain.recipe.trials_of(plain.inputs)
    log_p, log_q = family.log_nonzero(at, trials).value, family.log_zero(at, trials).value
    if model.models_zero:
        log_p, log_q = log_q, log_p
    # Each side of a link keeps its digits only where its probability is the smaller.
    needed = np.where(
        log_p < log_q, model.link.of_log(log_p), -LINKS[model.link.mirror].of_log(log_q)
    )
    return hurdle.spans(ZERO, (needed - hurdle.offset(ZERO))[None])
