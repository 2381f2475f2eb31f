"""What the plots of marginal means say, and which panels they have."""

import pandas as pd
import pytest
from matplotlib.figure import Figure
from support import DATA, FAULTS

from zipcli.plots.catalogue import plots_of
from zipcli.procedure.run import analyse
from zipcli.settings.options import Settings


def drawn(data, **settings):
    analysis = analyse(Settings().changed({"plot_kinds": "margins", **settings}), data)
    figures = {plot.name: (plot, Figure()) for plot in plots_of(analysis)}
    for plot, figure in figures.values():
        plot.draw(figure)
    return {name: figure for name, (_, figure) in figures.items()}


@pytest.mark.parametrize(
    ("term", "panels"), [("Hormone", ["mu", "Mean"]), ("Period", ["pi", "Mean"])]
)
def test_a_quantity_that_the_term_cannot_change_has_no_panel(term, panels):
    data = pd.read_csv(DATA / "apple_shoots.csv")
    figure = drawn(data, y="NShoots", x_cat="Hormone", z_cat="Period")[f"margins_{term}"]
    assert [axes.get_ylabel().split()[0] for axes in figure.axes] == panels


def test_undetermined_means_are_said_to_be():
    data = pd.DataFrame({"y": [1, 2, 3, 4, 5, 6], "a": list("ppqqqq"), "b": list("uuvvww")})
    figures = drawn(data, formula="y ~ a * b", zeros="none")
    assert "do not determine" in figures["margins_a"].axes[0].texts[0].get_text()
    assert [text.get_text() for text in figures["margins_a*b"].axes[0].texts] == [
        "undetermined"
    ] * 3


def test_a_mean_without_limits_does_not_look_exact():
    figure = drawn(pd.read_csv(FAULTS / "one_zero.csv"), y="y", x="f")["margins_f"]
    assert [list(line.get_xdata()) for line in figure.axes[-1].lines] == [[0], [1]]
    assert "No confidence limits" in figure.legends[0].texts[0].get_text()


def test_a_picture_carries_the_warning_of_an_implausible_mean():
    data = pd.read_csv(FAULTS / "wide_sd.csv")
    settings = {"y": "y", "x": "year", "zeros": "none", "x_random": "site"}
    figure = drawn(data, **settings, integration="laplace")["margins_year"]
    assert "Warning: the population's mean is about" in figure.get_suptitle()
