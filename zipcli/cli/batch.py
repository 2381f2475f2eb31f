"""zipfit batch"""

from collections import Counter
from functools import partial
from pathlib import Path
from typing import Any

import click

from zipcli.cli.options import (
    TabbedCommand,
    TabbedOption,
    check_no_strays,
    completer,
    data_argument,
    given_values,
    template_option,
    with_settings,
)
from zipcli.cli.paths import matching_files, typed_path
from zipcli.cli.streams import print_text
from zipcli.cli.terminal import SOME_FAILED, say
from zipcli.messages import ZipfitError, counted
from zipcli.settings.kinds import FOLDER
from zipcli.settings.options import OPTIONS
from zipcli.settings.template import batch_settings_from
from zipcli.system.progress import shown_on_terminal

_MOST_LISTED = 20
_option = partial(click.option, cls=TabbedOption, tab="Batch")


@click.command(cls=TabbedCommand)
@data_argument
@_option(
    "--out",
    required=True,
    type=typed_path,
    metavar="FOLDER",
    shell_complete=completer(FOLDER),
    help="Where summary.csv, coefficients.csv and each fit's files go.",
)
@_option(
    "--y", "ys", multiple=True, metavar="LIST", help="The counts: one column, or several in turn."
)
@_option(
    "--by",
    metavar="COLUMN",
    help="Fit each of this column's groups separately. A template may give it too.",
)
@_option(
    "--resume", is_flag=True, help="Keep the finished fits whose data and settings are unchanged."
)
@with_settings(OPTIONS.keys() - {"y"})
@template_option("Read settings from this TOML file. Flags override it.")
def batch(
    data: tuple[str, ...],
    out: str,
    ys: tuple[str, ...],
    by: str | None,
    resume: bool,
    template: str | None,
    **flags: Any,
) -> int:
    """Fit one specification to many data sets.

    DATA is any number of files or folders. --report, --output, --plots, --store and --save-model
    write into a folder for each fit. A fit that fails is listed with its reason in summary.csv,
    and the exit status is then 1.

    \b
    Examples:
      zipfit batch site*.csv --y Count --xz Depth --out results
      zipfit batch dmft.csv --by Treatment --y DMFT --x Gender --out by-school
    """
    from zipcli.batch.runner import Batch, run_batch, within_fit_folders

    check_no_strays(data)
    values = given_values(flags)
    settings, template_by, template_ys = batch_settings_from(template, values)
    if not (data or settings.data):
        raise ZipfitError(
            "No data were named. Give files, as in: zipfit batch *.csv --y Y --out DIR"
        )
    wants_report = bool({"report", "format"} & {*values, *settings.chosen()})
    plan = Batch(
        matching_files(data) or [str(settings.data)],
        ys or template_ys,
        (template_by if by is None else by) or None,
        Path(out),
        within_fit_folders(settings, wants_report),
        resume,
    )
    try:
        with shown_on_terminal():
            rows = run_batch(plan, partial(say, "Note"))
    except KeyboardInterrupt:
        say("Note", "The finished fits are kept. Add --resume to go on from them.")
        raise
    failed = [row for row in rows if row["status"] in ("error", "not_converged")]
    for row in failed[:_MOST_LISTED]:
        is_told_below = "not_converged" in row["warnings"]
        reason = "The fit did not converge." if is_told_below else row["message"]
        say("Failed", f"{_name(row)}: {reason}")
    _say_warnings(rows)
    tally = ", ".join(
        f"{n:,} {'failed' if status == 'error' else status}"
        for status, n in Counter(r["status"] for r in rows).items()
    )
    if remarked := sum(bool(row["message"]) for row in rows):
        say("Note", f"summary.csv has a message for {counted(remarked, 'fit')}.")
    print_text(f"{counted(len(rows), 'fit')}: {tally}. See {Path(out, 'summary.csv')}.\n")
    return SOME_FAILED if failed else 0


def _name(row: dict[str, Any]) -> str:
    return f"{row['dataset']}, {row['y'] or 'formula'}"


def _say_warnings(rows: list[dict[str, Any]]) -> None:
    """Print each kind of warning once, the commonest first, in the words of its first fit."""
    for code, count in Counter(code for row in rows for code in row["warnings"]).most_common():
        first = next(row for row in rows if code in row["warnings"])
        share = f"In {count:,} of {counted(len(rows), 'fit')}."
        say(f"Warning ({code})", f"{share} For {_name(first)}: {first['warnings'][code]}")
