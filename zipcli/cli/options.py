"""Flags made from the settings' one declaration, and help grouped as NCSS's tabs are."""

import os
import re
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import click
from click.shell_completion import CompletionItem

from zipcli.cli.paths import matching_files, typed_path
from zipcli.cli.streams import print_text
from zipcli.messages import ZipfitError, flag
from zipcli.settings.kinds import COLUMN, FILE, FOLDER, LABELS, SWITCH, Kind
from zipcli.settings.options import OPTIONS, REPORT_TAB, Option, Settings

TEMPLATES = "Templates"
# Given twice, the first of these would be silently lost, and with it part of the model.
_ONLY_ONCE = ("x_model", "z_model", "d_model", "formula")


class TabbedOption(click.Option):
    def __init__(self, *arguments: Any, tab: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.tab = tab


def printing(text: Callable[[click.Context], str]) -> Callable[..., None]:
    """The callback of a flag such as --help. Click's own do not heed a full disk."""

    def callback(context: click.Context, parameter: click.Parameter, is_given: bool) -> None:
        if is_given and not context.resilient_parsing:
            print_text(text(context) + "\n")
            context.exit()

    return callback


class Command(click.Command):
    def get_help_option(self, ctx: click.Context) -> click.Option | None:
        if option := super().get_help_option(ctx):
            option.callback = printing(click.Context.get_help)
        return option


class TabbedCommand(Command):
    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta["typed"] = list(args)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        tabs: dict[str, list[tuple[str, str]]] = {}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                names = record[0].partition(" / ")[0]  # a switch's opposite is told in its help
                tabs.setdefault(getattr(parameter, "tab", "Help"), []).append((names, record[1]))
        for tab, records in tabs.items():
            with formatter.section(tab):
                formatter.write_dl(records, col_max=24)


def with_settings(keys: Collection[str]) -> Callable[[Any], Any]:
    """Gives a command a flag for each of these settings."""

    def decorate(command: Any) -> Any:
        for key, option in reversed(OPTIONS.items()):
            if key in keys and key != "data" and option.kind is not LABELS:
                command = _flag(key, option)(command)
        return command

    return decorate


def _flag(key: str, option: Option) -> Callable[[Any], Any]:
    kind, shared = option.kind, {"cls": TabbedOption, "tab": option.tab}
    if kind is SWITCH:
        is_removal = key.startswith("no_")
        opposite = flag(key.removeprefix("no_") if is_removal else f"no_{key}")
        text = f"{option.help} {opposite} {'restores' if is_removal else 'undoes'} it."
        return click.option(f"{flag(key)}/{opposite}", key, default=None, help=text, **shared)  # type: ignore[arg-type]
    text = option.help + (f" Choices: {', '.join(kind.choices)}." if kind.choices else "")
    if option.default:
        default = ",".join(map(str, option.default)) if kind.repeats else option.default
        text += f" Default: {default}."
    return click.option(
        flag(key),
        key,
        multiple=True,
        type=typed_path if kind in (FILE, FOLDER) else str,
        metavar=kind.metavar,
        help=text,
        shell_complete=completer(kind),
        **shared,  # type: ignore[arg-type]
    )


def completer(kind: Kind) -> Callable[..., list[CompletionItem]]:
    def complete(context: Any, parameter: Any, typed: str) -> list[CompletionItem]:
        if kind in (FILE, FOLDER):
            return [CompletionItem(typed, type="file" if kind is FILE else "dir")]
        done, comma, last = typed.rpartition(",") if kind.repeats else ("", "", typed)
        return [CompletionItem(done + comma + x) for x in kind.choices if x.startswith(last)]

    return complete


def template_option(help: str, multiple: bool = False) -> Callable[[Any], Any]:
    return click.option(
        "--template",
        cls=TabbedOption,
        tab=TEMPLATES,
        type=typed_path,
        metavar="FILE",
        help=help,
        multiple=multiple,
        shell_complete=completer(FILE),
    )


def report_option(kind: Kind, default: str) -> Callable[[Any], Any]:
    """For a command whose reports are not those of zipfit run."""
    return click.option(
        "--report",
        cls=TabbedOption,
        tab=REPORT_TAB,
        multiple=True,
        metavar="LIST",
        shell_complete=completer(kind),
        help=f"Choices: {', '.join(kind.choices)}. Default: {default}.",
    )


def data_argument(command: Any) -> Any:
    return click.argument("data", nargs=-1, type=typed_path, shell_complete=completer(FILE))(
        command
    )


def given_values(flags: Mapping[str, Any]) -> dict[str, Any]:
    """The settings that were typed. A list's flag may repeat, and filters add up."""
    values = {}
    for key, typed in flags.items():
        kind = OPTIONS[key].kind
        if typed is None or typed == ():
            continue
        if kind is SWITCH or kind.repeats:
            values[key] = typed
        elif key == "filter" and len(typed) > 1:
            values[key] = " and ".join(f"({condition})" for condition in typed)
        elif (kind is COLUMN or key in _ONLY_ONCE) and len(set(typed)) > 1:
            raise ZipfitError(
                f"{flag(key)} is given more than once, and takes one value. Keep one."
            )
        else:
            values[key] = None if (key, typed[-1]) == ("output", "-") else typed[-1]
    return values


def check_no_strays(data: Sequence[str]) -> None:
    """Catches `--x Female Married`, where the shell has split a list."""
    typed: list[str] = click.get_current_context().meta["typed"]
    for place, word in enumerate(typed[:-2]):
        option = (
            OPTIONS.get(word.removeprefix("--").replace("-", "_")) if word[:2] == "--" else None
        )
        strays = []
        for following in typed[place + 2 :]:
            if (
                following not in data
                or following == "-"
                or re.search(r"[/\\]|\.[a-z]\w*$", following, re.I)
            ):
                break
            strays.append(following)
        if option and strays and not all(map(_exists, strays)):
            words = [typed[place + 1], *strays]
            if option.kind.repeats or (option.kind is COLUMN and word == "--y"):
                remedy = f"{word} {','.join(filter(None, (w.strip(',') for w in words)))}"
                how = "A list needs commas, and no blanks"
            else:
                remedy, how = f"{word} '{' '.join(words)}'", "A value with blanks needs quotes"
            raise ZipfitError(f"{strays[0]!r} stands alone after {word}. {how}:\n    {remedy}")


def _exists(path: str) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (Path.exists raises on a name that is too long)


def with_data(settings: Settings, data: Sequence[str]) -> Settings:
    """DATA is the argument, or else the template's, or else whatever is piped in."""
    check_no_strays(data)
    if not settings.scheduler:  # which takes a pattern as one data set
        data = matching_files(data)
    if len(data) > 1:
        raise ZipfitError(
            f"This command reads one data file, and got {len(data)}: {', '.join(data[:4])}. To fit "
            "each of several, use zipfit batch."
        )
    if data or settings.data or sys.stdin is None or sys.stdin.isatty():
        return settings.changed({"data": data[0]} if data else {})
    is_piped = not hasattr(sys.stdin.buffer, "peek") or sys.stdin.buffer.peek(1)
    return settings.changed({"data": "-"} if is_piped else {})
