"""zipfit run"""

from pathlib import Path
from typing import Any

import click

from zipcli.cli.options import (
    TEMPLATES,
    TabbedCommand,
    TabbedOption,
    data_argument,
    given_values,
    template_option,
    with_data,
    with_settings,
)
from zipcli.cli.paths import typed_path
from zipcli.cli.terminal import show
from zipcli.settings.options import OPTIONS
from zipcli.settings.template import settings_from, template_text
from zipcli.system.files import text_writer
from zipcli.system.progress import shown_on_terminal


@click.command(cls=TabbedCommand)
@data_argument
@with_settings(OPTIONS)
@template_option("Read settings from this TOML file. Flags override it.")
@click.option(
    "--save-template",
    cls=TabbedOption,
    tab=TEMPLATES,
    type=typed_path,
    metavar="FILE",
    help="Write this run's settings as a template.",
)
def run(
    data: tuple[str, ...], template: str | None, save_template: str | None, **flags: Any
) -> int:
    """Fit one model and report on it.

    DATA is a CSV or other text table, or a Parquet, Arrow, Excel, R, Stata, SPSS or SAS file. It
    may be - or piped in, or be named by the template. A LIST is separated by commas.

    \b
    Examples, on the files that `zipfit examples` copies out:
      zipfit run long1990.csv --y Articles --xz Female,MentorArts
      zipfit run long1990.csv --y Articles --x MentorArts --family negbin
      zipfit run possums.csv --y no_lb --xz lstags --zeros hurdle --plots plots
      zipfit run apple_shoots.csv --y NShoots --x 'Hormone(R;4),Period(B)'
      zipfit run --template ncss_example1.toml --output report.html
    """
    from zipcli.procedure.outputs import Outputs
    from zipcli.procedure.run import analyse, deliver

    settings = with_data(settings_from(template, given_values(flags)), data)
    # A template may be saved over itself, but nothing else may replace it.
    Outputs.checked(settings, others={"--save-template": save_template} if save_template else {})
    outputs = Outputs.checked(settings, [template])
    if save_template:
        path = Path(save_template)
        outputs.writers[path] = text_writer(template_text(settings, path.parent))
    with shown_on_terminal():
        document = deliver(analyse(settings, is_kept=False), outputs)
    return show(document, outputs)
