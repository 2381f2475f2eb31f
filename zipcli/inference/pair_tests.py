"""Which pairs of rival models can validly be tested against each other, and those tests."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.effects import correlated_sets, effects_of
from zipcli.design.features import Inputs
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel, predictors_of
from zipcli.fitting.sample import read_inputs
from zipcli.inference.p_values import boundary_p, chi_square_p, two_sided_p
from zipcli.inference.term_tests import twice_the_gain
from zipcli.models.family import Counts
from zipcli.models.jet import COUNT, DISPERSION, ZERO, Channel


@dataclass(frozen=True)
class PairTest:
    """Of a nested pair, the first is the larger. A positive Vuong statistic favours the first."""

    first: str
    second: str
    test: str
    statistic: float
    df: int | None
    distribution: str
    p_value: float


def pairwise_tests(fits: Mapping[str, Estimate]) -> Iterator[PairTest]:
    usable = [name for name, fit in fits.items() if fit.solution.status != "not_converged"]
    unnested = []
    for pair in combinations(usable, 2):
        small, large = sorted(pair, key=lambda name: fits[name].parameters)
        edges = _edges(fits[small], fits[large])
        df = fits[large].parameters - fits[small].parameters
        if edges is None:
            unnested.append(pair)
        elif edges <= 1 and df:
            statistic = twice_the_gain(fits[large].solution, fits[small].solution)
            if math.isnan(statistic):
                continue
            name, tail = ("chi-bar", boundary_p) if edges else ("chi-square", chi_square_p)
            yield PairTest(large, small, "lr", statistic, df, name, tail(statistic, df))
    for first, second in unnested:
        if _suits_vuong(fits[first], fits[second]):
            yield from _vuong(first, second, fits)


def _is_constant(fit: Estimate, channel: Channel) -> bool:
    """Whether the part has only an intercept, apart from any offset."""
    part = fit.recipe.parts[channel]
    return part.has_intercept and fit.problem.layout.width(channel) == 1


def _inputs(fit: Estimate) -> Inputs:
    sample = fit.samples.whole("zipfit compare")
    return read_inputs(fit.recipe, sample.table).take(sample.rows)


def _working(fit: Estimate, channel: Channel) -> Floats:
    return FittedModel.bare(fit).per_row(_inputs(fit), lambda block: block.matrix(channel))


def _generators(fit: Estimate, channel: Channel) -> Floats:
    """Rows that lie in a space only if the part's whole space does."""
    rows, absorb = _working(fit, channel), fit.recipe.parts[channel].absorb
    if absorb is None:
        return rows
    return np.vstack([rows, np.sin(1.7 * _inputs(fit).codes[absorb.label] ** 1.5 + 1)])


def _offset(fit: Estimate, channel: Channel) -> Floats:
    inputs = _inputs(fit)
    offset = fit.recipe.offset(channel, inputs)
    return np.zeros(inputs.size) if offset is None else np.asarray(offset)


def _spans(fit: Estimate, channel: Channel, vectors: Floats) -> bool:
    """Whether the part's columns can make these vectors, whatever the terms are called."""
    weights, absorb = (
        fit.samples.whole("zipfit compare").used_weights,
        fit.recipe.parts[channel].absorb,
    )
    rest, columns = vectors, _working(fit, channel)
    if absorb is not None:
        codes = _inputs(fit).codes[absorb.label]
        totals = np.bincount(codes, weights)
        rest = np.array([v - (np.bincount(codes, weights * v) / totals)[codes] for v in vectors])
    rest = rest - (rest * weights) @ columns.T @ columns / weights.sum()
    return bool(np.abs(rest).max(initial=0) <= 1e-6 * np.abs(vectors).max(initial=1))


def _within(small: Estimate, large: Estimate, channel: Channel, sign: int = 1) -> bool:
    gap = sign * _offset(small, channel) - _offset(large, channel)
    return _spans(large, channel, np.vstack([_generators(small, channel), gap]))


def _edges(small: Estimate, large: Estimate) -> float | None:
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
    if is_simpler and large.problem.layout.width(DISPERSION) > 1:
        return math.inf  # the shape's slopes vanish with it
    return zeros + random + is_simpler


def _is_shape_within(small: Estimate, large: Estimate) -> bool:
    """A family with no shape stands where the larger one's predictor is 0."""
    size = _inputs(small).size
    needed = np.array([np.full(size, 1.0 * bool(small.model.family.shape)), np.zeros(size)])
    if DISPERSION in small.recipe.parts:
        needed = np.vstack([_generators(small, DISPERSION), _offset(small, DISPERSION)])
    if DISPERSION not in large.recipe.parts:
        return bool(np.ptp(needed, axis=1).max() < 1e-9)
    needed[-1] -= _offset(large, DISPERSION)
    return _spans(large, DISPERSION, needed)


def _random_edges(small: Estimate, large: Estimate) -> float | None:
    if not small.recipe.random_terms and not large.recipe.random_terms:
        return 0
    (few, few_pairs), (many, many_pairs) = map(_random_parameters, (small, large))
    if not (few <= many and few_pairs <= many_pairs):
        return None
    is_alike = (small.recipe.is_gamma, small.integration) == (
        large.recipe.is_gamma,
        large.integration,
    )
    a, b = small.model, large.model
    # A hurdle or a tie can imitate another model's zeros only through fixed terms.
    has_same_zeros = type(a) is type(b) or (a.is_plain and b.is_mixture)
    has_same_link = (a.link, a.models_zero) == (b.link, b.models_zero)
    if few and not (is_alike and has_same_zeros and (has_same_link or not a.has_zero_part)):
        return None
    return len(many - few)


