"""Which pairs of rival models can validly be tested against each other, and those tests."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.sample import Sample
from zipcli.inference.fitted_rows import Rival
from zipcli.inference.nested_wald import nested_wald
from zipcli.inference.nesting import edges
from zipcli.inference.p_values import boundary_p, chi_square_p, two_sided_p
from zipcli.inference.term_tests import twice_the_gain
from zipcli.models.jet import ZERO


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


def most_robust(fits: Mapping[str, Estimate]) -> Estimate | None:
    """Return the fit whose robust errors the tests follow: the one with the fewest clusters.

    Clustering is a property of the rows, so it holds for every pair if any model declares it.
    """
    robust = [fit for fit in fits.values() if fit.settings.is_robust]
    return min(robust, key=lambda fit: fit.cluster_count or math.inf, default=None)


def pairwise_tests(fits: Mapping[str, Estimate]) -> Iterator[PairTest]:
    usable = [name for name, fit in fits.items() if fit.solution.status != "not_converged"]
    rivals = {name: Rival(fits[name]) for name in usable}
    robust, unnested = most_robust(fits), []
    for pair in combinations(usable, 2):
        small, large = sorted(pair, key=lambda name: fits[name].parameters)
        at_edges = edges(rivals[small], rivals[large])
        df = fits[large].parameters - fits[small].parameters
        if at_edges is None:
            if _suits_vuong(fits[small], fits[large]):
                unnested += [pair] * (edges(rivals[large], rivals[small]) is None)
        elif at_edges <= 1 and df:
            statistic = twice_the_gain(fits[large].solution, fits[small].solution)
            if math.isnan(statistic):
                continue
            name, tail = ("chi-bar", boundary_p) if at_edges else ("chi-square", chi_square_p)
            yield PairTest(large, small, "lr", statistic, df, name, tail(statistic, df))
            is_alike = robust and robust.survey.cluster == fits[large].survey.cluster
            if is_alike and fits[large].settings.is_robust and not at_edges:
                wald = nested_wald(rivals[small], rivals[large])
                if not math.isnan(wald):
                    yield PairTest(large, small, "wald", wald, df, name, chi_square_p(wald, df))
    for first, second in unnested:
        yield from _vuong(first, second, rivals, robust)


def _suits_vuong(a: Estimate, b: Estimate) -> bool:
    """Never a model with a zero part against one without: that would be a test of inflation,
    and the null hypothesis would lie on the edge of the larger model."""
    if a.settings.family != b.settings.family or a.model.is_two_step or b.model.is_two_step:
        return False
    if a.recipe.random_terms or b.recipe.random_terms:  # it needs independent rows
        return False
    return (ZERO in a.recipe.parts) == (ZERO in b.recipe.parts)


def _vuong(
    first: str, second: str, rivals: Mapping[str, Rival], robust: Estimate | None
) -> Iterator[PairTest]:
    a, b = rivals[first].estimate, rivals[second].estimate
    weights = rivals[first].sample.used_weights
    gaps, size = rivals[first].log_densities - rivals[second].log_densities, weights.sum()
    total = weights @ gaps
    spread = math.sqrt(weights @ (gaps - total / size) ** 2 / max(size - 1, 1))
    if not spread > 1e-6:  # one model in two guises
        return
    error = spread * math.sqrt(size)
    if robust:
        error = _robust_error(gaps - total / size, robust.samples.whole("zipfit compare"))
    if not error > 1e-9 * spread * math.sqrt(size):  # every cluster has the same total
        return
    penalties = {
        "vuong": 0,
        "vuong_aic": 1,
        "vuong_bic": math.log(a.problem.totals.observations) / 2,
    }
    for test, penalty in penalties.items():
        z = float(total - penalty * (a.parameters - b.parameters)) / error
        yield PairTest(first, second, test, z, None, "normal", two_sided_p(z))


def _robust_error(deviations: Floats, sample: Sample) -> float:
    """Return the sandwich standard error of a weighted sum over the rows.

    `deviations` are the rows' values less their weighted mean. As in the coefficients' sandwich,
    the units are the clusters, or else the observations, and the variance gets G / (G - 1).
    """
    weighted = sample.used_weights * deviations
    if sample.cluster:
        codes = sample.table.column(sample.cluster).categories.codes[sample.rows]
        units, squares = len(np.unique(codes)), np.bincount(codes, weighted) ** 2
    else:
        units, squares = sample.used_frequencies.sum(), weighted**2 / sample.used_frequencies
    return math.sqrt(squares.sum() * units / max(units - 1, 1))
