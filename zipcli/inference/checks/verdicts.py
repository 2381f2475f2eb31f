"""Each check's statistic and p-value, and the range in which it passes."""

import math
from dataclasses import dataclass, replace

import numpy as np

from zipcli.arrays import Floats, Indices
from zipcli.fitting.estimate import Estimate
from zipcli.fitting.fitted_model import FittedModel
from zipcli.inference.checks import residuals
from zipcli.inference.checks.moments import Moments, Probe, moments_of, terms_of
from zipcli.inference.checks.reference import Reference
from zipcli.inference.checks.residuals import DISPERSION, OUTLIERS, SCORES, UNIFORMITY, ZEROS
from zipcli.inference.checks.totals import CheckedRows, Residuals
from zipcli.inference.checks.variables import Variable, variables_of
from zipcli.inference.p_values import chi_square_p
from zipcli.models.jet import Channel
from zipcli.system.progress import progress

_OUTLYING_ROWS, _WIDEST_TAIL = 2.5, 0.025  # expected in each tail, and that tail's probability
_NAMED_OUTLIERS = 3
# A sum of which the fit leaves less than this share of the variance is mostly second-order noise.
_LEAST_LEFT, _LEAST_LEFT_OF_SEVERAL, _LEAST_LEFT_OF_A_SCORE = 1e-3, 0.02, 1e-6
# With fewer zeros expected than this, their number is too discrete for a continuous distribution.
_RARE_ZEROS = 0.5


@dataclass(frozen=True)
class Check:
    check: str
    observed: float = math.nan
    expected: float = math.nan
    statistic: float = math.nan  # standardised, or chi-square if it has degrees of freedom
    p_value: float = math.nan
    df: int | None = None
    # The check passes if `observed` is between these. A one-sided check has no lower bound.
    expected_lower: float = math.nan
    expected_upper: float = math.nan
    along: Variable | None = None  # in which a pattern is sought
    channel: Channel | None = None  # where a pattern is clearest
    rows: tuple[int, ...] = ()  # the furthest outliers

    @property
    def variable(self) -> str | None:
        return self.along.name if self.along else None

    @property
    def is_high(self) -> bool:
        return self.observed > self.expected_upper


def checks_of(estimate: Estimate, fitted: FittedModel) -> list[Check]:
    """Check the estimate's rows against `fitted`, which holds a draw of any random effects."""
    totals, alpha = estimate.problem.totals, estimate.settings.alpha
    tail = min(_OUTLYING_ROWS / totals.observations, _WIDEST_TAIL)
    rows = CheckedRows(fitted, estimate.samples, tail, totals.unit)
    channels, variables = list(estimate.recipe.parts), list(variables_of(rows))
    scores = [SCORES + list(fitted.layout.dense).index(channel) for channel in channels]
    probes = [Probe([DISPERSION], keeps_scores=True)]
    probes += [Probe([ZEROS]), Probe([OUTLIERS]), Probe(UNIFORMITY)]
    probes += [Probe(scores, variable.columns) for variable in variables]
    with progress("Checking", 2) as advance:
        moments = moments_of(rows, estimate.solution.point.freedom, probes)
        advance()
        spread, zeros, far, shape, *patterns = _standardised(rows, moments)
    squares, zeros_seen, zeros_expected, outliers = rows.total(_plain_totals)

    index = 1 + spread.moments.raw[0] / squares
    found = [spread.single("dispersion", index, alpha, squares)]
    if estimate.model.has_zeros:
        seen = totals.zero_weight / totals.unit
        check = zeros.single("zeros", seen, alpha)
        # The plain sum of the rows' chances of a zero is what other reports give. Given drawn
        # effects it is noisy, and the regression on the scores takes that noise out.
        is_noisy = estimate.recipe.random_terms and zeros_expected >= _RARE_ZEROS
        expected = check.expected if is_noisy else seen - zeros.moments.raw[0]
        check = replace(check, expected=max(expected, 0))
        if zeros_expected < _RARE_ZEROS and not estimate.model.pi_is_all_zeros:
            check = _of_rare_zeros(check, zeros_seen, zeros_expected, alpha)
        found.append(check)
    found.append(shape.joint("uniformity", alpha))
    surprise = far.moments.raw[0] + 2 * tail * totals.observations
    furthest = tuple(number for _, number in sorted(outliers)[:_NAMED_OUTLIERS])
    found.append(replace(far.single("outliers", surprise, alpha, sides=1), rows=furthest))
    pairs = zip(variables, patterns, strict=True)
    return found + [_of_pattern(variable, sums, channels, alpha) for variable, sums in pairs]


