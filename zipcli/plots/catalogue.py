"""Which plots a fit has, and the numbers in each."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from zipcli.design.effects import effects_of
from zipcli.design.features import Factor
from zipcli.fitting.fitted_model import FittedModel
from zipcli.fitting.frequencies import Frequencies, frequencies
from zipcli.fitting.random.known import GIVEN_TITLES
from zipcli.fitting.sample import read_inputs
from zipcli.inference.analysis import Analysis
from zipcli.inference.groups import predicted_effects
from zipcli.inference.residuals import observations_quantile_residuals
from zipcli.inference.rivals import Rivals
from zipcli.messages import capitalised, percent
from zipcli.models.jet import COUNT, DISPERSION, ZERO
from zipcli.plots import answers, charts
from zipcli.plots.canvas import Plot
from zipcli.plots.scatter import Axis, draw_scatter

PLOTS_FROM_SUMS = ("rootogram", "coefficients", "margins", "curves", "groups")
_OF_ROWS, _OF_AVERAGES = ("qq", "residuals"), ("rootogram", "margins", "curves")
_REPORTS = {
    "rootogram": ("fit", "checks"),
    "qq": ("checks", "fit"),
    "coefficients": ("coefficients", "rates"),
    "margins": ("margins", "contrasts"),
    "curves": ("curves", "effects", "overall"),
}


def plots_of(analysis: Analysis) -> list[Plot]:
    kinds = analysis.settings.plot_kinds
    if "all" in kinds:
        kinds = tuple(_KINDS) if analysis.estimate.samples.local else PLOTS_FROM_SUMS
    found: list[Plot] = []
    for kind in (kind for kind in _KINDS if kind in kinds):
        plots = _KINDS[kind](analysis)
        if analysis.estimate.recipe.random_terms and kind in (*_OF_ROWS, *_OF_AVERAGES):
            plots = _saying_given(plots, analysis.fitted if kind in _OF_ROWS else analysis.averaged)
        found += [replace(plot, reports=_REPORTS.get(kind, (kind,))) for plot in plots]
    return found


def _y_name(analysis: Analysis) -> str:
    return analysis.label(analysis.estimate.recipe.y)


def _variables(analysis: Analysis) -> dict[str, Axis]:
    recipe, sample = analysis.estimate.recipe, analysis.sample
    inputs, found = read_inputs(recipe, sample.table), {}
    if len(sample.rows) < inputs.size:
        inputs = inputs.take(sample.rows)
    for feature in (feature for part in recipe.parts.values() for feature in part.features):
        if isinstance(feature, Factor):
            codes = inputs.codes[feature.label].astype(float)
            found[feature.label] = Axis(analysis.label(feature.label), codes, list(feature.levels))
        else:
            for name in feature.names:
                found.setdefault(name, Axis(analysis.label(name), inputs.numbers[name]))
    return found


def _scatter(analysis: Analysis, name: str, x: Axis, y: Axis, **options: bool) -> Plot:
    draw = partial(draw_scatter, x=x, y=y, frequencies=analysis.sample.used_frequencies, **options)
    return Plot(name, f"{y.label} against {x.label}", draw)


def _incidence(analysis: Analysis) -> Iterator[Plot]:
    recipe, sample = analysis.estimate.recipe, analysis.sample
    y = Axis(_y_name(analysis), sample.y[sample.rows])
    if isinstance(per := recipe.exposure_column or recipe.trials, str):
        sizes = sample.table.column(per).numbers[sample.rows]
        y = Axis(f"{y.label} / {analysis.label(per)}", y.values / sizes)
    elif isinstance(per, tuple):
        sizes = np.add(*(sample.table.column(name).numbers[sample.rows] for name in per))
        y = Axis(f"{y.label} / ({recipe.trials_label})", y.values / sizes)
    for name, x in _variables(analysis).items():
        yield _scatter(analysis, f"incidence_vs_{name}", x, y, is_residual=False)


def _residuals(analysis: Analysis) -> Iterator[Plot]:
    sample, prediction = analysis.sample, analysis.prediction
    if analysis.settings.plot_residual == "raw":
        residual = Axis("Raw residual", (sample.y - prediction.mean)[sample.rows])
    else:
        residual = Axis("Pearson residual", prediction.pearson(sample.y)[sample.rows])
    against = partial(_scatter, analysis, y=residual, is_residual=True)
    yield against("residuals_vs_y", Axis(_y_name(analysis), sample.y[sample.rows]), trend=False)
    # Rounded, so that rows which are alike fall on one point.
    mean = prediction.mean[sample.rows].astype(np.float32).astype(float)
    yield against("residuals_vs_predicted", Axis(f"Predicted {_y_name(analysis)}", mean))
    yield against("residuals_vs_row", Axis("Row", sample.table.numbering.of(sample.rows) * 1.0))
    for name, x in _variables(analysis).items():
        yield against(f"residuals_vs_{name}", x)


def count_labels(found: Frequencies) -> list[str]:
    return [f"{start:.0f}" for start in found.starts[:-1]] + [f"{found.starts[-1]:.0f}+"]


def counts_title(found: Frequencies, y_name: str) -> str:
    return y_name + (" (start of range)" if np.diff(found.starts).max(initial=1) > 1 else "")


def rivals_plots(rivals: Rivals) -> list[Plot]:
    found = {name: frequencies(fit) for name, fit in rivals.fits.items()}
    gaps = {name: (f.expected - f.observed) / f.observed.sum() for name, f in found.items()}
    first, y = next(iter(found.values())), next(iter(rivals.fits.values())).recipe.y
    draw = partial(
        charts.draw_rivals, labels=count_labels(first), gaps=gaps, y_name=counts_title(first, y)
    )
    return [
        Plot("probabilities", "Fitted minus observed probability of each count", draw, ("models",))
    ]


def _rootogram(analysis: Analysis) -> Iterator[Plot]:
    found = frequencies(analysis.estimate)
    draw = partial(
        charts.draw_rootogram,
        labels=count_labels(found),
        observed=found.observed,
        expected=found.expected,
        y_name=counts_title(found, _y_name(analysis)),
    )
    yield Plot("rootogram", "Hanging rootogram", draw)


def _qq(analysis: Analysis) -> Iterator[Plot]:
    settings = analysis.settings
    values = observations_quantile_residuals(
        analysis.for_quantile_residuals, analysis.sample, settings.seed
    )
    draw = partial(
        charts.draw_qq, residuals=values, level=percent(settings.alpha), alpha=settings.alpha
    )
    yield Plot("qq", "Normal Q-Q plot of randomised quantile residuals", draw)


def _coefficients(analysis: Analysis) -> Iterator[Plot]:
    settings, items = analysis.settings, analysis.coefficients
    names, limits = analysis.coefficient_names(labelled=True), np.array(analysis.intervals.limits)
    model = analysis.model
    labels = {COUNT: f"Count part: {model.count_axis}"}
    if model.has_link:
        labels[ZERO] = f"Zero part: {model.link.name} of {model.modelled_probability}"
    if shape := model.family.shape:
        labels[DISPERSION] = f"Dispersion part: log of {shape.name}"
    panels = []
    for channel, label in labels.items():
        if rows := [row for row, c in enumerate(items) if c.channel == channel and c.source]:
            values = np.array([items[row].estimate for row in rows])
            terms, flags = [names[r].partition("_")[2] for r in rows], [items[r].flag for r in rows]
            lower, upper = limits[rows].T
            panels.append(charts.Estimates(label, terms, values, lower, upper, flags))
    if panels:
        caption = f"Coefficients with {percent(settings.alpha)} limits"
        yield Plot("coefficients", caption, partial(charts.draw_coefficients, panels=panels))


def _groups(analysis: Analysis) -> Iterator[Plot]:
    recipe, level = analysis.estimate.recipe, percent(analysis.settings.alpha)
    if not recipe.random_terms and "all" in analysis.settings.plot_kinds:
        return
    pairs = list(
        zip(predicted_effects(analysis.estimate), effects_of(recipe, analysis.label), strict=True)
    )
    for label in recipe.random_factors:
        own = [(found, shown) for found, shown in pairs if found.effect.factor == label]
        panels = [
            charts.Estimates(shown.name, found.levels, found.estimate, found.lower, found.upper)
            for found, shown in own
        ]
        factor = own[0][1].factor
        draw = partial(
            charts.draw_groups, factor=factor, panels=panels, centre=int(recipe.is_gamma)
        )
        yield Plot(
            f"groups_{label}", f"Effects of the groups of {factor}, with {level} limits", draw
        )


def _saying_given(plots: Iterable[Plot], fitted: FittedModel) -> Iterator[Plot]:
    for plot in plots:
        if fitted.given is None:
            yield plot
        else:
            words = GIVEN_TITLES[fitted.given.mode]
            draw = partial(charts.draw_with_title, draw=plot.draw, title=capitalised(words.lower()))
            yield Plot(plot.name, f"{plot.caption}, {words.lower()}", draw)


_KINDS: dict[str, Callable[[Analysis], Iterator[Plot]]] = {
    "rootogram": _rootogram,
    "qq": _qq,
    "coefficients": _coefficients,
    "margins": answers.margins,
    "curves": answers.curves,
    "influence": answers.influence,
    "groups": _groups,
    "incidence": _incidence,
    "residuals": _residuals,
}
