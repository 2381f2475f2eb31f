"""The plots that check and interpret a model."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.messages import printable
from zipcli.plots.canvas import BLUE, GREY, ORANGE, PALETTE, fitted, label_levels, say_undetermined

_MOST_QQ_POINTS = 2_000
_MOST_COEFFICIENTS = 60
_MOST_GROUPS = 500
_WARNING = "Warning: "


@dataclass(frozen=True)
class Estimates:
    """One panel of values with their limits."""

    label: str
    names: list[str]
    values: Floats
    lower: Floats
    upper: Floats
    flags: Sequence[str | None] = ()


def _count_ticks(axes: Any, labels: list[str], y_name: str) -> None:
    every = -(-len(labels) * (max(map(len, labels)) + 2) // 70)
    axes.set_xticks(range(0, len(labels), every), labels[::every])
    axes.set_xlabel(fitted(y_name, 60))


def draw_rootogram(
    figure: Any, labels: list[str], observed: Floats, expected: Floats, y_name: str
) -> None:
    axes, places = figure.subplots(), np.arange(len(labels))
    axes.use_sticky_edges = False
    top, length = np.sqrt(expected), np.sqrt(observed)
    bars = {"color": "#C9DCEA", "edgecolor": BLUE, "linewidth": 0.6}
    axes.bar(places, length, 0.85, top - length, label="Observed, hung from expected", **bars)
    axes.plot(places, top, "o-", color=ORANGE, markersize=3.5, linewidth=1.3, label="Expected")
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.set_ylabel("Square root of frequency")
    _count_ticks(axes, labels, y_name)
    figure.legend(loc="outside upper right", ncols=2)


def draw_qq(figure: Any, residuals: Floats, level: str, alpha: float) -> None:
    from scipy.special import betaincinv, ndtri

    axes, ordered = figure.subplots(), np.sort(residuals[np.isfinite(residuals)])
    size = len(ordered)
    ranks = np.arange(1, size + 1)
    normal = ndtri((ranks - 0.5) / size)
    if size > _MOST_QQ_POINTS:  # evenly along the axis, which keeps every point in the tails
        ranks = (
            np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_QQ_POINTS)))
            + 1
        )
    normal, ordered = normal[ranks - 1], ordered[ranks - 1]
    band = (
        ndtri(betaincinv(ranks, size + 1 - ranks, share)) for share in (alpha / 2, 1 - alpha / 2)
    )
    axes.fill_between(normal, *band, color="#E3E3E3", label=f"{level} pointwise band")
    axes.axline((0, 0), slope=1, color=GREY, linewidth=0.8)
    axes.scatter(normal, ordered, s=10, color=BLUE, alpha=0.6, linewidths=0, zorder=3)
    axes.set_xlabel("Normal quantile")
    axes.set_ylabel("Randomised quantile residual")
    axes.legend(loc="upper left")


def draw_coefficients(figure: Any, panels: Sequence[Estimates]) -> None:
    names = list(dict.fromkeys(name for panel in panels for name in panel.names))
    if len(names) > _MOST_COEFFICIENTS:
        figure.suptitle(f"The first {_MOST_COEFFICIENTS} of {len(names):,} terms", fontsize=10)
        names = names[:_MOST_COEFFICIENTS]
    labels = [fitted(name, 30) for name in names]
    lines = max(label.count("\n") for label in labels) + 1
    figure.set_size_inches(2.2 + 2.7 * len(panels), 1.3 + len(names) * (0.14 + 0.16 * lines))
    all_axes = figure.subplots(1, len(panels), sharey=True, squeeze=False)[0]
    for axes, panel in zip(all_axes, panels, strict=True):
        rows = [row for row, name in enumerate(panel.names) if name in names]
        places = np.array([names.index(panel.names[row]) for row in rows])
        lower, upper = panel.lower[rows], panel.upper[rows]
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.plot(panel.values[rows], places, "o", color=BLUE, markersize=5)
        for ends in (lower, upper):
            axes.plot(np.where(np.isfinite(ends), ends, np.nan), places, "|", color=BLUE)
        left, right = axes.get_xlim()  # an open end runs to the edge
        axes.hlines(places, np.maximum(lower, left), np.minimum(upper, right), color=BLUE)
        axes.set_xlim(left, right)
        for row, place in zip(rows, places, strict=True):
            if flag := panel.flags[row]:
                where = {"transform": axes.get_yaxis_transform(), "ha": "right", "va": "bottom"}
                axes.text(0.98, place, flag, color=ORANGE, fontsize=8.5, **where)
        axes.set_xlabel(fitted(panel.label, 34), fontsize=9)
        axes.locator_params(axis="x", nbins=5)
    all_axes[0].set_yticks(range(len(names)), labels)
    all_axes[0].set_ylim(len(names) - 0.5, -0.5)


def draw_margins(figure: Any, term: str, panels: Sequence[Estimates]) -> None:
    levels = panels[0].names
    stacked = len(levels) > 8
    figure.set_size_inches(
        *((7, 1.2 + 2 * len(panels)) if stacked else (max(1.2 + 2.5 * len(panels), 5), 3.4))
    )
    shape = (len(panels), 1) if stacked else (1, len(panels))
    all_axes = figure.subplots(*shape, sharex=stacked, squeeze=False).ravel()
    key = None
    for axes, panel in zip(all_axes, panels, strict=True):
        places = np.arange(len(levels))
        axes.vlines(places, panel.lower, panel.upper, color=BLUE)
        has_limits = np.isfinite(panel.lower)
        axes.plot(places[has_limits], panel.values[has_limits], "o", color=BLUE, markersize=5)
        if (bare := ~has_limits & np.isfinite(panel.values)).any():  # or they would look exact
            hollow = {"color": BLUE, "markerfacecolor": "white", "markersize": 5}
            key = axes.plot(places[bare], panel.values[bare], "o", **hollow)
        axes.set_ylabel(fitted(panel.label, 26))
        axes.set_xlim(-0.5, len(levels) - 0.5)
        if np.isnan(panel.values).all():
            say_undetermined(axes)
        elif len(levels) <= _MOST_COEFFICIENTS:
            for place in places[np.isnan(panel.values)]:
                where = {"transform": axes.get_xaxis_transform(), "ha": "center", "va": "center"}
                axes.text(
                    place, 0.5, "undetermined", rotation=90, color=GREY, fontsize=8.5, **where
                )
        if axes is all_axes[-1] or not stacked:
            label_levels(axes, levels, room=60 if stacked else 22)
    if key:
        figure.legend(key, ["No confidence limits"], loc="outside lower right")
    figure.supxlabel(fitted(term, 60), fontsize=10)


def draw_groups(figure: Any, factor: str, panels: Sequence[Estimates], centre: int) -> None:
    """A caterpillar for each effect, with the groups in order of the first."""
    order = np.argsort(panels[0].values.round(9), kind="stable")
    is_named, places = len(order) <= _MOST_COEFFICIENTS, np.arange(len(order))
    if len(order) > _MOST_GROUPS:  # evenly by rank, with both ends
        places = np.linspace(0, len(order) - 1, _MOST_GROUPS).round().astype(int)
    order, columns = order[places], min(len(panels), 3)
    rows, height = -(-len(panels) // columns), 1.2 + 0.15 * len(order) if is_named else 4.5
    figure.set_size_inches(2.2 + 2.7 * columns, max(height, 2.5) * rows)
    all_axes = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for axes, panel in zip(all_axes.ravel(), panels, strict=False):
        axes.axvline(centre, color=GREY, linewidth=0.8)
        line = (
            {"color": BLUE, "linewidth": 1.1}
            if is_named
            else {"color": "#C9DCEA", "linewidth": 0.7}
        )
        axes.hlines(places + 1, panel.lower[order], panel.upper[order], **line)
        axes.plot(
            panel.values[order], places + 1, "o", color=BLUE, markersize=4 if is_named else 1.5
        )
        axes.set_xlabel(fitted(panel.label, 34), fontsize=9)
        axes.locator_params(axis="x", nbins=5)
    for axes in all_axes.ravel()[len(panels) :]:
        axes.remove()
    for axes in all_axes[:, 0]:
        axes.set_ylabel(fitted(factor + ", by rank" * (not is_named), 40))
        if is_named:
            names = [printable(panels[0].names[group]) for group in order]
            axes.set_yticks(
                places + 1, [n if len(n) < 25 else n[:22] + "..." for n in names], fontsize=8
            )
            axes.set_ylim(0.3, len(order) + 0.7)


def draw_influence(
    figure: Any, places: Floats, distances: Floats, label: str, names: list[str] | None
) -> None:
    axes = figure.subplots()
    order = np.argsort(-distances, kind="stable")[
        : min(_MOST_QQ_POINTS, np.isfinite(distances).sum())
    ]
    axes.vlines(places[order], 0, distances[order], color=BLUE, linewidth=0.8)
    for unit in order[:3]:
        name = fitted(names[unit][:24], 24) if names else str(places[unit])
        axes.plot(places[unit], distances[unit], "o", color=ORANGE, markersize=4)
        above = {"xytext": (0, 4), "textcoords": "offset points", "ha": "center", "fontsize": 8}
        axes.annotate(name, (places[unit], distances[unit]), **above)
    axes.margins(y=0.1)
    axes.set_ylim(bottom=0)
    axes.set_xlabel(fitted(label, 60))
    axes.set_ylabel("Cook's distance")
    if names:
        label_levels(axes, names)


def draw_with_title(figure: Any, draw: Callable[[Any], None], title: str) -> None:
    draw(figure)
    earlier = figure.get_suptitle()
    if _WARNING in earlier:  # it keeps its own line and its colour
        figure.suptitle(f"{title}\n{earlier}", x=0.01, ha="left", fontsize=8.5, color=ORANGE)
    else:
        title = "; ".join(filter(None, [title, earlier.lower()]))
        figure.suptitle(title, x=0.01, ha="left", fontsize=8.5, color=GREY)


def draw_with_warning(figure: Any, draw: Callable[[Any], None], warning: str) -> None:
    draw(figure)
    title = "\n".join(filter(None, [figure.get_suptitle(), _WARNING + warning]))
    figure.suptitle(title, x=0.01, ha="left", fontsize=8.5, color=ORANGE)


def draw_rivals(figure: Any, labels: list[str], gaps: Mapping[str, Floats], y_name: str) -> None:
    """Lambert's Figure 5: how far each model's probability of each count is from the data's."""
    figure.set_size_inches(7.5, 4)
    axes = figure.subplots()
    axes.axhline(0, color=GREY, linewidth=0.8)
    for (name, gap), colour, marker in zip(gaps.items(), cycle(PALETTE), cycle("osD^vPX<")):
        style = {"color": colour, "marker": marker, "markersize": 4, "linewidth": 1.1}
        axes.plot(gap, label=fitted(name.lstrip("_"), 24), **style)
    axes.set_ylabel("Fitted minus observed probability")
    _count_ticks(axes, labels, y_name)
    figure.legend(loc="outside right upper")