def _plain_totals(rows: Residuals) -> tuple[float, float, float, list[tuple[float, int]]]:
    """Return the expected sum of squares, the unweighted zeros seen and expected, and the furthest
    outliers, each as minus its residual and its row's number."""
    stretch, frequencies = rows.stretch, rows.stretch.frequencies
    surprises = rows.observed[OUTLIERS]
    order = np.argsort(-surprises.round(6), kind="stable")[:_NAMED_OUTLIERS]
    return (
        float(residuals.squares_expected(stretch.distribution) @ (frequencies * rows.weights)),
        float(frequencies @ (stretch.y == 0)),
        float((frequencies * stretch.distribution.probability(0)).sum()),
        [(-surprises[i].round(6), int(stretch.numbers[i])) for i in order if surprises[i] > 0],
    )


@dataclass(frozen=True)
class _Standardised:
    """A probe's sums, turned into uncorrelated ones of variance 1. There may be none left."""

    moments: Moments
    standardiser: Floats
    terms: Floats  # as binned_terms gives them

    def single(
        self, name: str, observed: float, alpha: float, divisor: float = 1, sides: int = 2
    ) -> Check:
        """Test one sum. `observed` is a constant plus that sum over `divisor`."""
        expected = observed - self.moments.centred[0] / divisor
        if not len(self.standardiser):
            return Check(name, observed, expected)
        z, sd = float(self.standardiser[0] @ self.moments.centred), 1 / self.standardiser.item()
        # Conditioning would understate the chance of a far count, so only the lower tail has it.
        for_lower = for_upper = Reference.of_sum(self.terms)
        if self.moments.probe.keeps_scores:
            for_lower = Reference.of_sum_given_score(self.terms, self.moments.explained[0])

        def bound(reference: Reference, is_upper: bool) -> float:
            gap = reference.critical_value(alpha / sides, is_upper) * sd / divisor
            return float(max(expected + gap, 0))

        p_value, lower = for_upper.tails(z)[1], math.nan
        if sides == 2:
            p_value = min(2 * for_lower.tails(z)[0], 2 * p_value, 1.0)
            lower = bound(for_lower, False)
        return Check(name, observed, expected, z, p_value, None, lower, bound(for_upper, True))

    def joint(self, name: str, alpha: float) -> Check:
        if not (df := len(self.standardiser)):
            return Check(name)
        statistic = _squared_length(self.standardiser, self.moments.centred)
        reference = Reference.of_squared_length(self.terms, df)
        p_value, upper = reference.tails(statistic)[1], reference.critical_value(alpha)
        return Check(name, statistic, df, statistic, p_value, df, expected_upper=upper)


def _standardised(rows: CheckedRows, moments: list[Moments]) -> list[_Standardised]:
    sums = [(own, _standardiser(own)) for own in moments]
    return [_Standardised(*own, t) for own, t in zip(sums, terms_of(rows, sums), strict=True)]


def _standardiser(moments: Moments, places: Indices | None = None) -> Floats:
    """Return, as rows, the combinations of these sums that the fit leaves free to vary."""
    chosen = np.arange(len(moments.raw)) if places is None else places
    raw, left = (m[np.ix_(chosen, chosen)] for m in (moments.raw_covariance, moments.covariance))
    if not np.isfinite(left).all():
        return np.zeros((0, len(chosen)))
    if len(moments.raw) == 1:
        is_left = left.item() > max(_LEAST_LEFT * raw.item(), 1e-12)
        return left**-0.5 if is_left else np.zeros((0, 1))
    variances, axes = np.linalg.eigh(raw)
    is_real = variances > max(1e-6, 1e-9 * variances.max(initial=0))
    standard = axes[:, is_real] / np.sqrt(variances[is_real])
    shares, turned = np.linalg.eigh(standard.T @ left @ standard)
    is_kept = shares > (_LEAST_LEFT_OF_A_SCORE if moments.probe.columns else _LEAST_LEFT_OF_SEVERAL)
    return np.asarray(standard @ turned[:, is_kept] / np.sqrt(shares[is_kept])).T


def _squared_length(standardiser: Floats, sums: Floats) -> float:
    return float(((standardiser @ sums) ** 2).sum())


def _of_rare_zeros(check: Check, seen: float, expected: float, alpha: float) -> Check:
    """Refer the number of zeros to the Poisson distribution. Too few are then impossible, so
    the test is one-sided, and exact but for the fitting, which can only make it cautious."""
    from scipy.special import gammainc

    most = 0
    while gammainc(most + 1, expected) >= alpha:
        most += 1
    p_value = float(gammainc(seen, expected)) if seen else 1.0
    weight = check.observed / seen if seen else 1.0
    return replace(check, p_value=p_value, expected_lower=0.0, expected_upper=most * weight)


def _of_pattern(
    variable: Variable, sums: _Standardised, channels: list[Channel], alpha: float
) -> Check:
    def p_value(places: Indices) -> float:
        if not len(own := _standardiser(sums.moments, places)):
            return math.inf
        return chi_square_p(_squared_length(own, sums.moments.centred[places]), len(own))

    parts = np.split(np.arange(len(sums.moments.raw)), len(channels))
    clearest = channels[int(np.argmin([p_value(places) for places in parts]))]
    return replace(sums.joint("pattern", alpha), along=variable, channel=clearest)
