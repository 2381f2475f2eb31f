"""Likelihood-ratio tests that some linear combinations of the coefficients are zero."""

import math
from collections.abc import Mapping

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.diagnosis.weights import weights_are_not_counts
from zipcli.fitting.estimate import Estimate, control_of
from zipcli.inference.term_tests import maximised, twice_the_gain
from zipcli.models.jet import ZERO, Channel
from zipcli.solver.search import maximise


def has_likelihood_ratios(estimate: Estimate) -> bool:
    """Say whether a likelihood ratio can stand in for one of this fit's Wald tests."""
    return not (estimate.settings.is_robust or weights_are_not_counts(estimate))


def restricted_test(estimate: Estimate, products: Mapping[Channel, Floats]) -> tuple[int, float]:
    """Return the degrees of freedom and the likelihood ratio of L @ b = 0 in each of some parts.

    `products` holds each part's L.T @ L, where b is the part's working coefficients. There is no
    test if the hypothesis involves an intercept, or the p of a zero-modified model.
    """
    problem, df = estimate.problem.first_step, 0
    for channel, product in products.items():
        first, tiny = int(problem.bases[channel].has_intercept), 1e-12 * np.trace(product)
        if (channel == ZERO and estimate.model.has_cells) or (first and product[0, 0] > tiny):
            return 0, math.nan
        values, vectors = np.linalg.eigh(product[first:, first:])
        free = vectors[:, values <= tiny]
        rotation = np.eye(len(product), first + free.shape[1])
        rotation[first:, first:] = free
        problem, df = problem.within(channel, rotation), df + len(product) - rotation.shape[1]
    if not df:
        return 0, math.nan
    return df, twice_the_gain(maximised(estimate), maximise(problem, control_of(estimate.settings)))
