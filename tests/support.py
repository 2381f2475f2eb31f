"""What the tests share: example data, the command line in this process, and small helpers."""

import io
import json
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import zipcli
from zipcli.cli import execute

ROOT = Path(__file__).resolve().parent.parent
DATA, TEMPLATES, FIXTURES = ROOT / "example_data", ROOT / "templates", ROOT / "tests" / "fixtures"
SMALL = FIXTURES / "small"  # simulated
FAULTS = FIXTURES / "faults"  # simulated, each to show one way of going wrong
LONG = DATA / "long1990.csv"
FIVE = ["Female", "Married", "Children", "Prestige", "MentorArts"]
EXAMPLE_1 = f"--y Articles --xz {','.join(FIVE)}"
COMMAND = [sys.executable, "-m", "zipcli"]


def example(name):
    return pd.read_csv(DATA / f"{name}.csv")


@dataclass
class Result:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.out, parse_constant=refuse)


def zipfit(*pieces, stdin=b""):
    """Texts are split as a shell would split them; paths stay whole."""
    arguments = [a for p in pieces for a in (shlex.split(p) if isinstance(p, str) else [str(p)])]
    out, err, real_stdin = io.TextIOWrapper(io.BytesIO(), "utf-8"), io.StringIO(), sys.stdin
    sys.stdin = io.TextIOWrapper(io.BufferedReader(io.BytesIO(stdin)))
    try:
        with redirect_stdout(out), redirect_stderr(err):
            status = execute(arguments)
    finally:
        sys.stdin = real_stdin
    out.flush()
    return Result(status, out.buffer.getvalue().decode(), err.getvalue())


def reports(*pieces, **options):
    result = zipfit(*pieces, "--format json", **options)
    assert result.status == 0, result.err
    return result.json["reports"]


def refusal(*pieces, **options):
    """The message of a command that must end as bad input."""
    result = zipfit(*pieces, **options)
    assert (result.status, result.out) == (2, ""), result.err
    assert result.err.count("Error: ") == 1
    return result.err


def printed(*pieces):
    """A text report with its lines joined, so that a phrase is found wherever it wraps."""
    result = zipfit(*pieces)
    assert result.status == 0, result.err
    return " ".join(result.out.split())


def coefficients(fit):
    return fit.report("coefficients").set_index("name")


def codes(fit):
    return [warning["code"] for warning in fit.warnings]


def message(fit, code):
    return " ".join(warning["message"] for warning in fit.warnings if warning["code"] == code)


def fit_long(**settings):
    return zipcli.fit(LONG, **{"y": "Articles", "xz": FIVE, **settings})


def assert_close(got, wanted, tolerance=1e-7):
    got, wanted = np.asarray(got, dtype=float), np.asarray(wanted, dtype=float)
    np.testing.assert_allclose(got, wanted, rtol=tolerance, atol=tolerance)


def assert_same_numbers(got, wanted, tolerance=1e-7):
    got, wanted = got.select_dtypes("number"), wanted.select_dtypes("number")
    assert list(got.columns) == list(wanted.columns)
    assert_close(got, wanted, tolerance)
