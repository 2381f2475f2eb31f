"""A prediction against one variable, with its band and the data's own means."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import cycle
from typing import Any

import numpy as np

from zipcli.arrays import Floats
from zipcli.plots.canvas import GREY, PALETTE, fitted, say_undetermined

MOST_LINES = 14


@dataclass(frozen=True)
class Line:
    label: str | None
    x: Floats
    estimate: Floats
    lower: Floats
    upper: Floats
    means: Floats | None = None  # of its own rows, as `observed_means` gives them


def draw_curves(
    figure: Any, lines: Sequence[Line], means: Floats | None, x_label: str, y_label: str, band: str
) -> None:
    """`means` are those of all rows, for when the lines have none of their own."""
    axes, styles = figure.subplots(), ((c, s) for s in ("-", "--") for c in PALETTE)
    points = [(means, GREY)]
    for line, (colour, dashes) in zip(lines, cycle(styles)):
        axes.fill_between(line.x, line.lower, line.upper, color=colour, alpha=0.17, linewidth=0)
        label = fitted((line.label or f"Fitted, with {band}").lstrip("_"), 26)
        axes.plot(line.x, line.estimate, dashes, color=colour, linewidth=1.8, label=label)
        points.append((line.means, colour))
    shown = [(own, colour) for own, colour in points if own is not None and own.size]
    most = max((own[2].max() for own, _ in shown), default=1)
    for (x, y, weight), colour in shown:
        sizes = np.maximum(60 * weight / most, 7)
        axes.scatter(x, y, sizes, colour, alpha=0.6, edgecolors="white", linewidths=0.5, zorder=1.5)
    if shown:
        axes.scatter([], [], 30, GREY, alpha=0.6, linewidths=0, label="Observed means")
    if all(np.isnan(line.estimate).all() for line in lines):
        say_undetermined(axes, has_points=bool(shown))
    if min(np.nanmin([*line.lower, *line.estimate, 0]) for line in lines) >= 0:
        axes.set_ylim(bottom=-0.02 * axes.get_ylim()[1])
    if all((line.x == line.x.round()).all() for line in lines):
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.set_xlabel(fitted(x_label, 60))
    axes.set_ylabel(fitted(y_label, 44))
    if len(lines) < 3:
        title = f"With {band}" if lines[0].label else None
        figure.legend(loc="outside upper right", ncols=3, title=title, alignment="right")
    else:
        figure.set_size_inches(7.5, 4)
        figure.legend(loc="outside right center", title=f"With {band}")
