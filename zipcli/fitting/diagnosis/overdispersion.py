"""Noticing that counts vary more, or less, than a family with no shape allows.

Whatever the zeros do, the positive counts follow the truncated distribution. Their squared
residuals over their variances is the factor by which a sandwich would raise a variance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from zipcli.arrays import Floats
from zipcli.fitting.diagnosis.alternatives import robust_errors
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.remedies import offer
from zipcli.fitting.zero_models import offsets_in_count_part
from zipcli.messages import Notice, Remedy, advice
from zipcli.models.jet import COUNT, Jet
from zipcli.solver.blocks import Block, each_block
from zipcli.solver.covariance import RowCovariance
from zipcli.solver.layout import Layout
from zipcli.solver.mixed.integral import term_given
from zipcli.solver.objective import RowTerm, log_density
from zipcli.solver.starts import positive_counts_only

_MATTERS_FROM = 1.2  # errors this much too small make 95% limits cover 90%
_SURE_FROM_Z = 3.0
_SEED = 1


@dataclass(frozen=True)
class _Spread:
    squares: float  # of the residuals
    expected: float  # what those would sum to if the model were right
    variance: float  # of that sum

    @property
    def factor(self) -> float:
        return math.sqrt(self.squares / self.expected) if self.expected > 1e-8 else 0.0

    @property
    def is_sure(self) -> bool:
        """As a scaled chi-square with these moments, by Wilson and Hilferty's cube root."""
        spread = self.variance / (3 * self.expected) ** 2
        return bool(abs(self.factor ** (2 / 3) - 1 + spread) > _SURE_FROM_Z * math.sqrt(spread))


def overdispersion_notices(estimate: Estimate) -> Iterator[Notice]:
    problem, model, family = estimate.problem, estimate.model, estimate.model.family
    is_heeded = family.shape or estimate.settings.is_robust
    if is_heeded or estimate.solution.status == "not_converged":
        return
    # The rows' leverages cost more than all the rest, so first allow for them generously.
    totals, rough = problem.totals, _spread(estimate, None)
    counted = totals.observations - totals.zero_observations * (not model.is_plain)
    may_be_less = family.tighter and 0 < rough.factor < 1 / _MATTERS_FROM
    if (
        rough.factor**2 < _MATTERS_FROM**2 * (1 - 3 * estimate.parameters / counted)
        and not may_be_less
    ):
        return
    is_mixed = bool(estimate.recipe.random_terms)
    spread = rough if is_mixed else _spread(estimate, estimate.covariance.for_rows())
    if model.is_marginal:
        yield from _of_marginal_means(estimate, spread)
        return
    if may_be_less and 0 < spread.factor < 1 / _MATTERS_FROM and spread.is_sure:
        remedies = _remedies(estimate, family.tighter)
        message = (
            f"The counts vary less than a {family.title} distribution allows, so the count part's "
            f"standard errors are about {1 / spread.factor:.1f} times too large."
            + advice("Use", *remedies)
        )
        yield Notice("underdispersion", message, {"factor": spread.factor}, remedies)
    if spread.factor < _MATTERS_FROM or not spread.is_sure:
        return
    remedies = _remedies(estimate, family.richer)
    may_be_zeros = model.is_plain and totals.zero_observations
    inflated = (
        offer(estimate, zeros="inflated", **offsets_in_count_part(estimate))
        if may_be_zeros
        else None
    )
    limits = " and limits" * (estimate.settings.ci != "bootstrap")
    errors = (
        "standard errors of count terms that vary within groups"
        if is_mixed
        else "count part's standard errors"
    )
    yield Notice(
        "overdispersion",
        f"The counts vary more than a {family.title} distribution allows, so the "
        f"{errors} are about {spread.factor:.1f} times too small, and "
        f"{'their' if is_mixed else 'its'} p-values{limits} overstate the evidence."
        + advice("Use", *remedies)
        + advice("If extra zeros are the cause, use", inflated),
        {"factor": spread.factor},
        [*remedies, inflated],
    )


def _remedies(estimate: Estimate, family: str | None) -> list[Remedy | None]:
    return [offer(estimate, family=family) if family else None, robust_errors(estimate)]


def _of_marginal_means(estimate: Estimate, spread: _Spread) -> Iterator[Notice]:
    """Their errors come from the zeros too, so the factor for mu is not theirs."""
    family, is_more = estimate.model.family, spread.factor > 1
    if spread.factor and spread.is_sure and abs(math.log(spread.factor)) > math.log(_MATTERS_FROM):
        remedies = _remedies(estimate, family.richer if is_more else family.tighter)
        yield Notice(
            "overdispersion" if is_more else "underdispersion",
            f"The positive counts vary {'more' if is_more else 'less'} than a {family.title} "
            "distribution allows, so the estimates and their errors may be off."
            + advice("Use", *remedies),
            remedies=remedies,
        )


def _spread(estimate: Estimate, covariance: RowCovariance | None) -> _Spread:
    problem = estimate.problem
    term = log_density if estimate.model.is_plain else positive_counts_only
    of_rows: RowTerm = partial(term, problem.model)
    if estimate.recipe.random_terms:
        # Predicted effects leave residuals too small. A draw from their posterior does not.
        posterior = estimate.posterior
        of_rows = partial(term_given, of_rows, posterior.structure, posterior.drawn(_SEED))
    of_block = partial(
        _block_spread,
        of_rows,
        int(not estimate.model.is_plain),
        problem.layout,
        estimate.solution.point.theta,
        covariance,
    )
    squares, expected, variance = np.sum(each_block(problem.store, of_block), axis=0).tolist()
    unit = problem.totals.unit
    return _Spread(squares / unit, expected / unit, variance / unit**2)


def _block_spread(
    term: RowTerm,
    least_count: int,
    layout: Layout,
    theta: Floats,
    covariance: RowCovariance | None,
    block: Block,
) -> Floats:
    at = layout.predictors(theta, block)
    jet = term(block, at)
    if COUNT not in jet.first:
        return np.zeros(3)
    residuals, variances = jet.first[COUNT], np.maximum(-jet.second[COUNT, COUNT], 0)
    weights = block.weighted(1.0)
    each = weights if block.frequencies is None else weights / block.frequencies
    left: Floats | float = 1.0  # the share of a row's variance that the fit leaves in its residual
    if covariance is not None:
        leverages = covariance.variance(layout, block, Jet.variable(COUNT, at[COUNT]))
        left = np.clip(1 - each * variances * leverages, 0, 1)
    # Twice the squared variance, as for a normal residual, and the Poisson's fourth cumulant.
    of_square = each * variances * (2 * variances + 1)
    squares, expected = residuals**2, left * variances
    if (trials := block.counts.trials) is not None:
        # The mean of a count with two possible values fixes its variance, so it shows no excess.
        is_binary = trials - least_count <= 1
        squares, of_square = np.where(is_binary, expected, squares), of_square * ~is_binary
    return np.asarray(np.array([squares, expected, left * of_square]) @ weights)
