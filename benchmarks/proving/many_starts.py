"""The yardstick: BFGS from many random starts, on likelihoods that share no code with zipfit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import digamma, expit, gammaln

STARTS = 30


@dataclass
class Likelihood:
    model: str
    y: np.ndarray
    x: np.ndarray

    def __post_init__(self):
        self.zero = self.y == 0
        self.counts, self.place = np.unique(self.y, return_inverse=True)
        self.constant = gammaln(self.y + 1)

    def count_terms(self, y, eta, log_alpha):
        """log f(y), and its slopes in eta and log alpha."""
        if log_alpha is None:
            mu = np.exp(np.minimum(eta, 200))
            return y * eta - mu - self.constant, y - mu, 0
        size = np.exp(-log_alpha)
        log_ratio, share = np.logaddexp(0, eta + log_alpha), expit(eta + log_alpha)
        value, slope = -size * log_ratio, size * (log_ratio - share)
        if np.ndim(y):
            value += (gammaln(self.counts + size) - gammaln(size))[self.place] - self.constant
            value += y * (eta + log_alpha - log_ratio)
            slope += (
                y * (1 - share) - size * (digamma(self.counts + size) - digamma(size))[self.place]
            )
        return value, y - (y + size) * share, slope

    def loss(self, theta):
        x, width, zero = self.x, self.x.shape[1], self.zero
        eta = x @ theta[:width]
        zeta = -theta[-1] * eta if self.model == "tau" else x @ theta[width : 2 * width]
        # Below this the gamma functions cancel to noise, and alpha is as good as zero.
        log_alpha = np.clip(theta[-1], -13, 25) if self.model in ("zinb", "hurdle_nb") else None
        log_f, by_eta, by_alpha = self.count_terms(self.y, eta, log_alpha)
        if self.model == "hurdle_nb":
            log_f0, f0_by_eta, f0_by_alpha = self.count_terms(0, eta, log_alpha)
            odds = 1 / np.expm1(-log_f0)
            value = np.where(zero, zeta, log_f - np.log(-np.expm1(log_f0)))
            by_eta, by_alpha, excess = (
                by_eta + odds * f0_by_eta,
                by_alpha + odds * f0_by_alpha,
                zero,
            )
        else:
            value = np.where(zero, np.logaddexp(zeta, log_f), log_f)
            excess = zero * expit(zeta - log_f)
        total = (value - np.logaddexp(0, zeta)).sum()
        by_eta, by_zeta = np.where(excess == 1, 0, by_eta * (1 - excess)), excess - expit(zeta)
        if self.model == "tau":
            slopes = [x.T @ (by_eta - theta[-1] * by_zeta), [-eta @ by_zeta]]
        else:
            slopes = [x.T @ by_eta, x.T @ by_zeta]
        if log_alpha is not None:
            slopes.append(
                [np.where(excess == 1, 0, by_alpha * (1 - excess)).sum() * (log_alpha == theta[-1])]
            )
        gradient = np.concatenate(slopes)
        return (-total, -gradient) if np.isfinite(total + gradient.sum()) else (1e300, 0 * theta)

    def polished(self, theta):
        """The value, and whether it is a finite maximum: Newton's steps die away there."""
        value = -self.loss(theta)[0]
        for _ in range(4):
            shifts = 1e-5 * np.eye(len(theta))
            hessian = (
                np.array([self.loss(theta + h)[1] - self.loss(theta - h)[1] for h in shifts]) / 2e-5
            )
            hessian = (hessian + hessian.T) / 2
            if np.linalg.eigvalsh(hessian)[0] < 1e-5:
                break
            step = np.linalg.solve(hessian, self.loss(theta)[1])
            theta = theta - step
            if np.abs(step).max() < 1e-4:
                return -self.loss(theta)[0], True
        return value, False


def search(model: str, data: pd.DataFrame) -> dict:
    """The highest finite maximum found (or None), and the highest value of any kind."""
    y, x = data["y"].to_numpy(float), data.drop(columns="y").to_numpy(float)
    x = np.column_stack([np.ones(len(y)), np.linalg.qr(x - x.mean(axis=0))[0] * np.sqrt(len(y))])
    likelihood, width, random = Likelihood(model, y, x), x.shape[1], np.random.default_rng(0)
    beta = np.linalg.lstsq(x[y > 0], np.log(y[y > 0]))[0]
    ends = {}
    with np.errstate(all="ignore"):
        for number in range(STARTS):
            spread = (0.3, 1, 3)[number % 3]
            start = [
                beta + random.normal(0, 0.1 * spread, width) - np.eye(width)[0] * random.random()
            ]
            if model == "tau":
                start.append(random.normal(0, 3 * spread, 1))
            else:
                start.append(random.normal(0, spread, width) - np.eye(width)[0] * spread)
            if model in ("zinb", "hurdle_nb"):
                start.append(random.normal(-1, 1, 1))
            found = minimize(
                likelihood.loss, np.concatenate(start), jac=True, options={"maxiter": 300}
            )
            ends.setdefault(round(found.fun, 4), found.x)
        results = [likelihood.polished(theta) for theta in ends.values()]
    finite = [value for value, is_finite in results if is_finite]
    return {"finite": max(finite, default=None), "highest": max(value for value, _ in results)}
