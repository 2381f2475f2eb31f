"""Tail probabilities, always from the survival function so that small ones keep their digits."""

import math


def two_sided_p(z: float) -> float:
    return math.erfc(abs(z) / math.sqrt(2))


def upper_p(z: float) -> float:
    return math.erfc(z / math.sqrt(2)) / 2


def chi_square_p(statistic: float, df: int) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, statistic)) if df else math.nan


def boundary_p(statistic: float, df: int) -> float:
    """When one of the df parameters is tested at the edge of its range, the null distribution is
    an even mix of chi-square(df - 1) and chi-square(df) (Self and Liang, 1987)."""
    if statistic <= 0:
        return 1.0
    return (chi_square_p(statistic, df) + (chi_square_p(statistic, df - 1) if df > 1 else 0)) / 2
