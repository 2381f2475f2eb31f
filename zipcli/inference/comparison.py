"""Which pairs of rival models can validly be tested against each other, and those tests."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from zipcli.arrays import Floats
from zipcli.design.features import Factor
from zipcli.design.recipe import Part
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.predictor import predictors_of
from zipcli.fitting.sample import read_inputs
from zipcli.inference.distributions import boundary_p, chi_square_p, two_sided_p
from zipcli.inference.terms import twice_the_gain
from zipcli.inference.tests import has_offsets
from zipcli.models.family import Counts
from zipcli.models.jet import COUNT, ZERO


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
            name, tail = ("chi-bar", boundary_p) if edges else ("chi-square", chi_square_p)
            yield PairTest(large, small, "lr", statistic, df, name, tail(statistic, df))
    for first, second in unnested:
        if _suits_vuong(fits[first], fits[second]):
            yield from _vuong(first, second, fits)


def _span(part: Part) -> set[tuple[tuple[str, bool], ...]]:
    """The terms, apart from their codings. An absorbed factor is a term and an intercept."""
    terms = [*part.terms, *([(), (part.absorb,)] if part.absorb else [])]
    return {tuple(sorted((f.label, isinstance(f, Factor)) for f in term)) for term in terms}


def _offsets(fit: Estimate, part: Part) -> list[str | None]:
    exposure = [fit.recipe.exposure] if part.has_exposure and fit.recipe.exposure else []
    return [*exposure, *sorted(offset.label for offset in part.offsets)]


def _codings(part: Part) -> dict[str, tuple[str, str | None]]:
    return {f.label: (f.scheme, f.reference) for f in part.features if isinstance(f, Factor)}


def _within(small: Estimate, inner: Part, large: Estimate, outer: Part) -> bool:
    span = _span(inner)
    # Where every term has its margins, the coding is no more than a choice of axes.
    has_margins = all(term[:i] + term[i + 1 :] in span for term in span for i in range(len(term)))
    same_columns = has_margins or _codings(inner).items() <= _codings(outer).items()
    return (
        span <= _span(outer) and same_columns and _offsets(small, inner) == _offsets(large, outer)
    )


def _edges(small: Estimate, large: Estimate) -> float | None:
    """None unless `small` is a special case of `large`; else how many of the parameters that it
    fixes lie at the edge of their range, or infinity if no standard distribution applies."""
    a, b = small.settings, large.settings
    families = a.family, b.family
    if families[0] != families[1] and families != ("poisson", "negbin"):
        return None
    if not _within(small, small.recipe.parts[COUNT], large, large.recipe.parts[COUNT]):
        return None
    if small.recipe.trials != large.recipe.trials:
        return None
    zeros = _zero_edges(small, large)
    return None if zeros is None else zeros + (a.family != b.family)


def _zero_edges(small: Estimate, large: Estimate) -> float | None:
    a, b = small.settings, large.settings
    inner, outer = small.recipe.parts.get(ZERO), large.recipe.parts.get(ZERO)
    if inner is None:
        if outer is None or b.zeros == "modified":
            return 0
        if b.zeros == "inflated" and _span(outer) == {()}:
            return 1
        return None if b.zeros == "hurdle" else math.inf
    if outer is None:
        return None
    if "modified" in (a.zeros, b.zeros):
        return math.inf  # two steps do not maximise the likelihood
    same_link = (a.zero_link, a.modelled_state) == (b.zero_link, b.modelled_state) or (
        a.zero_link == b.zero_link in ("logit", "probit") and not _offsets(small, inner)
    )
    if (a.zeros, b.zeros) == ("tau", "inflated"):
        count = small.recipe.parts[COUNT]
        is_free = not has_offsets(small.recipe) and _within(small, count, large, outer)
        return 0 if same_link and is_free and () in _span(outer) else None
    if a.zeros == b.zeros == "tau":
        return 0 if same_link and b.tau_form in (a.tau_form, "linear") else None
    is_constant = _span(inner) == {()} and not _offsets(small, inner)
    nested = (
        a.zeros == b.zeros and (same_link or is_constant) and _within(small, inner, large, outer)
    )
    return 0 if nested else None


def _suits_vuong(a: Estimate, b: Estimate) -> bool:
    """Never a model with a zero part against one without: that would be a test of inflation,
    for which Vuong's distribution is wrong (Wilson, 2015)."""
    kinds = a.settings.zeros, b.settings.zeros
    if a.settings.family != b.settings.family or "modified" in kinds:
        return False
    if _edges(b, a) is not None or (ZERO in a.recipe.parts) != (ZERO in b.recipe.parts):
        return False
    # With a constant mu, a hurdle can imitate any inflated model.
    return kinds[0] == kinds[1] or any(_span(f.recipe.parts[COUNT]) != {()} for f in (a, b))


def _log_densities(fit: Estimate) -> Floats:
    sample = fit.samples.whole("zipfit compare")
    inputs = read_inputs(fit.recipe, sample.table).take(sample.rows)
    at, y = predictors_of(fit, inputs), sample.y[sample.rows]
    model, trials = fit.problem.model, fit.recipe.trials_of(inputs)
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
