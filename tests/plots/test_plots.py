"""What the plots draw, read back from their figures."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from oracle import MAIN_KINDS, QUICK_KINDS
from support import DATA, assert_close, example, zipfit

from zipcli.plots.canvas import file_names
from zipcli.plots.catalogue import plots_of
from zipcli.procedure.run import analyse
from zipcli.settings.options import Settings


def figures(data, **settings):
    found = {}
    for plot in plots_of(analyse(Settings().changed(settings), data)):
        plot.draw(found.setdefault(plot.name, Figure()))
    return found


def marks(figure):
    """Every position and size that a figure draws."""
    found = [np.ravel(line.get_xydata()) for axes in figure.axes for line in axes.lines]
    for axes in figure.axes:
        found += [bar.get_bbox().bounds for bar in axes.patches]
        for points in axes.collections:
            found += [np.ravel(points.get_offsets()), getattr(points, "get_sizes", list)()]
    return np.concatenate(found)


@pytest.mark.parametrize(
    ("format", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")]
)
def test_files(format, start):
    result = zipfit(
        "run", DATA / "possums.csv", "--y no_lb --x lstags --plots p --plot-format", format
    )
    names = ["coefficients", "curves_lstags", "incidence_vs_lstags", "influence", "qq"]
    names += [f"residuals_vs_{x}" for x in ("lstags", "predicted", "row", "y")] + ["rootogram"]
    assert (result.status, result.err) == (0, "")
    assert sorted(path.name for path in Path("p").iterdir()) == [
        f"{name}.{format}" for name in names
    ]
    assert all(path.read_bytes().startswith(start) for path in Path("p").iterdir())


def test_incidence_is_y_over_t_with_the_levels_on_the_axis():
    data = example("owls")
    axes = figures(data, y="Calls", x="Food", exposure="BroodSize", plot_kinds="incidence")[
        "incidence_vs_Food"
    ].axes[0]
    rates = (data["Calls"] / data["BroodSize"]).groupby(data["Food"]).mean()
    assert [label.get_text() for label in axes.get_xticklabels()] == list(rates.index)
    assert_close(axes.lines[-1].get_ydata(), rates)
    assert axes.get_ylabel() == "Calls / BroodSize"


def test_a_curve_has_a_line_and_observed_means_for_each_value():
    data = example("apple_shoots")
    settings = {"y": "NShoots", "x": "Hormone,Period(B)", "at": "Period", "quantity": "prob_zero"}
    axes = figures(data, **settings, z="Period(B)", plot_kinds="curves")["curves_Hormone"].axes[0]
    assert [line.get_label() for line in axes.lines] == ["Period=8", "Period=16"]
    shares = (data["NShoots"] == 0).groupby([data["Period"], data["Hormone"]]).mean()
    assert_close(axes.collections[3].get_offsets(), shares[16].reset_index())


@pytest.mark.parametrize("residual", ["raw", "pearson"])
def test_the_chosen_residual_is_plotted(residual):
    data = example("possums")
    found = figures(data, y="no_lb", zeros="none", plot_residual=residual, plot_kinds="residuals")
    mean = data["no_lb"].mean()
    wanted = (data["no_lb"] - mean) / (1 if residual == "raw" else np.sqrt(mean))
    assert_close(
        found["residuals_vs_row"].axes[0].collections[0].get_offsets(), np.c_[1:152, wanted]
    )


def test_frequencies_draw_what_repeated_rows_do():
    by_rows = figures(example("possums"), y="no_lb", xz="stags")
    by_groups = figures(example("possums_grouped"), y="no_lb", xz="stags", freq="Sites")
    for name in by_rows.keys() - {"residuals_vs_row", "influence"}:
        assert_close(marks(by_groups[name]), marks(by_rows[name]), 1e-6)


@pytest.mark.parametrize("kind", QUICK_KINDS, ids=str)
def test_every_model_has_every_plot(kind):
    found = figures(kind.simulate(120).assign(g=list("ab") * 60), **kind.settings, x_cat="g")
    assert {"rootogram", "qq", "coefficients", "margins_g", "residuals_vs_g"} <= found.keys()
    assert all(np.isfinite(marks(figure)).all() for figure in found.values())


def test_many_rows_become_a_density():
    data = MAIN_KINDS[0].simulate(20_000).assign(x=np.linspace(0, 1, 20_000))
    mesh = (
        figures(data, y="y", x="x", plot_kinds="incidence")["incidence_vs_x"].axes[0].collections[0]
    )
    assert mesh.get_array().sum() == 20_000


def test_odd_names_and_a_boundary_fit_draw_quietly():
    data = example("possums").assign(
        **{r"$\x$": lambda d: d["no_lb"] > 5, "../年齢": lambda d: d["stags"]}
    )
    data.to_csv("d.csv")
    result = zipfit(
        r"run d.csv --y no_lb --xz '$\x$,../年齢' --plots p --plot-format svg --ci profile"
    )
    assert result.status == 0
    assert r"$\x$" in Path("p/coefficients.svg").read_text()
    assert sorted(path.name for path in Path().iterdir()) == ["d.csv", "p"]


def test_file_names_never_collide():
    assert file_names(["a b", "a/b", "A_B", "..", ""]) == ["a_b", "a_b_2", "A_B_3", "_", "__2"]
