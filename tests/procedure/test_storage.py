"""Stored files, and that nothing is ever lost."""

import errno
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import EXAMPLE_1, LONG, assert_close, coefficients, fit_long, refusal, zipfit

TYPED = 'id,y,x,note\n007,0,1.50,NA\n008,3,2.0,"a, ""b"""\n'
TYPED += "009,,1e0,=1+1\n010,1, 3 ,\n011,5,N/A,x\n012,2,2,y\n"


def test_every_input_cell_is_kept_as_typed():
    Path("d.csv").write_text(TYPED)
    assert zipfit("run d.csv --y y --x x --zeros none --store out.csv").status == 0
    lines = Path("out.csv").read_text().splitlines()
    assert all(
        line.startswith(typed + ",") for line, typed in zip(lines, TYPED.splitlines(), strict=True)
    )
    stored = pd.read_csv("out.csv")
    assert list(stored.columns[4:]) == ["mu", "pi", "mean", "raw", "pearson"]
    assert list(np.flatnonzero(stored["mean"].isna())) == [4]
    assert list(np.flatnonzero(stored["raw"].isna())) == [2, 4]
    zipfit("run d.csv --y y --x x --zeros none --store out.parquet")
    in_parquet = pd.read_parquet("out.parquet")
    assert (in_parquet["id"][0], in_parquet["y"].sum()) == ("007", 11)
    assert_close(in_parquet["mean"], stored["mean"], 1e-14)


@pytest.mark.parametrize("extension", ["csv", "parquet"])
def test_items_design_and_covariance(extension):
    fit = fit_long(store=f"s.{extension}", store_items="all", store_covariance=f"c.{extension}")
    stored, matrix = (getattr(pd, f"read_{extension}")(f"{name}.{extension}") for name in "sc")
    table, keys = coefficients(fit), ["mu", "pi", "mean", "sd", "lower", "upper"]
    assert_close(stored[keys], fit.report("predicted")[keys], 1e-12)
    assert_close(np.exp(stored[table.index[:6]] @ table["estimate"][:6]), stored["mu"])
    assert_close(stored["posterior"], (stored["Articles"] == 0) * stored["pi"] / stored["prob_0"])
    assert list(matrix["name"]) == list(matrix.columns[1:]) == list(table.index)
    assert_close(np.sqrt(np.diag(matrix.iloc[:, 1:])), table["std_error"])


def test_only_store_at_replaces_columns():
    zipfit("run", LONG, EXAMPLE_1, "--store first.csv")
    assert "--store-at mu" in refusal("run first.csv --y Articles --store second.csv")
    zipfit("run first.csv --y Articles --store second.csv --store-at mu --store-items sd,mu")
    stored = pd.read_csv("second.csv")
    assert list(stored.columns[6:]) == ["sd", "mu", "mean", "raw", "pearson"]
    assert (stored["mu"].nunique(), stored["mean"].nunique() > 100) == (1, True)


@pytest.mark.parametrize(
    "flag", ["--store", "--output", "--store-covariance", "--save-model", "--save-template"]
)
@pytest.mark.parametrize("target", ["d.csv", "./sub/../d.csv", "link.csv"])
def test_the_input_is_never_an_output(flag, target):
    shutil.copy(LONG, "d.csv")
    Path("sub").mkdir()
    Path("link.csv").symlink_to("d.csv")
    assert "would overwrite the input" in refusal("run d.csv --y Articles", flag, target)
    assert Path("d.csv").read_bytes() == LONG.read_bytes()


def test_two_outputs_cannot_share_a_file():
    assert "--output" in refusal("run", LONG, "--y Articles --store a.csv --output a.csv")


@pytest.mark.parametrize(
    ("fault", "status", "said"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 2, "No space left"),
        (KeyboardInterrupt(), 130, "Interrupted"),
    ],
)
def test_a_failure_midway_leaves_every_earlier_file_whole(fault, status, said, monkeypatch):
    for name in ("a.csv", "b.txt"):
        Path(name).write_text("earlier")
    outcomes = iter([None, fault])

    def fsync(descriptor):
        if outcome := next(outcomes):
            raise outcome

    monkeypatch.setattr("os.fsync", fsync)
    result = zipfit("run", LONG, "--y Articles --store a.csv --output b.txt")
    assert (result.status, said in result.err) == (status, True)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {
        "a.csv": "earlier",
        "b.txt": "earlier",
    }
