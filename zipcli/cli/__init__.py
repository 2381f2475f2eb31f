"""The command line: a thin layer, with one place that turns errors into exit statuses."""

import os
import signal
import sys
from collections.abc import Sequence

import click

from zipcli.cli.batch import batch
from zipcli.cli.compare import compare
from zipcli.cli.examples import examples
from zipcli.cli.predict import predict
from zipcli.cli.run import run
from zipcli.cli.terminal import BAD_INPUT, INTERNAL_ERROR, INTERRUPTED, say
from zipcli.messages import ZipfitError
from zipcli.version import __version__


@click.group(
    commands=[run, compare, predict, batch, examples],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(__version__, prog_name="zipfit")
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
    try:
        status = zipfit.main(arguments, prog_name="zipfit", standalone_mode=False)
        return int(status or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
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
    sys.exit(execute())
