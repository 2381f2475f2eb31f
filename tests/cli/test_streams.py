"""Standard streams that are full, closed or not UTF-8."""

import os
import subprocess
from pathlib import Path

import pytest
from support import COMMAND, LONG

resource = pytest.importorskip("resource")
RUN = ["run", LONG, "--y", "Articles", "--family", "negbin", "--zeros", "none"]
BATCH = ["batch", LONG, "--y", "Articles", "--resume", "--out"]


def finished(arguments, environment=(), **streams):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
    return subprocess.run([*COMMAND, *arguments], env=os.environ | dict(environment), **streams)


def fill_the_disk_at_ten_bytes():
    resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))


@pytest.mark.parametrize(
    ("arguments", "unbuffered"), [(RUN, "1"), (RUN, ""), (["run", "-h"], "1"), (["--version"], "")]
)
def test_output_that_is_cut_short_is_an_error(arguments, unbuffered):
    environment = {"PYTHONUNBUFFERED": unbuffered, "PYTHONDONTWRITEBYTECODE": "1"}
    with Path("out.txt").open("wb") as out:
        done = finished(arguments, environment, stdout=out, preexec_fn=fill_the_disk_at_ten_bytes)
    assert done.returncode == 2
    assert done.stderr == b"Error: The output cannot be printed: File too large.\n"


def test_a_closed_output_is_an_error():
    done = finished(RUN, preexec_fn=lambda: os.close(1))
    assert (done.returncode, b"cannot be printed" in done.stderr) == (2, True)


@pytest.mark.parametrize("arguments", [[*BATCH, "out"], ["examples"], ["--help"]])
def test_a_reader_that_has_left_is_no_failure(arguments):
    reader, writer = os.pipe()
    os.close(reader)
    done = finished(arguments, stdout=writer, stderr=writer)
    os.close(writer)
    assert done.returncode == 0


@pytest.mark.parametrize("arguments", [BATCH, ["examples"]])
def test_a_name_that_the_console_cannot_encode(arguments):
    done = finished([*arguments, "年"], {"PYTHONIOENCODING": "cp1252"})
    assert (done.returncode, rb"\u5e74" in done.stdout) == (0, True)
