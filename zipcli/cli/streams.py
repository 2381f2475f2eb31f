"""Writing to the standard streams, which may be full, closed, unbuffered or not UTF-8."""

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TextIO

from zipcli.messages import ZipfitError


def stand_in_for_closed_streams() -> None:
    """As after `>&-`, when printing must fail, or `2>&-`, when no messages are wanted."""
    if sys.stdout is None:
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w", errors="replace")


def print_bytes(content: bytes) -> None:
    with _failure_reported(sys.stdout, "The output"):
        rest = memoryview(content)
        while rest:  # an unbuffered stream takes what fits, and fails only on the next write
            if not (written := sys.stdout.buffer.write(rest)):
                raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN))
            rest = rest[written:]
        sys.stdout.buffer.flush()


def print_text(text: str) -> None:
    """What the console cannot show is escaped: with ? for each, two levels could look alike."""
    print_bytes(text.replace("\n", os.linesep).encode(sys.stdout.encoding, "backslashreplace"))


def print_message(text: str) -> None:
    with _failure_reported(sys.stderr, "A message"):
        print(text, file=sys.stderr, flush=True)


@contextmanager
def _failure_reported(stream: TextIO, what: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        # What is still buffered would fail again, noisily, as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        reader_left = errno.EPIPE, errno.EINVAL if os.name == "nt" else errno.EPIPE
        if error.errno not in reader_left:  # as in: zipfit run ... | head
            raise ZipfitError(f"{what} cannot be printed: {error.strerror}.") from None
