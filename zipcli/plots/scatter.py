"""Scatter plots that stay legible when counts pile up, whatever the number of rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.plots.canvas import BLUE, GREY, ORANGE, fitted, label_levels

_MOST_POINTS = 8_000
_FEW_VALUES = 12
_GRID = (120, 80)


@dataclass(frozen=True)
class Axis:
    label: str
    values: Floats
    levels: list[str] | None = None  # then the values are places among these


def draw_scatter(
    figure: Any, x: Axis, y: Axis, frequencies: Floats, is_residual: bool, trend: bool = True
) -> None:
    axes = figure.subplots()
    xs, ys = x.values, y.values
    if not (known := np.isfinite(ys) & np.isfinite(xs)).all():
        xs, ys, frequencies = xs[known], ys[known], frequencies[known]
    axes.set_xlabel(fitted(x.label, 60))
    axes.set_ylabel(fitted(y.label, 40))
    if not len(xs):
        return
    if is_residual:
        axes.axhline(0, color=GREY, linewidth=0.8, zorder=1.5)
    distinct = np.unique(xs[: 2 * _MOST_POINTS])
    is_discrete = x.levels is not None or (
        len(distinct) <= _FEW_VALUES and len(distinct := np.unique(xs)) <= _FEW_VALUES
    )
    if (points := _merged(xs, ys, frequencies)) is None:
        _draw_density(figure, axes, xs, ys, frequencies)
    else:
        _draw_points(axes, *points, is_discrete)
    if trend:
        _draw_means(axes, xs, ys, frequencies, is_discrete, x.levels is None)
    if x.levels is not None:
        label_levels(axes, x.levels)
    elif is_discrete and _are_whole(distinct) and np.ptp(distinct) < 15:
        axes.set_xticks(distinct)
    elif _are_whole(xs):
        axes.xaxis.get_major_locator().set_params(integer=True)
    if _are_whole(ys):
        axes.yaxis.get_major_locator().set_params(integer=True)
    handles = axes.get_legend_handles_labels()[0]
    if handles:
        figure.legend(loc="outside upper right", ncols=len(handles), columnspacing=1.2)


def _are_whole(values: Floats) -> bool:
    return bool((values == values.round()).all())


def _merged(xs: Floats, ys: Floats, frequencies: Floats) -> tuple[Floats, Floats, Floats] | None:
    """The distinct points and how many observations each holds; None if they are too many."""
    scale = np.abs(ys).max() or 1
    for rows in (slice(2 * _MOST_POINTS), slice(None)):
        points, place = np.unique(xs[rows] + 1j * (ys[rows] / scale).round(9), return_inverse=True)
        if len(points) > _MOST_POINTS:
            return None
    return points.real, points.imag * scale, np.bincount(place, frequencies)


def _draw_points(axes: Any, xs: Floats, ys: Floats, counts: Floats, is_discrete: bool) -> None:
    columns, heights = np.unique(xs, return_counts=True)
    if is_discrete and heights.max() > 30:
        # Spread sideways by the golden ratio, which is even and needs no random numbers.
        gap = np.diff(columns).min(initial=np.inf) if len(columns) > 1 else 1
        xs = xs + 0.5 * gap * (np.arange(len(xs)) * 0.6180339887 % 1 - 0.5)
    most = counts.max()
    unit = min(16 if len(xs) < 1500 else 7, 420 / most)
    style = {"color": BLUE, "alpha": 0.45, "linewidths": 0}
    axes.scatter(xs, ys, s=np.maximum(unit * counts, 7), zorder=2, **style)
    if most > 1:
        top = float(f"{most:.1g}")
        for count in sorted({1.0, max(round(top / 5), 1), top}):
            label = "1 observation" if count == 1 else f"{count:,.0f}"
            axes.scatter([], [], s=max(unit * count, 7), label=label, **style)
    axes.margins(x=0.15 if is_discrete else 0.05, y=0.07)


def _bins(values: Floats, count: int) -> tuple[Floats, Floats]:
    """Edges and each value's bin. Whole numbers get whole bins, or stripes would appear."""
    low, span = values.min(), np.ptp(values)
    width = span / count or 1.0
    if _are_whole(values):
        low, width = low - 0.5, np.ceil(width)
    places = ((values - low) / width).astype(np.intp)
    return low + width * np.arange(places.max() + 2), places


def _draw_density(figure: Any, axes: Any, xs: Floats, ys: Floats, frequencies: Floats) -> None:
    from matplotlib import colormaps, colors

    (x_edges, columns), (y_edges, rows) = _bins(xs, _GRID[0]), _bins(ys, _GRID[1])
    shape = len(y_edges) - 1, len(x_edges) - 1
    counts = np.bincount(rows * shape[1] + columns, frequencies, shape[0] * shape[1]).reshape(shape)
    shades = colors.ListedColormap(colormaps["Blues"](np.linspace(0.3, 1, 64)))
    cells = np.ma.masked_equal(counts, 0)
    mesh = axes.pcolormesh(x_edges, y_edges, cells, cmap=shades, norm="log", rasterized=True)
    bar = figure.colorbar(mesh, label="Observations", format="{x:,.0f}")
    bar.minorticks_off()


def _draw_means(
    axes: Any, xs: Floats, ys: Floats, frequencies: Floats, is_discrete: bool, joined: bool
) -> None:
    """The mean at each value, or within tenths of the data, to show any curvature."""
    if is_discrete:
        edges = np.unique(xs)
    elif frequencies.sum() < 50:
        return
    else:
        some = slice(None, None, len(xs) // 50_000 + 1)
        shares = np.arange(1, 10) / 10
        edges = np.quantile(xs[some], shares, weights=frequencies[some], method="inverted_cdf")
    groups = np.searchsorted(edges, xs)
    totals = np.bincount(groups, frequencies)
    centres, means = (
        np.bincount(groups, frequencies * v)[totals > 0] / totals[totals > 0] for v in (xs, ys)
    )
    axes.plot(
        centres,
        means,
        "D-" if joined else "D",
        color=ORANGE,
        markersize=5,
        markeredgecolor="white",
        markeredgewidth=0.6,
        linewidth=1.3,
        label="Mean" if is_discrete else "Mean of each tenth",
    )
