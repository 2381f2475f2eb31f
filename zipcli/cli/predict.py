"""zipfit predict"""

from pathlib import Path
from typing import Any

import click

from zipcli.cli.options import (
    TabbedCommand,
    completer,
    data_argument,
    given_values,
    report_option,
    with_data,
    with_settings,
)
from zipcli.cli.paths import typed_path
from zipcli.cli.terminal import show
from zipcli.settings.kinds import FILE, several
from zipcli.settings.options import DATA, OPTIONS
from zipcli.system.progress import shown_on_terminal

_REPORTS = several("predicted", "intervals", "incidence", "probabilities", "residuals", "all")
_KEYS = (
    *(key for key, option in OPTIONS.items() if option.tab == DATA),
    *(
        "alpha",
        "counts",
        "exposure_value",
        "given",
        "seed",
        "format",
        "output",
        "decimals",
        "precision",
    ),
    *("store", "store_items", "store_at"),
)


@click.command(cls=TabbedCommand)
@click.argument("model", type=typed_path, shell_complete=completer(FILE))
@data_argument
@with_settings(_KEYS)
@report_option(_REPORTS, "the first three")
def predict(model: str, data: tuple[str, ...], report: tuple[str, ...], **flags: Any) -> int:
    """Apply a saved model to new rows.

    DATA needs the model's variables, and any offsets and trials. Its exposure is a column too, or
    else --exposure-value. The fit's --alpha, --counts, --exposure-value, --given, --date-order,
    --as-text and missing-value codes hold unless given again. With --store, the rows are printed
    only if --report or --format asks for them.

    \b
    Example:
      zipfit run possums.csv --y no_lb --xz lstags --save-model model.json
      zipfit predict model.json possums.csv --report intervals
    """
    from zipcli.procedure.outputs import Outputs
    from zipcli.procedure.predict import predict_table, prediction_settings
    from zipcli.procedure.saved import SavedModel

    saved = SavedModel.read(Path(model))
    values = given_values(flags) | ({"report": _REPORTS.read(report, "--report")} if report else {})
    settings = with_data(prediction_settings(saved.settings).changed(values), data)
    outputs = Outputs.checked(settings, [model])
    with shown_on_terminal():
        document = predict_table(saved, model, outputs, given=values)
    return show(document, outputs)
