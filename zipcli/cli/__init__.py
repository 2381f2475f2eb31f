"""The command line: a thin layer, with one place that turns errors into exit statuses."""

import gc
import os
import signal
import sys
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import click

from zipcli.cli.batch import batch
from zipcli.cli.compare import compare
from zipcli.cli.examples import examples
from zipcli.cli.options import Command, printing
from zipcli.cli.predict import predict
from zipcli.cli.run import run
from zipcli.cli.streams import print_message, stand_in_for_closed_streams
from zipcli.cli.terminal import BAD_INPUT, INTERNAL_ERROR, INTERRUPTED, say
from zipcli.messages import ZipfitError
from zipcli.system.limits import limit_blas_threads
from zipcli.system.memory import share_one_heap
from zipcli.system.progress import announcing_to
from zipcli.version import __version__


class _Group(Command, click.Group):
    pass


@click.group(
    cls=_Group,
    commands=[run, compare, predict, batch, examples],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=printing(lambda _: f"zipfit, version {__version__}"),
    help="Show the version and exit.",
)
def zipfit() -> None:
    """Regression for counts with too many, too few or no zeros.

    \b
    Try it:
      zipfit examples && cd zipfit-examples
      zipfit run long1990.csv --y Articles --xz Female,MentorArts

    \b
    Exit status: 0 fitted, 1 some of a batch failed, 2 bad usage or input,
    3 not converged.
    """


def execute(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status."""
    with suppress(ZipfitError):  # not even the error could be printed
        return _execute(arguments)
    return BAD_INPUT


def _execute(arguments: Sequence[str] | None) -> int:
    try:
        with announcing_to(partial(say, "Note")):
            # Expanded as if they were paths, '~ x' and 'a*b' would become other models.
            status = zipfit.main(
                arguments, prog_name="zipfit", standalone_mode=False, windows_expand_args=False
            )
        return int(status or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        print_message(error.format_message())
    except click.UsageError as error:
        command = error.ctx.command_path if error.ctx else "zipfit"
        say("Error", f"{error.format_message()} See {command} --help.")
    except ZipfitError as error:
        say("Error", str(error))
    except MemoryError:
        say(
            "Error",
            "Out of memory. Use fewer terms, absorb a large factor, or use --scheduler local.",
        )
    except (click.Abort, KeyboardInterrupt):
        say("Interrupted", "no file was left half-written.")
        return INTERRUPTED
    except Exception as error:
        if os.environ.get("ZIPFIT_DEBUG"):
            raise
        say(
            "Internal error",
            f"{type(error).__name__}: {error}. This is a fault in zipfit, not in your data. Please "
            "report it, with the details that ZIPFIT_DEBUG=1 prints.",
        )
        return INTERNAL_ERROR
    return BAD_INPUT


def main() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that drafts are cleared away
    stand_in_for_closed_streams()
    limit_blas_threads()
    share_one_heap()
    status = execute()
    gc.freeze()  # looking for cycles on the way out would take a tenth of a small run
    sys.exit(status)
