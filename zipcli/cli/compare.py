"""zipfit compare"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from zipcli.cli.options import (
    TabbedCommand,
    data_argument,
    given_values,
    report_option,
    template_option,
    with_data,
    with_settings,
)
from zipcli.cli.terminal import show
from zipcli.messages import ZipfitError, flag
from zipcli.settings.compare_keys import MODEL_KEYS, OUTPUT_KEYS
from zipcli.settings.kinds import several
from zipcli.settings.options import DATA, OPTIONS, Settings
from zipcli.settings.template import settings_from
from zipcli.system.files import same_file
from zipcli.system.progress import shown_on_terminal

_READING_KEYS = [key for key, option in OPTIONS.items() if option.tab == DATA and key != "data"]
_REPORTS = several("models", "tests", "coefficients", "all")
# The other flags of zipfit run are known here, so that each can be answered with its reason.
_UNUSED_KEYS = OPTIONS.keys() - {*MODEL_KEYS, *OUTPUT_KEYS, "report"}


def _without_help_for_unused_flags(command: click.Command) -> click.Command:
    for parameter in command.params:
        if isinstance(parameter, click.Option) and parameter.name in _UNUSED_KEYS:
            parameter.hidden = True
    return command


@_without_help_for_unused_flags
@click.command(cls=TabbedCommand)
@data_argument
@with_settings(OPTIONS.keys() - {"report"})
@report_option(_REPORTS, "the first two")
@template_option(
    "Given twice or more, the models to compare; flags apply to all. Given once, the settings "
    "for the usual rivals.",
    multiple=True,
)
def compare(
    data: tuple[str, ...], template: tuple[str, ...], report: tuple[str, ...], **flags: Any
) -> int:
    """Fit rival models to the same rows and rank them.

    The usual rivals are the Poisson and negative binomial models, their zero-inflated and hurdle
    forms, and ZIP(tau). With --trials they are the binomial forms, and with --zeros truncated
    the truncated ones. --family and --zeros take lists here, to choose others.

    With --cluster or --se robust, the standard errors and Vuong's test are robust, and models that
    differ only in their terms also get a robust Wald test.

    \b
    Examples:
      zipfit compare long1990.csv --y Articles --xz Female,MentorArts
      zipfit compare long1990.csv --y Articles --family negbin,nb1,genpois
      zipfit compare --template genstat5.toml --template genstat6.toml
    """
    from zipcli.inference.rivals import has_own_rivals, usual_rivals
    from zipcli.procedure.compare import compare_models
    from zipcli.procedure.outputs import Outputs
    from zipcli.settings import comparing

    values, reports = given_values(flags), _REPORTS.read(report, "--report") or ("models", "tests")
    lists = {key: _listed(key, flags[key]) for key in ("family", "zeros")}
    values |= {key: names[0] for key, names in lists.items() if names}
    comparing.check_flags(values)
    read = [(path, settings_from(path, values)) for path in template or [None]]
    notes = comparing.unused_settings(dict(read), values)
    models = [with_data(comparing.model_only(settings), data) for _, settings in read]
    if len(models) > 1:
        if any(names[1:] for names in lists.values()):
            raise ZipfitError("With several templates, --family and --zeros take one value each.")
        _check_same_data(models)
        stems = [Path(path).stem for path in template]
        rivals = dict(
            zip(stems if len(set(stems)) == len(stems) else template, models, strict=True)
        )
        notes += comparing.shared_filters(rivals)
    else:
        is_chosen = any(names[1:] for names in lists.values()) or not has_own_rivals(models[0])
        rivals = usual_rivals(models[0], *(lists.values() if is_chosen else ()))
        notes += comparing.unused_by_rivals(models[0], rivals.values())
    settings = models[0].changed({key: values[key] for key in OUTPUT_KEYS if key in values})
    outputs = Outputs.checked(settings, template)
    with shown_on_terminal():
        document, notices = compare_models(rivals, outputs, len(models) == 1, reports, notes)
    return show(document, outputs, notices)


def _listed(key: str, typed: Sequence[str]) -> list[str]:
    words = ",".join(typed).replace(",", " ").split()
    return list(dict.fromkeys(OPTIONS[key].kind.read(word, flag(key)) for word in words))


def _check_same_data(models: list[Settings]) -> None:
    paths = [Path(settings.data or "") for settings in models]
    if not all(same_file(path, paths[0]) for path in paths):
        raise ZipfitError("The templates name different data files. Give one file as DATA.")
    for key in _READING_KEYS:
        if len({getattr(settings, key) for settings in models}) > 1:
            raise ZipfitError(f"The templates differ in {key}. Give {flag(key)} for them all.")
