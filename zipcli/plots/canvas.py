"""The look that all plots share, and turning one into a file."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from zipcli.messages import printable
from zipcli.plots.isolation import matplotlib_with
from zipcli.system.files import safe_name

# Okabe and Ito's colours, which survive colour blindness and greyscale.
BLUE, ORANGE, GREY = "#0072B2", "#D55E00", "#555555"
PALETTE = (BLUE, ORANGE, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_STYLE = {
    "font.family": ["DejaVu Sans"],
    "font.size": 10,
    "text.parse_math": False,  # a column may be called $x$
    "text.usetex": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-5, 8),
    "legend.frameon": False,
    "legend.fontsize": 8.5,
    "legend.title_fontsize": 8.5,
    "pdf.fonttype": 42,
    "svg.hashsalt": "zipfit",
}


@dataclass(frozen=True)
class Plot:
    name: str
    caption: str
    draw: Callable[[Any], None]  # on a matplotlib Figure
    reports: tuple[str, ...] = ()  # that it illustrates, the closest first


@dataclass(frozen=True)
class Image:
    content: bytes
    lacks_glyphs: bool


def image(plot: Plot, format: str, dpi: int = 200) -> Image:
    stream = io.BytesIO()
    undated: Any = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(format)
    quick: Any = {"pil_kwargs": {"compress_level": 3}} if format == "png" else {}
    with (
        matplotlib_with(_STYLE),
        warnings.catch_warnings(record=True, action="always") as caught,
        _drawn(plot) as figure,
    ):
        figure.savefig(stream, format=format, dpi=dpi, metadata=undated, **quick)
    return Image(stream.getvalue(), any("Glyph" in str(warning.message) for warning in caught))


@contextmanager
def _drawn(plot: Plot) -> Iterator[Any]:
    """The figure, while the fonts that its labels need are at hand."""
    from matplotlib.figure import Figure
    from matplotlib.text import Text

    from zipcli.plots.fonts import falling_back_on, fonts_for

    def draw() -> Figure:
        figure = Figure(figsize=(6, 4), layout="constrained")
        plot.draw(figure)
        return figure

    figure = draw()
    if fonts := fonts_for("".join(text.get_text() for text in figure.findobj(Text))):
        with falling_back_on(fonts):
            yield draw()
    else:
        yield figure


def fitted(text: str, width: int) -> str:
    """A label over at most three lines."""
    text = printable(text)  # an SVG with a control code does not open
    return "\n".join(textwrap.wrap(text, width, max_lines=3, placeholder="...")) or text


def file_names(names: Iterable[str]) -> list[str]:
    """Names that are safe on any file system, and distinct even where case is ignored."""
    found: dict[str, str] = {}
    for name in names:
        stem = candidate = safe_name(name)
        copies = 1
        while candidate.casefold() in found:
            candidate = f"{stem}_{(copies := copies + 1)}"
        found[candidate.casefold()] = candidate
    return list(found.values())


def say_undetermined(axes: Any, has_points: bool = False) -> None:
    """Say in a panel why it shows no fitted values. It keeps its scale if it has other points."""
    text = "The data do not determine\nthese fitted values."
    height = 0.1 if has_points else 0.5
    axes.text(0.5, height, text, transform=axes.transAxes, ha="center", va="center", color=GREY)
    if not has_points:
        axes.set_yticks([])


def label_levels(axes: Any, levels: list[str], room: int = 60) -> None:
    """Names on the x axis: slanted if they would collide, and thinned if there are too many."""
    levels = [printable(level) for level in levels]
    every = -(-len(levels) // 40)
    places = range(0, len(levels), every)
    slanted = max(map(len, levels)) * len(places) > room
    labels = [levels[p] if len(levels[p]) < 25 else levels[p][:22] + "..." for p in places]
    slant = {"rotation": 45 if len(places) < 15 else 90, "ha": "right", "rotation_mode": "anchor"}
    size = {"fontsize": 7.5} if len(places) > 15 else {}
    axes.set_xticks(places, labels, **(slant if slanted else {}), **size)
    axes.set_xlim(-0.6, len(levels) - 0.4)