def _random_parameters(fit: Estimate) -> tuple[set[str], set[frozenset[str]]]:
    """The effects by name, and the pairs of them that are correlated."""
    names, sets = [effect.sd_name for effect in effects_of(fit.recipe)], correlated_sets(fit.recipe)
    return set(names), {
        frozenset((names[a], names[b])) for s in sets for a, b in combinations(s, 2)
    }


def _zero_edges(small: Estimate, large: Estimate) -> float | None:
    a, b = small.model, large.model
    if not b.has_zero_part:
        return None if a.has_zero_part else 0
    if b.is_marginal or a.is_marginal:
        # One's count predictor is the other's plus log(1 - pi), which the larger must then span.
        is_shifted = a.has_zero_part and a.is_marginal != b.is_marginal
        if is_shifted and not _spans(large, COUNT, _any_function_of(small, a.is_tied)[None]):
            return None
    if not a.has_zero_part:
        if b.is_mixture:
            return 1 if not b.is_tied and _is_constant(large, ZERO) else math.inf
        contains = b.has_cells or _is_saturated(large, small) or _has_plain_zeros(large, small)
        return 0 if contains else None
    if a.is_two_step or b.is_two_step:
        return math.inf  # two steps do not maximise the likelihood
    sign = 1 if a.models_zero == b.models_zero else -1
    same_link = b.link.name == (a.link.name if sign == 1 else a.link.mirror)
    if a.is_tied and b.is_tied:
        same_offset = np.array_equal(_offset(small, ZERO), _offset(large, ZERO))
        has_form = a.form == b.form or b.has_zero_constant
        return 0 if same_link and sign == 1 and same_offset and has_form else None
    if b.is_tied or (a.pi_is_all_zeros and b.is_mixture):
        return None
    if _is_saturated(large, small):
        return 0
    if not same_link or a.pi_is_all_zeros != b.pi_is_all_zeros:
        return None
    tied = np.vstack([_generators(small, COUNT), _offset(small, COUNT)])
    is_free = not a.is_tied or _spans(large, ZERO, tied)
    return 0 if is_free and _within(small, large, ZERO, sign) else None


def _is_saturated(large: Estimate, small: Estimate) -> bool:
    """Whether the zero part can be any function of what the smaller model's zero predictor, or for
    a hurdle its P(0), depends on. It can then imitate any link."""
    needs_p0 = large.model.pi_is_all_zeros and not small.model.pi_is_all_zeros
    curved = _any_function_of(small, needs_p0 or small.model.is_tied, needs_p0)
    return _spans(large, ZERO, np.array([curved, _offset(large, ZERO)]))


def _any_function_of(fit: Estimate, every_part: bool, with_trials: bool = False) -> Floats:
    """Of the zero part's columns, or of every part's."""
    channels = list(fit.recipe.parts) if every_part else [ZERO]
    sources = [x for c in channels for x in (_generators(fit, c), _offset(fit, c))]
    if with_trials and (trials := fit.recipe.trials_of(_inputs(fit))) is not None:
        sources.append(trials)
    stacked = np.vstack(sources)
    return np.asarray(np.sin(np.cos(np.arange(len(stacked))) @ stacked + 1))


def _has_plain_zeros(hurdle: Estimate, plain: Estimate) -> bool:
    """A Poisson count is positive with probability 1 - exp(-exp(eta)), which is the cloglog."""
    link, sign = hurdle.model.link, -1 if hurdle.model.models_zero else 1
    if plain.model.family.nonzero_link != (link.name if sign == 1 else link.mirror):
        return False
    gap = sign * _offset(plain, COUNT) - _offset(hurdle, ZERO)
    return _spans(hurdle, ZERO, np.vstack([_generators(plain, COUNT), gap]))


def _suits_vuong(a: Estimate, b: Estimate) -> bool:
    """Never a model with a zero part against one without: that would be a test of inflation,
    and the null hypothesis would lie on the edge of the larger model."""
    if a.settings.family != b.settings.family or a.model.is_two_step or b.model.is_two_step:
        return False
    if a.recipe.random_terms or b.recipe.random_terms:  # it needs independent rows
        return False
    are_nested = _edges(a, b) is not None or _edges(b, a) is not None
    return not are_nested and (ZERO in a.recipe.parts) == (ZERO in b.recipe.parts)


def _log_densities(fit: Estimate) -> Floats:
    sample = fit.samples.whole("zipfit compare")
    inputs = _inputs(fit)
    at, y = predictors_of(fit, inputs), sample.y[sample.rows]
    model, trials = fit.model, fit.recipe.trials_of(inputs)
    positive = model.log_density(Counts(np.maximum(y, 1), trials), at).value
    return np.asarray(np.where(y == 0, model.log_zero(at, trials).value, positive))


def _vuong(first: str, second: str, fits: Mapping[str, Estimate]) -> Iterator[PairTest]:
    a, b = fits[first], fits[second]
    weights = a.samples.whole("zipfit compare").used_weights
    gaps, size = _log_densities(a) - _log_densities(b), weights.sum()
    total = weights @ gaps
    spread = math.sqrt(weights @ (gaps - total / size) ** 2 / max(size - 1, 1))
    if not spread > 1e-6:  # one model in two guises
        return
    penalties = {
        "vuong": 0,
        "vuong_aic": 1,
        "vuong_bic": math.log(a.problem.totals.observations) / 2,
    }
    for test, penalty in penalties.items():
        z = float(total - penalty * (a.parameters - b.parameters)) / (spread * math.sqrt(size))
        yield PairTest(first, second, test, z, None, "normal", two_sided_p(z))
