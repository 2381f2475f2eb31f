"""The distribution that a check's statistic has if the model is right.

A statistic is a sum with one term for each row, or the squared length of a vector of such sums.
With long-tailed counts or rare zeros, one term can outweigh all the others, and no curve that is
fitted to the sum's moments has the right tails. So the sum is split at its largest term. The model
gives the distribution of that term. The other terms are all smaller, so given the largest,
Pearson's type III curve with their first three cumulants is accurate. The result is a mixture of
such curves, which becomes the normal or chi-square distribution as the rows grow many.

The terms are taken as a Poisson process, whose intensity is the expected number of rows with a term
of each size. That keeps the sum's first three cumulants, and it makes rows and frequencies add up.
"""

from dataclasses import dataclass

import numpy as np

from zipcli.arrays import Floats

# Terms are binned by sign and size, from 2^-6 to 2^26 standard deviations of their sum. Smaller
# ones leave the sum as good as normal, and are never split off.
_BINS_PER_OCTAVE, _LEAST_OCTAVE, _OCTAVES = 6, -6, 32
_BINS = 2 * _BINS_PER_OCTAVE * _OCTAVES
# The expected number of terms that exceed the largest one is exponential, and is cut at these.
_STEPS = np.r_[0:4:0.25, 4:12:0.5, 12:41:2]
_LEAST_SKEWNESS = 1e-3  # the curve is then normal to three digits, and its shape does not overflow


def binned_terms(
    terms: Floats, intensities: Floats, are_squared: bool, scores: Floats | None = None
) -> Floats:
    """Return the powers 0 to 3 of standardised terms, summed with their intensities in each bin.

    The bins run from the smallest terms to the largest, and those of several sets of rows add up.
    If each term v comes with a score u, then the sums of u, u^2, u v and u^2 v follow.
    """
    v, count = terms.ravel(), intensities.ravel()
    octaves = np.log2(np.abs(v) + 1e-300) / (1 + are_squared) - _LEAST_OCTAVE
    sizes = np.clip(octaves * _BINS_PER_OCTAVE, 0, _BINS // 2 - 1).astype(np.intp)
    bins = 2 * sizes + (v > 0)
    summands = [count, first := count * v, second := first * v, second * v]
    if scores is not None:
        u = scores.ravel()
        summands += [count * u, count * u * u, first * u, first * u * u]
    return np.array([np.bincount(bins, summand, _BINS) for summand in summands])


@dataclass(frozen=True)
class Reference:
    """A mixture of Pearson type III curves, each with its weight and first three cumulants."""

    weights: Floats
    means: Floats
    variances: Floats
    thirds: Floats

    @staticmethod
    def of_sum(binned: Floats) -> "Reference":
        """Return the distribution of a sum with mean 0 and variance 1."""
        weights, largest, others = _split_at_largest(binned)
        means = largest[0] + others[0] - binned[1].sum()
        return Reference(weights, means, others[1] + largest[1] - largest[0] ** 2, others[2])

    @staticmethod
    def of_sum_given_score(binned: Floats, score: float) -> "Reference":
        """Return its distribution given that the terms' scores add up to `score`.

        Rare large counts set a sum's regression on its score. In data that lack them the sum is
        still correlated with the score, and the fit takes that part of its variation away too.
        Here the sum and the score are jointly normal in each case of the largest term.
        """
        plain, (score_mean, score_variance, _, mixed) = Reference.of_sum(binned), binned[4:].sum(1)
        if not score_variance > 0:
            return plain
        _, largest, others = _split_at_largest(binned)
        gaps = score - (largest[3] + others[3] - score_mean)
        spreads = np.maximum(others[4] + largest[4] - largest[3] ** 2, 1e-12 * score_variance)
        slopes = (others[5] + largest[5] - largest[0] * largest[3]) / spreads
        left = np.clip(1 - slopes**2 * spreads / np.maximum(plain.variances, 1e-24), 1e-6, 1)
        logs = np.log(plain.weights + 1e-300) - (gaps**2 / spreads + np.log(spreads)) / 2
        weights = np.exp(logs - logs.max())
        # The sum has been corrected for its bias, and conditioning would count this part again.
        means = plain.means + slopes * gaps + mixed / score_variance / 2
        return Reference(
            weights / weights.sum(), means, plain.variances * left, plain.thirds * left**1.5
        )

    @staticmethod
    def of_squared_length(binned: Floats, df: int) -> "Reference":
        """Return the distribution for `df` standardised sums, from their terms' squared lengths.

        The cumulants are those of the noncentral chi-square distribution, plus what the higher
        moments of the smaller terms add if those point in all directions alike.
        """
        weights, (largest, *_), (second, fourth, sixth) = _split_at_largest(binned)
        each = second / df
        variances = 2 * each * (second + 2 * largest) + fourth
        thirds = 8 * each**2 * (second + 3 * largest) + 12 * fourth * (each + largest / df) + sixth
        return Reference(weights, largest + second, variances, thirds)

    def tails(self, value: float) -> tuple[float, float]:
        """Return the probabilities of a smaller value and of a larger one."""
        from scipy.special import gammainc, gammaincc

        sd = np.sqrt(np.maximum(self.variances, 1e-24))
        skewness, is_left = np.abs(self.thirds) / sd**3, self.thirds < 0
        root = 2 / np.maximum(skewness, _LEAST_SKEWNESS)
        z = np.where(is_left, -1, 1) * (value - self.means) / sd
        place = np.maximum(root * (root + z), 0)
        short, long = gammainc(root**2, place), gammaincc(root**2, place)
        lower, upper = np.where(is_left, [long, short], [short, long]) @ self.weights
        return min(float(lower), 1.0), min(float(upper), 1.0)

    def critical_value(self, probability: float, is_upper: bool = True) -> float:
        """Return the value whose upper or lower tail has this probability."""
        from scipy.optimize import brentq

        mean = self.weights @ self.means
        sd = np.sqrt(self.weights @ (self.variances + (self.means - mean) ** 2))
        reach = 1 + sd / np.sqrt(min(probability, 1 - probability))  # by Chebyshev's inequality

        def excess(value: float) -> float:
            return self.tails(value)[is_upper] - probability

        return float(brentq(excess, mean - reach, mean + reach, maxiter=2_000))


def _split_at_largest(binned: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the probability of each case, its largest term, and the sum of its other terms.

    The last two have the rows of `binned` after the first, and a column for each case. In the
    last case there is no term large enough to split off, and the largest is given as 0.
    """
    small, large = binned[1:, :2].sum(axis=1), binned[:, :1:-1]
    large = large[:, large[0] > 0]
    counts, averages = large[0], large[1:] / large[0]
    ends = np.cumsum(counts)
    total = ends[-1] if len(ends) else 0.0
    edges = np.union1d(np.r_[0, ends], _STEPS[total > _STEPS])
    edges = edges[edges <= _STEPS[-1]]
    widths = np.diff(edges)
    bins = np.searchsorted(ends, edges[:-1], side="right")
    later = np.cumsum(large[1:, ::-1], axis=1)[:, ::-1] - large[1:]
    left_in_bin = ends[bins] - edges[1:] + widths / 2
    others = small[:, None] + later[:, bins] + averages[:, bins] * left_in_bin
    weights = np.r_[np.exp(-edges[:-1]) * -np.expm1(-widths), np.exp(-total)]
    return weights / weights.sum(), np.c_[averages[:, bins], 0 * small], np.c_[others, small]
