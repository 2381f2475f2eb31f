"""Transforms that learn from the fitted rows: scale, orthogonal polynomials and splines.

Each matches R's function of the same name, and treats a frequency as that many repeated rows.
"""

from typing import Any

import numpy as np

from zipcli.arrays import Floats


def learn(kind: str, options: dict[str, Any], x: Floats, frequencies: Floats) -> dict[str, Any]:
    """The constants that `apply` needs. A ValueError says why there are none."""
    values, place = np.unique(x, return_inverse=True)
    weights = np.bincount(place, frequencies)
    if len(values) <= (options["degree"] if kind == "poly" else 1):
        raise ValueError(f"its variable has only {len(values)} different value(s)")
    mean = np.average(values, weights=weights)
    if kind == "scale":
        # Each option is True, False or the number to use. The spread is taken about the centre.
        centre = mean if options["center"] is True else float(options["center"])
        spread = np.sqrt(weights @ (values - centre) ** 2 / (weights.sum() - 1))
        scale = spread if options["scale"] is True else options["scale"] or 1
        return {"centre": float(centre), "scale": float(scale)}
    if kind == "poly":
        return {} if options["raw"] else _polynomial_constants(values, weights, options["degree"])
    inner = options["knots"]
    if inner is None:
        count = width(kind, options) - (options["degree"] if kind == "bs" else 1)
        inner = _quantiles(values, weights, np.linspace(0, 1, count + 2)[1:-1]).tolist()
    knots = [float(values[0]), *sorted(inner), float(values[-1])]
    if not (np.diff(knots) > 0).all():
        raise ValueError("its knots must differ and lie inside the data; lower df or give knots")
    return {"knots": knots}


def width(kind: str, options: dict[str, Any]) -> int:
    if kind in ("scale", "poly"):
        return int(options.get("degree", 1))
    least = options["degree"] if kind == "bs" else 1
    knots = options["knots"]
    return int(max(options["df"], least) if knots is None else least + len(knots))


def apply(kind: str, options: dict[str, Any], constants: dict[str, Any], x: Floats) -> Floats:
    """Columns by rows."""
    if kind == "scale":
        return np.asarray((x[None] - constants["centre"]) / constants["scale"])
    if kind == "poly":
        if options["raw"]:
            return np.asarray(x ** np.arange(1, options["degree"] + 1)[:, None])
        return _polynomials(x, constants["centres"], constants["norms"])
    if kind == "bs":
        return np.asarray(_b_splines(constants["knots"], options["degree"])(x).T[1:])
    return _natural_splines(x, constants["knots"])


def _quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    position, ends = shares * (weights.sum() - 1), np.cumsum(weights)
    below, above = (
        values[np.searchsorted(ends, side(position), "right")] for side in (np.floor, np.ceil)
    )
    return np.asarray(below + (position - np.floor(position)) * (above - below))


def _polynomial_constants(x: Floats, weights: Floats, degree: int) -> dict[str, Any]:
    """The three-term recurrence of the polynomials that are orthonormal on these rows."""
    centres: list[float] = []
    norms = [float(np.sqrt(weights.sum()))]
    previous, current = np.zeros_like(x), np.full_like(x, 1 / norms[0])
    for _ in range(degree):
        centres.append(float(weights @ (x * current**2)))
        following = (x - centres[-1]) * current - norms[-1] * previous
        norms.append(float(np.sqrt(weights @ following**2)))
        previous, current = current, following / norms[-1]
    return {"centres": centres, "norms": norms}


def _polynomials(x: Floats, centres: list[float], norms: list[float]) -> Floats:
    columns = [np.zeros_like(x), np.full_like(x, 1 / norms[0])]
    for centre, before, after in zip(centres, norms, norms[1:], strict=False):
        columns.append(((x - centre) * columns[-1] - before * columns[-2]) / after)
    return np.array(columns[2:])


def _b_splines(knots: list[float], degree: int) -> Any:
    from scipy.interpolate import BSpline

    padded = np.pad(knots, degree, mode="edge")
    return BSpline(padded, np.eye(len(padded) - degree - 1), degree)


def _natural_splines(x: Floats, knots: list[float]) -> Floats:
    """Cubic splines with no curvature at the outer knots, and straight beyond them."""
    splines, ends = _b_splines(knots, 3), [knots[0], knots[-1]]
    inside = np.clip(x, knots[0], knots[-1])
    basis = splines(inside) + (x - inside)[:, None] * splines(inside, nu=1)
    rotation = np.linalg.qr(splines(ends, nu=2)[:, 1:].T, mode="complete")[0]
    return np.asarray((basis[:, 1:] @ rotation[:, 2:]).T)
