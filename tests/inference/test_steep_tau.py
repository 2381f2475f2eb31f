"""A ZIP(tau) profile with a random effect, where the best fit has a nearly infinite tau."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.special import expit
from support import SMALL

from zipcli.inference.profile_curve import Profile
from zipcli.procedure.run import analyse
from zipcli.settings.options import Settings
from zipcli.solver.newton import Control, Point

GRID = np.linspace(-7, 7, 2801)


def log_likelihood(data, intercept, x, t, tau, sd):
    """Integrate over a fine grid. The rows are in pairs, one pair for each group."""
    y, typical = data[["y"]].to_numpy(), intercept + x * data["x"] + t * data["t"]
    eta = typical.to_numpy()[:, None] + sd * GRID
    pi = expit(-tau * eta)
    rows = (y == 0) * pi + (1 - pi) * np.exp(y * eta - np.exp(eta)) / np.maximum(y, 1)  # y <= 2
    return np.log((rows[::2] * rows[1::2]) @ stats.norm.pdf(GRID) * (GRID[1] - GRID[0])).sum()


def test_a_climb_from_a_very_steep_tau_reaches_the_best_fit():
    data, held_at = pd.read_csv(SMALL / "steep_tau.csv"), 2.65
    analysis = analyse(Settings().changed({"formula": "y ~ x + t + (1|g)", "zeros": "tau"}), data)
    problem, functional = analysis.estimate.problem, analysis.coefficients[2].functional
    size = np.linalg.norm(functional)
    profile = Profile(problem, functional / size, analysis.estimate.log_likelihood, 1.96, [], 1e5)
    start = Point.at(problem, np.array([-1.086, 1.24, 0.88, np.arcsinh(-600), 1.41]))
    with np.errstate(all="ignore"):
        point = profile.held(start, held_at / size, Control(20, 1e-3))
    best = optimize.minimize(
        lambda p: -log_likelihood(data, p[0], p[1], held_at, -80, p[2]), [-2.4, 1.2, 1.5], tol=1e-3
    )
    assert point.value == pytest.approx(-best.fun, abs=0.01)
