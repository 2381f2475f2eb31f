"""The numbers in the plots of margins, curves and influence."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.design.recipe import term_name
from zipcli.fitting.population_mean import times
from zipcli.fitting.quantities import QUANTITIES
from zipcli.inference.analysis import Analysis
from zipcli.inference.answers import MOST_PLOTTED_ROWS
from zipcli.inference.at import Setting
from zipcli.inference.dependence import parts_moved, parts_read
from zipcli.inference.effects import Curve
from zipcli.inference.influence import why_no_influence
from zipcli.inference.margins import has_margins, labels_of
from zipcli.inference.population_mean import is_affected
from zipcli.messages import ZipfitError, percent
from zipcli.models.jet import ZERO
from zipcli.plots import charts
from zipcli.plots.canvas import Plot
from zipcli.plots.curves import MOST_LINES, Line, draw_curves
from zipcli.plots.observed import observed_means

_MOST_SETTINGS = 20


def _held_exposure(analysis: Analysis) -> str:
    name = analysis.estimate.recipe.exposure_column
    if not name or name in analysis.at.values:
        return ""
    return f" at {analysis.label(name)} = {analysis.settings.exposure_value:.10g}"


def _is_offered(analysis: Analysis, kind: str, most: int) -> bool:
    """`all` leaves out what would be refused."""
    names = analysis.answers.over_rows.numeric_variables if kind == "curves" else [""]
    size = max((analysis.at.count([name]) for name in names), default=0)
    if size > most and kind in analysis.settings.plot_kinds:
        raise ZipfitError(
            f"The {kind} plots take at most {most} combinations of --at, and it gives {size:,}."
        )
    return size <= most


def margins(analysis: Analysis) -> Iterator[Plot]:
    estimate, held = analysis.estimate, _held_exposure(analysis)
    labels = {"mean": f"Mean of {analysis.label(estimate.recipe.y)}{held}"}
    if ZERO in estimate.recipe.parts:
        labels = {"pi": "pi (zero state)", "mu": "mu (count state)", **labels}
    if not (has_margins(analysis.averaged) and _is_offered(analysis, "margins", _MOST_SETTINGS)):
        return
    for margin in analysis.answers.margins:
        names = labels_of(margin.term)
        found = {
            label: analysis.answers.inferred(margin, key)
            for key, label in labels.items()
            if key == "mean" or _can_vary(analysis, key, names)
        }
        panels = [
            charts.Estimates(label, margin.levels, own.estimate, own.lower, own.upper)
            for label, own in found.items()
        ]
        term, name = term_name(margin.term, analysis.label), term_name(margin.term)
        if margin.at.values:
            term, name = (
                f"{term}, at {margin.at.text(analysis.label)}",
                f"{name}_{margin.at.text()}",
            )
        draw = partial(charts.draw_margins, term=term, panels=panels)
        plot = Plot(f"margins_{name}", f"Marginal means by {term}{held}", draw)
        yield _with_population_warning(analysis, "margins", plot)


def _can_vary(analysis: Analysis, quantity: str, names: list[str]) -> bool:
    """Say whether mu or pi can differ between a term's levels. If not, it needs no panel."""
    fitted = analysis.averaged
    if quantity == "pi" and analysis.infinities.no_inflation:
        return False
    channels = {c for name in names for c in parts_moved(fitted, QUANTITIES[quantity], name)}
    if names[0] not in fitted.recipe.factors:  # the term is a random factor
        own = {channel for channel, term in fitted.recipe.random_terms if term.label == names[0]}
        channels = own & parts_read(fitted, QUANTITIES[quantity])
    return bool(channels)


def _with_population_warning(analysis: Analysis, kind: str, plot: Plot) -> Plot:
    """A picture travels without its report, so it carries the warning itself."""
    if not (is_affected(analysis.estimate, kind) and (excess := analysis.population_excess)):
        return plot
    warning = f"the population's mean is {times(excess)} that of the fitted groups"
    return replace(plot, draw=partial(charts.draw_with_warning, draw=plot.draw, warning=warning))


def curves(analysis: Analysis) -> Iterator[Plot]:
    settings, y = analysis.settings, analysis.label(analysis.estimate.recipe.y)
    if not _is_offered(analysis, "curves", MOST_LINES):
        return
    by_variable: dict[str, list[Curve]] = {}
    for curve in analysis.answers.plotted_curves:
        by_variable.setdefault(curve.variable, []).append(curve)
    wanted = [
        (name, at)
        for name, found in by_variable.items()
        for at in (Setting(), *(curve.at for curve in found if curve.at.values))
    ]
    observed = iter(observed_means(analysis.estimate, wanted))
    label = {
        "mean": f"Mean of {y}",
        "mu": "mu (count state)",
        "pi": "pi (zero state)",
        "prob_zero": f"Probability that {y} = 0",
        "mean_positive": f"Mean of {y} where above 0",
    }[settings.quantity]
    for name, found in by_variable.items():
        pooled, lines = next(observed), []
        for curve in found:
            own = next(observed) if curve.at.values else None
            numbers = curve.found.estimate, curve.found.lower, curve.found.upper
            lines.append(Line(curve.at.text(analysis.label), curve.values, *numbers, own))
        is_pooled = all(line.means is None for line in lines) and not _holds_sizes(analysis)
        draw = partial(
            draw_curves,
            lines=lines,
            means=pooled if is_pooled else None,
            x_label=analysis.label(name),
            y_label=label,
            band=f"{percent(settings.alpha)} limits",
        )
        if analysis.answers.over_rows.size > MOST_PLOTTED_ROWS:
            title = f"Averaged over {MOST_PLOTTED_ROWS:,} evenly spaced rows"
            draw = partial(charts.draw_with_title, draw=draw, title=title)
        plot = Plot(f"curves_{name}", f"{label} against {analysis.label(name)}", draw)
        yield _with_population_warning(analysis, "curves", plot)


def _holds_sizes(analysis: Analysis) -> bool:
    """At another exposure or number of trials, the data's means are on another scale."""
    return bool(analysis.at.values.keys() - analysis.answers.over_rows.variables.keys())


def influence(analysis: Analysis) -> Iterator[Plot]:
    if "influence" not in analysis.settings.plot_kinds and why_no_influence(analysis.estimate):
        return
    found, sample = analysis.influence, analysis.sample
    places = sample.table.numbering.of(sample.rows)
    label, names = "Row", None
    if found.factor:
        label, names = analysis.label(found.factor), list(found.names)
        places = np.arange(len(names))
    draw = partial(
        charts.draw_influence, places=places, distances=found.distances, label=label, names=names
    )
    yield Plot("influence", f"Cook's distance of each {'group' if names else 'row'}", draw)
